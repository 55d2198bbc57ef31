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
# All by judgement.
_REACH = 6.0  # standard deviations: a disc that holds most of a lattice
_SAMPLES, _TRIES = 140, ((8, slice(0, None, 2)), (12, slice(1, None, 2)))  # a degree, and the samples it adds
_TOLERANCE = 0.01  # in log-likelihood or sds of the mean. Between the samples the error may be thrice theirs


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
        """`peak` and `covariance` are those of the logarithms. None if each polynomial misses a sample."""
        root, turns = np.linalg.cholesky(_SHAPE @ covariance @ _SHAPE.T), np.arange(_SAMPLES)
        # A sunflower's spiral, closer towards the rim, where a polynomial is the most apt to stray.
        radii, angles = np.sin(np.pi / 2 * np.sqrt((turns + 1) / _SAMPLES)), np.pi * (3 - 5**0.5) * turns
        places = _SHAPE @ peak + (root @ [np.cos(angles), np.sin(angles)] * _REACH * radii).T
        logs, found = np.c_[np.full(_SAMPLES, peak[0]), places + [0, peak[0]]], np.empty((_SAMPLES, 4))
        shear, done = np.linalg.inv(root), np.zeros(_SAMPLES, bool)
        middle = shear @ _SHAPE @ peak
        for degree, more in _TRIES:
            basis = Basis(middle - _REACH, middle + _REACH, degree, shear)
            with np.errstate(all="ignore"):
                found[more], done[more] = list(in_threads(terms, logs[more])), True
                value, misfit, mean, variance = found[done].T
                rest = value + (misfit + freedom * peak[0]) / 2
                rows = np.array([rest, np.log(misfit) + peak[0], mean, np.log(variance) - peak[0]])
            if not np.isfinite(rows).all():
                break
            polynomials = basis.at(places[done].T)
            coefficients = rows @ np.linalg.pinv(polynomials)
            missed = rows - coefficients @ polynomials
            errors = np.abs([missed[0] - missed[1] * freedom / 2, missed[2] / np.sqrt(variance), missed[3]])
            if errors.max() < _TOLERANCE:
                return cls(basis, coefficients, freedom)
        return None

    def at(self, logs: Array) -> tuple[float, float, float] | None:
        """The log-likelihood, and the mean with its variance. None outside the disc."""
        shape, basis = _SHAPE @ logs, self.basis
        if np.linalg.norm(basis.shear @ shape - (basis.low + basis.high) / 2) > _REACH:
            return None
        rest, misfit, mean, variance = self.coefficients @ basis.at(shape[:, None])[:, 0]
        return (
            rest - (np.exp(misfit - logs[0]) + self.freedom * logs[0]) / 2,
            mean,
            np.exp(variance + logs[0]),
        )
