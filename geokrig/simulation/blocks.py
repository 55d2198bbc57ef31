"""A target as a flat list of blocks, and the way back from that list to a Dataset or a GeoDataFrame."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..aliases import PlacesLike
from ..arrays import Array
from ..engine.field import ConditionedField
from ..engine.prediction import spread_over
from ..targets.dataset import as_dataset
from ..targets.features import Features
from ..targets.grid import GridSpec, full_shape
from ..targets.tiles import Tile
from .discretisation import SMALLER_JOB

_MOST_CELLS = 100_000_000  # by judgement: at 300 bytes a node, that is 30 GB or more


@dataclass(frozen=True, eq=False)
class GridBlocks:
    """`tile` holds the cells that are `wanted`, in row-major order."""

    grid: GridSpec
    wanted: Array
    tile: Tile

    def spread(self, values: Array) -> Array:
        """(layers, blocks) as (layers, [levels,] rows, columns)."""
        return spread_over(self.wanted, values)

    def result(self, names: Sequence[str], values: Array, attributes: Mapping[str, Any]) -> Any:
        return as_dataset(self.grid, dict(zip(names, self.spread(values), strict=True)), attributes)


@dataclass(frozen=True, eq=False)
class ListedBlocks:
    features: Features

    @property
    def tile(self) -> Tile:
        return self.features.tile

    def result(self, names: Sequence[str], values: Array, attributes: Mapping[str, Any]) -> Any:
        return self.features.with_columns(tuple(names), values)


def blocks_of(
    field: ConditionedField, target: GridSpec | PlacesLike, support: str
) -> GridBlocks | ListedBlocks:
    if not isinstance(target, GridSpec):
        return ListedBlocks(Features.of(target, field.process, support))
    tiling = field.tiling(target, support)
    require_room(target, support)
    return GridBlocks(tiling.grid, *tiling.tile(tuple(slice(0, size) for size in full_shape(tiling.grid))))


def require_room(grid: GridSpec, support: str) -> None:
    """A realization is drawn whole, so unlike a map it must fit in memory."""
    shape = full_shape(grid)
    cells = math.prod(shape)
    limits.require_at_most(cells, _MOST_CELLS, "cells to simulate", SMALLER_JOB)
    masked = grid.mask is not None or grid.template is not None
    each = 50 if masked else bytes_a_block(support, len(shape))
    limits.require_memory(each * cells, f"Simulating {cells:,} cells", SMALLER_JOB)


def bytes_a_block(support: str, dimensions: int) -> int:
    """The least: two nodes a side, at less than the 0.5 kB a node that the docs say to allow."""
    return 300 * (1 if support == "point" else 2**dimensions)
