"""How far a piece's four nodes can miss the integral of the covariance to a nearby observation."""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..kriging.near import gauss_rule
from ..model.covariance import Component, Spherical
from ..numerics.spatial import distance

REACH = 1.5
"""An observation more than this many diagonals from a piece's centre is smooth over it."""

_LEAST_FOR_A_RIM = 0.04  # in ranges: a smaller piece misses under 0.002% of the sill
_USUAL_AT_A_RIM = 0.3  # of the most: many rims cross a piece, and few where they are worst; measured
# The table's rows, in lengths, and its columns, in diagonals. Both by judgement.
_SIZES = 2.0 ** np.arange(-14, 12.1, 0.5)
_RINGS = np.array([0, 0.32, 0.42, 0.55, 0.75, 1.0, 1.25])


def quadrature_error(component: Component, diagonal: Array, gap: Array) -> Array:
    """The worst error in the mean correlation, for a piece and an observation measured in lengths."""
    table = _table(component)
    size = np.clip(np.rint(2 * np.log2(diagonal / _SIZES[0] + 1e-300)), 0, len(_SIZES) - 1).astype(int)
    ring = np.searchsorted(_RINGS, gap / (diagonal + 1e-300), side="right") - 1
    error = table[size, ring] * np.minimum(diagonal / _SIZES[size], 1.2) * (gap <= REACH * diagonal)
    if not isinstance(component, Spherical):
        return error
    crossed = (np.abs(gap - 1) < diagonal / 2) & (gap > diagonal)
    return np.maximum(error, _USUAL_AT_A_RIM * rim_error(diagonal, 2) * crossed)


def has_rim(component: Component, diagonal: Array | float) -> Array | bool:
    """Whether the bend at the spherical model's range matters in pieces of this size."""
    return isinstance(component, Spherical) and diagonal > _LEAST_FOR_A_RIM


def rim_error(diagonal: Array | float, order: int) -> Array | float:
    """About the most that so many of Gauss's nodes along a piece miss of that bend."""
    return 0.08 * diagonal**2 / order**3


def felt(component: Component, diagonal: Array, gap: Array) -> Array:
    """Whether an observation's covariance is rough over a piece."""
    return (gap <= REACH * diagonal) | has_rim(component, diagonal) & (np.abs(gap - 1) < diagonal / 2)


def missed_correlation(component: Component, places: Array, rules: list[tuple[Array, Array]]) -> Array:
    """What each rule of nodes and weights misses beside the first, for observations at these places."""
    means = []
    for nodes, weights in rules:
        variogram = 1 - component.correlation(distance(places[..., None], nodes))
        means.append([variogram @ weights, variogram**2 @ weights])
    # Variances and exponentials hold products of correlations, which are narrower than the correlation.
    return np.tensordot(np.abs(np.subtract(means[1:], means[0])), [1, 3], axes=(1, 0))


@lru_cache(maxsize=64)
def _table(component: Component) -> Array:
    """Measured on a square of unit diagonal, with the observation at many places in each ring."""
    radii = np.concatenate([[0.15, 1 / np.sqrt(12)], _RINGS + 1e-9])
    places = (radii[:, None] * np.exp(1j * np.linspace(0, np.pi / 4, 4))).ravel()
    rules = [(nodes / np.sqrt(2), weights) for nodes, weights in (gauss_rule(2, 10), gauss_rule(2, 2))]
    errors = np.vstack(
        [
            missed_correlation(
                component, size * np.stack([places.real, places.imag]), [(size * at, w) for at, w in rules]
            )
            for size in _SIZES
        ]
    )
    ring = np.searchsorted(_RINGS, np.abs(places), side="right") - 1
    table = np.stack([errors[:, ring == index].max(axis=1) for index in range(len(_RINGS))], axis=1)
    # A peak much narrower than the piece falls between the nodes of both rules.
    sizes = _SIZES[:, None]
    peak = 12 / sizes**2 * component.correlation(sizes * np.maximum(_RINGS - 0.5, 0))
    return np.where(sizes > 8, np.maximum(table, peak), table)
