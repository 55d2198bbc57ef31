"""Block moments under any rising function, from its Hermite series. docs/methods.md names the symbols."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..numerics.hermite import Expander, Series
from ..numerics.nodes import Nodes, outer, pair_sum, row_strips, squares

# What pooling may cost a mean and a variance: a third of the 0.1% and 1% that blocks are held to.
_MEAN_TOLERANCE, _VARIANCE_TOLERANCE = 3e-4, 3e-3
_NEGLIGIBLE = 1e-3  # of the prior's standard deviation: a mean under it is held to that, not to itself
# Correlations at which a polynomial meets the kernel. They crowd toward 0, where most of a long piece lies.
_CORRELATIONS = np.array([0, 0.08, 0.3, 0.65, 1])
_MOST_TO_POOL = 32  # nodes: a block is given more only where its surface varies


def block_moments(expand: Expander, nodes: Nodes) -> Array:
    """The rows of `Row`, then the centre and the variance of Z at a place taken at random in the block."""
    weights = np.broadcast_to(nodes.weights, nodes.residual.shape)
    whole = nodes.prior_variance + nodes.nugget + nodes.mottle
    if nodes.shrinks:
        whole = whole + squares(nodes.f[nodes.flat :])
    given = _Pooled.of(weights, nodes.prior_mean + nodes.residual, nodes.conditional_variance + nodes.mottle)
    prior = _Pooled.of(weights, nodes.prior_mean, whole)
    found, apart = np.empty((5, weights.shape[1])), np.arange(weights.shape[1])
    if len(weights) <= _MOST_TO_POOL:
        found, apart = _pooled(expand, nodes, given, prior)
    if len(apart):
        found[:, apart] = _node_by_node(expand, nodes, given, prior, apart)
    mean, variance, prior_mean, block, explained = found
    error, variance = np.maximum(block - explained, 0), np.maximum(variance, 0)
    terms = np.einsum("kqb,qb->kb", nodes.terms, weights)
    return np.stack(
        [mean, error, mean, variance, block, prior_mean, explained, *terms, given.centre, given.variance]
    )


def _pooled(expand: Expander, nodes: Nodes, given: _Pooled, prior: _Pooled) -> tuple[Array, Array]:
    """The two means and three variances from one series for each block, and the blocks that need more."""
    weights, every = np.broadcast_to(nodes.weights, nodes.residual.shape), slice(None)
    pairs = _pairs(nodes, every)
    covariance, gram, left = (pair_sum(weights, each, every) for each in pairs)
    cusp = np.einsum("qb,qb->b", weights, weights * nodes.unresolved)
    after, before = given.series(expand), prior.series(expand)
    variance, block = after.covariance(after, left + cusp), before.covariance(before, covariance + cusp)
    found = np.stack([after.mean, variance, before.mean, block, before.covariance(before, gram)])
    if len(weights) == 1:
        return found, np.empty(0, int)
    swing = sum(
        np.abs(pair_sum(weights, each * each, every) - mean**2)
        for each, mean in ((pairs[0], covariance), (pairs[2], left))
    )
    swing = np.sqrt(swing) / np.maximum(np.minimum(left, covariance - gram) + cusp, 1e-300)
    slight = _NEGLIGIBLE * np.sqrt(block)
    errors = np.maximum(given.error(after, swing, slight), prior.error(before, swing, slight))
    return found, np.flatnonzero(errors > 1)


def _pairs(nodes: Nodes, rows: slice) -> tuple[Array, Array, Array]:
    """C, G and P. What is still unknown of coefficients with priors is part of the field, and so of C."""
    covariance, gram, flat = nodes.covariance(rows), nodes.gram(rows), nodes.flat
    if nodes.shrinks:
        unsure = outer(nodes.f[flat:], nodes.f[flat:], rows)
        covariance, gram = covariance + unsure, gram + unsure - outer(nodes.d[flat:], nodes.d[flat:], rows)
    return covariance, gram, covariance - gram + outer(nodes.d[:flat], nodes.d[:flat], rows)


@dataclass(frozen=True)
class _Pooled:
    """The normals at a block's nodes, taken as one. `unlike` is how much they differ, over its variance."""

    centres: Array
    variances: Array
    centre: Array
    variance: Array
    unlike: Array

    @classmethod
    def of(cls, weights: Array, centres: Array, variances: Array) -> _Pooled:
        centres, variances, _ = np.broadcast_arrays(centres, variances, weights)
        if (centres == centres[0, 0]).all() and (variances == variances[0, 0]).all():
            return cls(centres, variances, centres[0], variances[0], np.zeros(1))
        centre, variance = (np.einsum("qb,qb->b", weights, each) for each in (centres, variances))
        among, uneven = (
            np.einsum("qb,qb->b", weights, np.square(each))
            for each in (centres - centre, variances - variance)
        )
        variance += among
        return cls(centres, variances, centre, variance, (among + np.sqrt(uneven) / 2) / (variance + 1e-300))

    def series(self, expand: Expander) -> Series:
        return expand(self.centre, self.variance)

    def error(self, series: Series, swing: Array, slight: Array) -> Array:
        """In tolerances: the first terms that pooling leaves out. `swing` is how the pairs differ."""
        powers = np.square(series.coefficients)
        orders = np.arange(2, len(powers) + 1)
        bend = np.sqrt(orders**2 @ powers[1:] / (powers.sum(axis=0) + np.square(slight) + 1e-300))
        apart = np.sqrt(self.unlike)
        in_mean = np.sqrt(powers[2:].sum(axis=0)) * apart**3 / (np.abs(series.mean) + slight + 1e-300)
        in_variance = bend * swing * (1.5 * apart + bend * np.minimum(swing, 1) / 2) + bend**2 * apart**3
        return np.maximum(in_mean / _MEAN_TOLERANCE, in_variance / _VARIANCE_TOLERANCE)


