"""The logarithm, under which every moment has a closed form. docs/methods.md derives them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..numerics.nodes import Nodes, outer, pair_sums, row_strips, squares
from .base import POSTERIOR, Row, Transform
from .loglinear import loglinear

_LARGE_VARIANCE = 0.2  # from here, the round-off of 1 is no worse than that of the covariances themselves


class Logarithm(Transform):
    distribution, curvature, logarithmic = "lognormal", 1.0, True

    def formula(self, name: str) -> str:
        return f"ln({name} + {self.shift:g})" if self.shift else f"ln({name})"

    def forward(self, values: Array | float) -> Array:
        return np.log(np.where(values + self.shift > 0, values + self.shift, np.nan))

    def shifted(self, z: Array) -> Array:
        return np.exp(z)

    def bend(self, variance: Array) -> float:
        return 1.0

    def growth(self, sd: Array) -> Array:
        return 2 * sd

    def kernel(self, covariance: Array) -> Array:
        return np.expm1(covariance)

    def inverse_kernel(self, covariance: Array) -> Array:
        return np.log1p(covariance)

    def slope(self, mean: Array | float) -> Array | float:
        return mean

    def unit(self, sill: float) -> float:
        return 1.0

    def centre(self, mean: Array, variance: Array | float) -> Array:
        return np.log(mean) - variance / 2

    def mean(self, centre: Array, variance: Array | float) -> Array:
        return np.exp(centre + variance / 2)

    def mean_of_median(self, median: Array, sill: float, nugget: float) -> Array:
        square = median**2 * np.exp(nugget)
        return np.sqrt((square + np.sqrt(square**2 + 4 * square * sill)) / 2)

    def mean_gap(self, centre: Array, variance: Array, other: Array, other_variance: Array | float) -> Array:
        from scipy.special import erf

        step, width = centre - other, np.sqrt(2 * (variance + other_variance))
        first = self.mean(centre, variance) * erf((step + variance) / width)
        return first - self.mean(other, other_variance) * erf((step - other_variance) / width)

    def surface(self, nodes: Nodes) -> Array:
        return nodes.log_conditional_mean

    def block_moments(self, nodes: Nodes, estimator: str) -> Array:
        """The estimate is unbiased given the coefficients that have priors, and averaged over those."""
        precision, flat = nodes.precision, nodes.flat
        f: Array = nodes.f.astype(precision, copy=False)
        d: Array = nodes.d.astype(precision, copy=False)
        expm1 = _exp_less_one if np.min(nodes.prior_variance) > _LARGE_VARIANCE else _expm1
        m, u = (
            nodes.weights * np.exp(nodes.log_prior_mean),
            nodes.weights * np.exp(nodes.log_conditional_mean),
        )
        prior_mean, mean = m.sum(axis=0), u.sum(axis=0)
        prior = (nodes.unresolved * m * m).sum(axis=0)
        variance = (nodes.unresolved * u * u * np.exp(squares(d) - nodes.explained, dtype=precision)).sum(0)
        spread, cross, posterior_error = np.zeros((3, len(mean)))
        by_m, by_u = pair_sums(m, precision), pair_sums(u, precision)
        shrinks, by_unsure, unsure_prior = nodes.shrinks, by_m, prior
        if shrinks:  # an error is in proportion to the effects, at their root mean square
            unsure = m * np.exp(squares(nodes.f[flat:]))
            by_unsure, unsure_prior = pair_sums(unsure, precision), (nodes.unresolved * unsure**2).sum(axis=0)
        if estimator == POSTERIOR:  # the products m_q m_r are averaged over the trend's posterior
            widening = np.exp(squares(f) / 2)
            by_widened = pair_sums(m * widening, precision)
            posterior_error += (nodes.unresolved * np.square(m * widening * widening)).sum(axis=0)
        through_trend, lifts = np.einsum("k...,k...->...", f[:flat], d[:flat]), None
        # Where the trend is level, one exponential gives all three kernels. Double precision makes each dear.
        dear = precision is np.float64 and expm1 is _exp_less_one and len(m) > 1
        if dear and estimator == "unbiased" and (f[:flat] == f[:flat, :1]).all():
            lifts = np.exp(through_trend)
        for rows in row_strips(*m.shape):
            covariance, gram = nodes.covariance(rows, precision), nodes.gram(rows, precision)
            prior_kernel = expm1(covariance.copy(order="K"))
            prior += by_m(prior_kernel, rows)
            if shrinks:
                unsure_prior += by_unsure(prior_kernel, rows)
            known = gram - outer(d, d, rows)
            if lifts is not None:
                kernel = np.exp(known, out=known)
                variance += by_u((prior_kernel + 1) / kernel - 1, rows)
                cross += by_unsure(np.multiply(kernel, lifts[rows, None], out=kernel) - 1, rows)
                spread += by_unsure(np.multiply(kernel, lifts, out=kernel) - 1, rows)
                continue
            variance += by_u(expm1(covariance - known), rows)
            if estimator == POSTERIOR:
                unexplained = prior_kernel - expm1(gram.copy(order="K"))
                unexplained *= np.exp(outer(f, f, rows), dtype=precision)
                posterior_error += by_widened(unexplained, rows)
            elif estimator == "unbiased":
                known += outer(d[:flat], f[:flat], rows)
                spread += by_unsure(expm1(known + outer(f[:flat], d[:flat], rows)), rows)
                cross += by_unsure(expm1(known), rows)
        if estimator == "loglinear":
            estimate, spread, cross = loglinear(nodes, m)
        elif estimator == "unbiased":
            estimate = (u * np.exp(-through_trend - nodes.flat_scatter, dtype=precision)).sum(axis=0)
        else:
            estimate = mean
        error = posterior_error if estimator == POSTERIOR else unsure_prior + spread - 2 * cross
        terms = np.einsum("kqb,qb->kb", nodes.terms, m) / prior_mean
        return np.stack([estimate, error, mean, variance, prior, prior_mean, spread, *terms])

    def update(
        self, moments: Array, move: Array, trend_move: Array, gain: Array, through_trend: Array
    ) -> None:
        estimate, error, mean, variance, prior, prior_mean, spread = moments[: Row.TERMS]
        growth = np.exp(move - gain / 2)
        variance[:] = np.maximum(variance + (variance + mean**2) * np.expm1(-gain), 0) * growth**2
        mean *= growth
        estimate *= growth * np.exp(through_trend)
        square = prior_mean**2
        cross_gain = (square + (prior + spread - error) / 2) * np.expm1(gain - through_trend)
        spread_gain = (square + spread) * np.expm1(gain - 2 * through_trend)
        error[:] = np.maximum(error + spread_gain - 2 * cross_gain, 0)
        spread += spread_gain
        growth = np.exp(trend_move)
        prior_mean *= growth
        growth *= growth
        for each in (error, prior, spread):
            each *= growth


def _expm1(fresh: Array) -> Array:
    return np.expm1(fresh, out=fresh)


def _exp_less_one(fresh: Array) -> Array:
    """On most processors NumPy vectorizes exp and not expm1, which then takes six times as long."""
    np.exp(fresh, out=fresh)
    fresh -= 1
    return fresh
