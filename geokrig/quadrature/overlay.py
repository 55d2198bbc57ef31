"""Rasters over a window of cells, all at once.

The edges of the cells and of every raster that lies square to them make one uneven lattice, on which each
raster is exact. A raster in another CRS, or a rotated one, is first averaged over an even lattice of small
boxes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model.gridded import Gridded
from .lattice_sums import Sheet, Sums, lattice_sums, own_means, product_sums
from .mesh import ESTIMATE_TOLERANCE
from .terms import Terms
from .views import View

_MOST_VALUES = 12_000_000  # pixels times terms at once; by judgement, memory against opening files again
_MOST_A_CELL = 256  # pixels across a cell; by judgement, to bound the lattice
_LEAST_BOXES, _MOST_BOXES = 4, 16  # across a cell, for a raster that is not square to it; by judgement
_TRIAL = 24  # cells a side; by judgement
_MOST_CUT = 0.01  # of the cells: cutting one at its pixels costs a hundred times what finer boxes do
# A node's weight is negative at the far side of its cell. Where the mean lies there, the nodes have to move.
_LEAST_SHARE = 0.04
_MOST_ASTRAY = 2e-3  # in units of the mean; by judgement, the trend's doubt makes a tenth of it an error


@dataclass(frozen=True, eq=False)
class CellTerms:
    """The covariates of whole cells. Arrays end in the cells' shape.

    `terms` is (rows, 4 nodes, ...). Each node has the averages under its own bilinear weight, times the prior
    mean if that is an exponential, so that the four integrate any bilinear surface exactly. `stepped` is the
    rasters' part of each node's centre. `scatter` and `mottle` are what is left, as in `Parts`, and `skew` is
    the third moment of the centres. `bulge` is the part of the prior mean that goes with x² and y², which the
    nodes miss. `error` is the relative one that is known beforehand, and an `empty` cell has no value of some
    source anywhere. `astray` bounds the error of the terms, as measured by their doubts.
    """

    terms: Array
    stepped: Array
    scatter: Array
    mottle: Array
    skew: Array
    bulge: Array
    astray: Array
    error: Array
    empty: Array

    @classmethod
    def blank(cls, terms: Terms, shape: tuple[int, ...]) -> CellTerms:
        leading = (len(terms.typical), 4), (4,), (2,), *[()] * 6
        *numbers, empty = (np.zeros((*each, *shape)) for each in leading)
        return cls(*numbers, empty=empty.astype(bool))  # type: ignore[misc]

    def map(self, change: Callable[[Array], Array]) -> CellTerms:
        return CellTerms(*map(change, vars(self).values()))

    def take(self, index: Array) -> CellTerms:
        return self.map(lambda array: array.take(index, axis=-1))

    def put(self, where: tuple[slice | Array, ...], other: CellTerms) -> None:
        for name, array in vars(self).items():
            array[(..., *where)] = getattr(other, name)


def overlaid(terms: Terms, low: Array, shape: tuple[int, int]) -> CellTerms:
    """The rasters' terms, less the typical ones, in the (rows, columns) of cells from the corner `low`."""
    found = CellTerms.blank(terms, shape)
    grids: dict[object, list[Gridded]] = {}
    for source in terms.process.covariates:
        if isinstance(source, Gridded):
            grids.setdefault(source.edges, []).append(source)
    pending = [(np.zeros(2, int), np.array(shape[::-1]))] if grids else []
    if pending and min(shape) > 4 * _TRIAL:  # a small window first, to find how many boxes are needed
        pending.append((pending[0][1] // 2, np.full(2, _TRIAL)))
    count = _LEAST_BOXES
    while pending:
        corner, size = pending.pop()
        views = [View.of(terms, sources, low + corner, size) for sources in grids.values()]
        window, bent = (
            tuple(map(slice, corner[::-1], (corner + size)[::-1])),
            any(view.bent for view in views),
        )
        if not bent and max(view.boxes for view in views) <= _MOST_A_CELL:
            askew = [view.boxes for view in views if not view.square]
            boxes = max([count, *askew])
            held = max(
                np.ptp(view.pixels, axis=(1, 2)).prod() for view in views
            ) + size.prod() * boxes**2 * bool(askew)
            if held * len(terms.typical) <= _MOST_VALUES:
                with np.errstate(all="ignore"):
                    found.put(window, summary := _summarised(terms, views, size, boxes))
                if askew and _too_many(summary.error > ESTIMATE_TOLERANCE) and boxes < _MOST_BOXES:
                    count = 2 * boxes
                    pending.append((corner, size))
                continue
        if size.max() > 8:
            half = size // 2 * (np.arange(2) == np.argmax(size))
            pending += [(corner, np.where(half, half, size)), (corner + half, size - half)]
        else:
            found.error[window] = np.inf
    return found


def _summarised(terms: Terms, views: list[View], size: Array, count: int) -> CellTerms:
    askew = [view for view in views if not view.square]
    averaged = [view.averaged(count) for view in askew]
    sheets = [view.sheet for view in views if view.square] + [sheet for sheet, _ in averaged]
    rows = sorted({row for sheet in sheets for row in sheet.rows})
    found = _apart(terms, sheets, size) if len(sheets) > 1 and terms.process.transform.closed_form else None
    if found is None or _too_many(found.astray > _MOST_ASTRAY):
        found = _from_sums(terms, rows, lattice_sums(terms, sheets, rows, size))
    others = np.sqrt(found.mottle + found.stepped.var(axis=0) / count**2) * (len(views) > 1)
    for view, (_, hidden) in zip(askew, averaged, strict=True):
        own, turn = np.sqrt(hidden[2]), np.abs(view.jacobian / np.hypot(*view.jacobian)).min(axis=0).max()
        # A box is not turned with its cell, and other rasters vary inside it too.
        found.error[:] += own * (0.3 * turn / count + others / count**1.5) / terms.unit
        found.scatter[:] += hidden[:2]
        found.mottle[:] += hidden[2]
        found.bulge[:] += own / count / 2
    found.empty[:] = np.any([view.empty() for view in views], axis=0)
    return found


def _too_many(failed: Array) -> bool:
    return bool(failed.mean() > _MOST_CUT)


def _at_nodes(array: Array) -> Array:
    return array[..., :2, :2, :, :].reshape(*array.shape[:-4], 4, *array.shape[-2:])


def _bulge(curved: Array) -> Array:
    return np.abs(curved[2, :2].sum(axis=0)) + np.abs(curved[:2, 2].sum(axis=0))


def _apart(terms: Terms, sheets: list[Sheet], size: Array) -> CellTerms:
    """Each sheet's terms are summed on its own pixels, and only the prior mean on the lattice of all.

    That mean is exact. The terms lack its weight, and their scatter lacks its cross products.
    """
    found, errors = CellTerms.blank(terms, tuple(size[::-1])), np.linalg.norm(terms.doubts, axis=0)
    means, spread = [], np.zeros(size[::-1], "f4")
    for sheet in sheets:
        values = own_means(sheet, sheet.values, size, at_nodes=True)
        for row, each in zip(sheet.rows, values, strict=True):
            found.terms[row] += each
        if terms.process.transform.curvature:
            slopes, doubts = (
                terms.coefficients[sheet.rows].astype("f4"),
                np.square(errors[sheet.rows], dtype="f4"),
            )
            mean = np.exp(_combined(slopes, sheet.values))
            means.append(replace(sheet, rows=[0], values=mean[None]))
            spread += own_means(sheet, _combined(doubts, np.square(sheet.values)), size, at_nodes=False)[0]
            spread -= _combined(doubts, np.square(values)).mean(axis=0)
    found.stepped[:] = _combined(terms.coefficients, found.terms)
    if not means:
        return found
    sums = product_sums(means, size)
    masses = _at_nodes(sums)
    mass, levels = masses.sum(axis=0), np.log(4 * masses)
    gained = np.where(masses > _LEAST_SHARE * mass, levels - found.stepped, np.nan)
    found.terms[0] += gained
    found.stepped[:], found.bulge[:] = levels, _bulge(sums) / mass
    found.mottle[:] = 2 * np.abs(gained.mean(axis=0))
    # Coefficients whose errors are related can make the scatter this many times the sum of each one's.
    related = np.linalg.norm(terms.doubts / np.where(errors > 0, errors, 1), 2) ** 2 if errors.any() else 0
    scatter = related * np.maximum(spread, 0)
    found.error[:], found.astray[:] = scatter / 2, np.sqrt(scatter * found.mottle) + scatter
    return found


def _combined(factors: Array, rows: Array) -> Array:
    return factors[0] * rows[0] if len(rows) == 1 else np.tensordot(factors, rows, axes=1)


def _from_sums(terms: Terms, rows: list[int], sums: Sums) -> CellTerms:
    found, masses = CellTerms.blank(terms, sums.base.shape), _at_nodes(sums.mass)
    mass, slopes = masses.sum(axis=0), terms.coefficients[rows]
    share = np.where(masses > _LEAST_SHARE * mass, masses / mass, np.nan)
    found.terms[rows] = values = _at_nodes(sums.terms) / (share * mass)
    found.stepped[:] = np.tensordot(slopes, values, axes=1)
    if not terms.process.transform.bends:
        return found
    centre = (share * found.stepped).sum(axis=0)
    about, centre = found.stepped - centre, centre - sums.base
    (square, cube), scatter = (_at_nodes(each).sum(axis=1) / mass for each in (sums.powers, sums.scatter))
    found.scatter[:] = np.maximum(scatter - (share * terms.scatter(values, rows)).sum(axis=1), 0)
    found.mottle[:] = np.maximum(square - centre**2 - (share * about**2).sum(axis=0), 0)
    if terms.process.transform.curvature:
        curved = sums.mass / mass
        levels = np.log(4 * masses) + sums.base
        found.terms[0] += levels - found.stepped
        found.stepped[:] = levels
    else:
        curved = np.tensordot(slopes.astype("f4"), sums.terms, axes=1)
        found.skew[:] = cube - centre * (3 * square - 2 * centre**2) - (about * about**2).mean(axis=0)
    found.bulge[:] = _bulge(curved)
    return found
