"""Dividing a grid into windows, and each window into the tile of its unmasked cells."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .cells import CellTile
from .grid import GridSpec, Template, chart_of, full_shape, to_world
from .points import PointTile
from .tiles import Tile

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Window = tuple[slice, ...]
"""([levels,] rows, columns)"""

_FEW_WINDOWS = 64
_DEEPEST = 6  # levels. By judgement: a level mostly spans far more of a length than a cell's side does


@dataclass(frozen=True)
class Tiling:
    """Windows depend on the grid alone, so that threads and clusters give the same numbers.

    `observed` has the places of some of the observations, in cells.
    """

    grid: GridSpec
    support: str
    least_windows: int = 12  # by judgement: a few for each thread of a usual machine
    observed: Array | None = field(default=None, compare=False)

    @property
    def window_shape(self) -> tuple[int, ...]:
        shape = full_shape(self.grid)
        depth = () if len(shape) == 2 else (_even_step(shape[0], _DEEPEST),)
        wanted = math.prod(shape) / self.least_windows / math.prod(depth)
        least = 4 if depth else np.clip(np.log2(max(shape)) - 1, 4, 6)
        side = 2 ** int(np.clip(np.log2(wanted) // 2, least, 7 if depth else 9))
        if depth and max(shape[1:]) <= 512:  # no sliver then pays for a far field of its own
            return (*depth, *(_even_step(size, 1.25 * side) for size in shape[1:]))
        few = side == 512 and math.prod(shape) < 8 * side**2  # for even two cores to end together
        return (*depth, side // (1 + few), side)

    def __iter__(self) -> Iterator[Window]:
        """Whole blocks of 512 cells one after another, so that a GeoTIFF can write each and forget it.

        If they are few, those with the most observations come first, so that the cores end together.
        """
        windows = list(itertools.product(*self._along_axes))
        blocks = [(window[-2].start // 512, window[-1].start // 512) for window in windows]
        held = [self._held(window) if len(windows) <= _FEW_WINDOWS else 0 for window in windows]
        in_block = Counter[tuple[int, int]]()
        for block, count in zip(blocks, held, strict=True):
            in_block[block] += count
        keys = [
            (-in_block[block], block, [part.start for part in window[:-2]], -count)
            for window, block, count in zip(windows, blocks, held, strict=True)
        ]
        return (windows[at] for at in sorted(range(len(windows)), key=keys.__getitem__))

    def _held(self, window: Window) -> int:
        if self.observed is None:
            return 0
        low, high = np.transpose([[part.start, part.stop] for part in window[:-3:-1]])[..., None]
        return int(((self.observed[:2] >= low) & (self.observed[:2] < high)).all(axis=0).sum())

    def __len__(self) -> int:
        return math.prod(map(len, self._along_axes))

    @property
    def _along_axes(self) -> Iterator[list[slice]]:
        return map(_strips, full_shape(self.grid), self.window_shape)

    def tile(self, window: Window) -> tuple[Array, Tile]:
        """Which of the window's cells are wanted, and the tile that holds them."""
        shape = [part.stop - part.start for part in window]
        wanted = np.broadcast_to(unmasked(self.grid, *window[-2:]), shape)
        cells = np.array(np.broadcast_arrays(*np.ogrid[window][::-1]), float).reshape(len(shape), -1)
        return wanted, self.cells(cells if wanted.all() else cells.compress(wanted.ravel(), axis=1))

    def cells(self, indices: Array) -> Tile:
        """The tile of the cells at (columns, rows[, levels]), which are in row-major order."""
        if self.support == "point":
            return PointTile(chart_of(self.grid), indices + 0.5, indices + 0.5)
        return CellTile(chart_of(self.grid), np.asarray(indices, float), indices + 1.0)


@dataclass(frozen=True, eq=False)
class PackedMask:
    """Stands in for a template raster: a bit for each cell, in rows of whole bytes."""

    bits: Array

    @classmethod
    def of(cls, template: Template, shape: tuple[int, int]) -> PackedMask:
        strips = (template.has_value(rows, slice(0, shape[1])) for rows in _strips(shape[0], 256))
        return cls(np.concatenate([np.packbits(strip, axis=1) for strip in strips]))

    def has_value(self, rows: slice, columns: slice) -> Array:
        return np.unpackbits(self.bits[rows], axis=1)[:, columns].astype(bool)


def _even_step(size: int, most: float) -> int:
    return math.ceil(size / math.ceil(size / most))


def _strips(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def unmasked(grid: GridSpec, rows: slice, columns: slice) -> Array:
    shape = rows.stop - rows.start, columns.stop - columns.start
    wanted = np.ones(shape, bool) if grid.mask is None else _inside(grid.mask, grid, rows, columns)
    if grid.template is not None and wanted.any():
        wanted &= grid.template.has_value(rows, columns)
    return wanted


def _inside(mask: BaseGeometry, grid: GridSpec, rows: slice, columns: slice) -> Array:
    import shapely

    row, column = np.ogrid[rows, columns]
    x, y = to_world(grid, column[:, [0, -1]] + [-1, 2], row[[0, -1]] + [[-1], [2]])
    box = x.min(), y.min(), x.max(), y.max()
    local = shapely.clip_by_rect(mask, *box)
    covered = local.area / ((box[2] - box[0]) * (box[3] - box[1]))
    if not 0 < covered < 1 - 1e-12:
        return np.full((row.size, column.size), covered > 0)
    shapely.prepare(local)
    return shapely.intersects_xy(local, *to_world(grid, column + 0.5, row + 0.5))
