"""No transform: W itself is Gaussian."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from ..numerics.nodes import Nodes, pair_sum, row_strips, squares
from .base import POSTERIOR, Row, Transform


class Identity(Transform):
    distribution, curvature = "Gaussian", 0.0

    def __init__(self, shift: float = 0.0) -> None:
        if shift:
            raise GeokrigError("A shift belongs to the log transform. Drop `shift` or `transform=none`.")

    def formula(self, name: str) -> str:
        return name

    def forward(self, values: Array | float) -> Array:
        return np.asarray(values)

    def shifted(self, z: Array, /) -> Array:
        return z

    kernel = inverse_kernel = shifted

    def slope(self, mean: Array | float) -> float:
        return 1.0

    def unit(self, sill: float) -> float:
        return math.sqrt(sill)

    def centre(self, mean: Array, variance: Array | float, /) -> Array:
        return mean

    mean = centre

    def mean_of_median(self, median: Array, sill: float, nugget: float) -> Array:
        return median

    def mean_gap(self, centre: Array, variance: Array, other: Array, other_variance: Array | float) -> Array:
        from scipy.special import erf

        step, width = centre - other, np.sqrt(2 * (variance + other_variance))
        return step * erf(step / width) + width / np.sqrt(np.pi) * np.exp(-((step / width) ** 2))

    def surface(self, nodes: Nodes) -> Array:
        return nodes.residual

    def block_moments(self, nodes: Nodes, estimator: str) -> Array:
        weights = np.broadcast_to(nodes.weights, nodes.residual.shape)

        def average(rows: Array) -> Array:
            return np.einsum("...qb,qb->...b", rows, weights)

        prior = average(nodes.unresolved * weights)
        for rows in row_strips(*weights.shape):
            prior += pair_sum(weights, nodes.covariance(rows), rows)
        explained = squares(average(nodes.whitened))
        variance = prior - explained + squares(average(nodes.d))
        prior_mean = average(nodes.prior_mean)
        mean = prior_mean + average(nodes.residual)
        error = prior - explained if estimator == POSTERIOR else variance
        spread = explained + squares(average(nodes.f)) - squares(average(nodes.g))
        return np.stack([mean, error, mean, variance, prior, prior_mean, spread, *average(nodes.terms)])

    def update(
        self, moments: Array, move: Array, trend_move: Array, gain: Array, through_trend: Array
    ) -> None:
        _, error, _, variance, _, prior_mean, spread = moments[: Row.TERMS]
        moments[[Row.ESTIMATE, Row.CONDITIONAL_MEAN]] += move
        error[:] = variance[:] = np.maximum(variance - gain, 0)
        prior_mean += trend_move
        spread += gain - 2 * through_trend
