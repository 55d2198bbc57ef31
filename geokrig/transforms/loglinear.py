"""The log-linear block estimator of Noda, Koizumi and Hoshiya.

Its weights are λ = Σ p_q λ_q, moved to meet Fᵀλ = Σ ω_q f_q, which leaves one unknown p for each node.
The error variance exp(λᵀKλ) - 2 Σ ω exp(λᵀc) is a convex function less a convex one. Each step minimises
the first against the tangent of the second, so the variance falls at every step, at any sill.
"""

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from ..numerics.nodes import Nodes, squares

_TOLERANCE = 1e-6
_MOST_STEPS = 2000


def loglinear(nodes: Nodes, weighted_means: Array) -> tuple[Array, Array, Array]:
    """Given a_q m_q: the estimate, its variance, and its covariance with the block's average."""
    block_mean = weighted_means.sum(axis=0)
    omega, g = weighted_means / block_mean, nodes.g
    mean_terms = np.einsum("kqb,qb->kb", nodes.f, omega)
    trend_variance, trend_covariance = squares(mean_terms), np.einsum("kb,kqb->qb", mean_terms, g)

    def free_covariance(p: Array) -> Array:
        """λᵀc_q for the part of λ that the trend leaves free."""
        return nodes.gram_times(p) - np.einsum("kqb,kb->qb", g, np.einsum("kqb,qb->kb", g, p))

    p = omega
    free = free_covariance(p)
    variance = np.maximum((p * free).sum(axis=0), 0)
    for _ in range(_MOST_STEPS):
        pull = omega * np.exp(free + trend_covariance - trend_variance - variance)
        pulled = free_covariance(pull)
        shrink = _shrinkage(np.maximum((pull * pulled).sum(axis=0), 0), variance)
        change = np.abs(pull * shrink - p).sum(axis=0) / pull.sum(axis=0) / shrink
        p, free = pull * shrink, pulled * shrink
        variance = np.maximum((p * free).sum(axis=0), 0)
        if not (change > _TOLERANCE).any():
            break
    else:
        raise GeokrigError(
            f"The log-linear estimator did not converge in {int((change > _TOLERANCE).sum())} blocks. "
            "Use smaller blocks, or `estimator=unbiased`."
        )
    variance = variance + trend_variance
    estimate = block_mean * np.exp((p * nodes.residual).sum(axis=0) - variance / 2)
    cross = (omega * np.expm1(free + trend_covariance)).sum(axis=0)
    return estimate, block_mean**2 * np.expm1(variance), block_mean**2 * cross


def _shrinkage(size: Array, previous: Array) -> Array:
    """The t that solves ln t = previous - t² size, by Newton's method on ln t from above the root."""
    log = np.minimum(previous, np.maximum(np.log((previous + 1e-300) / (size + 1e-300)) / 2, 0))
    while True:
        grown = size * np.exp(2 * log)
        step = (log - previous + grown) / (1 + 2 * grown)
        log = log - step
        if not (np.abs(step) > 1e-5).any():
            return np.exp(log)
