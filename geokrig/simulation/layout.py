"""The nodes at which a target is simulated: a point's own place, or many places inside a block."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..arrays import Array, ranges
from ..model.covariance import reach
from ..model.process import Process, Sites, stretch
from ..quadrature.pieces import Pieces
from ..targets.cells import CellTile
from ..targets.points import PointTile
from ..targets.tiles import Tile

_NODES_A_REACH = 9  # three to an exponential length
_MOST_IN_A_BLOCK = 1024
_SPARE_NODES = 2_048  # so few cost nothing
_AMPLE_NODES = 300_000  # up to here, a cell has four a side however small it is
_MOST_NODES = 2_500_000  # unless two a side come to more
_MOST_PAIRS = 4e7
SMALLER_JOB = "Use larger cells, a smaller --extent or --support point."


@dataclass(frozen=True, eq=False)
class Layout:
    """Block i has the nodes from `starts[i]` up to `starts[i + 1]`, whose `weights` sum to 1.

    `places` are in the tile's chart. A grid's nodes lie on a lattice, `divisions` to a cell on each axis.
    """

    tile: Tile
    places: Array
    weights: Array
    starts: Array
    divisions: Array | None = None

    @classmethod
    def of(cls, tile: Tile, process: Process, gridded: bool, most: int = _MOST_NODES) -> Layout:
        if isinstance(tile, PointTile):
            divisions = np.ones(len(tile.low), int) if gridded else None
            return cls(tile, tile.low, np.ones(len(tile)), np.arange(len(tile) + 1), divisions)
        return _in_cells(tile, process) if isinstance(tile, CellTile) else _in_polygons(tile, process, most)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def points(self) -> bool:
        return isinstance(self.tile, PointTile)

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.starts)

    def nodes_of(self, blocks: Array) -> tuple[Array, Array]:
        """For each node of these blocks: which of them it is in, and its number."""
        return ranges(self.starts[blocks], self.starts[blocks + 1])

    def sums(self, values: Array) -> Array:
        """Over each block's nodes."""
        if self.divisions is None:
            return np.add.reduceat(values, self.starts[:-1])
        return np.einsum("bq->b", values.reshape(len(self.tile), -1))

    def typical_block(self, process: Process) -> tuple[Array, Array]:
        """A parallelogram like the block of middling size: (axes, sides), and the nodes along each side."""
        tile = self.tile
        block = np.argsort((tile.high - tile.low).prod(axis=0), kind="stable")[len(tile) // 2]
        low, high = tile.low[:, block, None], tile.high[:, block, None]
        sides = np.nan_to_num(tile.chart.box_geometry(process.frame, low, high)[1][..., 0])
        if self.divisions is not None:
            return sides, self.divisions
        filled = tile.geometries[block].area / (high - low).prod()  # type: ignore[attr-defined]
        return sides * math.sqrt(filled), np.full(2, round(math.sqrt(self.counts[block])))

    def sites(self, process: Process) -> tuple[Sites, Array]:
        """The nodes as the model sees them, and which have every covariate. The others get zeros."""
        sites = self.tile.chart.sites(process, self.places, getattr(self.tile, "columns", None))
        usable = sites.complete & np.isfinite(sites.position).all(axis=0)
        return sites if usable.all() else sites.map(lambda array: np.where(usable, array, 0.0)), usable


def _reaches(process: Process, sides: Array) -> Array:
    """The length of each side, in reaches of the component that is shortest along it."""
    lengths = [np.linalg.norm(stretch(metric, sides), axis=0) / reach(part) for part, metric in process.terms]
    return np.nan_to_num(np.max(lengths, axis=0), posinf=0.0)


def _in_cells(tile: Tile, process: Process) -> Layout:
    count, dimensions = len(tile), len(tile.low)
    some = tile.take(np.linspace(0, count - 1, 50).astype(int))
    sides = tile.chart.box_geometry(process.frame, some.low, some.high)[1]
    needed = np.minimum(_NODES_A_REACH * _reaches(process, sides).max(axis=1), _MOST_IN_A_BLOCK)
    affordable = max(min(4**dimensions, _AMPLE_NODES / count), min(256, _SPARE_NODES / count))
    divisions = np.maximum(np.ceil(needed), max(2, int(affordable ** (1 / dimensions) + 1e-9))).astype(int)
    most = min(_MOST_IN_A_BLOCK, _MOST_NODES / count, math.sqrt(_MOST_PAIRS / count))
    while divisions.prod() > most and divisions.max() > 2:
        divisions[np.argmax(np.where(divisions > 2, divisions / (needed + 1e-9), 0))] -= 1
    inside = (np.indices(divisions).reshape(dimensions, -1) + 0.5) / divisions[:, None]
    places = (tile.low[:, :, None] + inside[:, None]).reshape(dimensions, -1)
    each = inside.shape[1]
    return Layout(tile, places, np.full(count * each, 1 / each), each * np.arange(count + 1), divisions)


def _in_polygons(tile: Tile, process: Process, most: int) -> Layout:
    sides = tile.chart.box_geometry(process.frame, tile.low, tile.high)[1]
    needed = np.maximum(_NODES_A_REACH * _reaches(process, sides), 2).prod(axis=0)
    affordable = max(16 if 16 * len(tile) <= _AMPLE_NODES else 4, min(256, _SPARE_NODES / len(tile)))
    wanted = np.maximum(np.ceil(np.log2(needed / 4)), int(math.log2(affordable / 4))).astype(int)
    halvings = np.minimum(wanted, int(math.log2(_MOST_IN_A_BLOCK / 4)))
    while halvings.max() > 2 and (4 * (2**halvings).sum() > most or 16 * (4**halvings).sum() > _MOST_PAIRS):
        halvings = np.minimum(halvings, halvings.max() - 1)
    pieces = halved_polygons(tile, halvings, np.nan_to_num(np.linalg.norm(sides, axis=0)))
    order, area = np.argsort(pieces.block, kind="stable"), pieces.shapes.area
    places = pieces.shapes.nodes()[:, :, order].swapaxes(1, 2).reshape(2, -1)
    weights = (area / np.bincount(pieces.block, area)[pieces.block])[order].repeat(4) / 4
    return Layout(tile, places, weights, 4 * np.searchsorted(pieces.block[order], np.arange(len(tile) + 1)))


def halved_polygons(tile: Tile, halvings: Array, sizes: Array) -> Pieces:
    """Each polygon halved so many times, across the longer side. `sizes` are its bounds' true sides."""
    from ..targets.polygons import PolygonTile, as_pieces

    pieces, unit = as_pieces(cast(PolygonTile, tile).geometries), sizes / (tile.high - tile.low)
    for done in range(halvings.max()):
        again = halvings[pieces.block] > done
        cut = pieces.where(again)
        low, high = cut.bounds
        halves = cut.halved(np.argmax((high - low) * unit[:, cut.block], axis=0))[0]
        pieces = Pieces.joined([pieces.where(~again), halves])
    return pieces
