"""Parts of blocks, and cutting them along straight lines.

A piece is a bag of directed edges that form closed loops, anticlockwise round what is inside. That holds
cells, holes and multiparts alike, and lets thousands of pieces be cut in a few array operations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..caching import cached_property


@dataclass(frozen=True, eq=False)
class Pieces:
    """`block` says which block each piece is part of, and `owner`, ascending, which piece has each edge.

    `edges` is (coordinates, 2 ends, edges). Coordinates after the first two are carried along by cuts.
    In three dimensions a piece is a prism from `heights[0]` to `heights[1]`. In two, `heights` has no rows.
    """

    block: Array
    owner: Array
    edges: Array
    heights: Array

    @classmethod
    def boxes(cls, low: Array, high: Array, block: Array | None = None) -> Pieces:
        low, high, index = low.astype(float), high.astype(float), np.arange(low.shape[1])
        edges, sides = np.empty((2, 2, len(index), 4)), high[:2] - low[:2]
        for corner, (x, y) in enumerate([(low, low), (high, low), (high, high), (low, high)]):
            edges[:, 0, :, corner] = edges[:, 1, :, corner - 1] = x[0], y[1]
        heights = np.vstack([low[2:], high[2:]])
        boxes = cls(index if block is None else block, index.repeat(4), edges.reshape(2, 2, -1), heights)
        spread = np.stack([sides[0] ** 2, 0 * sides[0], sides[1] ** 2]) / 12
        shapes = Shapes(sides.prod(axis=0), low[:2] + sides / 2, spread, heights)
        vars(boxes).update(ranges=(low[:2], high[:2]), shapes=shapes)  # far quicker than from the edges
        return boxes

    @staticmethod
    def joined(parts: Sequence[Pieces]) -> Pieces:
        starts = np.cumsum([0, *map(len, parts)])
        return Pieces(
            np.concatenate([part.block for part in parts]),
            np.concatenate([part.owner + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.edges for part in parts], axis=2),
            np.hstack([part.heights for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.block)

    def where(self, chosen: Array) -> Pieces:
        """The pieces for which `chosen` is true."""
        if chosen.all():
            return self
        kept = np.flatnonzero(chosen[self.owner])
        owner = (np.cumsum(chosen) - 1)[self.owner[kept]]
        return Pieces(self.block[chosen], owner, self.edges.take(kept, axis=2), self.heights[:, chosen])

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.owner, np.arange(len(self)))

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and greatest of every coordinate of the edges."""
        corners, starts = self.edges[:, 0], self._starts
        return np.minimum.reduceat(corners, starts, axis=1), np.maximum.reduceat(corners, starts, axis=1)

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self.ranges
        return np.vstack([low[:2], self.heights[:1]]), np.vstack([high[:2], self.heights[1:]])

    @property
    def slack(self) -> Array:
        """The part of each piece's bounds that it leaves empty: 0 for a box."""
        return 1 - self.shapes.area / ((self.ranges[1] - self.ranges[0])[:2].prod(axis=0) + 1e-300)

    @property
    def solid(self) -> Array:
        """A cut along an edge leaves a part with no width, whose moments are all round-off."""
        return self.shapes.area > 1e-9 * np.square((self.ranges[1] - self.ranges[0])[:2].max(axis=0))

    @cached_property
    def shapes(self) -> Shapes:
        origin = self.ranges[0][:2]
        (x0, x1), (y0, y1) = self.edges[:2] - origin[:, None, self.owner]
        cross, x, y = x0 * y1 - x1 * y0, x0 + x1, y0 + y1
        terms = [cross, cross * x, cross * y, cross * (x * x - x0 * x1), cross * (x * y + x0 * y0 + x1 * y1)]
        sums = np.add.reduceat(np.stack([*terms, cross * (y * y - y0 * y1)]), self._starts, axis=1)
        area = sums[0] / 2
        x, y, xx, xy, yy = sums[1:] / np.array([[6], [6], [12], [24], [12]]) / np.where(area > 0, area, 1)
        return Shapes(area, origin + [x, y], np.stack([xx - x * x, xy - x * y, yy - y * y]), self.heights)

    def cut(self, coordinate: Array, at: Array) -> tuple[Pieces, Array]:
        """Cut each piece where that coordinate equals `at`. Returns the parts, and the parent of each."""
        side = self.edges[coordinate[self.owner], :, np.arange(len(self.owner))].T - at[self.owner]
        above = side > 0
        crossing = np.flatnonzero(above[0] != above[1])
        owner, (first, second) = self.owner[crossing], side[:, crossing]
        start, end = self.edges[:, 0, crossing], self.edges[:, 1, crossing]
        middle = start + (end - start) * (first / (first - second))
        # Joining every crossing to one of them closes the loops on both sides, however many there are.
        hub = middle[:, np.searchsorted(owner, owner)]
        joins = np.flatnonzero((hub != middle).any(axis=0))
        before, after = 2 * owner + above[0, crossing], 2 * owner + above[1, crossing]
        shortened = self.edges.copy()
        shortened[:, 1, crossing] = middle
        closing = np.stack([middle[:, joins], hub[:, joins]], axis=1)
        rest = np.stack([middle, end], axis=1)
        edges = np.concatenate([shortened, rest, closing, closing[:, ::-1]], axis=2)
        labels = np.concatenate([2 * self.owner + above[0], after, before[joins], after[joins]])
        order = np.argsort(labels, kind="stable")
        present = np.bincount(labels, minlength=2 * len(self)) > 0
        parents = np.flatnonzero(present) // 2
        owners, edges = (np.cumsum(present) - 1)[labels[order]], edges.take(order, axis=2)
        return Pieces(self.block[parents], owners, edges, self.heights[:, parents]), parents

    def cut_across(self, through: Array, normal: Array) -> tuple[Pieces, Array, Array]:
        """Cut each along the line through a point. Returns the parts, their parents, and which lie ahead."""
        side = np.einsum("ae,ake->ke", normal[:, self.owner], self.edges - through[:, None, self.owner])
        marked = replace(self, edges=np.concatenate([self.edges, side[None]]))
        parts, parent = marked.cut(np.full(len(self), 2), np.zeros(len(self)))
        ahead = np.bincount(parts.owner, parts.edges[2, 0], len(parts)) > 0
        parts = replace(parts, edges=parts.edges[:2])
        solid = parts.solid & (parts.shapes.area > 1e-12 * self.shapes.area[parent])
        return parts.where(solid), parent[solid], ahead[solid]

    def halved(self, axis: Array) -> tuple[Pieces, Array]:
        """Cut each piece across that axis of the chart. Returns the parts, and the parent of each."""
        parts, parents = [], []
        level = axis == 2
        if not level.all():
            flat, chosen = self.where(~level), axis[~level]
            middle = (flat.ranges[0] + flat.ranges[1])[chosen, np.arange(len(flat))] / 2
            halves, parent = flat.cut(chosen, middle)
            solid = halves.shapes.area > 1e-12 * flat.shapes.area[parent]
            parts.append(halves.where(solid))
            parents.append(np.flatnonzero(~level)[parent[solid]])
        if level.any():
            tall, (bottom, top) = self.where(level), self.heights[:, level]
            middle = (bottom + top) / 2
            parts += [replace(tall, heights=np.stack(pair)) for pair in ([bottom, middle], [middle, top])]
            parents += [np.flatnonzero(level)] * 2
        return parts[0] if len(parts) == 1 else Pieces.joined(parts), np.concatenate(parents)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each piece's area, centroid and central second moments (xx, xy, yy) in the chart."""

    area: Array
    centroid: Array
    spread: Array
    heights: Array

    def __getitem__(self, index: Array) -> Shapes:
        return Shapes(
            self.area[index], self.centroid[:, index], self.spread[:, index], self.heights[:, index]
        )

    @property
    def volume(self) -> Array:
        return self.area * (self.heights[1] - self.heights[0]) if len(self.heights) else self.area

    @property
    def fill(self) -> Array:
        """The area over that of the parallelogram with the same moments: far from 1 for a ring."""
        xx, xy, yy = self.spread
        return self.area / (12 * np.sqrt(np.maximum(xx * yy - xy * xy, 1e-24 * xx * yy + 1e-300)))

    @property
    def boxes(self) -> tuple[Array, Array]:
        """The centres and half sides of the boxes with the same spread along each axis."""
        nodes = self.nodes()
        halves = np.sqrt(3) * nodes.std(axis=1)
        return nodes.mean(axis=1), np.maximum(halves, 1e-8 * halves[:2].max(axis=0) + 1e-50)

    @cached_property
    def _factor(self) -> Array:
        """Cholesky's, of the second moments."""
        xx, xy, yy = self.spread
        along = np.sqrt(np.maximum(xx, 1e-300))
        return np.stack([along, xy / along, np.sqrt(np.maximum(yy - (xy / along) ** 2, 0))])

    def whitened(self, steps: Array, index: Array | slice) -> Array:
        """Steps, (2, ..., shapes), in the axes that put the nodes at ±1. A sliver has only one."""
        along, lean, across = self._factor[:, index]
        least = 1e-6 * (along + np.abs(lean) + across)
        first = steps[0] / np.maximum(along, least)
        return np.stack([first, (steps[1] - lean * first) / np.maximum(across, least)])

    def nodes(self) -> Array:
        """(axes, nodes, pieces): equal weights that integrate quadratics exactly; Gauss's on a rectangle."""
        along, lean, across = self._factor
        signs = corner_signs(3 if len(self.heights) else 2)[:, :, None]
        axes = [self.centroid[0] + signs[0] * along, self.centroid[1] + signs[0] * lean + signs[1] * across]
        if len(self.heights):
            bottom, top = self.heights
            axes.append((bottom + top) / 2 + signs[2] * (top - bottom) / np.sqrt(12))
        return np.stack(axes)


def corner_signs(dimensions: int) -> Array:
    """(axes, corners) of ±1, with x changing fastest."""
    return 2.0 * np.indices([2] * dimensions).reshape(dimensions, -1)[::-1] - 1


def box_corners(low: Array, high: Array) -> Array:
    """(axes, corners, boxes)"""
    return np.where(corner_signs(len(low))[:, :, None] > 0, high[:, None], low[:, None])
