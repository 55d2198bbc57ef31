"""An unconditional field at any places, drawn group by group given the places drawn before.

The first places are drawn jointly, which is exact. Each later one is conditioned on at least its nearest
earlier places, and on those of its group (Vecchia's approximation). The order is random, so it runs from
coarse to fine.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..kriging.cholesky import cholesky
from ..kriging.system import lower_solve
from ..model.covariance import reach
from ..model.process import Process, Sites
from ..threads import in_threads

_DRAWN_JOINTLY = 1500
_GROWTH = 3  # of the number of places, from one level to the next
_COARSE_PLACES = 60_000  # these carry the long-range covariance, so they get more neighbours
_GROUP = 48
_PLACES_A_TASK = 4096
# Fractions of the variance that are added so that a smooth covariance factors.
_ROUND_OFF: dict[type, tuple[float, ...]] = {np.float64: (1e-14, 1e-12), np.float32: (1e-10,)}

Step = tuple[Array, Array]
"""A group's neighbours and then its own places, and the matrix that turns their values into the group's."""


@dataclass(frozen=True, eq=False)
class Sequence:
    steps: list[Step]

    @classmethod
    def plan(
        cls, process: Process, sites: Sites, precision: type = np.float64, given: int = 0, leading: int = 0
    ) -> Sequence:
        """For all the sites after the first `given`. The last `leading` are drawn first, if they are few."""
        from scipy.spatial import KDTree

        leading, every = leading if leading <= _DRAWN_JOINTLY else 0, np.arange(len(sites))
        rest = np.random.default_rng(0).permutation(every[given : len(sites) - leading])
        order = np.concatenate([every[:given], every[len(sites) - leading :], rest])
        stretched = (_search_metric(process) @ sites.position).T
        done = given or min(len(sites), leading + _DRAWN_JOINTLY)
        steps = [] if given else [_step(process, sites, order[:0], order[:done], precision)]
        while done < len(sites):
            earlier, level = order[:done], order[done : max(_GROWTH * done, done + _GROUP)]
            level = level[KDTree(stretched[level], _GROUP // 4).indices]
            nearest = 32 if given or done < _COARSE_PLACES else 14
            search = _Search(KDTree(stretched[earlier]), KDTree(stretched[level]), earlier, level, nearest)
            work = partial(search.steps, process, sites, precision)
            for some in in_threads(work, _halves(0, len(level), _PLACES_A_TASK)):
                steps += some
            done += len(level)
        return cls(steps)

    def fill(self, values: Array) -> None:
        """`values` is (places, draws). Standard normals at the places to draw become the field there."""
        for places, matrix in self.steps:
            values[places[-len(matrix) :]] = matrix @ values.take(places, axis=0)


@dataclass(frozen=True, eq=False)
class _Search:
    """Finds neighbours for one level's places, which are ordered so that each run of them is compact."""

    earlier_tree: Any
    level_tree: Any
    earlier: Array
    level: Array
    nearest: int

    def steps(self, process: Process, sites: Sites, precision: type, span: tuple[int, int]) -> list[Step]:
        first, last = span
        here = self.level_tree.data[first:last]
        coarse, alike = (
            tree.query(here, list(range(1, min(self.nearest, tree.n) + 1)))[1]
            for tree in (self.earlier_tree, self.level_tree)
        )
        steps, pending = [], list(_halves(first, last, _GROUP))[::-1]
        while pending:
            start, stop = pending.pop()
            rows = slice(start - first, stop - first)
            before = np.unique(alike[rows][alike[rows] < start])
            neighbours = np.concatenate([self.earlier[np.unique(coarse[rows])], self.level[before]])
            if len(neighbours) > 8 * self.nearest:
                pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            else:
                steps.append(_step(process, sites, neighbours, self.level[start:stop], precision))
        return steps


def _step(process: Process, sites: Sites, neighbours: Array, own: Array, precision: type) -> Step:
    places, count = np.concatenate([neighbours, own]), len(neighbours)
    here = sites[places]
    covariance = process.covariance(here, here)
    variances = covariance.diagonal().copy()
    for fraction in _ROUND_OFF[precision]:
        np.fill_diagonal(covariance, variances + (fraction * variances.max() or 1e-30))
        factor, failed = lapack.dpotrf(covariance.T, lower=True)
        if not failed:
            break
    else:
        factor = cholesky(covariance.copy)[0]
    matrix: Array = factor[count:].astype(precision, order="C")
    if count:
        matrix[:, :count] = lower_solve(factor[:count, :count], factor[count:, :count].T, transposed=True).T
    return places.astype(np.int32), matrix


def _halves(start: int, stop: int, most: int) -> Iterator[tuple[int, int]]:
    if stop - start <= most:
        yield start, stop
    else:
        yield from _halves(start, (start + stop) // 2, most)
        yield from _halves((start + stop) // 2, stop, most)


def _search_metric(process: Process) -> Array:
    """That of the component which varies most over short steps."""
    metric = max(process.terms, key=lambda term: term[0].sill * np.abs(term[1]).max() / reach(term[0]))[1]
    return metric if metric.any() else np.eye(len(metric))
