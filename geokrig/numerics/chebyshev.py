"""Chebyshev polynomials of bounded total degree on a box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Basis:
    low: Array
    high: Array
    degree: int

    @property
    def size(self) -> int:
        return _orders(len(self.low), self.degree).shape[1]

    @property
    def samples(self) -> Array:
        """Places in the box, its edges included, and more of them than there are polynomials."""
        unit = _layout(len(self.low), self.degree)[0]
        return self.low[:, None] + (self.high - self.low)[:, None] * (unit + 1) / 2

    def fit(self, sampled: Array) -> tuple[Array, Array]:
        """Coefficients for each row of values at `samples`, and what they leave unexplained there."""
        _, at_samples, projection = _layout(len(self.low), self.degree)
        coefficients = sampled @ projection
        return coefficients, sampled - coefficients @ at_samples

    def at(self, places: Array) -> Array:
        """Every polynomial at each place: (size, places)."""
        return _products([self._along(axis, values) for axis, values in enumerate(places)])

    def on_lattice(self, coefficients: Array, axes: Sequence[Array]) -> Array:
        """Each row's polynomial on the product of `axes`, the last axis first: (rows, [z,] y, x)."""
        dimensions = len(axes)
        values = np.zeros((len(coefficients), *[self.degree + 1] * dimensions), coefficients.dtype)
        values[(..., *_orders(dimensions, self.degree)[::-1])] = coefficients
        for axis in reversed(range(dimensions)):
            values = np.tensordot(values, self._along(axis, axes[axis]).astype(values.dtype), axes=(1, 0))
        return values

    def _along(self, axis: int, values: Array) -> Array:
        low, high = self.low[axis], self.high[axis]
        return chebvander((2 * values - low - high) / (high - low or 1.0), self.degree).T


def on_places(places: Array, basis: Basis, coefficients: Array) -> Array:
    return coefficients @ basis.at(places)


def _products(factors: Sequence[Array]) -> Array:
    orders = _orders(len(factors), len(factors[0]) - 1)
    product = factors[0][orders[0]]
    for factor, order in zip(factors[1:], orders[1:], strict=True):
        product *= factor[order]
    return product


@cache
def _orders(dimensions: int, degree: int) -> Array:
    orders = np.indices([degree + 1] * dimensions).reshape(dimensions, -1)
    return orders[:, orders.sum(axis=0) <= degree]


@cache
def _layout(dimensions: int, degree: int) -> tuple[Array, Array, Array]:
    """Samples in the cube from -1 to 1, the polynomials there, and the projection onto those."""
    count = degree + 2
    samples = np.cos(np.linspace(0, np.pi, count))[np.indices([count] * dimensions).reshape(dimensions, -1)]
    at_samples = _products([chebvander(axis, degree).T for axis in samples])
    return samples, at_samples, np.linalg.pinv(at_samples)
