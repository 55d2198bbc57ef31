"""The nodes at which a target is simulated: a point's own place, or many places inside a block."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arrays import Array, ranges
from ..model.covariance import practical_range
from ..model.process import Process, Sites
from ..numerics.spatial import stretch
from ..quadrature.pieces import Pieces
from ..targets.cells import CellTile
from ..targets.points import PointTile
from ..targets.tiles import Tile

if TYPE_CHECKING:
    from ..targets.polygons import PolygonTile

_NODES_A_RANGE = 9  # three to an exponential length
_MOST_IN_A_BLOCK = 1024
_SPARE_NODES = 2_048  # so few cost nothing
_AMPLE_NODES = 300_000  # up to here, a cell has four a side however small it is
_MOST_NODES = 2_500_000  # unless two a side come to more
_MOST_PAIRS = 4e7
_NODES_A_LARGE_SIDE = 3  # overlapping polygons that are shorter than a length can each keep their own nodes
_EVEN = 2e-3  # a change of scale over a block, below which equal weights are right to 1e-4
SMALLER_JOB = "Use larger cells, a smaller `extent` or `support=point`."


@dataclass(frozen=True, eq=False)
class Discretisation:
    """Block i has the nodes from `starts[i]` up to `starts[i + 1]`, whose `weights` sum to 1.

    `places` are in the tile's chart. A grid's nodes lie on a lattice, `divisions` to a cell on each axis.
    `sizes` are in proportion to polygons' areas on the ground.
    Where polygons overlap, the blocks are their parts: `targets` has the polygons, and `parts` is a sparse
    (targets, blocks) of ones. `tangled` says that they had too many parts for that.
    """

    tile: Tile
    places: Array
    weights: Array
    starts: Array
    divisions: Array | None = None
    sizes: Any = None
    targets: Tile | None = None
    parts: Any = None
    tangled: bool = False

    @classmethod
    def of(cls, tile: Tile, process: Process, gridded: bool, most: int = _MOST_NODES) -> Discretisation:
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

    @property
    def polygons(self) -> Array:
        return cast("PolygonTile", self.tile).geometries

    @property
    def shape(self) -> Array:
        """Of the box of cells that holds a grid's. Polygons count as a lattice without end."""
        return np.full(2, 99) if self.divisions is None else np.ptp(self.tile.low, axis=1).astype(int) + 1

    def nodes_of(self, blocks: Array) -> tuple[Array, Array]:
        """For each node of these blocks: which of them it is in, and its number."""
        return ranges(self.starts[blocks], self.starts[blocks + 1])

    def sums(self, values: Array) -> Array:
        """Over each block's nodes."""
        if self.divisions is None:
            return np.add.reduceat(values, self.starts[:-1])
        return np.einsum("bq->b", values.reshape(len(self.tile), -1))

    def typical_block(self, process: Process, rank: float = 0.5) -> tuple[Array, Array]:
        """A parallelogram like the block of that rank in size: (axes, sides), and the nodes along each."""
        tile = self.tile
        block = np.argsort((tile.high - tile.low).prod(axis=0), kind="stable")[int(rank * len(tile))]
        low, high = tile.low[:, block, None], tile.high[:, block, None]
        sides = np.nan_to_num(tile.chart.box_geometry(process.frame, low, high)[1][..., 0])
        if self.divisions is not None:
            return sides, self.divisions
        filled = self.polygons[block].area / (high - low).prod()
        return sides * math.sqrt(filled), np.full(2, round(math.sqrt(self.counts[block])))

    def sites(self, process: Process) -> tuple[Sites, Array]:
        """The nodes as the model sees them, and which have every covariate. The others get zeros."""
        sites = self.tile.chart.sites(process, self.places, getattr(self.tile, "columns", None))
        usable = sites.complete & np.isfinite(sites.position).all(axis=0)
        return sites if usable.all() else sites.map(lambda array: np.where(usable, array, 0.0)), usable


def _in_ranges(process: Process, sides: Array) -> Array:
    """The length of each side, in reaches of the component that is shortest along it."""
    lengths = [
        np.linalg.norm(stretch(metric, sides), axis=0) / practical_range(part)
        for part, metric in process.terms
    ]
    return np.nan_to_num(np.max(lengths, axis=0), posinf=0.0)


