"""An unconditional field at any places, drawn group by group given the places drawn before.

The first places are drawn jointly, which is exact. Each later one is conditioned on at least its nearest
earlier places, and on those of its group (Vecchia's approximation). The order runs from coarse to fine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..model.covariance import practical_range
from ..model.process import Process, Sites
from ..numerics.lapack import lower_solve, truncated_root
from ..threads import in_threads, one_blas_thread
from .roots import Precision, lower_root, report_change, smoothness, valid_covariance

# These are by judgement. They trade time against the error in a covariance, which the tests hold to 3%.
_DRAWN_JOINTLY = 1500
_GROWTH = 3  # of the number of places, from one level to the next
_NEIGHBOURS = ((6_000, 96), (50_000, 32), (np.inf, 16))  # by places drawn: the first carry the long range
_NEIGHBOURS_GIVEN_A_LATTICE = 32
_NEIGHBOURS_WHEN_UNSTABLE = 64
_MOST_SPREAD_OUT = 300_000  # later places come in a random order
_GROUP = 48  # places that share one factoring
_PLACES_A_TASK = 1024
_MOST_AT_ONCE = 2**24  # values; a larger batch is drawn in halves, to spare memory


class Conditional(NamedTuple):
    """`matrix` turns the values at `places`, the group's neighbours and then its own, into the group's."""

    places: Array
    matrix: Array
    change: float


@dataclass(frozen=True, eq=False)
class SequentialPath:
    places: int
    steps: list[Conditional]
    method = "sequential simulation"

    @classmethod
    def plan(
        cls, process: Process, sites: Sites, precision: Precision, given: int = 0, leading: int = 0
    ) -> SequentialPath:
        """For all the sites after the first `given`. The last `leading` are drawn first, if they are few."""
        stretched, every = (_search_metric(process) @ sites.position).T, np.arange(len(sites))
        end = len(sites) - (leading if leading <= _DRAWN_JOINTLY else 0)
        order = np.concatenate([every[:given], every[end:], given + _coarse_to_fine(stretched[given:end])])
        done = given or min(len(sites), len(sites) - end + _DRAWN_JOINTLY)
        step, smooth = partial(_step, process, sites, precision), smoothness(process) > 2
        with one_blas_thread():
            steps = [] if given else [_first_step(process, sites, precision, order[:done])]
        while done < len(sites):
            level = order[done : max(_GROWTH * done, done + _GROUP)]
            steps += _level_steps(step, stretched, order[:done], level, given, smooth)
            done += len(level)
        report_change(max((each.change for each in steps), default=0.0))
        return cls(len(sites), steps)

    def fill(self, values: Array) -> None:
        """`values` is (places, draws). Standard normals at the places to draw become the field there."""
        for places, matrix, _ in self.steps:
            values[places[-len(matrix) :]] = matrix @ values.take(places, axis=0)

    def add(
        self, randoms: Sequence[Generator], damping: float, at_nodes: Array | None, observed: Array
    ) -> Array:
        """Add a draw from each generator to a row of each array. `damping` applies at the nodes.

        Returns `at_nodes`, which is made if it is None. `observed` may have rows to spare.
        """
        precision, nodes = self.steps[0].matrix.dtype, self.places - observed.shape[1]
        total = np.zeros((len(randoms), nodes), np.float32) if at_nodes is None else at_nodes
        width = -(-len(observed) // 2) if len(observed) * self.places > _MOST_AT_ONCE else len(observed)
        for first in range(0, len(randoms), width):
            some = slice(first, min(first + width, len(randoms)))
            values, count = np.zeros((self.places, width), precision), some.stop - first
            for column, random in enumerate(randoms[some]):
                values[:, column] = random.standard_normal(len(values), precision)
            self.fill(values)
            for start, stop in _halves(0, nodes, 4096):  # transposed in strips that stay in the cache
                total[some, start:stop] += damping * values[start:stop, :count].T
            observed[some] += values[nodes:, :count].T
        return total


def _level_steps(
    step: Callable[..., Conditional], stretched: Array, earlier: Array, level: Array, given: int, smooth: bool
) -> Iterator[Conditional]:
    """Those that draw the places of `level`, group by group."""
    from scipy.spatial import KDTree

    level = level[KDTree(stretched[level], _GROUP // 4).indices]  # so that each run of them is compact
    trees = KDTree(stretched[earlier]), KDTree(stretched[level])
    nearest = next(count for most, count in _NEIGHBOURS if len(earlier) < most)
    if given:
        nearest = _NEIGHBOURS_GIVEN_A_LATTICE
    elif smooth:
        # A Gaussian covariance screens poorly, and magnifies errors, at spacings just under its length.
        gap = np.median(trees[0].query(stretched[level[:: len(level) // 200 + 1]])[0])
        nearest = max(nearest, _NEIGHBOURS_WHEN_UNSTABLE) if 0.1 < gap < 0.8 else nearest

    def in_span(span: tuple[int, int]) -> list[Conditional]:
        first, last = span
        here = stretched[level[first:last]]
        coarse, alike = (tree.query(here, range(1, min(nearest, tree.n) + 1))[1] for tree in trees)
        steps, pending = [], list(_halves(first, last, max(_GROUP, nearest)))[::-1]
        while pending:
            start, stop = pending.pop()
            rows = slice(start - first, stop - first)
            before = np.unique(alike[rows][alike[rows] < start])
            neighbours = np.concatenate([earlier[np.unique(coarse[rows])], level[before]])
            if len(neighbours) > 8 * nearest:
                pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            else:
                steps.append(step(neighbours, level[start:stop]))
        return steps

    for some in in_threads(in_span, _halves(0, len(level), _PLACES_A_TASK)):
        yield from some


def _first_step(process: Process, sites: Sites, precision: Precision, places: Array) -> Conditional:
    """With pivoting, a singular covariance needs no jitter, so long as it is positive semidefinite."""
    if precision.dtype is np.float64:
        covariance, scaled = valid_covariance(process, sites[places])
        variance, root = covariance.diagonal().max(), np.zeros(covariance.shape)
        rows = truncated_root(covariance.T, 2e-15 * variance)
        root[:, : len(rows)] = rows.T
        if np.abs(root @ root.T - covariance).max() <= 1e-12 * variance:
            return Conditional(places, root, scaled)
    return _step(process, sites, precision, places[:0], places)


def _step(process: Process, sites: Sites, precision: Precision, neighbours: Array, own: Array) -> Conditional:
    places, count = np.concatenate([neighbours, own]), len(neighbours)
    covariance, scaled = valid_covariance(process, sites[places])
    factor, added = lower_root(covariance, covariance.diagonal().max(), precision.jitter)
    matrix: Array = factor[count:].astype(precision.dtype, order="C")
    if count:
        matrix[:, :count] = lower_solve(factor[:count, :count], factor[count:, :count].T, transposed=True).T
    return Conditional(places.astype(np.int32), matrix, scaled + added)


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
    rates = [part.sill * np.abs(metric).max() / practical_range(part) for part, metric in process.terms]
    metric = process.terms[np.argmax(rates)][1]
    return metric if metric.any() else np.eye(len(metric))
