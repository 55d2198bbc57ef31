"""The likelihood of many observations round its peak, from a few dozen of its values.

Multiplying the sill and the nugget alike changes it in closed form. What is left is smooth in the
logarithms of the length and of the nugget's share, so a polynomial in those two can stand for it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..numerics.chebyshev import Basis
from ..threads import in_threads

NAMES = ("sill", "length", "nugget")
Terms = Callable[[Array], Array]
"""From those three's logarithms: the log-likelihood, the misfit in it, and the mean with its variance."""

_SHAPE = np.array([[0.0, 1, 0], [-1, 0, 1]])  # the two logarithms that scaling leaves alone
_DEGREE, _REACH = 8, 5.0  # in standard deviations; by judgement, so that the box holds most of a lattice
_TOLERANCE = (
    0.02  # in log-likelihood or standard deviations of the mean. By judgement: no map shows so little
)


@dataclass(frozen=True, eq=False)
class Surface:
    """`freedom` counts the observations, less the trend's terms.

    For a sill of 1, `coefficients` give the likelihood less its misfit, ln misfit, the mean and ln its
    variance.
    """

    basis: Basis
    coefficients: Array
    freedom: int

    @classmethod
    def of(cls, terms: Terms, peak: Array, covariance: Array, freedom: int) -> Surface | None:
        """`peak` and `covariance` are those of the logarithms. None if the polynomial misses any sample."""
        shear = np.linalg.inv(np.linalg.cholesky(_SHAPE @ covariance @ _SHAPE.T))
        middle = shear @ _SHAPE @ peak
        basis = Basis(middle - _REACH, middle + _REACH, _DEGREE, shear)
        logs = [np.array([peak[0], length, peak[0] + share]) for length, share in basis.samples.T]
        with np.errstate(all="ignore"):
            value, misfit, mean, variance = np.transpose(list(in_threads(terms, logs)))
            rest = value + (misfit + freedom * peak[0]) / 2
            rows = rest, np.log(misfit) + peak[0], mean, np.log(variance) - peak[0]
            coefficients, missed = basis.fit(np.array(rows))
            errors = np.abs([missed[0] - missed[1] * freedom / 2, missed[2] / np.sqrt(variance), missed[3]])
        return cls(basis, coefficients, freedom) if (errors < _TOLERANCE).all() else None

    def at(self, logs: Array) -> tuple[float, float, float] | None:
        """The log-likelihood, and the mean with its variance. None outside the box."""
        shape, basis = _SHAPE @ logs, self.basis
        if (np.abs(basis.shear @ shape - (basis.low + basis.high) / 2) > _REACH).any():
            return None
        rest, misfit, mean, variance = self.coefficients @ basis.at(shape[:, None])[:, 0]
        return (
            rest - (np.exp(misfit - logs[0]) + self.freedom * logs[0]) / 2,
            mean,
            np.exp(variance + logs[0]),
        )