def _in_cells(tile: Tile, process: Process) -> Discretisation:
    count, dimensions = len(tile), len(tile.low)
    some = tile.take(np.linspace(0, count - 1, 50).astype(int))
    sides = tile.chart.box_geometry(process.frame, some.low, some.high)[1]
    needed = np.minimum(_NODES_A_RANGE * _in_ranges(process, sides).max(axis=1), _MOST_IN_A_BLOCK)
    affordable = max(min(4**dimensions, _AMPLE_NODES / count), min(256, _SPARE_NODES / count))
    divisions = np.maximum(np.ceil(needed), max(2, int(affordable ** (1 / dimensions) + 1e-9))).astype(int)
    most = min(_MOST_IN_A_BLOCK, _MOST_NODES / count, math.sqrt(_MOST_PAIRS / count))
    while divisions.prod() > most and divisions.max() > 2:
        divisions[np.argmax(np.where(divisions > 2, divisions / (needed + 1e-9), 0))] -= 1
    inside = (np.indices(divisions).reshape(dimensions, -1) + 0.5) / divisions[:, None]
    places = (tile.low[:, :, None] + inside[:, None]).reshape(dimensions, -1)
    each = inside.shape[1]
    weights = np.full((count, each), 1 / each)
    if tile.chart.bend(process.frame, some.low[:, None] + inside[:, :, None]).max() > _EVEN:
        for rows in np.array_split(np.arange(count), count * each // _AMPLE_NODES + 1):
            ground = _ground(tile, process, tile.low[:, rows, None] + inside[:, None])
            weights[rows] = ground / ground.sum(axis=1, keepdims=True)
    return Discretisation(tile, places, weights.ravel(), each * np.arange(count + 1), divisions)


def _ground(tile: Tile, process: Process, places: Array) -> Array:
    """Nodes off the Earth get next to no weight."""
    return np.fmax(np.nan_to_num(tile.chart.ground_area(process.frame, places), posinf=0.0), 1e-100)


def _in_polygons(tile: Tile, process: Process, most: int) -> Discretisation:
    from ..targets.polygons import PolygonTile
    from .overlay import overlaid, overlapping

    geometries = cast(PolygonTile, tile).geometries
    needed = _NODES_A_RANGE * _in_ranges(
        process, tile.chart.box_geometry(process.frame, tile.low, tile.high)[1]
    )
    pairs = overlapping(geometries, needed.max(axis=0) > _NODES_A_LARGE_SIDE)
    if not pairs.size or (overlay := overlaid(geometries, pairs)) is None:
        layout = _in_disjoint_polygons(tile, process, most)
        return replace(layout, tangled=bool((layout.counts < needed.prod(axis=0))[pairs].any()))
    layout = _in_disjoint_polygons(PolygonTile.of(overlay[0], tile.chart.crs), process, most)
    return replace(layout, targets=tile, parts=overlay[1])


def _in_disjoint_polygons(tile: Tile, process: Process, most: int) -> Discretisation:
    sides = tile.chart.box_geometry(process.frame, tile.low, tile.high)[1]
    needed = np.maximum(_NODES_A_RANGE * _in_ranges(process, sides), 2).prod(axis=0)
    affordable = max(16 if 16 * len(tile) <= _AMPLE_NODES else 4, min(256, _SPARE_NODES / len(tile)))
    wanted = np.maximum(np.ceil(np.log2(needed / 4)), int(math.log2(affordable / 4))).astype(int)
    halvings = np.minimum(wanted, int(math.log2(_MOST_IN_A_BLOCK / 4)))
    while halvings.max() > 2 and (4 * (2**halvings).sum() > most or 16 * (4**halvings).sum() > _MOST_PAIRS):
        halvings = np.minimum(halvings, halvings.max() - 1)
    pieces = halved_polygons(tile, halvings, np.nan_to_num(np.linalg.norm(sides, axis=0)))
    order, area = np.argsort(pieces.block, kind="stable"), pieces.shapes.area
    places = pieces.shapes.nodes()[:, :, order].swapaxes(1, 2).reshape(2, -1)
    block, ground = pieces.block[order].repeat(4), _ground(tile, process, places)
    starts = np.searchsorted(block, np.arange(len(tile) + 1))
    least, most_ground = (each.reduceat(ground, starts[:-1]) for each in (np.minimum, np.maximum))
    ground = np.where((most_ground > (1 + _EVEN) * least)[block], ground, least[block]) * area[order].repeat(
        4
    )
    areas = np.bincount(block, ground)
    return Discretisation(tile, places, ground / areas[block], starts, sizes=areas)


def halved_polygons(tile: Tile, halvings: Array, sizes: Array) -> Pieces:
    """Each polygon halved so many times, across the longer side. `sizes` are its bounds' true sides."""
    from ..targets.polygons import as_pieces

    pieces, unit = as_pieces(cast("PolygonTile", tile).geometries), sizes / (tile.high - tile.low)
    for done in range(halvings.max()):
        again = halvings[pieces.block] > done
        cut = pieces.where(again)
        low, high = cut.bounds
        halves = cut.halved(np.argmax((high - low) * unit[:, cut.block], axis=0))[0]
        pieces = Pieces.joined([pieces.where(~again), halves])
    return pieces
