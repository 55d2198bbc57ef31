"""Cells so small beside a rough covariance that each needs one node, with its covariances averaged.

All that is linear in the covariances is then exact. What is left out is how the kriged surface and V vary
inside the cell. V is a projection of the field, so it varies by no more than the field does. The surface's
variation is read from the neighbouring cells.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.leaves import Bundle, Leaf, split
from ..kriging.moments import blank_moments, block_moments
from ..kriging.near import SmallCell
from ..kriging.nodes import Rule
from ..quadrature.blocks import variance_left
from ..quadrature.cusp import mean_by_kinds
from ..quadrature.evaluation import runs_wild
from ..quadrature.mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE
from ..quadrature.pieces import box_corners
from .gauss_nodes import gauss_nodes, on_gauss_nodes
from .tiles import Tile

_MOST_BEND = 0.05  # over a tile: one cell's shape then serves the small corrections of all
_MOST_WITHIN = 0.02  # of the sill, so that the covariance is nearly a cone over a cell
_COST = 0.5  # of such a cell, as `split` counts nodes; measured


def as_small_cells(tile: Tile, expansion: Expansion, estimator: str) -> tuple[Array, Array] | None:
    """The moments, and the cells for which they may not hold. None if these cells are not small enough."""
    system, process, chart = expansion.system, expansion.system.process, tile.chart
    if not (found := _shape(tile, expansion)):
        return None
    (cell, within), transform, looseness = found, process.transform, expansion.accuracy.looseness
    whole, cost = Leaf(expansion, np.arange(len(tile))), np.full(len(tile), _COST)
    bundle = Bundle(list(split(whole, tile.locator(expansion), tile.low, tile.high, cost)))
    cells = tile.low.take(bundle.blocks, axis=1)
    affine = chart.is_affine_in(process.frame)
    if affine and process.model.trend != "quadratic":
        sites = chart.sites(process, cells[:, None] + 0.5)
    else:
        sites = chart.sites(process, gauss_nodes(cells)).map(lambda each: each.mean(axis=-2, keepdims=True))
    unlike = cells[:, : 1 if affine else None]
    sides = chart.box_geometry(process.frame, unlike, unlike + 1)[1]
    unresolved = mean_by_kinds(process, sides) - transform.kernel(process.variance(None))
    kriged = bundle.krige(sites, cells, polynomials=partial(on_gauss_nodes, pooled=True), cell=cell)
    nodes = Rule(sites, np.ones((1, 1)), unresolved[None], congruent=True).nodes(system, kriged)
    moments, doubtful = blank_moments(system, len(tile)), np.zeros(len(tile), bool)
    moments[:, bundle.blocks] = block_moments(system, nodes, estimator)
    if runs_wild(system, nodes) or not transform.bends:
        return moments, doubtful
    steepness = _variances_inside(cells, transform.surface(nodes)[0]) / transform.span(nodes)[0] ** 2
    doubtful[bundle.blocks] = ~(steepness < looseness * ESTIMATE_TOLERANCE)
    left = variance_left(moments) * system.sill
    return moments, doubtful | (2 * within**2 > looseness * VARIANCE_TOLERANCE * left)


def _shape(tile: Tile, expansion: Expansion) -> tuple[SmallCell, float] | None:
    """The cell, and the variance of the field inside it."""
    system, process, chart = expansion.system, expansion.system.process, tile.chart
    if not expansion.of_a_patch or process.covariates or not len(tile):
        return None
    first, last = tile.low.min(axis=1, keepdims=True), tile.high.max(axis=1, keepdims=True)
    corners = box_corners(first, last)
    if not np.isfinite(chart.position(process.frame, corners)).all():
        return None
    if chart.bend(process.frame, corners)[0] > _MOST_BEND:
        return None
    sides = chart.box_geometry(process.frame, (first + last - 1) / 2, (first + last + 1) / 2)[1][..., 0]
    cell, transform = SmallCell.of(process, sides), process.transform
    # At the root mean square distance between two places of the cell, which overstates a rough variogram.
    lags = [np.linalg.norm(metric @ sides) / np.sqrt(6) for _, metric in process.terms]
    within = system.sill - float(process.at_distances(lags))
    allowed = 2 * expansion.accuracy.looseness * ESTIMATE_TOLERANCE * transform.unit(system.sill) ** 2
    if within > min(_MOST_WITHIN * system.sill, allowed if transform.bends else np.inf):
        return None
    steps = 2 * np.hstack([sides, sides.sum(axis=1, keepdims=True)])
    steps = np.hstack([steps, 8 * steps])
    lifted = [
        np.hypot(np.linalg.norm(metric @ steps, axis=0), lift)
        for (_, metric), lift in zip(process.terms, cell.lifts, strict=True)
    ]
    missed = np.abs(process.at_distances(lifted) - cell.means(process, steps)).max()
    return (cell, within) if missed < expansion.accuracy.tolerance * system.sill else None


def _variances_inside(cells: Array, surface: Array) -> Array:
    """From the steeper step to a neighbour along each axis; for a cell with none, the steepest of all."""
    index = (cells - cells.min(axis=1, keepdims=True)).astype(int) + 1
    shape = index.max(axis=1) + 2
    if shape.prod() > 16 * len(surface) + 1000:
        return np.full(len(surface), np.nan)
    lattice, flat = np.full(shape.prod(), np.nan), np.ravel_multi_index(tuple(index), shape)
    lattice[flat], total = surface, np.zeros(len(surface))
    for stride in np.cumprod([1, *shape[:0:-1]]):
        steps = np.fmax(*(np.square(lattice[flat + step] - surface) for step in (-stride, stride)))
        total += np.where(np.isnan(steps), np.fmax.reduce(steps), steps)
    return total / 12
