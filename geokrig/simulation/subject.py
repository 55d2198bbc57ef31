"""A target as a flat list of blocks, and the way back from that list to a Dataset or a GeoDataFrame."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..messages import require_choice
from ..targets.dataset import as_dataset
from ..targets.features import SUPPORTS, Features
from ..targets.grid import Grid, full_shape
from ..targets.tiles import Tile
from .layout import SMALLER_JOB

if TYPE_CHECKING:
    from ..field import Field

_MOST_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class Cells:
    """`tile` holds the cells that are `wanted`, in row-major order."""

    grid: Grid
    wanted: Array
    tile: Tile

    def spread(self, values: Array) -> Array:
        """(layers, blocks) as (layers, [levels,] rows, columns)."""
        if values.shape[1] == self.wanted.size:
            return values.reshape(len(values), *self.wanted.shape)
        filled = np.full((len(values), *self.wanted.shape), np.nan, values.dtype)
        filled[:, self.wanted] = values
        return filled

    def result(self, names: Sequence[str], values: Array, attributes: Mapping[str, Any]) -> Any:
        return as_dataset(self.grid, dict(zip(names, self.spread(values), strict=True)), attributes)


@dataclass(frozen=True, eq=False)
class Listed:
    features: Features

    @property
    def tile(self) -> Tile:
        return self.features.tile

    def result(self, names: Sequence[str], values: Array, attributes: Mapping[str, Any]) -> Any:
        return self.features.with_columns(tuple(names), values)


def subject_of(field: Field, target: Any, support: str) -> Cells | Listed:
    require_choice("The support", support, SUPPORTS)
    if not isinstance(target, Grid):
        return Listed(Features.of(target, field._process, support))
    require_room(target, support)
    tiling = field._tiling(target, support)
    return Cells(tiling.grid, *tiling.tile(tuple(slice(0, size) for size in full_shape(tiling.grid))))


def require_room(grid: Grid, support: str) -> None:
    """A realization is drawn whole, so unlike a map it must fit in memory."""
    shape = full_shape(grid)
    cells = math.prod(shape)
    limits.require_at_most(cells, _MOST_CELLS, "cells to simulate", SMALLER_JOB)
    masked = grid._mask is not None or grid._template is not None
    each = 50 if masked else bytes_needed(1 if support == "point" else 2 ** len(shape))
    limits.require_memory(each * cells, f"Simulating {cells:,} cells", SMALLER_JOB)


def bytes_needed(nodes: int) -> int:
    return 300 * nodes
