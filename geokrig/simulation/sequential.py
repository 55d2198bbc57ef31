"""An unconditional field at any places, drawn group by group given the places drawn before.

The first places are drawn jointly, which is exact. Each later one is conditioned on at least its nearest
earlier places, and on those of its group (Vecchia's approximation). The order runs from coarse to fine.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.covariance import practical_range
from ..model.process import Process, Sites
from ..numerics.lapack import lower_solve
from ..threads import in_threads
from .roots import Precision, lower_root, pivoted_root, report_change, smoothness, valid_covariance

_DRAWN_JOINTLY = 1500
_GROWTH = 3  # of the number of places, from one level to the next
_NEIGHBOURS = ((6_000, 96), (50_000, 32), (np.inf, 16))  # by places drawn: the first carry the long range
_NEIGHBOURS_GIVEN_A_LATTICE = 32
_NEIGHBOURS_WHEN_UNSTABLE = 64
_MOST_SPREAD_OUT = 300_000
_GROUP = 48
_PLACES_A_TASK = 1024


class Conditional(NamedTuple):
    """`matrix` turns the values at `places`, the group's neighbours and then its own, into the group's."""

    places: Array
    matrix: Array
    change: float


@dataclass(frozen=True, eq=False)
class SequentialPath:
    steps: list[Conditional]

    @classmethod
    def plan(
        cls, process: Process, sites: Sites, precision: Precision, given: int = 0, leading: int = 0
    ) -> SequentialPath:
        """For all the sites after the first `given`. The last `leading` are drawn first, if they are few."""
        from scipy.spatial import KDTree

        stretched, every = (_search_metric(process) @ sites.position).T, np.arange(len(sites))
        end = len(sites) - (leading if leading <= _DRAWN_JOINTLY else 0)
        order = np.concatenate([every[:given], every[end:], given + _coarse_to_fine(stretched[given:end])])
        done = given or min(len(sites), len(sites) - end + _DRAWN_JOINTLY)
        steps = (
            [] if given else list(in_threads(partial(_first_step, process, sites, precision), [order[:done]]))
        )
        while done < len(sites):
            earlier, level = order[:done], order[done : max(_GROWTH * done, done + _GROUP)]
            level = level[KDTree(stretched[level], _GROUP // 4).indices]
            trees = KDTree(stretched[earlier]), KDTree(stretched[level])
            nearest = _NEIGHBOURS_GIVEN_A_LATTICE if given else _neighbour_count(process, *trees)
            search = _Level(process, sites, precision, earlier, level, trees, nearest)
            for some in in_threads(search.steps, _halves(0, len(level), _PLACES_A_TASK)):
                steps += some
            done += len(level)
        report_change(max((step.change for step in steps), default=0.0))
        return cls(steps)

    def fill(self, values: Array) -> None:
        """`values` is (places, draws). Standard normals at the places to draw become the field there."""
        for places, matrix, _ in self.steps:
            values[places[-len(matrix) :]] = matrix @ values.take(places, axis=0)


@dataclass(frozen=True, eq=False)
class _Level:
    """`places` are ordered so that each run of them is compact. `trees` index `earlier` and `places`."""

    process: Process
    sites: Sites
    precision: Precision
    earlier: Array
    places: Array
    trees: tuple[Any, Any]
    nearest: int

    def steps(self, span: tuple[int, int]) -> list[Conditional]:
        first, last = span
        here = self.trees[1].data[first:last]
        coarse, alike = (
            tree.query(here, list(range(1, min(self.nearest, tree.n) + 1)))[1] for tree in self.trees
        )
        steps, pending = [], list(_halves(first, last, max(_GROUP, self.nearest)))[::-1]
        while pending:
            start, stop = pending.pop()
            rows = slice(start - first, stop - first)
            before = np.unique(alike[rows][alike[rows] < start])
            neighbours = np.concatenate([self.earlier[np.unique(coarse[rows])], self.places[before]])
            if len(neighbours) > 8 * self.nearest:
                pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            else:
                own = self.places[start:stop]
                steps.append(_step(self.process, self.sites, neighbours, own, self.precision))
        return steps


def _first_step(process: Process, sites: Sites, precision: Precision, places: Array) -> Conditional:
    if precision.dtype is np.float64:
        covariance, scaled = valid_covariance(process, sites[places])
        if (root := pivoted_root(covariance)) is not None:
            return Conditional(places, root, scaled)
    return _step(process, sites, places[:0], places, precision)


def _step(process: Process, sites: Sites, neighbours: Array, own: Array, precision: Precision) -> Conditional:
    places, count = np.concatenate([neighbours, own]), len(neighbours)
    covariance, scaled = valid_covariance(process, sites[places])
    factor, added = lower_root(covariance, covariance.diagonal().max(), precision.jitter)
    matrix: Array = factor[count:].astype(precision.dtype, order="C")
    if count:
        matrix[:, :count] = lower_solve(factor[:count, :count], factor[count:, :count].T, transposed=True).T
    return Conditional(places.astype(np.int32), matrix, scaled + added)


def _neighbour_count(process: Process, earlier: Any, level: Any) -> int:
    count = next(count for most, count in _NEIGHBOURS if earlier.n < most)
    # A Gaussian covariance screens poorly, and magnifies errors, at spacings just under its length.
    gap = np.median(earlier.query(level.data[:: level.n // 200 + 1])[0])
    return max(count, _NEIGHBOURS_WHEN_UNSTABLE) if smoothness(process) > 2 and 0.1 < gap < 0.8 else count


def _coarse_to_fine(places: Array) -> Array:
    """An order that begins evenly spread, by taking the place nearest the middle of ever smaller boxes."""
    order = np.random.default_rng(0).permutation(len(places))
    some = places[order[:_MOST_SPREAD_OUT]]
    unit = (some - some.min(axis=0)) / (1.000001 * np.ptp(some, axis=0).max() or 1.0)
    finest = 60 // max(places.shape[1], 3)
    level = np.full(len(some), finest)
    for depth in range(2, finest):
        waiting = level == finest
        if waiting.sum() < len(some) / 4:
            break
        boxes, inside = np.divmod(unit * 2**depth, 1)
        keys = boxes.astype(np.int64) @ (2**depth) ** np.arange(places.shape[1])
        ranked = np.lexsort((np.square(inside - 0.5).sum(axis=1) - np.where(waiting, 0, 9), keys))
        best = ranked[np.diff(keys[ranked], prepend=-1) > 0]
        level[best[waiting[best]]] = depth
    order[: len(some)] = order[np.argsort(level, kind="stable")]
    return order


def _halves(start: int, stop: int, most: int) -> Iterator[tuple[int, int]]:
    if stop - start <= most:
        yield start, stop
    else:
        yield from _halves(start, (start + stop) // 2, most)
        yield from _halves((start + stop) // 2, stop, most)


def _search_metric(process: Process) -> Array:
    """That of the component which varies most over short steps."""
    metric = max(
        process.terms, key=lambda term: term[0].sill * np.abs(term[1]).max() / practical_range(term[0])
    )[1]
    return metric if metric.any() else np.eye(len(metric))
