"""Cells so small beside the covariance that each needs one node, with its covariances averaged.

All that is linear in the covariances is then exact. What is left out is how the kriged surface and V vary
inside the cell. The surface's variation is read from the neighbouring cells. V's is measured in the
cells with the least variance, which lie closest among the observations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.leaves import Leaf, split
from ..kriging.moments import block_moments
from ..kriging.near import SmallCell, gauss_rule
from ..kriging.nodes import Rule
from ..model.process import Process, Sites
from ..numerics.chebyshev import on_places
from ..numerics.nodes import Nodes, squares
from ..quadrature.cusp import mean_by_kinds, variance_within
from ..quadrature.evaluation import runs_wild
from ..quadrature.mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE, observed_places
from ..quadrature.needles import CellRule
from ..quadrature.pieces import corner_signs
from .cell_rules import kriged_by
from .gauss_nodes import gauss_nodes, on_gauss_nodes
from .tiles import Tile

_MOST_BEND = 0.05  # over a tile: one cell's shape then serves the small corrections of all
_MOST_WITHIN = 0.02  # of the sill, so that what is left out is of the second order in a small number
_ORDERS, _FINEST_ORDER = {2: (4, 6, 8), 3: (3, 4)}, 16  # of the rules for a close cell, by its dimensions
_WORTH_TRYING = 5  # V varies by about within² / noise over this; past the tolerance, most cells would fail
_WORTH_A_TRIAL = 1  # likewise; above it, V may vary too much among crowded observations
_MEASURED = 24  # cells: those round two or three observations
_SPARSE = 16  # cells of a box for each one wanted, beyond which few have neighbours
_SLIGHT = 3  # tolerances. Halves leave out a quarter of what the whole cell does, or more at a cusp
_MILD = 16  # tolerances. The nodes of the least rule leave out about so many times less than one node
_CHEAPER_THAN_CUTTING = 8000  # nodes, or about what it costs to set about it; measured
_COST = 0.3  # of such a cell, as `split` counts nodes; measured


@dataclass(frozen=True, eq=False)
class SmallCells:
    """`within` is the field's variance inside a cell, and `missed` the error in an averaged covariance.

    `half` is `cell` halved each way. `rule` has the nodes that average a close observation's covariance.
    `prior` is the typical cell's.
    """

    tile: Tile
    expansion: Expansion
    within: float
    cell: SmallCell
    half: SmallCell
    rule: CellRule
    missed: float
    prior: Array

    @classmethod
    def of(cls, tile: Tile, expansion: Expansion) -> SmallCells | None:
        """Only where noise allows single precision, and so bounds what a covariance's error can cost."""
        system, process = expansion.system, expansion.system.process
        if expansion.accuracy.precision is np.float64 or process.covariates or not len(tile):
            return None
        if (sides := tile.typical_sides(process.frame, _MOST_BEND)) is None:
            return None
        if (within := variance_within(process, sides)) > _MOST_WITHIN * system.sill:
            return None
        tolerance, unit = (
            expansion.accuracy.looseness * ESTIMATE_TOLERANCE,
            process.transform.unit(system.sill),
        )
        noise = system.data.noise.min()
        if process.transform.logarithmic and within**2 > _WORTH_TRYING * tolerance * noise:
            return None
        # An observation's weight is about 1 over the deviation of its noise.
        found = _averaging(process, tuple(map(tuple, sides)), tolerance * unit * np.sqrt(noise) / 2)
        return found and cls(tile, expansion, within, *found)

    def likely_to_hold(self) -> bool:
        """If in doubt, the cells of the surest observations tell before all the others are kriged."""
        tile, expansion, system = self.tile, self.expansion, self.expansion.system
        tolerance = expansion.accuracy.looseness * ESTIMATE_TOLERANCE
        doubt = self.within**2 > _WORTH_A_TRIAL * tolerance * system.data.noise.min()
        if not (doubt and system.process.transform.logarithmic) or expansion.variances is None:
            return True
        places, observations = observed_places(system, tile.chart, *tile.box)
        inside = np.flatnonzero(((places >= tile.box[0]) & (places < tile.box[1])).all(axis=0))
        surest = inside[np.argsort(expansion.variances[0, observations[inside]], kind="stable")[:_MEASURED]]
        return not len(surest) or self._variance_of_v(expansion, np.floor(places[:, surest])) < tolerance

    def moments(self, estimator: str) -> tuple[Array, Array, list[Leaf]]:
        """With the cells for which they may not hold, and the leaves."""
        tile, system = self.tile, self.expansion.system
        process, whole = system.process, Leaf(self.expansion, np.arange(len(tile)))
        leaves = list(
            split(whole, tile.locator(self.expansion), tile.low, tile.high, np.full(len(tile), _COST))
        )
        cells, affine = tile.low, tile.chart.is_affine_in(process.frame)
        if affine and process.model.trend != "quadratic":
            sites = tile.chart.sites(process, cells[:, None] + 0.5)
        else:
            sites = tile.chart.sites(process, gauss_nodes(cells)).map(
                lambda each: each.mean(-2, keepdims=True)
            )
        kriged, (local, surest) = self._kriged(sites, leaves)
        prior = self.prior
        if not affine:
            prior = mean_by_kinds(process, tile.chart.box_geometry(process.frame, cells, cells + 1)[1])
        unresolved = prior - process.transform.kernel(process.variance(None))
        nodes = Rule(sites, np.ones((1, 1)), unresolved[None], congruent=True).nodes(system, kriged)
        moments = block_moments(system, nodes, estimator).astype(float, copy=False)
        wild = runs_wild(system, nodes)
        excess = np.zeros(len(tile)) if wild else self._excess(nodes, local, cells[:, surest])
        doubtful, signs = ~(excess < 1), corner_signs(len(cells))
        halves = CellRule(signs / 4, np.full(signs.shape[1], 1 / signs.shape[1]))
        for most, rule, half in (_SLIGHT, halves, self.half), (_MILD, self.rule, None):
            mild = doubtful & (excess < most)
            if 0 < mild.sum() * len(rule.weights) <= _CHEAPER_THAN_CUTTING:
                for some, nodes in kriged_by(rule, tile, system, leaves, mild, half):
                    moments[:, some], doubtful[some] = block_moments(system, nodes, estimator), False
        return moments, doubtful, leaves

    def _kriged(self, sites: Sites, leaves: list[Leaf]) -> tuple[Array, Leaf]:
        """The cells' rows, with V's length for V; and the surest cells, with their leaf's expansion."""
        order, first = np.concatenate([leaf.blocks for leaf in leaves]), len(self.expansion.linear)
        cells, sites = self.tile.low.take(order, axis=1), Sites.bare(sites.position.take(order, axis=-1))
        kriged = np.empty((first + 1, 1, len(order)), np.float32)
        ends = np.cumsum([0, *(len(leaf.blocks) for leaf in leaves)])
        for (local, _), own in zip(leaves, map(slice, ends, ends[1:]), strict=True):
            rows = local.krige(sites[own], partial(on_gauss_nodes, cells[:, own], pooled=True), self.cell)
            kriged[:-1, :, own], kriged[-1, :, own] = rows[:first], squares(rows[first:])
        lengths = np.sqrt(kriged[-1, 0], out=kriged[-1, 0])
        at = int(np.searchsorted(ends, np.argmax(lengths), "right")) - 1
        lengths, (local, blocks) = lengths[ends[at] : ends[at + 1]], leaves[at]
        surest = blocks[np.argpartition(lengths, -min(_MEASURED, len(lengths)))[-_MEASURED:]]
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return kriged.take(rank, axis=-1), Leaf(local, surest)

    def _excess(self, nodes: Nodes, local: Expansion, surest: Array) -> Array:
        """What is left out of each cell, in tolerances. `local` holds over the `surest` cells."""
        transform, looseness = self.expansion.system.process.transform, self.expansion.accuracy.looseness
        left = nodes.unexplained[0] - self.within
        allowed = looseness * VARIANCE_TOLERANCE * left - 2 * self.missed
        if not transform.bends:
            return np.where(allowed > 0, 0, np.inf)
        of_v = self.within / 2  # V is a projection of the field. Unlike the rest, this bound needs no margin
        if not (transform.closed_form and of_v < looseness * ESTIMATE_TOLERANCE):
            of_v = self._variance_of_v(local, surest)
        of_surface, of_left = _variances_inside(self.tile, np.stack([transform.surface(nodes)[0], left]))
        span = transform.span(nodes)[0]
        in_mean = np.maximum(of_surface, of_v) / span**2  # twice the most error
        in_variance = np.sqrt(of_surface * of_left) / span + self.within * in_mean
        in_variance = np.divide(in_variance, allowed, np.full(len(left), np.inf), where=allowed > 0)
        return np.maximum(in_mean / (looseness * ESTIMATE_TOLERANCE), in_variance)

    def _variance_of_v(self, local: Expansion, cells: Array) -> float:
        """The most inside any of these cells, which may come in any order."""
        nodes = gauss_nodes(cells)
        sites = self.tile.chart.sites(local.process, nodes)
        v = replace(local, exact=None).krige(sites, partial(on_places, nodes))[len(local.linear) :]
        return float(v.var(axis=1).sum(axis=0).max())


