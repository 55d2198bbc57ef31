"""How far a piece's four nodes can miss the integral of the covariance to a nearby observation."""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..model.covariance import Component

REACH = 1.5
"""An observation more than this many diagonals from a piece's centre is smooth over it."""

# The table's rows, in lengths, and its columns, in diagonals. Both by judgement.
_SIZES = 2.0 ** np.arange(-14, 12.1, 0.5)
_RINGS = np.array([0, 0.32, 0.42, 0.55, 0.75, 1.0, 1.25])


def quadrature_error(component: Component, diagonal: Array, distance: Array) -> Array:
    """The worst error in the mean correlation, for a piece and an observation measured in lengths."""
    table = _table(component)
    size = np.clip(np.rint(2 * np.log2(diagonal / _SIZES[0] + 1e-300)), 0, len(_SIZES) - 1).astype(int)
    ring = np.searchsorted(_RINGS, distance / (diagonal + 1e-300), side="right") - 1
    return table[size, ring] * np.minimum(diagonal / _SIZES[size], 1.2) * (distance <= REACH * diagonal)


@lru_cache(maxsize=64)
def _table(component: Component) -> Array:
    """Measured on a square of unit diagonal, with the observation at many places in each ring."""
    radii = np.concatenate([[0.15, 1 / np.sqrt(12)], _RINGS + 1e-9])
    places = (radii[:, None] * np.exp(1j * np.linspace(0, np.pi / 4, 4))).ravel()

    def integral(order: int) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        square = (nodes[:, None] + 1j * nodes).ravel() / np.sqrt(8)
        distances = _SIZES[:, None, None] * np.abs(places[:, None] - square)
        variogram = 1 - component.correlation(distances)
        return np.stack([variogram, variogram**2]) @ np.outer(weights, weights).ravel() / 4

    # Variances and exponentials hold products of correlations, which are narrower than the correlation.
    errors = np.tensordot([1, 3], np.abs(integral(2) - integral(10)), axes=1)
    ring = np.searchsorted(_RINGS, np.abs(places), side="right") - 1
    table = np.stack([errors[:, ring == index].max(axis=1) for index in range(len(_RINGS))], axis=1)
    # A peak much narrower than the piece falls between the nodes of both rules.
    sizes = _SIZES[:, None]
    peak = 12 / sizes**2 * component.correlation(sizes * np.maximum(_RINGS - 0.5, 0))
    return np.where(sizes > 8, np.maximum(table, peak), table)
