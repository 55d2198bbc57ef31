"""Kriging under one plain model, as patches that each have a system. Exact kriging is one patch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ..arrays import Array
from ..kriging.accuracy import EXACT, LARGE, Accuracy
from ..kriging.farfield import Expansion
from ..kriging.moments import clip_round_off
from ..kriging.sums import Sums
from ..kriging.system import Data, System, TrendPrior
from ..likelihood.stand_ins import with_stand_ins
from ..machine import available_memory
from ..messages import Progress
from ..model.model import ModelSpec
from ..model.observations import Observations, require_observations
from ..model.process import Process
from ..model.repeats import merge_repeats
from ..numerics.lapack import lower_solve
from ..quadrature.mesh import MOST_NODES, observed_places
from ..targets.districts import LEAST_IN_DISTRICTS, Districts
from ..targets.points import PointTile
from ..targets.tiles import Tile
from ..threads import in_threads

# Multiply-adds up to which the direct path is quick enough: about 0.03 s, and 2 s for listed points, which
# users compare digit by digit with other programs.
_DIRECT_WORK = 3e8
_DIRECT_WORK_FOR_POINTS = 2e10
_LARGE_JOB = 200_000  # blocks, or about half a second
# These are measured, for blocks that hold many observations.
_NODES_AN_OBSERVATION = 10
_MOST_HELD = 1 / 8  # of the observations: for a fuller block, too few are far
_BYTES = 150  # for each pair of observations, in the inverse and its narrowings
FEW_BLOCKS = 1000
"""More get a far field wherever they lie."""


def accuracy_for(blocks: int) -> Accuracy:
    return LARGE if blocks >= _LARGE_JOB else EXACT


@dataclass(frozen=True, eq=False)
class Observed:
    """A plain model and the observations on its scale, before anything is solved."""

    process: Process
    data: Data

    @staticmethod
    def under(
        model: ModelSpec, observations: Observations, trend_prior: TrendPrior | None = None
    ) -> Observed:
        require_observations(observations)
        process = Process.around(model, observations)
        merged = merge_repeats(process, observations)
        return Observed(process, with_stand_ins(process, Data.of(process, merged), merged.rows, trend_prior))


@dataclass(frozen=True, eq=False)
class Patch:
    """The members of a tile that a system serves, its weight in each, and the observations in it.

    `solve` takes those observations or more. A local system is solved when called for, and not kept.
    """

    index: Array
    weight: Array
    observations: Array
    solve: Callable[[Array], System]

    @property
    def system(self) -> System:
        return self.solve(self.observations)


class TileSolver(Protocol):
    def moments(self, tile: Tile, estimator: str) -> Array: ...


@dataclass(frozen=True, eq=False)
class Solver(Observed):
    approximate: ClassVar[bool] = True

    @property
    def system(self) -> System | None:
        """The one that serves all places, unless the solver is `approximate`."""
        return None

    @property
    def at_hand(self) -> System | None:
        """`system`, if it has been solved."""
        return vars(self).get("system")

    @property
    def sums(self) -> Sums | None:
        """The kriged residual and g from all the observations, where they are better than a patch's own."""
        return None

    def patches(self, tile: Tile) -> Iterator[Patch]:
        raise NotImplementedError

    def for_job(self, count: int, listed_points: bool, blocks: Tile | None = None) -> TileSolver:
        """Made ready for so many blocks. If they are few, the `blocks` tell how many nodes they need."""
        raise NotImplementedError

    def for_grid(self, count: int) -> TileSolver:
        return self.for_job(count, False)

    def for_tile(self, tile: Tile) -> TileSolver:
        listed = isinstance(tile, PointTile)
        return self.for_job(len(tile), listed, None if listed else tile)

    def whitener(self, values: Array) -> Callable[[Patch, System], Array]:
        """Had each column of `values` been observed, what a patch's system would have as `whitened`."""
        return lambda patch, system: lower_solve(system.factor, values[patch.observations])

    def blended(
        self, tile: Tile, rows: int, work: Callable[[Patch], Array], progress: Progress | None = None
    ) -> Array:
        """The weighted sum over patches of (rows, members); NaN where there is no patch."""
        solved = in_threads(lambda patch: (patch.index, patch.weight, work(patch)), self.patches(tile))
        return blend(solved, rows, len(tile), progress)


