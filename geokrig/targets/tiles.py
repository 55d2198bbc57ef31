"""A tile is the share of a target that one thread takes at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..kriging.farfield import Expansion, Locate
from ..kriging.leaves import Leaf, leaves
from ..model.frame import Frame
from ..numerics.spatial import compact_groups
from ..quadrature.chart import Chart
from ..quadrature.pieces import box_corners

SomeTile = TypeVar("SomeTile", bound="Tile")


@dataclass(frozen=True, eq=False)
class Tile:
    """Blocks or points with the bounds `low` and `high`, (axes, count), in a chart."""

    chart: Chart
    low: Array
    high: Array

    def __len__(self) -> int:
        return self.low.shape[1]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds of all the members together, each (axes, 1)."""
        return self.low.min(axis=1, keepdims=True), self.high.max(axis=1, keepdims=True)

    @property
    def box_shape(self) -> Array:
        """For members that are unit cells, how many fit along each axis of the box, the last axis first."""
        return (self.box[1] - self.box[0])[::-1, 0].astype(int)

    def take(self: SomeTile, index: Array) -> SomeTile:
        return replace(self, low=self.low.take(index, axis=1), high=self.high.take(index, axis=1))

    def groups(self, most: int) -> list[Array]:
        """Ascending indices of at most so many members that lie close together on the map."""
        return compact_groups(self.low + self.high, most)

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        """One column for each member, with the rows of `transforms.base.Row`."""
        raise NotImplementedError

    def locator(self, expansion: Expansion) -> Locate:
        return partial(self.chart.position, expansion.system.process.frame)

    def typical_sides(self, frame: Frame, most_bend: float) -> Array | None:
        """Those of a unit cell in the middle. None if the tile bends more, or leaves the Earth."""
        first, last = self.box
        corners, chart = box_corners(first, last), self.chart
        if not chart.is_affine_in(frame) and (
            np.isnan(chart.position(frame, corners)).any() or chart.bend(frame, corners)[0] > most_bend
        ):
            return None
        return chart.box_geometry(frame, (first + last - 1) / 2, (first + last + 1) / 2)[1][..., 0]

    def narrow(self, expansion: Expansion) -> Expansion:
        locate = self.locator(expansion)
        expansion, low, high = expansion.aligned(locate, *self.box)
        if expansion.shear is not None:  # the members may fill little of the sheared box
            low, high = expansion.aligned(locate, self.low, self.high)[1:]
        return expansion.narrowed(locate, low.min(axis=1), high.max(axis=1))

    def leaves(self, expansion: Expansion, nodes: Array) -> Iterator[Leaf]:
        """For so many nodes in each member."""
        return leaves(expansion, self.locator(expansion), self.low, self.high, nodes)
