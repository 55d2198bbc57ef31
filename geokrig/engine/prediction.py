"""Running a field's solvers over a target, tile by tile."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..arrays import Array
from ..kriging.layers import Layers, Mixture
from ..messages import Progress
from ..model.process import Process
from ..targets.cells import CellTile
from ..targets.features import Features
from ..targets.grid import full_shape
from ..targets.points import PointTile
from ..targets.tiles import Tile
from ..targets.windows import Tiling, Window
from .cluster import lazy_windows
from .diagnostics import Diagnostics
from .loop import over_tiles
from .solver import Solver, TileSolver

if TYPE_CHECKING:
    from dask.array import Array as LazyArray
    from geopandas import GeoDataFrame

# Members of a tile: about a tenth of a second's work from 1,000 observations.
_MOST_BLOCKS, _MOST_POINTS_OR_CELLS = 2048, 65_536


@dataclass(frozen=True, eq=False)
class Job:
    """What to compute on each tile: the layers, then the first `kept` rows of the first solver's moments.

    `local` solvers are best with large tiles.
    """

    process: Process
    weights: Sequence[float]
    solvers: Sequence[TileSolver]
    layers: Layers
    estimator: str
    local: bool
    kept: int = 0

    @property
    def rows(self) -> int:
        return len(self.layers.names) + self.kept

    def on_tile(self, tile: Tile) -> tuple[Array, Diagnostics]:
        each = [solver.moments(tile, self.estimator) for solver in self.solvers]
        moments = np.stack(each) if len(each) > 1 else each[0][None]
        values = self.layers.compute(Mixture(self.process.transform, self.weights, moments))
        diagnostics = Diagnostics.of(self.process, tile, each[0], self.layers, values)
        return np.vstack([values, each[0][: self.kept]]) if self.kept else values, diagnostics

    def windows(
        self, tiling: Tiling, progress: Progress | None, scheduler: str | None = None
    ) -> Iterator[tuple[Window, Array]]:
        """(rows, *the window's shape) for each window that is not all masked."""
        work, total = partial(_on_window, self, tiling), Diagnostics()
        results = over_tiles(work, tiling, len(tiling), progress, scheduler)
        for window, (values, diagnostics) in zip(tiling, results, strict=True):
            total += diagnostics
            if values is not None:
                yield window, values
        total.require_values("cells")
        total.report("cells")

    def lazily(self, tiling: Tiling) -> LazyArray:
        return lazy_windows(partial(_on_lazy_window, self, tiling), tiling, self.rows)

    def on_members(
        self, whole: Tile, progress: Progress | None = None, scheduler: str | None = None
    ) -> tuple[Array, Diagnostics]:
        """(rows, members) for a tile of any size."""
        most = _MOST_POINTS_OR_CELLS if isinstance(whole, PointTile | CellTile) else _MOST_BLOCKS
        size = 8 * most if self.local else int(np.clip(len(whole) / 8, most / 128, most))
        groups = whole.groups(size)
        values, total = np.empty((self.rows, len(whole))), Diagnostics()
        results = over_tiles(self.on_tile, map(whole.take, groups), len(groups), progress, scheduler)
        for index, (found, diagnostics) in zip(groups, results, strict=True):
            values[:, index] = found
            total += diagnostics
        return values, total

    def on_features(
        self, features: Features, progress: Progress | None, scheduler: str | None
    ) -> GeoDataFrame:
        values, diagnostics = self.on_members(features.tile, progress, scheduler)
        if len(features.table):
            diagnostics.require_values("targets")
        diagnostics.report("targets")
        return features.with_columns(self.layers.names, values)


def moments_of(solver: Solver, tile: Tile, rows: int, progress: Progress | None = None) -> Array:
    """The first rows of one solver's moments."""
    ready = [solver.for_tile(tile)]
    job = Job(solver.process, [1.0], ready, Layers(()), "unbiased", solver.approximate, rows)
    return job.on_members(tile, progress)[0]


def _on_window(job: Job, tiling: Tiling, window: Window) -> tuple[Array | None, Diagnostics]:
    wanted, tile = tiling.tile(window)
    if not len(tile):
        return None, Diagnostics()
    values, diagnostics = job.on_tile(tile)
    return spread_over(wanted, values), diagnostics


def _on_lazy_window(job: Job, tiling: Tiling, window: Window) -> Array:
    values, diagnostics = _on_window(job, tiling, window)
    if values is None:
        return np.full((job.rows, *(part.stop - part.start for part in window)), np.nan)
    diagnostics.report("cells of a tile")
    return values.astype(float, copy=False)


def spread_over(wanted: Array, values: Array) -> Array:
    """Rows of values for the wanted cells, as rows of whole windows."""
    if values.shape[1] == wanted.size:
        return values.reshape(len(values), *wanted.shape)
    filled = np.full((len(values), *wanted.shape), np.nan, values.dtype)
    filled[:, wanted] = values
    return filled


def assembled(tiling: Tiling, count: int, windows: Iterator[tuple[Window, Array]]) -> Array:
    """All the windows in one array of `count` layers."""
    shape = (count, *full_shape(tiling.grid))
    remedy = "Write it straight to a GeoTIFF with the geokrig command, or pass chunks= for a lazy Dataset."
    limits.require_memory(8 * math.prod(shape), f"A map of {math.prod(shape[1:]):,} cells", remedy)
    # Its pages are first touched while other windows are kriged. Before Python 3.12 a slice is no key.
    layers, masked = np.empty(shape), {repr(window): window for window in tiling}
    for window, values in windows:
        layers[(slice(None), *masked.pop(repr(window)))] = values
    for window in masked.values():
        layers[(slice(None), *window)] = np.nan
    return layers
