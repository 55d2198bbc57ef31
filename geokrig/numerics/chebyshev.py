"""Chebyshev polynomials of bounded total degree on a box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebvander

from ..arrays import Array

_FEW = 600  # coordinates, for which fewer calls count for more than fewer multiplications; by judgement


@dataclass(frozen=True, eq=False)
class Basis:
    """With a `shear`, the box bounds that matrix times the places."""

    low: Array
    high: Array
    degree: int
    shear: Array | None = None

    @property
    def size(self) -> int:
        return _orders(len(self.low), self.degree).shape[1]

    @property
    def samples(self) -> Array:
        """Places in the box, its edges included, and more of them than there are polynomials."""
        places = self._in_box(_layout(len(self.low), self.degree)[0])
        return places if self.shear is None else np.linalg.solve(self.shear, places)

    def fit(self, sampled: Array) -> tuple[Array, Array]:
        """Coefficients for each row of values at `samples`, and what they leave unexplained there."""
        precision: type = sampled.dtype.type
        _, at_samples, projection = _layout(len(self.low), self.degree, precision)
        coefficients = projection.T @ sampled.T  # Fortran's order is the quicker to search along a row
        missed = at_samples.T @ coefficients
        return coefficients.T, np.subtract(sampled.T, missed, out=missed).T

    def in_terms_of(self, inner: Basis) -> Array:
        """Each polynomial as a row of coefficients on another box with the same shear."""
        line, _, projection = _layout(1, self.degree)
        along = self._along(inner._in_box(line)) @ projection
        return along.take(_order_pairs(len(self.low), self.degree)).prod(axis=0)

    def at(self, places: Array, precision: type = np.float64) -> Array:
        """Every polynomial at each place: (size, places)."""
        return _products(self._along(places if self.shear is None else self.shear @ places, precision))

    def on_lattice(self, coefficients: Array, axes: list[Array], pooled: bool = False) -> Array:
        """Each row's polynomial on the product of `axes`, the last axis first. There must be no shear.

        Each axis is (copies, steps), and the result (rows, [z's copies,] y's, x's, [z's steps,] y's, x's).
        All have as many copies. If `pooled`, each axis has one copy, the mean of those given.
        """
        count, dimensions = self.degree + 1, len(axes)
        values = np.zeros((len(coefficients), count**dimensions), coefficients.dtype)
        values[:, _flat_orders(dimensions, self.degree)] = coefficients
        places = np.empty((dimensions, len(axes[0]), max(each.shape[1] for each in axes)))
        for row, each in zip(places, axes, strict=True):
            row[:, : each.shape[1]], row[:, each.shape[1] :] = each, each[0, 0]
        every = self._along(places.reshape(dimensions, -1), values.dtype.type).reshape(count, *places.shape)
        if pooled:
            every = every.sum(axis=2, keepdims=True) / len(axes[0])
        along, done = [every[:, at, :, : each.shape[1]] for at, each in enumerate(axes)], 1
        for axis in range(dimensions - 1, 0, -1):
            by_step = np.ascontiguousarray(along[axis].transpose(1, 2, 0))
            values = by_step[:, None] @ values.reshape(-1, 1, done, count, count**axis)
            done *= by_step.shape[1]
        # One large product for each of x's copies, which so come first in memory.
        values = values.reshape(-1, count) @ along[0].swapaxes(0, 1)
        copies, steps = zip(*(each.shape[1:] for each in along[::-1]), strict=True)
        return np.moveaxis(values.reshape(copies[-1], -1, *copies[:-1], *steps), 0, dimensions)

    def on_columns(self, coefficients: Array, columns: Array, levels: Array) -> Array:
        """(copies, rows, levels, columns), with `levels` along the last axis. There must be no shear.

        `columns` is (the other axes, copies, columns), and `levels` is (copies, levels).
        """
        copies = len(levels)
        table, across, up = self._apart(coefficients, columns.reshape(len(columns), -1), levels)
        by_level = up.reshape(copies, 1, -1, self.degree + 1) @ table
        by_copy = across.reshape(len(across), copies, -1).swapaxes(0, 1)
        values = by_level.reshape(copies, -1, len(across)) @ by_copy
        return values.reshape(*by_level.shape[:3], -1)

    def on_layers(self, coefficients: Array, columns: Array, levels: Array) -> Array:
        """The same as (rows, levels, columns, layers), for `levels` of the shape (levels, layers)."""
        table, across, up = self._apart(coefficients, columns, levels)
        count, layers = levels.shape
        # Each layer has terms of its own, so that one product leaves the layers side by side.
        spread = np.zeros((layers, *across.shape, layers), across.dtype)
        spread[range(layers), ..., range(layers)] = across
        values = (up @ table).reshape(-1, layers * len(across)) @ spread.reshape(layers * len(across), -1)
        return values.reshape(len(table), count, -1, layers)

    def _apart(self, coefficients: Array, columns: Array, levels: Array) -> tuple[Array, Array, Array]:
        """The coefficients by degree along the last axis, the others' polynomials, and that axis's own."""
        precision, degree = coefficients.dtype.type, self.degree
        across = Basis(self.low[:-1], self.high[:-1], degree).at(columns, precision)
        up = Basis(self.low[-1:], self.high[-1:], degree).at(levels.reshape(1, -1), precision)
        last = _orders(len(self.low), degree)[-1]
        table = np.zeros((len(coefficients), degree + 1, len(across)), precision)
        table[:, last, np.cumsum(last == 0) - 1] = coefficients
        return table, across, np.ascontiguousarray(up.T)

    def _in_box(self, unit: Array) -> Array:
        return self.low[:, None] + (self.high - self.low)[:, None] * (unit + 1) / 2

    def _along(self, places: Array, precision: type = np.float64) -> Array:
        """(degrees, axes, places)"""
        low, high = self.low[:, None], self.high[:, None]
        unit = (places - (low + high) / 2) * (2 / np.where(high > low, high - low, 1.0))
        if unit.size < _FEW:
            powers = np.vander(unit.ravel(), self.degree + 1, increasing=True)
            return (_of_powers(self.degree) @ powers.T).astype(precision).reshape(-1, *places.shape)
        values: Array = np.empty((self.degree + 1, *places.shape), precision)
        values[0], values[1], known = 1, unit, 1
        while known < self.degree:  # each round doubles the degree: T(n + k) = 2 T(n) T(k) - T(n - k)
            more = min(known, self.degree - known)
            new = np.multiply(
                2 * values[known], values[1 : more + 1], out=values[known + 1 : known + more + 1]
            )
            new -= values[known - more : known][::-1]
            known += more
        return values


def on_places(places: Array, basis: Basis, coefficients: Array) -> Array:
    return coefficients @ basis.at(places.reshape(len(places), -1), coefficients.dtype.type)


def _products(along: Array) -> Array:
    """From (degrees, axes, places), in the order of `_orders`."""
    if along.shape[1] == 1:
        return along[:, 0]
    degree, leading = len(along) - 1, _products(along[:, :-1])
    counts = (degree + 1 - _orders(along.shape[1] - 1, degree).sum(axis=0)).tolist()
    products, start = np.empty((sum(counts), along.shape[2]), along.dtype), 0
    for row, count in zip(leading, counts, strict=True):
        np.multiply(row, along[:count, -1], out=products[start : start + count])
        start += count
    return products


@cache
def _of_powers(degree: int) -> Array:
    """Each polynomial's coefficients of 1, x, x² and so on."""
    return np.array([np.pad(cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)])


