"""The covariances of a few observations to many places in a box, or to the small cells round those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..model.covariance import Component
from ..model.process import Process, Sites
from ..numerics.nodes import squares
from ..numerics.spatial import distances_between

_STRIP_BYTES = 2_000_000  # measured: a strip's copies stay in the cache, and threads seldom trade the lock
_ALL = slice(None)
_CLOSE = 1.5  # in a cell's diagonals
_CLEAR = 7  # the same in its lifts, which are about a fifth of one
_LEAST_EXPANDED = 30_000  # pairs; measured, as fewer do not repay expanding their squared distances
# A type's precision, and the most of a correlation that an expanded square may lose in it.
_ROUND_OFF: dict[type, tuple[float, float]] = {np.float32: (1.2e-7, 4e-6), np.float64: (2.2e-16, 1e-13)}


@dataclass(frozen=True, eq=False)
class SmallCell:
    """The mean covariance to a cell is nearly that at √(r² + `lifts`²), in each component's lengths.

    With `spreads`, it is the mean of those so much nearer and farther, which allows for its bend.
    Either fails where the covariance is over `close`. The `nodes`, steps from the centre, then give the mean.
    """

    lifts: list[float]
    spreads: list[float] | None
    close: float
    nodes: Array
    weights: Array

    @classmethod
    def of(cls, process: Process, sides: Array, order: int) -> SmallCell:
        """`sides` is (axes of the frame, sides), and `order` is that of Gauss's rule along each."""
        count = sides.shape[1]
        diagonals = [float(np.linalg.norm(metric @ sides)) for _, metric in process.terms]
        spreads = [each / math.sqrt(12 * count) for each in diagonals]
        close = float(process.at_distances([np.array(_CLOSE * each) for each in diagonals]))
        nodes, weights = gauss_rule(count, order)
        return cls([each * math.sqrt(count - 1) for each in spreads], spreads, close, sides @ nodes, weights)

    def from_afar(self, process: Process, lifted: list[Array], out: Array | None = None) -> Array:
        if self.spreads is None:
            return process.at_distances(lifted, out=out)
        nearer, farther = (
            process.at_distances([r + sign * each for r, each in zip(lifted, self.spreads, strict=True)])
            for sign in (-1, 1)
        )
        nearer += farther
        return np.multiply(nearer, 0.5, out=out)

    def means(self, process: Process, lags: Array) -> Array:
        """By the nodes, for these steps from places to cells' centres."""
        precision = lags.dtype.type
        return process.at_positions(lags[..., None], self.nodes[:, None], None, precision) @ self.weights


@cache
def gauss_rule(dimensions: int, order: int) -> tuple[Array, Array]:
    """On the unit box round the origin."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    index = np.indices([order] * dimensions).reshape(dimensions, -1)
    return nodes[index] / 2, (weights[index] / 2).prod(axis=0)


def covariances(
    process: Process, sites: Sites, position: Array, precision: type, cell: SmallCell | None = None
) -> Array:
    """(sites, places), for places whose own scale is 1. With a `cell`, the sites can have no scale either."""
    covariance: Array = np.empty((len(sites), position.shape[1]), precision)
    if not covariance.size:
        return covariance
    near, here = _about_the_middle(sites.position, position)
    measures = []
    for index, (part, metric) in enumerate(process.terms):
        places, lift = metric @ here, cell.lifts[index] if cell else 0.0
        expanded_in = _to_expand_in(part, len(sites), places, _CLEAR * lift, precision)
        measures.append(distances_between(metric @ near, places, precision, expanded_in, lift))
    step = max(1, _STRIP_BYTES // covariance[0].nbytes)
    for start in range(0, len(sites), step):
        strip, out = slice(start, start + step), covariance[start : start + step]
        distances = [measures[0](strip, _ALL, out), *(measure(strip, _ALL) for measure in measures[1:])]
        if cell:
            cell.from_afar(process, distances, out)
        else:
            process.at_distances(distances, None if sites.scale is None else sites.scale[strip, None], out)
    if cell:
        pairs = np.flatnonzero(covariance > cell.close)
        site, place = np.divmod(pairs, covariance.shape[1])
        lags = near.take(site, axis=1) - here.take(place, axis=1)
        covariance.ravel()[pairs] = cell.means(process, lags.astype(precision))
    return covariance


def at_samples(process: Process, sites: Sites, samples: Array, precision: type) -> Array:
    """The same at a box's samples, in Fortran's order.

    For a site close to a sample, round-off is only small beside what a polynomial misses of its peak.
    """
    near, here = _about_the_middle(sites.position, samples)
    distances = []
    for part, metric in process.terms:
        places = metric @ here
        expanded_in = _to_expand_in(part, len(sites), places, None, precision)
        distances.append(distances_between(places, metric @ near, precision, expanded_in)(_ALL, _ALL))
    return process.at_distances(distances, sites.scale, distances[0]).T


def _about_the_middle(sites: Array, places: Array) -> tuple[Array, Array]:
    middle = (np.fmin.reduce(places, 1, keepdims=True) + np.fmax.reduce(places, 1, keepdims=True)) / 2
    return sites - middle, places - middle


def _to_expand_in(
    part: Component, sites: int, places: Array, nearest: float | None, precision: type
) -> type | None:
    """The least type whose squares hold the correlation from `nearest` on, or else from clear of the box."""
    if sites * places.shape[1] <= _LEAST_EXPANDED:
        return None
    most, radius = _ROUND_OFF[precision][1], math.sqrt(squares(places).max())
    for kind in (precision, np.float64):
        epsilon = _ROUND_OFF[kind][0]
        r = max(min(radius / 3, 1) if nearest is None else nearest, math.sqrt(epsilon) * radius, 1e-30)
        if part.fall(np.array(r)) * epsilon * radius**2 <= most * r:
            return kind
    return None
