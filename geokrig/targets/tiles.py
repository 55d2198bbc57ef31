"""A tile is the share of a target that one thread takes at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from ..arrays import Array
from ..kriging.farfield import Expansion, Locate
from ..kriging.leaves import Leaf, leaves
from ..quadrature.chart import Chart

SomeTile = TypeVar("SomeTile", bound="Tile")


@dataclass(frozen=True, eq=False)
class Tile:
    """Blocks or points with the bounds `low` and `high`, (axes, count), in a chart."""

    chart: Chart
    low: Array
    high: Array

    def __len__(self) -> int:
        return self.low.shape[1]

    def take(self: SomeTile, index: Array) -> SomeTile:
        return replace(self, low=self.low.take(index, axis=1), high=self.high.take(index, axis=1))

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        """One column for each member, with the rows of `transforms.base.Row`."""
        raise NotImplementedError

    def locator(self, expansion: Expansion) -> Locate:
        return partial(self.chart.position, expansion.system.process.frame)

    def narrow(self, expansion: Expansion) -> Expansion:
        locate = self.locator(expansion)
        expansion, low, high = expansion.aligned(locate, self.low, self.high)
        return expansion.narrowed(locate, low.min(axis=1), high.max(axis=1))

    def leaves(self, expansion: Expansion, nodes: Array) -> Iterator[Leaf]:
        """For so many nodes in each member."""
        return leaves(expansion, self.locator(expansion), self.low, self.high, nodes)
