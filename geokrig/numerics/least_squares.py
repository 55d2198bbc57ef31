"""The trend's coefficients. On whitened terms and values, this is generalised least squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted

_DEPENDENT = 1e-9  # of a term's size: seven digits above round-off


class Trend(NamedTuple):
    """H = basisᵀ basis is the coefficients' covariance, and `orthonormal` is the terms times basisᵀ.

    Multiplying the trend's terms by `basis` makes H the identity, which is how all formulas use them.
    """

    coefficients: Array
    basis: Array
    orthonormal: Array


def least_squares(terms: Array, values: Array) -> Trend:
    """`terms` has a row for each observation."""
    orthonormal, triangle = np.linalg.qr(terms)
    if (
        len(terms) < terms.shape[1]
        or (np.abs(np.diagonal(triangle)) <= _DEPENDENT * np.linalg.norm(terms, axis=0)).any()
    ):
        raise collinear(*terms.shape)
    basis = np.linalg.inv(triangle).T
    return Trend(basis.T @ (orthonormal.T @ values), basis, orthonormal)


def collinear(observations: int, terms: int) -> GeokrigError:
    return GeokrigError(
        f"The trend and drift have {counted(terms, 'term')}, which {counted(observations, 'observation')} "
        "cannot tell apart: the points are too few or lie on a line, or the terms are collinear, as when a "
        "drift is constant or repeats another. Use a simpler `trend`, or less `drift`."
    )
