"""Rasters over a window of cells, all at once.

The edges of the cells and of every raster that lies square to them make one uneven lattice, on which each
raster is exact. A raster in another CRS, or a rotated one, is first averaged over an even lattice of small
boxes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array
from ..model.gridded import Gridded
from .lattice_sums import AT_ONCE, SLACK, Sheet, Sums, lattice_sums
from .mesh import ESTIMATE_TOLERANCE
from .terms import Terms

_MOST_MISS = 2e-3  # of a pixel: how far a polynomial may misplace a cell; by judgement
_MOST_VALUES = 12_000_000  # pixels times terms at once; by judgement, memory against opening files again
_MOST_A_CELL = 256  # pixels across a cell; by judgement, to bound the lattice
_LEAST_BOXES, _MOST_BOXES = 4, 16  # across a cell, for a raster that is not square to it; by judgement
_MOST_CUT = 0.01  # of the cells: cutting one at its pixels costs a hundred times what finer boxes do
_SAMPLES = np.cos(np.linspace(np.pi, 0, 7))


@dataclass(frozen=True, eq=False)
class CellTerms:
    """The covariates of whole cells. Arrays end in the cells' shape.

    `terms` is (rows, 4 nodes, ...). Each node has the averages under its own bilinear weight, times the prior
    mean if that is an exponential, so that the four integrate any bilinear surface exactly. `stepped` is the
    rasters' part of each node's centre. `scatter` and `mottle` are what is left, as in `Parts`, and `skew` is
    the third moment of the centres. `bulge` is the part of the prior mean that goes with x² and y², which the
    nodes miss. `error` is the relative one that is known beforehand, and an `empty` cell has no value of some
    source anywhere.
    """

    terms: Array
    stepped: Array
    scatter: Array
    mottle: Array
    skew: Array
    bulge: Array
    error: Array
    empty: Array

    @classmethod
    def blank(cls, terms: Terms, shape: tuple[int, ...]) -> CellTerms:
        leading = (len(terms.typical), 4), (4,), (2,), (), (), (), (), ()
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
    pending = [(np.zeros(2, int), np.array(shape[::-1]), _LEAST_BOXES)] if grids else []
    while pending:
        corner, size, count = pending.pop()
        views = [_View.of(terms, sources, low + corner, size) for sources in grids.values()]
        window, bent = (
            tuple(map(slice, corner[::-1], (corner + size)[::-1])),
            any(view.bent for view in views),
        )
        if not bent and max(view.boxes for view in views) <= _MOST_A_CELL:
            askew = [view.boxes for view in views if not view.square]
            count = max([count, *askew])
            held = max(
                np.ptp(view.pixels, axis=(1, 2)).prod() for view in views
            ) + size.prod() * count**2 * bool(askew)
            if held * len(terms.typical) <= _MOST_VALUES:
                with np.errstate(all="ignore"):
                    found.put(window, summary := _summarised(terms, views, size, count))
                if (summary.error > ESTIMATE_TOLERANCE).mean() > _MOST_CUT and count < _MOST_BOXES:
                    pending.append((corner, size, 2 * count))
                continue
        if size.max() > 8:
            half = size // 2 * (np.arange(2) == np.argmax(size))
            pending += [(corner, np.where(half, half, size), count), (corner + half, size - half, count)]
        else:
            found.error[window] = np.inf
    return found


@dataclass(frozen=True, eq=False)
class _View:
    """Rasters that share a grid, from a window. `series` gives the (column, row) as polynomials over it."""

    terms: Terms
    sources: Sequence[Gridded]
    size: Array
    pixels: Array
    series: Array
    bent: bool

    @classmethod
    def of(cls, terms: Terms, sources: Sequence[Gridded], low: Array, size: Array) -> _View:
        chart, basis = terms.chart.flat, chebvander(_SAMPLES, 3)
        x, y = chart.world(
            low[:, None, None] + size[:, None, None] * (1 + np.array(np.meshgrid(_SAMPLES, _SAMPLES))) / 2
        )
        with np.errstate(invalid="ignore"):
            centre = np.array([x[3, 3:4], y[3, 3:4]])
            pixels = sources[0].edges.pixel_coordinates(x, y, chart.crs, terms.process.frame.crs, centre)
            series = np.linalg.pinv(basis) @ pixels @ np.linalg.pinv(basis).T
            miss = np.abs(basis @ series @ basis.T - pixels).max()
        return cls(terms, sources, size, pixels, series, not miss < _MOST_MISS)

    @property
    def jacobian(self) -> Array:
        """(column and row, along x and y), for a cell."""
        return 2 * self.series[:, [0, 1], [1, 0]] / self.size

    @property
    def square(self) -> bool:
        line = (1 + _SAMPLES) / 2 * self.size[:, None] * np.diagonal(self.jacobian)[:, None]
        even = self.pixels[:, :1, :1] + np.meshgrid(*line)
        return bool(np.abs(self.pixels - even).max() < SLACK)

    @property
    def boxes(self) -> int:
        """So many across a cell make each no wider than a pixel."""
        return math.ceil(np.hypot(*self.jacobian.T).max() - 0.05)

    @cached_property
    def _read(self) -> tuple[Array, list[Array]]:
        """The first (column, row) that is read, and each source's pixels from there."""
        first = np.floor(self.pixels.min(axis=(1, 2))).astype(int) - 2
        last = np.ceil(self.pixels.max(axis=(1, 2))).astype(int) + 2
        frame = self.terms.process.frame
        return first, [each.window(first[1], last[1], first[0], last[0], frame) for each in self.sources]

    def _located(self, along: Array, down: Array) -> Array:
        """Among the pixels that are read, the (column, row) of a lattice of places in the window."""
        x, y = (
            chebvander(2 * each / size - 1, 3) for each, size in zip((along, down), self.size, strict=True)
        )
        return y @ self.series @ x.T - self._read[0][:, None, None]

    def sheet(self) -> Sheet:
        (first, windows), rows = self._read, dict[int, Array]()
        for source, window in zip(self.sources, windows, strict=True):
            known = window.astype(float)
            known[np.isinf(window)] = np.nan
            rows |= self.terms.of(source, known)
        values = np.empty((len(rows), *windows[0].shape), np.float32)
        for each, (row, found) in zip(values, rows.items(), strict=True):
            np.subtract(found, self.terms.typical[row], out=each)
        return Sheet(list(rows), values, self.pixels[:, 0, 0] - first, np.diagonal(self.jacobian))

    def empty(self) -> Array:
        """Whether each cell's bounds hold no pixel where every source has a value."""
        missing = np.any([np.isnan(each) for each in self._read[1]], axis=0)
        if not missing.any():
            return np.zeros(self.size[::-1], bool)
        table = np.pad((~missing).cumsum(axis=0, dtype="i4").cumsum(axis=1, dtype="i4"), (1, 0))
        corners = self._located(*map(np.arange, self.size + 1))
        four = [corners[:, :-1, :-1], corners[:, 1:, :-1], corners[:, :-1, 1:], corners[:, 1:, 1:]]
        (left, top), (right, bottom) = np.floor(
            [np.min(four, axis=0) + SLACK, np.max(four, axis=0) + 1 - SLACK]
        ).astype(int)
        return table[bottom, right] - table[top, right] - table[bottom, left] + table[top, left] == 0

    def averaged(self, count: int) -> tuple[Sheet, Array]:
        """Over `count` boxes across each cell. Also the scatters and the mottle that this hides."""
        sheet, terms = self.sheet(), self.terms
        curvature, (width, height) = terms.process.transform.curvature, self.size
        slopes, stride = terms.coefficients[sheet.rows].astype("f4"), sheet.values.shape[2]

        def squares(values: Array) -> Array:
            return np.vstack([terms.scatter(values, sheet.rows), np.square(slopes @ values)])

        values = sheet.values.reshape(len(slopes), -1)
        weight = np.exp(curvature * (slopes @ values))
        table = np.vstack([weight, values * weight, squares(values) * weight])
        along, down = ((np.arange(cells * count) + 0.5) / count for cells in self.size)
        sides = np.clip(np.hypot(*self.jacobian.T) / count, 1e-6, 1)[:, None]
        means, hidden = (
            np.empty((1 + len(slopes), height * count, width * count), "f4"),
            np.empty((3, height, width)),
        )
        step = max(1, AT_ONCE // 2 // (width * count**2))
        for row in range(0, height, step):
            boxes = slice(row * count, (row + step) * count)
            ends = self._located(along, down[boxes]).reshape(2, -1) + sides / 2
            pixel = ends.astype(np.intp)
            right, below = np.minimum((ends - pixel) / sides, 1).astype("f4")
            index = pixel[1] * stride + pixel[0]
            upper, lower = (
                _mixed(table.take(at - 1, axis=1), table.take(at, axis=1), right)
                for at in (index - stride, index)
            )
            box = _mixed(upper, lower, below)
            box[1:] /= box[0]
            found = box[: len(means)]
            found[0] = np.log(found[0]) - curvature * (slopes @ found[1:])
            means[:, boxes] = found.reshape(len(means), -1, width * count)
            left = (box[-3:] - squares(found[1:])).reshape(3, -1, count, width * count).sum(axis=2)
            hidden[:, row : row + step] = left.reshape(3, -1, width, count) @ np.full(count, 1 / count**2)
        return Sheet([0, *sheet.rows], means, np.zeros(2), np.full(2, count)), np.maximum(hidden, 0)


def _mixed(first: Array, second: Array, share: Array) -> Array:
    second -= first
    second *= share
    second += first
    return second


def _summarised(terms: Terms, views: list[_View], size: Array, count: int) -> CellTerms:
    askew = [view for view in views if not view.square]
    averaged = [view.averaged(count) for view in askew]
    sheets = [view.sheet() for view in views if view.square] + [sheet for sheet, _ in averaged]
    rows = sorted({row for sheet in sheets for row in sheet.rows})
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


def _from_sums(terms: Terms, rows: list[int], sums: Sums) -> CellTerms:
    def at_nodes(array: Array) -> Array:
        return array[..., :2, :2, :, :].reshape(*array.shape[:-4], 4, *sums.base.shape)

    found, masses = CellTerms.blank(terms, sums.base.shape), at_nodes(sums.mass)
    mass, slopes = masses.sum(axis=0), terms.coefficients[rows]
    # A weight is negative at the far side of its cell. Where the mean lies there, the nodes have to move.
    share = np.where(masses > 0.04 * mass, masses / mass, np.nan)
    found.terms[rows] = values = at_nodes(sums.terms) / (share * mass)
    found.stepped[:] = np.tensordot(slopes, values, axes=1)
    if not terms.process.transform.bends:
        return found
    centre = (share * found.stepped).sum(axis=0)
    about, centre = found.stepped - centre, centre - sums.base
    (square, cube), scatter = (at_nodes(each).sum(axis=1) / mass for each in (sums.powers, sums.scatter))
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
    found.bulge[:] = np.abs(curved[2, :2].sum(axis=0)) + np.abs(curved[:2, 2].sum(axis=0))
    return found
