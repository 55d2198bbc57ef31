"""Block moments under any rising function, from its Hermite series. docs/methods.md names the symbols."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..numerics.hermite import Expander
from ..numerics.nodes import Nodes, outer, pair_sum, row_strips, squares


def block_moments(series: Expander, nodes: Nodes) -> Array:
    weights = np.broadcast_to(nodes.weights, nodes.residual.shape)
    total = nodes.prior_variance + nodes.nugget + 0 * weights
    centre = nodes.prior_mean + nodes.residual
    spread = np.maximum(total - nodes.explained + squares(nodes.d) + nodes.scatter, 0)
    given, prior = series(centre, spread), series(nodes.prior_mean + 0 * weights, total)
    mean = (weights * given.mean).sum(axis=0)
    cusp = weights * weights * nodes.unresolved
    if len(weights) == 1:
        variance, block = given.covariance(given, spread)[0], prior.covariance(prior, total)[0]
        explained = prior.covariance(prior, nodes.explained)[0]
    else:
        variance = (cusp * given.covariance(given, spread - nodes.nugget, True)).sum(axis=0)
        block = (cusp * prior.covariance(prior, total - nodes.nugget, True)).sum(axis=0)
        explained = 0 * block
        for rows in row_strips(*weights.shape):
            covariance, gram = nodes.covariance(rows), nodes.gram(rows)
            left = covariance - gram + outer(nodes.d, nodes.d, rows)
            variance += pair_sum(weights, given[rows, None].covariance(given[None], left), rows)
            block += pair_sum(weights, prior[rows, None].covariance(prior[None], covariance), rows)
            explained += pair_sum(weights, prior[rows, None].covariance(prior[None], gram), rows)
    middle = (weights * centre).sum(axis=0)
    pooled = (weights * (spread + (centre - middle) ** 2)).sum(axis=0)
    terms = np.einsum("kqb,qb->kb", nodes.terms, weights)
    prior_mean = (weights * prior.mean).sum(axis=0)
    return np.stack(
        [mean, block - explained, mean, variance, block, prior_mean, explained, *terms, middle, pooled]
    )
