"""A raster as a window of cells sees it: where its pixels lie, and its terms on a lattice of boxes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array
from ..caching import cached_property
from ..model.gridded import Gridded
from .lattice_sums import AT_ONCE, SLACK, Sheet
from .terms import Terms

_MOST_MISS = 2e-3  # of a pixel: how far a polynomial may misplace a cell; by judgement
_SAMPLES = np.cos(np.linspace(np.pi, 0, 7))


@dataclass(frozen=True, eq=False)
class View:
    """Rasters that share a grid, from a window. `series` gives the (column, row) as polynomials over it."""

    terms: Terms
    sources: Sequence[Gridded]
    size: Array
    pixels: Array
    series: Array
    bent: bool

    @classmethod
    def of(cls, terms: Terms, sources: Sequence[Gridded], low: Array, size: Array) -> View:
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

    def _located(self, along: Array, down: Array) -> tuple[Array, Array]:
        """Two factors, whose product is the (column, row) of a lattice of places among the pixels read."""
        x, y = (
            chebvander(2 * each / size - 1, 3) for each, size in zip((along, down), self.size, strict=True)
        )
        right = self.series @ x.T
        right[:, 0] -= self._read[0][:, None]
        return y, right

    @cached_property
    def sheet(self) -> Sheet:
        (first, windows), rows = self._read, dict[int, Array]()
        for source, window in zip(self.sources, windows, strict=True):
            known = window.astype(float)
            if (unsettled := np.isinf(window)).any():
                known[unsettled] = np.nan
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
        corners = np.matmul(*self._located(*map(np.arange, self.size + 1)))
        four = [corners[:, :-1, :-1], corners[:, 1:, :-1], corners[:, :-1, 1:], corners[:, 1:, 1:]]
        (left, top), (right, bottom) = np.floor(
            [np.min(four, axis=0) + SLACK, np.max(four, axis=0) + 1 - SLACK]
        ).astype(int)
        return table[bottom, right] - table[top, right] - table[bottom, left] + table[top, left] == 0

    def averaged(self, count: int) -> tuple[Sheet, Array]:
        """Over `count` boxes across each cell. Also the scatters and the mottle that this hides."""
        sheet, terms = self.sheet, self.terms
        curvature, (width, height) = terms.process.transform.curvature, self.size
        slopes, stride = terms.coefficients[sheet.rows].astype("f4"), sheet.values.shape[2]

        def all_squares(values: Array) -> Array:
            return np.vstack([terms.scatter(values, sheet.rows), np.square(np.dot(slopes, values))])

        # Of a single row, all three are multiples of its square.
        squares, multiples = (
            (np.square, all_squares(np.ones((1, 1)))) if len(slopes) == 1 else (all_squares, np.eye(3))
        )
        values, depth = sheet.values.reshape(len(slopes), -1), 1 + len(slopes)
        weight = np.exp(curvature * np.dot(slopes, values))
        table = np.vstack([weight, values * weight, squares(values) * weight])
        sides = np.clip(np.hypot(*self.jacobian.T) / count, 1e-6, 1)[:, None]
        down, along = self._located(*((np.arange(cells * count) + 0.5) / count for cells in self.size))
        along[:, 0] += sides / 2
        means = np.empty((depth, height * count, width * count), "f4")
        hidden = np.empty((len(table) - depth, height, width * count), "f4")
        step = max(1, AT_ONCE // (width * count**2))
        for row in range(0, height, step):
            boxes = slice(row * count, (row + step) * count)
            ends = (down[boxes] @ along).reshape(2, -1)
            pixel = np.floor(ends)
            right, below = np.minimum((ends - pixel).astype("f4") / sides.astype("f4"), 1)
            index = (pixel[1] * stride + pixel[0] - stride - 1).astype(np.intp)
            box = np.empty((len(table), len(index)), "f4")
            for each, flat in zip(box, table, strict=True):
                a, b, c, d = (flat[shift:].take(index, mode="wrap") for shift in (0, 1, stride, stride + 1))
                each[:] = _mixed(_mixed(a, b, right), _mixed(c, d, right), below)
            box[1:] /= box[0]
            box[0] = np.log(box[0]) - curvature * np.dot(slopes, box[1:depth])
            means[:, boxes] = box[:depth].reshape(depth, -1, width * count)
            left = box[depth:] - squares(box[1:depth])
            hidden[:, row : row + step] = left.reshape(len(left), -1, count, width * count).sum(axis=2)
        in_cells = hidden.reshape(-1, count) @ np.full(count, 1 / count**2, "f4")
        in_cells = np.maximum(multiples @ in_cells.reshape(len(hidden), -1), 0).reshape(3, height, width)
        return Sheet([0, *sheet.rows], means, np.zeros(2), np.full(2, count)), in_cells


def _mixed(first: Array, second: Array, share: Array) -> Array:
    second -= first
    second *= share
    second += first
    return second