@lru_cache(8)
def _averaging(
    process: Process, rows: tuple[tuple[float, ...], ...], allowed: float
) -> tuple[SmallCell, SmallCell, CellRule, float, Array] | None:
    """The last fields of `SmallCells`, for sides with these rows. Most maps' tiles all ask the same."""
    sides, dimensions = np.array(rows), len(rows[0])
    for order in _ORDERS[dimensions]:
        if _at_a_cusp(process, cell := SmallCell.of(process, sides, order), sides) < 2 * allowed:
            break
    else:
        return None
    for each, most in ((replace(cell, spreads=None), allowed / 4), (cell, allowed)):
        if (missed := _missed(process, each, sides)) < most:
            half = SmallCell.of(process, sides / 2, order)
            half = half if each.spreads else replace(half, spreads=None)
            prior = mean_by_kinds(process, sides[..., None])
            return each, half, CellRule(*gauss_rule(dimensions, order)), missed, prior
    return None


def _at_a_cusp(process: Process, cell: SmallCell, sides: Array) -> float:
    """What the nodes miss of the covariance to a place on the innermost of them, where they are worst."""
    place = cell.nodes[:, [np.argmax(cell.weights)]]
    finest = SmallCell.of(process, sides, _FINEST_ORDER)
    return float(np.abs(cell.means(process, place) - finest.means(process, place))[0])


