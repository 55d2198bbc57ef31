"""Dividing blocks among leaves: boxes so small that few observations are near."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..model.process import Sites
from ..numerics.chebyshev import Basis, on_places
from .farfield import Expansion, Locate
from .near import SmallCell

_MOST_NODES_AT_ONCE = 16_384  # by judgement: memory against the overhead of each call
_MOST_VALUES_AT_ONCE = 4_000_000  # nodes times rows, likewise
_LEAF_COST = {2: 4e7, 3: 1e8}  # by dimensions, in multiplications: to narrow to one and call it; measured


class Leaf(NamedTuple):
    """An expansion that holds over these blocks."""

    expansion: Expansion
    blocks: Array


def leaves(expansion: Expansion, locate: Locate, low: Array, high: Array, nodes: Array) -> Iterator[Leaf]:
    """For blocks with these bounds and node counts."""
    return split(Leaf(expansion, np.arange(len(nodes))), locate, low, high, nodes, narrow=True)


def split(
    leaf: Leaf, locate: Locate, low: Array, high: Array, nodes: Array, narrow: bool = False
) -> Iterator[Leaf]:
    """The leaf itself, unless its blocks have so many nodes that smaller ones pay."""
    expansion, index = leaf
    if not len(index):
        return
    nodes, axes = nodes.take(index), len(low)
    count = nodes.sum()
    if not (
        narrow or _halvings(expansion, count, len(index), axes) or _too_many(expansion, count, len(index))
    ):
        yield leaf
        return
    expansion, low, high = expansion.aligned(locate, low.take(index, axis=1), high.take(index, axis=1))
    whole = _Part(index, np.concatenate([low, high, nodes[None]]), low.min(axis=1), high.max(axis=1), count)
    lengths, pending = expansion.unit_lengths(locate, whole.low, whole.high), [(expansion, whole, narrow)]
    while pending:
        local, part, narrow = pending.pop()
        if narrow:
            local = local.narrowed(locate, part.low, part.high, part.nodes)
        halvings = _halvings(local, part.nodes, len(part.blocks), axes)
        if halvings or _too_many(local, part.nodes, len(part.blocks)):
            pending += [(local, each, halvings > 0) for each in part.halved(lengths, max(halvings, 1))]
        else:
            yield Leaf(local, part.blocks)


def _halvings(expansion: Expansion, nodes: float, blocks: int, dimensions: int) -> int:
    """How many pay. Each halves the near observations' work, and doubles that of narrowing."""
    count, near = int(nodes), len(expansion.near)
    if blocks < 2 or count <= max(200, 4 * expansion.least_to_narrow):
        return 0
    work = 0 if expansion.allowance is None else count * near * (near + 150)
    work *= 3 if expansion.accuracy.precision is np.float64 else 1  # narrowing costs much the same in both
    if expansion.exact:
        work += count * len(expansion.exact.near) * 150
    return round(math.log(max(work / _LEAF_COST[min(dimensions, 3)], 1), 4) - 0.3)


def _too_many(expansion: Expansion, nodes: float, blocks: int) -> bool:
    near = max(len(each.near) for each in (expansion, expansion.exact) if each)
    return blocks > 1 and nodes > min(_MOST_NODES_AT_ONCE, _MOST_VALUES_AT_ONCE // max(near, 1))


class _Part(NamedTuple):
    """`table` has each block's low bounds, high bounds and nodes. The rest are those of all together."""

    blocks: Array
    table: Array
    low: Array
    high: Array
    nodes: float

    def halved(self, units: Array, most: int) -> list[_Part]:
        """Along at most so many of the axes that are long, where a step on each has a length in `units`."""
        axes, count = len(units), len(self.blocks)
        twice_centres = self.table[:axes] + self.table[axes:-1]
        first, last = twice_centres.min(axis=1), twice_centres.max(axis=1)
        lengths = np.where(last > first, units * (self.high - self.low) + 1e-300, 0.0)
        side = np.zeros(count, np.int8)
        for axis in np.argsort(-lengths, kind="stable")[: min(most, (lengths > lengths.max() / 2).sum())]:
            side += side + (twice_centres[axis] > (first[axis] + last[axis]) / 2)
        order = np.argsort(side, kind="stable")
        ends = sorted({0, *np.searchsorted(side, np.arange(2**axes, dtype=np.int8), "right", order).tolist()})
        ends = ends if len(ends) > 2 else [0, (count + 1) // 2, count]
        blocks, table, starts = self.blocks.take(order), self.table.take(order, axis=1), ends[:-1]
        low = np.minimum.reduceat(table[:axes], starts, axis=1).T
        high = np.maximum.reduceat(table[axes:-1], starts, axis=1).T
        each = zip(map(slice, ends, ends[1:]), low, high, np.add.reduceat(table[-1], starts), strict=True)
        return [_Part(blocks[own], table[:, own], *rest) for own, *rest in each]


def among(found: Iterable[Leaf], chosen: Array) -> list[Leaf]:
    """The leaves of the blocks for which `chosen` is true, with those blocks numbered afresh."""
    number = np.cumsum(chosen) - 1
    return [Leaf(local, number[kept]) for local, blocks in found if len(kept := blocks[chosen[blocks]])]


@dataclass(frozen=True, eq=False)
class Bundle:
    """Small leaves are kriged apart, and then share the calls that sum their nodes."""

    leaves: list[Leaf]

    @cached_property
    def blocks(self) -> Array:
        return np.concatenate([leaf.blocks for leaf in self.leaves])

    def krige(
        self,
        sites: Sites,
        places: Array,
        counts: Array | None = None,
        polynomials: Callable[[Array, Basis, Array], Array] = on_places,
        cell: SmallCell | None = None,
    ) -> Array:
        """As `Expansion.krige`. Along their last axis, `sites` and `places` have `counts` for each block."""
        ends = np.cumsum(
            [0, *(len(blocks) if counts is None else counts[blocks].sum() for _, blocks in self.leaves)]
        )
        each = [
            local.krige(sites[own], partial(polynomials, places[..., own]), cell)
            for (local, _), own in zip(self.leaves, map(slice, ends, ends[1:]), strict=True)
        ]
        if len(each) == 1:
            return each[0]
        kriged = np.empty((max(map(len, each)), *sites.offset.shape), np.result_type(*each))
        for rows, own in zip(each, map(slice, ends, ends[1:]), strict=True):
            kriged[: len(rows), ..., own], kriged[len(rows) :, ..., own] = (
                rows,
                0,
            )  # more rows of V add nothing
        return kriged


def bundles(found: Iterable[Leaf], nodes: Array) -> Iterator[Bundle]:
    """Of leaves with about as many near observations, since all get the rows of the largest."""
    held: list[Leaf] = []
    total = 0
    for leaf in sorted(found, key=lambda leaf: len(leaf.expansion.near)):
        count = int(nodes[leaf.blocks].sum())
        if held and (total + count) * (len(leaf.expansion.near) + 30) > _MOST_VALUES_AT_ONCE / 3:
            yield Bundle(held)
            held, total = [], 0
        held.append(leaf)
        total += count
    if held:
        yield Bundle(held)
