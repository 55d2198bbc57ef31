"""Factoring a covariance matrix, with the least jitter that lets it factor."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .lapack import factor_in_place

# As fractions of the mean diagonal. A pivot under the floor is round-off, even when it is positive.
_JITTERS = (0.0, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)
PIVOT_FLOOR = 1e-11


def cholesky(build: Callable[[], Array]) -> tuple[Array, float]:
    """The lower factor of the matrix that `build` returns, and the jitter added to its diagonal.

    The matrix is overwritten, so that only one copy of it is ever held.
    """
    for fraction in _JITTERS:
        matrix = build()
        size = float(np.mean(np.diagonal(matrix)))
        matrix[np.diag_indices_from(matrix)] += fraction * size
        factor = np.asfortranarray(matrix.T)
        if factor_in_place(factor) and np.diagonal(factor).min() ** 2 > PIVOT_FLOOR * size:
            return factor, fraction * size
    raise GeokrigError(
        "The covariance is not positive definite at these points. With --natural-variance that can happen "
        "when the variance is large beside the mean: give --sill on the log scale instead. Otherwise give a "
        "sill or a nugget above 0."
    )