def blend(
    parts: Iterable[tuple[Array, Array, Array]], rows: int, count: int, progress: Progress | None = None
) -> Array:
    """Each part has its members, its weights in them, and its rows of values there."""
    found, total = np.zeros((rows, count)), np.zeros(count)
    for index, weight, values in parts:
        for row, own in zip(found, values, strict=True):
            row[index] += weight * own
        total[index] += weight
        if progress:
            progress(min(total.mean(), 1.0))
    return np.where(total > 0, found, np.nan)


@dataclass(frozen=True, eq=False)
class ExactKriging(Solver):
    """Every observation counts for every block."""

    trend_prior: TrendPrior | None = None
    approximate: ClassVar[bool] = False

    @classmethod
    def of(cls, system: System) -> ExactKriging:
        system.weights  # noqa: B018 - a trend that the data cannot fix is refused now, not at the first map
        solver = cls(system.process, system.data, system.trend_prior)
        vars(solver)["system"] = system
        return solver

    @cached_property
    def system(self) -> System:
        return System.solve(self.process, self.data, self.trend_prior)

    def patches(self, tile: Tile) -> Iterator[Patch]:
        yield Patch(np.arange(len(tile)), np.ones(len(tile)), np.arange(len(self.data)), self._whole)

    def blended(
        self, tile: Tile, rows: int, work: Callable[[Patch], Array], progress: Progress | None = None
    ) -> Array:
        found = work(next(self.patches(tile)))  # in this thread, where BLAS has every core
        if progress:
            progress(1.0)
        return found

    def _whole(self, _: Array) -> System:
        return self.system

    def for_job(self, count: int, listed_points: bool, blocks: Tile | None = None) -> Expanded:
        if blocks and len(blocks) < FEW_BLOCKS and _crowded(self.system, blocks):
            return Expanded(Expansion.fast(self.system))
        return Expanded.for_job(
            self.system, count, listed_points, accuracy_for(0 if listed_points else count)
        )

    def for_grid(self, count: int) -> TileSolver:
        ready = self.for_job(count, False)
        return replace(ready, districts=Districts(ready.expansion)) if count >= LEAST_IN_DISTRICTS else ready


def _crowded(system: System, blocks: Tile) -> bool:
    """Whether the nodes round the observations in them repay a far field, and there is room for it."""
    size = len(system.data)
    if _NODES_AN_OBSERVATION * size**3 < _DIRECT_WORK_FOR_POINTS or _BYTES * size**2 > available_memory():
        return False
    places = observed_places(system, blocks.chart, blocks.low, blocks.high)[0][: len(blocks.low), None]
    held = ((places >= blocks.low[..., None]) & (places < blocks.high[..., None])).all(axis=0).sum(axis=1)
    nodes = np.minimum(_NODES_AN_OBSERVATION * held[held < _MOST_HELD * size], MOST_NODES).sum()
    return bool(nodes > size and float(nodes) * size**2 > _DIRECT_WORK_FOR_POINTS)


@dataclass(frozen=True, eq=False)
class Expanded:
    """One system, on the direct path or with its far field compressed."""

    expansion: Expansion
    districts: Districts | None = None

    @classmethod
    def for_job(cls, system: System, count: int, listed_points: bool, accuracy: Accuracy = EXACT) -> Expanded:
        nodes, size = count * (1 if listed_points else 16), len(system.data)
        most = _DIRECT_WORK_FOR_POINTS if listed_points and accuracy == EXACT else _DIRECT_WORK
        direct = nodes < size or nodes * size**2 < most
        return cls(Expansion.direct(system) if direct else Expansion.fast(system, accuracy=accuracy))

    def moments(self, tile: Tile, estimator: str) -> Array:
        expansion = self.districts.round(tile) if self.districts else self.expansion
        return clip_round_off(tile.moments(expansion, estimator), expansion.system)
