"""The covariances of a few observations to many places in a box, or to the small cells round those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..model.process import Process, Sites
from ..numerics.spatial import distance

_STRIP_BYTES = 1_000_000  # measured: a strip's copies stay in the cache, and threads seldom trade the lock
_CLOSE = 1.5  # in a cell's diagonals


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

    def from_afar(self, process: Process, lifted: list[Array]) -> Array:
        if self.spreads is None:
            return process.at_distances(lifted)
        nearer, farther = (
            process.at_distances([r + sign * each for r, each in zip(lifted, self.spreads, strict=True)])
            for sign in (-1, 1)
        )
        return (nearer + farther) / 2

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
    middle = position[:, [position.shape[1] // 2]]
    middle = np.where(np.isfinite(middle), middle, process.centre[:, None])
    near, here = sites.position - middle, position - middle
    lifts = cell.lifts if cell else [0.0] * len(process.terms)
    ends = [
        ((metric @ near).astype(precision)[..., None], (metric @ here).astype(precision)[:, None], lift)
        for (_, metric), lift in zip(process.terms, lifts, strict=True)
    ]
    step = max(1, _STRIP_BYTES // covariance[0].nbytes)
    for start in range(0, len(sites), step):
        strip = slice(start, start + step)
        distances = [distance(first[:, strip], second, lift) for first, second, lift in ends]
        scales = None if sites.scale is None else sites.scale[strip, None]
        covariance[strip] = (
            cell.from_afar(process, distances) if cell else process.at_distances(distances, scales)
        )
    if cell:
        pairs = np.flatnonzero(covariance > cell.close)
        site, place = np.divmod(pairs, covariance.shape[1])
        lags = near.take(site, axis=1) - here.take(place, axis=1)
        covariance.ravel()[pairs] = cell.means(process, lags.astype(precision))
    return covariance
