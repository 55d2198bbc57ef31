"""Running a field's solvers over a target, tile by tile."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from . import limits
from .arrays import Array
from .kriging.farfield import Expansion
from .kriging.layers import Layers, Mixture
from .kriging.moments import Row, clip_round_off
from .kriging.system import System
from .messages import Progress, warn
from .model.model import Model
from .model.process import Process
from .targets.features import Features
from .targets.grid import full_shape
from .targets.points import PointTile
from .targets.tiles import Tile, compact_groups
from .targets.windows import Tiling, Window
from .threads import in_threads

# Multiply-adds up to which the direct path is quick enough. Listed points stay exact for longer.
_DIRECT_WORK = 3e8
_DIRECT_WORK_FOR_POINTS = 2e10
_LARGEST_FLOAT32 = 3e38


class Solver(Protocol):
    def moments(self, tile: Tile, estimator: str) -> Array: ...


@dataclass(frozen=True, eq=False)
class ExactSolver:
    """Every observation counts for every block."""

    expansion: Expansion

    @classmethod
    def for_job(cls, system: System, count: int, listed_points: bool) -> ExactSolver:
        nodes, size = count * (1 if listed_points else 4), len(system.data)
        direct = nodes < size or nodes * size**2 < (
            _DIRECT_WORK_FOR_POINTS if listed_points else _DIRECT_WORK
        )
        return cls(Expansion.direct(system) if direct else Expansion.fast(system))

    def moments(self, tile: Tile, estimator: str) -> Array:
        system = self.expansion.system
        return clip_round_off(tile.moments(self.expansion, estimator), system.process.lognormal, system.sill)


@dataclass(frozen=True, eq=False)
class Job:
    """What to compute on each tile. A plain field has one solver; a Bayesian one has a weighted list."""

    model: Model
    weights: Sequence[float] | Array
    solvers: Sequence[Solver]
    layers: Layers
    estimator: str

    def mixture(self, tile: Tile) -> Mixture:
        return Mixture(
            self.model,
            self.weights,
            np.stack([solver.moments(tile, self.estimator) for solver in self.solvers]),
        )

    def on_tile(self, tile: Tile) -> tuple[Array, Findings]:
        if not len(tile):
            return np.empty((len(self.layers.names), 0)), Findings()
        mixture = self.mixture(tile)
        return self.layers.compute(mixture), Findings.of(mixture)

    def on_window(self, tiling: Tiling, window: Window) -> tuple[Array | None, Findings]:
        """(layers, *the window's shape), or None if the window is all masked."""
        wanted, tile = tiling.tile(window)
        if not len(tile):
            return None, Findings()
        values, findings = self.on_tile(tile)
        if wanted.all():
            return values.reshape(-1, *wanted.shape), findings
        filled = np.full((len(values), *wanted.shape), np.nan)
        filled[:, wanted] = values
        return filled, findings

    def windows(self, tiling: Tiling, progress: Progress | None) -> Iterator[tuple[Window, Array]]:
        findings = Findings()
        results = in_threads(lambda window: (window, *self.on_window(tiling, window)), tiling)
        for done, (window, values, found) in enumerate(results, 1):
            findings += found
            if values is not None:
                yield window, values
            if progress:
                progress(done / len(tiling))
        findings.report("cells")

    def on_features(self, features: Features, progress: Progress | None) -> Any:
        whole, findings = features.tile, Findings()
        most = 65_536 if isinstance(whole, PointTile) else 2048
        groups = compact_groups(whole.low + whole.high, int(np.clip(len(whole) / 8, most / 128, most)))
        values = np.empty((len(self.layers.names), len(whole)))
        results = in_threads(lambda index: (index, *self.on_tile(whole.take(index))), groups)
        for done, (index, values_there, found) in enumerate(results, 1):
            values[:, index] = values_there
            findings += found
            if progress:
                progress(done / len(groups))
        findings.report("targets")
        return features.with_columns(self.layers.names, values)


def assembled(tiling: Tiling, count: int, windows: Iterator[tuple[Window, Array]]) -> Array:
    """All the windows in one array of `count` layers."""
    shape = (count, *full_shape(tiling.grid))
    remedy = "Write it straight to a GeoTIFF with the geokrig command, or pass chunks= for a lazy Dataset."
    limits.require_memory(8 * math.prod(shape), f"A map of {math.prod(shape[1:]):,} cells", remedy)
    layers = np.full(shape, np.nan)
    for window, values in windows:
        layers[(slice(None), *window)] = values
    return layers


@dataclass(frozen=True)
class Findings:
    """Counts of blocks that the user should hear about."""

    total: int = 0
    empty: int = 0
    inflated: int = 0
    overflowing: int = 0

    @classmethod
    def of(cls, mixture: Mixture) -> Findings:
        moments = mixture.moments[int(np.argmax(mixture.weights))]
        mean, variance = moments[Row.CONDITIONAL_MEAN], moments[Row.CONDITIONAL_VARIANCE]
        empty = np.isnan(moments[Row.PRIOR_MEAN])
        with np.errstate(over="ignore", invalid="ignore"):
            # A squared coefficient of variation of 24 puts the mean at five times the median.
            inflated = variance > 24 * mean**2 if mixture.model.transform == "log" else empty[:0]
            overflowing = ~empty & ~(np.abs(moments[: Row.BLOCK_VARIANCE]).max(axis=0) < _LARGEST_FLOAT32)
        return cls(len(mean), int(empty.sum()), int(inflated.sum()), int(overflowing.sum()))

    def __add__(self, other: Findings) -> Findings:
        return Findings(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def report(self, noun: str) -> None:
        if not self.total:
            warn(
                f"There are no {noun} to estimate, so the result is empty. Check the mask, the extent and their CRS."
            )
        if self.empty:
            warn(
                f"{self.empty:,} of {self.total:,} {noun} are left empty, because a raster or column of the model has no usable value there."
            )
        if self.inflated:
            warn(
                f"In {self.inflated:,} of {self.total:,} {noun} the data say so little that the lognormal mean is over "
                "five times the median. The estimate there rests on the model, not on measurements: mask those "
                f"{noun}, or read the median layer beside it."
            )
        if self.overflowing:
            warn(
                f"In {self.overflowing:,} {noun} a value is too large to store. Use a simpler --trend or a smaller "
                "extent, or rescale the values."
            )


def warn_if_far(process: Process, coordinates: Array, whole: Tile) -> None:
    """Warn when the bounds of a whole target hold no observation and lie well away from them all."""
    low, high = whole.low.min(axis=1, keepdims=True), whole.high.max(axis=1, keepdims=True)
    places = whole.chart.places(process.frame, coordinates, (low + high)[:, 0] / 2)
    if not ((places[:2] >= low[:2]) & (places[:2] <= high[:2])).all(axis=0).any():
        warn(
            "The grid holds none of the points, so the whole map is extrapolated. Check the extent and each CRS."
        )
