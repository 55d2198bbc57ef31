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


def least_squares(terms: Array, values: Array, flat: Array | None = None) -> Trend:
    """`terms` has a row for each observation, and one for the prior of each term that is not `flat`.

    The first rows of the basis are those that the flat terms alone would give.
    """
    flat = np.ones(terms.shape[1], bool) if flat is None else flat
    order, count = np.argsort(~flat, kind="stable"), int(flat.sum())
    orthonormal, triangle = np.linalg.qr(terms[:, order])
    sizes = np.linalg.norm(terms[:, flat], axis=0)
    if len(terms) < len(flat) or (np.abs(np.diagonal(triangle))[:count] <= _DEPENDENT * sizes).any():
        raise collinear(len(terms) - len(flat) + count, count)
    basis = np.linalg.inv(triangle).T[:, np.argsort(order)]
    return Trend(basis.T @ (orthonormal.T @ values), basis, orthonormal)


def collinear(observations: int, terms: int) -> GeokrigError:
    return GeokrigError(
        f"The trend and drift have {counted(terms, 'term')}, which {counted(observations, 'observation')} "
        "cannot tell apart: the points are too few or lie on a line, or the terms are collinear, as when a "
        "drift is constant or repeats another. Use a simpler `trend`, or less `drift`."
    )
