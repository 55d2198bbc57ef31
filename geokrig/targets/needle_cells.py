"""Cells that are needles beside the covariance. Each gets the cheapest rule that its neighbours allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.leaves import Leaf, split
from ..kriging.moments import blank_moments, block_moments
from ..numerics.nodes import squares
from ..numerics.spatial import distance, lattice_within
from ..quadrature.blocks import variance_left
from ..quadrature.evaluation import runs_wild, steepness_error
from ..quadrature.mesh import ESTIMATE_TOLERANCE, Neighbours, observed_places
from ..quadrature.needles import Needle
from ..quadrature.roughness import REACH, has_rim, rim_error
from .cell_rules import kriged_by
from .tiles import Tile

_MOST_BEND = 0.02  # over a tile: one cell's rules then serve all
_MOST_IN_BOUNDS = 2**22  # cells, as each gets a number; no window has so many
_MARGIN = 2  # on the measured errors, for a place between those measured and for products of covariances
_SAMPLES = 101  # cells; a prime, so that they fall in no one column
# The surface's range over a cell, up to which the second and later rules will do. By judgement: each can
# follow a far steeper slope, but the surface curves.
_STEEPEST = (1.5, 4.0, 4.0)


@dataclass(frozen=True, eq=False)
class NeedleCells:
    tile: Tile
    expansion: Expansion
    needle: Needle

    @classmethod
    def of(cls, tile: Tile, expansion: Expansion) -> NeedleCells | None:
        """Only where noise bounds the weights, and the prior has no step or bend inside a cell."""
        system, process = expansion.system, expansion.system.process
        if expansion.accuracy.precision is np.float64 or not len(tile):
            return None
        if process.covariates or process.model.trend == "quadratic":
            return None
        if tile.box_shape.prod() > _MOST_IN_BOUNDS:
            return None
        sides = tile.typical_sides(process.frame, _MOST_BEND)
        if sides is None or not (needle := Needle.of(process, sides)):
            return None
        # An observation's weight is about 1 over the deviation of its noise.
        allowed = ESTIMATE_TOLERANCE * process.transform.unit(system.sill) * np.sqrt(system.data.noise.min())
        thin = system.sill * needle.beyond_reach < expansion.accuracy.looseness * allowed
        return cls(
            tile, expansion, needle.starting_with(1 if thin and process.model.trend != "linear" else 2)
        )

    def moments(self, estimator: str) -> tuple[Array, Array, list[Leaf]]:
        """With the cells for which no rule will do, and the leaves."""
        tile, expansion, rules = self.tile, self.expansion, self.needle.rules
        system, transform = expansion.system, expansion.system.process.transform
        near, missed = self._neighbours()

        def first_sound(left: Array, level: Array) -> Array:
            """Each cell's rule, from its `level` on."""
            errors = np.square(missed * near.importance(left, expansion.accuracy))
            for at, own in enumerate(errors):
                level = level + ((level == at) & (np.bincount(near.block, own, len(tile)) > 1))
            return level

        def fill(level: Array) -> None:
            for at, rule in enumerate(rules):
                for cells, nodes in kriged_by(rule, tile, system, leaves, level == at):
                    moments[:, cells] = block_moments(system, nodes, estimator)
                    if not runs_wild(system, nodes) and transform.bends:
                        spans[cells] = np.ptp(transform.surface(nodes), 0) / transform.span(nodes).min(axis=0)

        level = first_sound(np.full(len(tile), np.inf), np.full(len(tile), self._level_for_rims()))
        counts = np.take([len(rule.weights) for rule in rules], level, mode="clip")
        whole = Leaf(expansion, np.arange(len(tile)))
        leaves = list(split(whole, tile.locator(expansion), tile.low, tile.high, counts))
        moments, spans = blank_moments(system, len(tile)), np.zeros(len(tile))
        fill(level)
        steep = np.searchsorted(_STEEPEST, np.nan_to_num(spans)) + (steepness_error(np.fmin(spans, 1)) > 1)
        needed = first_sound(variance_left(moments), np.maximum(level, steep))
        fill(np.where(needed > level, needed, -1))
        return moments, needed == len(rules), leaves

    def _level_for_rims(self) -> int:
        """Observations a whole range away are too many to pair with cells, so some cells stand for all."""
        tile, system, process = self.tile, self.expansion.system, self.expansion.system.process
        some = tile.low[:, np.linspace(0, len(tile) - 1, _SAMPLES).astype(int)] + 0.5
        centres, errors = tile.chart.position(process.frame, some), np.zeros(len(self.needle.rules))
        for (part, metric), diagonal in zip(process.terms, self.needle.diagonals, strict=True):
            if has_rim(part, diagonal):
                gaps = distance((metric @ centres)[..., None], (metric @ system.data.sites.position)[:, None])
                pull = np.sqrt(np.max((np.abs(gaps - 1) < diagonal / 2) @ system.weights[0] ** 2))
                errors += [part.sill * pull * rim_error(diagonal, order) for order in self.needle.orders]
        allowed = self.expansion.accuracy.looseness * ESTIMATE_TOLERANCE * process.transform.unit(system.sill)
        return int((errors > allowed).sum())

    def _neighbours(self) -> tuple[Neighbours, Array]:
        """And what each rule misses of each pair's covariance."""
        tile, system, needle = self.tile, self.expansion.system, self.needle
        places, source = observed_places(system, tile.chart, tile.low, tile.high)
        first = tile.box[0]
        cells, placed = (tile.low - first).astype(int), np.flatnonzero(np.isfinite(places).all(axis=0))
        number = np.full(cells.max(axis=1) + 1, -1)
        number[tuple(cells)] = np.arange(len(tile))
        places = places[:, placed] - first - 0.5
        place, cells = lattice_within(needle.axes.T @ needle.axes / REACH**2, places, np.array(number.shape))
        block = number[tuple(cells)]
        wanted = np.flatnonzero(block >= 0)
        place, block = place[wanted], block[wanted]
        steps = places.take(place, axis=1) - cells.take(wanted, axis=1)
        inside, turned = (np.abs(steps) <= 0.5).all(axis=0), needle.axes @ steps
        sizes = needle.diagonals[:, None].repeat(len(block), axis=1)
        near = Neighbours.of(
            system, block, source[placed][place], inside, sizes, sizes * np.sqrt(squares(turned))
        )
        return near, _MARGIN * system.sill * needle.errors(turned)
