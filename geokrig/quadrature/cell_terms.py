"""Covariates at the four Gauss nodes of whole cells, and where those nodes fall short."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..model.covariates import Covariate
from ..model.gridded import Gridded
from ..numerics.nodes import Nodes, squares
from .evaluation import steepness_error
from .mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE
from .outlines import crossed_cells, lines_near
from .overlay import CellTerms, overlaid
from .pieces import corner_signs
from .slopes import Rise
from .terms import Terms

_WINDOW = 256  # cells a side; by judgement, memory against opening each raster again
_KINK = 0.05  # of a second difference: what interpolated nodes miss of a ridge beside their cell's middle


def cell_terms(terms: Terms, cells: Array) -> CellTerms:
    """From the cells' low corners. `error` is infinite for one that has to be cut. There must be no scale."""
    cells = cells[:2].astype(int)
    window = (cells - cells.min(axis=1, keepdims=True)) // _WINDOW
    key, found = window[0] * (window[1].max() + 1) + window[1], CellTerms.blank(terms, cells.shape[1:])
    for each in np.flatnonzero(np.bincount(key)):
        index = np.flatnonzero(key == each)
        low = cells[:, index].min(axis=1)
        column, row = cells[:, index] - low[:, None]
        shape = int(row.max()) + 1, int(column.max()) + 1
        listed = _on_window(terms, low, shape).map(lambda array: array.reshape(*array.shape[:-2], -1))
        if len(index) == cells.shape[1] and np.array_equal(
            row * shape[1] + column, np.arange(len(listed.error))
        ):
            return listed
        found.put((index,), listed.take(row * shape[1] + column))
    return found


def _on_window(terms: Terms, low: Array, shape: tuple[int, int]) -> CellTerms:
    found = overlaid(terms, low, shape)
    found.terms[:] += terms.typical[:, None, None, None]
    for source in terms.process.covariates:
        if isinstance(source, Gridded):
            continue
        crossed = crossed_cells(lines_near(terms, [source], low, low + shape[::-1]), low, shape)
        if source.smooth:
            sampled, missed = _interpolated(terms, source, low, shape)
            found.error[:] += missed
        else:
            sampled = _between_lines(terms, source, low, crossed)
            found.empty[:] |= np.isnan(sampled) & ~crossed
        found.error[crossed] = np.inf
        for row, each in terms.of(source, sampled).items():
            found.terms[row] += each - terms.typical[row]
    with np.errstate(invalid="ignore"):
        found.error[~np.isfinite(found.terms.sum(axis=(0, 1)) + found.mottle + found.error)] = np.inf
    return found


def cell_errors(terms: Terms, cells: CellTerms, nodes: Nodes) -> Array:
    """What the nodes of kriged cells miss of the covariates and of the surface's slope, in tolerances."""
    transform, doubted = terms.process.transform, terms.doubts.any(axis=1)
    unit = transform.span(nodes).min(axis=0)
    stepped = np.tile(cells.stepped, (len(nodes.residual) // 4, 1))
    span = np.ptp(transform.surface(nodes) - stepped, axis=0) / unit
    sloping, mottle = stepped.var(axis=0) / unit**2, cells.mottle / unit**2
    bulge, scatter = cells.bulge / unit, cells.scatter[1] / unit**2
    trend = np.maximum(squares(nodes.f), squares(nodes.d)).max(axis=0) / unit**2
    # The scatter mends the means to the first order only.
    in_mean = cells.error + bulge * span * (0.4 + span) + scatter * (trend + scatter) / 3
    astray = cells.astray * np.sqrt(
        np.maximum(squares(nodes.f[doubted]), squares(nodes.d[doubted])).max(axis=0)
    )
    in_mean += astray
    if not transform.closed_form:
        in_mean += (mottle + sloping) * span / 8
    # An uneven mean changes how far apart two places of a cell are, on average.
    covariance = nodes.covariance(slice(0, 1))[0]
    cusp = nodes.unresolved[0] / len(covariance) / np.exp(transform.curvature * covariance[0])
    left = (
        covariance.mean(axis=0)
        + cusp
        - nodes.gram(slice(None)).mean(axis=(0, 1))
        + squares(nodes.d.mean(axis=1))
    )
    drop = covariance[0] - covariance.mean(axis=0) - cusp
    in_variance = ((3.3 * bulge + 0.4 * mottle + 0.1 * sloping) * drop + 2 * astray) / (np.abs(left) + 1e-300)
    return np.maximum(
        in_mean / ESTIMATE_TOLERANCE + steepness_error(span), in_variance / VARIANCE_TOLERANCE / 2
    )


def _between_lines(terms: Terms, source: Covariate, low: Array, crossed: Array) -> Array:
    """Cells in a row have one value up to the next that a line crosses."""
    first = ~crossed
    first[:, 1:] &= crossed[:, :-1]
    values = terms.sample(source, np.array(np.nonzero(first)[::-1]) + low[:, None] + 0.5)
    return np.append(np.nan, values)[np.cumsum(first)].reshape(crossed.shape)


def _interpolated(terms: Terms, source: Covariate, low: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """At the nodes, from the values at the cells' centres, and the error of each cell's mean."""
    centres = np.mgrid[-2 : shape[0] + 2, -2 : shape[1] + 2][::-1] + low[:, None, None] + 0.5
    values = terms.sample(source, centres)
    middle, slopes, bend, ridge = values[2:-2, 2:-2], [], np.zeros(shape), np.zeros(shape)
    for line, back in ((values[2:-2], False), (values.T[2:-2], True)):
        second = np.diff(line, 2)
        found = [(line[:, 3:-1] - line[:, 1:-3]) / 2, second[:, 1:-1], np.diff(second, 2)]
        slope, second, fourth = (each.T if back else each for each in found)
        slopes.append(slope)
        bend, ridge = bend + second, ridge + np.minimum(np.abs(second), np.abs(fourth))
    twist = (values[3:-1, 3:-1] - values[3:-1, 1:-3] - values[1:-3, 3:-1] + values[1:-3, 1:-3]) / 4
    x, y = corner_signs(2)[..., None, None] / np.sqrt(12)
    floor, reach = (
        np.minimum(values[np.isfinite(values)].min(initial=0), 0),
        np.hypot(*slopes) * 0.55 + ridge / 4,
    )
    nodes = np.maximum(middle + bend / 24 + x * slopes[0] + y * slopes[1] + x * y * twist, floor)
    rise = Rise.between(terms, source, np.maximum(middle - reach, floor).ravel(), (middle + reach).ravel())
    change, steep = (each.reshape(shape) for each in rise.errors(0))
    return nodes, steep + _KINK * ridge * change / (2 * reach + 1e-300)


def leaning(terms: Terms, low: Array) -> Array:
    """How far covariates move each cell's centre of mass from its middle, in the chart."""
    cells = cell_terms(terms, low)
    with np.errstate(invalid="ignore"):
        centres = np.tensordot(terms.coefficients, cells.terms, axes=1)
        mass = np.exp(terms.process.transform.curvature * (centres - centres[0]))
        distances = np.hypot(*corner_signs(2) @ mass) / mass.sum(axis=0) / np.sqrt(12)
    return np.where(np.isfinite(cells.error), distances, 0.5)  # a cut cell may lean as far as its side