def _missed(process: Process, cell: SmallCell, sides: Array) -> float:
    """Along the sides and the diagonal, just beyond the close cells and well beyond."""
    steps = 2 * np.hstack([sides, sides.sum(axis=1, keepdims=True)])
    steps = np.hstack([steps, 8 * steps])
    lifted = [
        np.hypot(np.linalg.norm(metric @ steps, axis=0), lift)
        for (_, metric), lift in zip(process.terms, cell.lifts, strict=True)
    ]
    means = cell.means(process, steps)
    return float(np.abs(cell.from_afar(process, lifted) - means).max())


def _variances_inside(tile: Tile, rows: Array) -> Array:
    """From the steeper step to a neighbour along each axis; for a cell with none, the steepest of all."""
    shape = tile.box_shape
    if shape.prod() > _SPARSE * (len(tile) + 100):
        return rows + np.nan
    lattice, flat = rows, None
    if shape.prod() > len(tile):
        flat = np.ravel_multi_index(tuple((tile.low - tile.box[0]).astype(int)[::-1]), shape)
        lattice = np.full((len(rows), shape.prod()), np.nan)
        lattice[:, flat] = rows
    lattice = lattice.reshape(len(rows), *shape)
    total = np.zeros(rows.shape, np.float32)
    for axis in range(1, lattice.ndim):
        along = lattice.swapaxes(axis, -1)
        steps = np.full_like(along, np.nan, np.float32)
        np.subtract(along[..., 1:], along[..., :-1], out=steps[..., 1:])
        np.square(steps, out=steps)
        steps[..., :-1] = np.fmax(steps[..., :-1], steps[..., 1:])
        steps = steps.swapaxes(axis, -1).reshape(len(rows), -1)
        steps = steps if flat is None else steps.take(flat, axis=1)
        if np.isnan(steps.min()):
            steps = np.where(np.isnan(steps), np.fmax.reduce(steps, 1, keepdims=True), steps)
        total += steps
    return total / 12
