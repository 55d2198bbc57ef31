"""The nodes at which a target is simulated: a point's own place, or many places inside a block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arrays import Array, ranges
from ..model.columns import columns_at
from ..model.covariance import practical_range
from ..model.process import Process, Sites
from ..numerics.chebyshev import Basis, on_places
from ..numerics.spatial import stretch
from ..quadrature.pieces import Pieces
from ..targets.cells import CellTile
from ..targets.gauss_nodes import midpoints, on_divided_cells
from ..targets.points import PointTile
from ..targets.tiles import Tile

if TYPE_CHECKING:
    from ..targets.polygons import PolygonTile

# The counts are by judgement. More nodes give truer quantiles and correlations, and cost time and memory.
_NODES_A_RANGE = 9  # three to an exponential length
_MOST_IN_A_BLOCK = 1024
_SPARE_NODES = 2_048  # so few cost nothing
_AMPLE_NODES = 300_000  # up to here, a cell has four a side however small it is
_MOST_NODES = 2_500_000  # unless two a side come to more
_MOST_PAIRS = 4e7  # of nodes within a block, over all blocks: matching their moments visits each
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

    def polynomials(self, blocks: Array, nodes: Array) -> Callable[[Basis, Array], Array]:
        """For `Expansion.krige` at all the `nodes` of these blocks."""
        if self.divisions is None:
            return partial(on_places, self.places.take(nodes, axis=1))
        return partial(on_divided_cells, self.divisions, np.floor(self.tile.low.take(blocks, axis=1)))

    def sums(self, values: Array) -> Array:
        """Over each block's nodes."""
        if self.divisions is None:
            return np.add.reduceat(values, self.starts[:-1])
        return values.reshape(len(self.tile), -1) @ np.ones(len(self) // len(self.tile), values.dtype)

    def typical_block(self, process: Process, rank: float) -> tuple[Array, Array]:
        """A parallelogram like the block of that rank in size: (axes, sides), and the nodes along each."""
        tile = self.tile
        boxes = (tile.high - tile.low).prod(axis=0)
        block = np.argsort(boxes, kind="stable")[int(rank * len(tile))]
        sides = np.nan_to_num(_sides(tile.take(block[None]), process)[..., 0])
        if self.divisions is not None:
            return sides, self.divisions
        filled = self.polygons[block].area / boxes[block]
        return sides * math.sqrt(filled), np.full(2, round(math.sqrt(self.counts[block])))

    def sites_at(self, process: Process, nodes: slice) -> Sites:
        """Each node has its block's columns."""
        columns = getattr(self.tile, "columns", None)
        columns = columns and columns_at(columns, np.arange(len(self.tile)).repeat(self.counts)[nodes])
        return self.tile.chart.sites(process, self.places[:, nodes], columns)

    def sites(self, process: Process) -> tuple[Sites, Array]:
        """The nodes as the model sees them, and which have every covariate. The others get zeros."""
        sites = self.sites_at(process, slice(None))
        usable = sites.complete & np.isfinite(sites.position).all(axis=0)
        return sites if usable.all() else sites.map(lambda array: np.where(usable, array, 0.0)), usable


def _sides(tile: Tile, process: Process) -> Array:
    """Of each block's bounds, in the frame: (axes, sides, blocks)."""
    return tile.chart.box_geometry(process.frame, tile.low, tile.high)[1]


def _nodes_needed(tile: Tile, process: Process) -> Array:
    """Along each side of each block, for the component that is shortest along it."""
    sides = _sides(tile, process)
    lengths = [
        np.linalg.norm(stretch(metric, sides), axis=0) / practical_range(part)
        for part, metric in process.terms
    ]
    return _NODES_A_RANGE * np.nan_to_num(np.max(lengths, axis=0), posinf=0.0)


def _in_cells(tile: Tile, process: Process) -> Discretisation:
    dimensions, count = tile.low.shape
    some = tile.take(np.linspace(0, count - 1, 50).astype(int))
    needed = np.minimum(_nodes_needed(some, process).max(axis=1), _MOST_IN_A_BLOCK)
    affordable = max(min(4**dimensions, _AMPLE_NODES / count), min(256, _SPARE_NODES / count))
    divisions = np.maximum(np.ceil(needed), max(2, int(affordable ** (1 / dimensions) + 1e-9))).astype(int)
    most = min(_MOST_IN_A_BLOCK, _MOST_NODES / count, math.sqrt(_MOST_PAIRS / count))
    while divisions.prod() > most and divisions.max() > 2:
        divisions[np.argmax(np.where(divisions > 2, divisions / (needed + 1e-9), 0))] -= 1
    inside = midpoints(divisions)
    places, each = tile.low[:, :, None] + inside[:, None], inside.shape[1]
    weights = np.full((count, each), 1 / each)
    if tile.chart.bend(process.frame, some.low[:, None] + inside[:, :, None]).max() > _EVEN:
        for rows in np.array_split(np.arange(count), count * each // _AMPLE_NODES + 1):
            ground = _ground(tile, process, places[:, rows])
            weights[rows] = ground / ground.sum(axis=1, keepdims=True)
    starts = each * np.arange(count + 1)
    return Discretisation(tile, places.reshape(dimensions, -1), weights.ravel(), starts, divisions)


def _ground(tile: Tile, process: Process, places: Array) -> Array:
    """Nodes off the Earth get next to no weight."""
    return np.fmax(np.nan_to_num(tile.chart.ground_area(process.frame, places), posinf=0.0), 1e-100)


def _in_polygons(tile: Tile, process: Process, most: int) -> Discretisation:
    from ..targets.polygons import PolygonTile
    from .overlay import overlaid, overlapping

    geometries, needed = cast(PolygonTile, tile).geometries, _nodes_needed(tile, process)
    pairs = overlapping(geometries, needed.max(axis=0) > _NODES_A_LARGE_SIDE)
    # Ground that two polygons share has no one value of their columns.
    if not pairs.size or cast(PolygonTile, tile).columns or (overlay := overlaid(geometries, pairs)) is None:
        layout = _in_disjoint_polygons(tile, process, most)
        return replace(layout, tangled=bool((layout.counts < needed.prod(axis=0))[pairs].any()))
    layout = _in_disjoint_polygons(PolygonTile.of(overlay[0], tile.chart.crs), process, most)
    return replace(layout, targets=tile, parts=overlay[1])


def _in_disjoint_polygons(tile: Tile, process: Process, most: int) -> Discretisation:
    needed = np.maximum(_nodes_needed(tile, process), 2).prod(axis=0)
    affordable = max(16 if 16 * len(tile) <= _AMPLE_NODES else 4, min(256, _SPARE_NODES / len(tile)))
    wanted = np.maximum(np.ceil(np.log2(needed / 4)), int(math.log2(affordable / 4))).astype(int)
    halvings = np.minimum(wanted, int(math.log2(_MOST_IN_A_BLOCK / 4)))
    while halvings.max() > 2 and (4 * (2**halvings).sum() > most or 16 * (4**halvings).sum() > _MOST_PAIRS):
        halvings = np.minimum(halvings, halvings.max() - 1)
    pieces = halved_polygons(tile, halvings, np.nan_to_num(np.linalg.norm(_sides(tile, process), axis=0)))
    order = np.argsort(pieces.block, kind="stable")
    places = pieces.shapes.nodes()[:, :, order].swapaxes(1, 2).reshape(2, -1)
    block, ground = pieces.block[order].repeat(4), _ground(tile, process, places)
    starts = np.searchsorted(block, np.arange(len(tile) + 1))
    least = np.minimum.reduceat(ground, starts[:-1])
    uneven = np.maximum.reduceat(ground, starts[:-1]) > (1 + _EVEN) * least
    ground = np.where(uneven[block], ground, least[block]) * pieces.shapes.area[order].repeat(4)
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
