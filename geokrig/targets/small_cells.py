"""Cells so small beside a rough covariance that each needs one node, with its covariances averaged.

All that is linear in the covariances is then exact. What is left out is how the kriged surface and V vary
inside the cell. The surface's variation is read from the neighbouring cells. V's is measured in the cells
with the least variance, which lie closest among the observations.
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
from ..numerics.nodes import squares
from ..quadrature.cusp import mean_by_kinds
from ..quadrature.evaluation import runs_wild
from ..quadrature.mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE
from ..quadrature.pieces import box_corners
from .gauss_nodes import gauss_nodes, on_gauss_nodes
from .tiles import Tile

_MOST_BEND = 0.05  # over a tile: one cell's shape then serves the small corrections of all
_MOST_WITHIN = 0.02  # of the sill, so that the covariance is nearly a cone over a cell
_MEASURED = 24  # cells: those round two or three observations
_SPARSE = 16  # cells of a box for each one wanted, beyond which few have neighbours
_COST = 0.5  # of such a cell, as `split` counts nodes; measured


def as_small_cells(
    tile: Tile, expansion: Expansion, estimator: str
) -> tuple[Array, Array, list[Leaf]] | None:
    """The moments, the cells for which they may not hold, and the leaves. None if the cells are not small."""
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
        return moments, doubtful, bundle.leaves
    left = (nodes.prior_variance - within - nodes.explained + squares(nodes.d))[0]
    surest = cells[:, np.argsort(left, kind="stable")[:_MEASURED]]
    at_nodes = expansion.krige(chart.sites(process, gauss_nodes(surest)), partial(on_gauss_nodes, surest))
    of_v = at_nodes[len(expansion.linear) :].var(axis=1).sum(axis=0).max()
    of_surface, of_left = _variances_inside(cells, np.stack([transform.surface(nodes)[0], left]))
    span = transform.span(nodes)[0]
    in_mean = np.maximum(of_surface, of_v) / span**2  # twice the most error
    in_variance = np.sqrt(of_surface * of_left) / span + within * in_mean
    sound = (in_mean < looseness * ESTIMATE_TOLERANCE) & (in_variance < looseness * VARIANCE_TOLERANCE * left)
    doubtful[bundle.blocks] = ~sound
    return moments, doubtful, bundle.leaves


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
    cell = SmallCell.of(process, sides)
    # At the root mean square distance between two places of the cell, which overstates a rough variogram.
    lags = [np.linalg.norm(metric @ sides) / np.sqrt(6) for _, metric in process.terms]
    within = system.sill - float(process.at_distances(lags))
    if within > _MOST_WITHIN * system.sill:
        return None
    steps = 2 * np.hstack([sides, sides.sum(axis=1, keepdims=True)])
    steps = np.hstack([steps, 8 * steps])
    lifted = [
        np.hypot(np.linalg.norm(metric @ steps, axis=0), lift)
        for (_, metric), lift in zip(process.terms, cell.lifts, strict=True)
    ]
    missed = np.abs(process.at_distances(lifted) - cell.means(process, steps)).max()
    return (cell, within) if missed < expansion.accuracy.tolerance * system.sill else None


def _variances_inside(cells: Array, rows: Array) -> Array:
    """From the steeper step to a neighbour along each axis; for a cell with none, the steepest of all."""
    index = (cells - cells.min(axis=1, keepdims=True)).astype(int) + 1
    shape = index.max(axis=1) + 2
    if shape.prod() > _SPARSE * (cells.shape[1] + 100):
        return np.full(rows.shape, np.nan)
    lattice, flat = np.full((len(rows), shape.prod()), np.nan), np.ravel_multi_index(tuple(index), shape)
    lattice[:, flat], total = rows, np.zeros(rows.shape)
    for stride in np.cumprod([1, *shape[:0:-1]]):
        steps = np.fmax(*(np.square(lattice.take(flat + step, axis=1) - rows) for step in (-stride, stride)))
        total += np.where(np.isnan(steps), np.fmax.reduce(steps, axis=1, keepdims=True), steps)
    return total / 12
