"""The means and variances of block averages. docs/methods.md derives the formulas and names the symbols."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .loglinear import loglinear
from .nodes import Nodes, outer, pair_kernel, pair_sum, squares
from .system import System


class Row(IntEnum):
    """The rows of a moments array, which has one column for each block. A shift is still in the means."""

    ESTIMATE = 0
    ERROR_VARIANCE = 1
    CONDITIONAL_MEAN = 2
    CONDITIONAL_VARIANCE = 3
    BLOCK_VARIANCE = 4  # Var(W_S), before any observation
    PRIOR_MEAN = 5  # E(W_S), before any observation but with the estimated trend
    ESTIMATE_VARIANCE = 6  # the estimate's own variance over all possible data
    TERMS = 7  # from here on, the block's mean of each trend term


ESTIMATORS = ("unbiased", "loglinear")
POSTERIOR = "posterior"
"""The estimator of a Bayesian field: the conditional mean, with the known-mean error variance."""

_ROUND_OFF = 1e-4  # of a point's prior variance; the far field's own error is inside this


def blank_moments(system: System, count: int) -> Array:
    return np.full((Row.TERMS + len(system.data.sites.trend), count), np.nan)


def block_moments(nodes: Nodes, estimator: str) -> Array:
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        if not nodes.system.process.lognormal:
            return _gaussian_moments(nodes, estimator)
        return _lognormal_moments(nodes, estimator)


def _gaussian_moments(nodes: Nodes, estimator: str) -> Array:
    rule, process = nodes.rule, nodes.system.process
    weights = np.broadcast_to(rule.weights, nodes.residual.shape)

    def average(rows: Array) -> Array:
        return np.einsum("...qb,qb->...b", rows, weights)

    prior = average(rule.unresolved * weights)
    for rows in rule.row_strips():
        prior += pair_sum(weights, rule.covariance(process, rows), rows)
    explained = squares(average(nodes.whitened))
    variance = prior - explained + squares(average(nodes.d))
    prior_mean = average(nodes.prior_mean)
    mean = prior_mean + average(nodes.residual)
    error = prior - explained if estimator == POSTERIOR else variance
    spread = explained + squares(average(nodes.f)) - squares(average(nodes.g))
    return np.stack([mean, error, mean, variance, prior, prior_mean, spread, *average(rule.sites.trend)])


def _lognormal_moments(nodes: Nodes, estimator: str) -> Array:
    rule, process = nodes.rule, nodes.system.process
    f, g, d = nodes.f, nodes.g, nodes.d
    m, u = rule.weights * np.exp(nodes.log_prior_mean), rule.weights * np.exp(nodes.log_conditional_mean)
    prior_mean, mean = m.sum(axis=0), u.sum(axis=0)
    prior = (rule.unresolved * m * m).sum(axis=0)
    variance = (rule.unresolved * u * u * np.exp(squares(d) - nodes.explained)).sum(axis=0)
    spread, cross, posterior_error = np.zeros((3, len(mean)))
    if estimator == POSTERIOR:  # the products m_q m_r are averaged over the trend's posterior
        widened = m * np.exp(squares(f) / 2)
        posterior_error += (rule.unresolved * widened**2 * np.exp(squares(f))).sum(axis=0)

    for rows in rule.row_strips():
        covariance, gram = rule.covariance(process, rows), nodes.gram(rows)
        prior_kernel = pair_kernel(process, covariance)
        prior += pair_sum(m, prior_kernel, rows)
        variance += pair_sum(u, _expm1(covariance - gram + outer(d, d, rows)), rows)
        if estimator == POSTERIOR:
            posterior_error += pair_sum(
                widened, np.exp(outer(f, f, rows)) * (prior_kernel - np.expm1(gram)), rows
            )
        elif estimator == "unbiased":
            b = gram + outer(d, g, rows)
            spread += pair_sum(m, _expm1(b + outer(f, d, rows)), rows)
            cross += pair_sum(m, _expm1(b), rows)

    if estimator == "loglinear":
        estimate, spread, cross = loglinear(nodes, m)
    elif estimator == "unbiased":
        estimate = (u * np.exp(-np.einsum("k...,k...->...", f, d) - rule.scatter)).sum(axis=0)
    else:
        estimate = mean
    error = posterior_error if estimator == POSTERIOR else prior + spread - 2 * cross
    terms = np.einsum("kqb,qb->kb", rule.sites.trend, m) / prior_mean
    return np.stack([estimate, error, mean, variance, prior, prior_mean, spread, *terms])


def _expm1(fresh: Array) -> Array:
    return np.expm1(fresh, out=fresh)


def clip_round_off(moments: Array, lognormal: bool, sill: float) -> Array:
    """Raise to zero the variances that round-off took below it. Anything more is a fault."""
    for row, mean in ((Row.ERROR_VARIANCE, Row.PRIOR_MEAN), (Row.CONDITIONAL_VARIANCE, Row.CONDITIONAL_MEAN)):
        negative = np.flatnonzero(moments[row] < 0)
        typical = np.expm1(sill) * moments[mean, negative] ** 2 if lognormal else sill
        if (moments[row, negative] < -_ROUND_OFF * typical).any():
            raise GeokrigError(
                "A variance came out negative, so the covariance is not positive definite over the "
                "targets. If it is given by --natural-variance, give --sill on the log scale; otherwise "
                "add a --nugget."
            )
        moments[row, negative] = 0
    return moments
