"""Factoring a covariance matrix, with the least jitter that lets it factor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .lapack import factor_in_place

# Fractions of the variance. Both are a little above the round-off in factoring 10,000 rows.
_PIVOT_FLOOR = 1e-11
_LEAST_JITTER = 1e-10
_SINGLE_PIVOT_FLOOR = 2e-3  # some ten thousand times the round-off


def is_sound(factor: Array, variance: float) -> bool:
    """A pivot under the floor is round-off, even when it is positive."""
    return bool(np.diagonal(factor).min() ** 2 > _PIVOT_FLOOR * variance)


def jittered(
    build: Callable[[], Array], least: float = 0.0, variance: float | None = None
) -> tuple[Array, float] | None:
    """The lower factor of the matrix that `build` returns, and the jitter added to its diagonal.

    Jitter rises tenfold from `least` of `variance`, by default the mean diagonal, through five steps. None if
    that is not enough. The matrix is overwritten, so that only one copy of it is ever held.
    """
    for fraction in [0.0] * (not least) + [(least or _LEAST_JITTER) * 10**step for step in range(5)]:
        matrix = build()
        size = variance or float(np.mean(np.diagonal(matrix)))
        matrix[np.diag_indices_from(matrix)] += fraction * size
        factor = np.asfortranarray(matrix.T)
        if factor_in_place(factor) and (fraction or is_sound(factor, size)):
            return factor, fraction * size
    return None


def cholesky(
    build: Callable[..., Array], variance: float | None = None, precision: type = np.float64
) -> tuple[Array, float]:
    """As `jittered`, for the covariance of observations.

    Another `precision` is given to `build`, and is kept only if no pivot comes near its round-off.
    """
    if precision is not np.float64:
        with np.errstate(all="ignore"):
            factor = build(precision).T
        size = variance or float(np.mean(np.diagonal(factor)))
        if (
            suits_single(size)
            and factor_in_place(factor)
            and np.diagonal(factor).min() ** 2 > _SINGLE_PIVOT_FLOOR * size
        ):
            return factor, 0.0
    if found := jittered(build, variance=variance) or (variance and jittered(build)):
        return found
    raise GeokrigError(
        "The covariance is not positive definite at these points. With `natural_variance` that can happen "
        "when the variance is large beside the mean: give `sill` on the log scale instead. Otherwise give a "
        "sill or a nugget above 0."
    )


def suits_single(variance: float) -> bool:
    """Whether covariances of that size, and their inverses, stay well inside single precision's range."""
    return 1e-6 < variance < 1e6