def _node_by_node(expand: Expander, nodes: Nodes, given: _Pooled, prior: _Pooled, blocks: Array) -> Array:
    def chosen(array: Array | float) -> Array:
        return np.broadcast_to(array, nodes.residual.shape)[:, blocks]

    weights, found = chosen(nodes.weights), np.zeros((5, len(blocks)))
    peak, noise = chosen(nodes.prior_variance), chosen(nodes.nugget + nodes.mottle + 0 * nodes.weights)
    after, before = (expand(chosen(each.centres), chosen(each.variances)) for each in (given, prior))
    cusps = [chosen(nodes.cusp(order)) / (peak**order + 1e-300) for order in range(1, len(_CORRELATIONS) + 1)]
    lacking = np.tensordot(_interpolation().T, np.stack(cusps), 1)
    for row, series, variances in ((0, after, given.variances), (2, before, prior.variances)):
        shared = chosen(variances) - noise
        values = [series.covariance(series, shared - (1 - each) * peak) for each in _CORRELATIONS]
        values.append(series.covariance(series, shared, rate=True) * peak)
        found[row] = (weights * series.mean).sum(axis=0)
        found[row + 1] = (weights**2 * (lacking * np.stack(values)).sum(axis=0)).sum(axis=0)
    for rows in row_strips(*nodes.residual.shape):
        for row, series, pairs in zip((3, 4, 1), (before, before, after), _pairs(nodes, rows), strict=True):
            pairs = pairs if pairs.shape[-1] in (1, len(blocks)) else pairs[..., blocks]
            found[row] += pair_sum(weights, series.among(rows, pairs), rows)
    return found


@cache
def _interpolation() -> Array:
    """From values at the correlations and the slope at 1, to the coefficients of their powers from the first.

    Nodes miss a cusp in each power of the covariance by a known amount, and so in any polynomial of it.
    """
    orders = np.arange(len(_CORRELATIONS) + 1)
    return np.linalg.inv(np.vstack([_CORRELATIONS[:, None] ** orders, orders]))[1:]