@cache
def _orders(dimensions: int, degree: int) -> Array:
    orders = np.indices([degree + 1] * dimensions).reshape(dimensions, -1)
    return orders[:, orders.sum(axis=0) <= degree]


@cache
def _flat_orders(dimensions: int, degree: int) -> Array:
    """Where each polynomial lies in a cube of degrees, the last axis first."""
    return np.ravel_multi_index(tuple(_orders(dimensions, degree)[::-1]), [degree + 1] * dimensions)


@cache
def _order_pairs(dimensions: int, degree: int) -> Array:
    """For each axis and pair of polynomials, a flat index into a table of (degrees, axes, degrees)."""
    orders, axes = _orders(dimensions, degree), np.arange(dimensions)[:, None, None]
    return (orders[:, :, None] * dimensions + axes) * (degree + 1) + orders[:, None]


@cache
def _layout(dimensions: int, degree: int, precision: type = np.float64) -> tuple[Array, Array, Array]:
    """Samples in the cube from -1 to 1, the polynomials there, and the projection onto those."""
    count = degree + 2
    index = np.indices([count] * dimensions).reshape(dimensions, -1)
    if dimensions > 2:  # a chequerboard of them is still three times the polynomials
        index = index[:, index.sum(axis=0) % 2 == 0]
    # Rows are staggered. Else a box with no width has one sample to spare, which a cusp can fit by chance.
    stagger = (np.roll(index, 1, axis=0) % 2 - 0.5) / 2 * (index % (count - 1) > 0) * (dimensions > 1)
    samples = np.cos((index + stagger) * np.pi / (count - 1))
    at_samples = _products(chebvander(samples, degree).transpose(2, 0, 1))
    return samples, at_samples.astype(precision), np.linalg.pinv(at_samples).astype(precision)
