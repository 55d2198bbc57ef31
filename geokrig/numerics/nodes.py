"""Kriged quadrature nodes for a batch of blocks. docs/methods.md names the symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property

FEW_NODES = 8
"""Up to this many nodes a block, arrays are stored block-last; beyond it, node-last suits BLAS better."""
PAIRS_AT_ONCE = 100_000  # of nodes, so that their matrices stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Nodes:
    """Arrays end in (nodes, blocks). `kriged` holds the rows: residual, g for each trend term, then V.

    `prior_mean` has the estimated trend, and `prior_variance` lacks the nugget. `covariance(rows[, type])`
    is C between those nodes and all. The first `flat` rows of f and g are those of the terms with no prior.
    The `Rule` that they came from explains the rest.
    """

    kriged: Array
    terms: Array
    f: Array
    prior_mean: Array
    prior_variance: Array
    nugget: float
    covariance: Callable[..., Array]
    weights: Array
    unresolved: Array
    scatter: Array | float
    mottle: Array | float
    cusp: Callable[[int], Array]
    flat: int
    flat_scatter: Array | float

    @property
    def shrinks(self) -> bool:
        return self.flat < len(self.f)

    @property
    def residual(self) -> Array:
        return self.kriged[0]

    @property
    def g(self) -> Array:
        return self.kriged[1 : 1 + len(self.f)]

    @property
    def whitened(self) -> Array:
        return self.kriged[1 + len(self.f) :]

    @cached_property
    def d(self) -> Array:
        return self.f - self.g

    @cached_property
    def log_prior_mean(self) -> Array:
        """ln m, the logarithm of the mean of exp Z."""
        return self.prior_mean + (self.prior_variance + self.nugget) / 2

    @cached_property
    def log_conditional_mean(self) -> Array:
        """ln u, the same given the observations."""
        return self.log_prior_mean + self.residual + (squares(self.d) + self.scatter - self.explained) / 2

    @property
    def unexplained(self) -> Array:
        """The diagonal of P."""
        return self.prior_variance - self.explained + squares(self.d)

    @property
    def conditional_variance(self) -> Array:
        """Of Z at a place, with the nugget."""
        left = self.prior_variance + self.nugget - self.explained + squares(self.d) + self.scatter
        return np.maximum(left, 0)

    @cached_property
    def precision(self) -> type:
        """That of the kriged rows, unless an exponential could overflow in it, or a variance be lost.

        In a block of many lengths, `unresolved` takes nearly all of the nodes' own variance away again.
        """
        largest = np.max(self.prior_variance) + np.fmax.reduce(
            squares(self.f) + squares(self.g), None, initial=0
        )
        if not largest < 10 or np.any(self.unresolved < -0.98 * np.expm1(self.prior_variance)):
            return np.float64
        return self.kriged.dtype.type

    @cached_property
    def explained(self) -> Array:
        """The diagonal of G."""
        if len(self.residual) <= FEW_NODES:
            return np.einsum("qqb->qb", self._small_gram).astype(float)
        return squares(self.whitened)

    @cached_property
    def _small_gram(self) -> Array:
        count = len(self.residual)
        gram = np.empty((count, *self.residual.shape), self.kriged.dtype)
        for row in range(count):
            np.einsum("kb,krb->rb", self.whitened[:, row], self.whitened[:, row:], out=gram[row, row:])
            gram[row:, row] = gram[row, row:]
        return gram

    def gram(self, rows: slice, precision: type = np.float64) -> Array:
        """These rows of G = VᵀV."""
        if len(self.residual) <= FEW_NODES:
            return self._small_gram[rows].astype(precision, copy=False)
        by_block = self.whitened.transpose(2, 0, 1)
        gram = (by_block[:, :, rows].transpose(0, 2, 1) @ by_block).transpose(1, 2, 0)
        return gram.astype(precision, copy=False)

    def gram_times(self, vector: Array) -> Array:
        if len(self.residual) <= FEW_NODES:
            return np.einsum("qrb,rb->qb", self._small_gram, vector)
        return np.einsum("kqb,kb->qb", self.whitened, np.einsum("kqb,qb->kb", self.whitened, vector))


def row_strips(nodes: int, blocks: int) -> Iterator[slice]:
    step = nodes if nodes <= FEW_NODES else max(32, PAIRS_AT_ONCE // (nodes * blocks))
    return (slice(start, start + step) for start in range(0, nodes, step))


def squares(rows: Array) -> Array:
    return np.einsum("k...,k...->...", rows, rows)


def outer(first: Array, second: Array, rows: slice) -> Array | float:
    """Σ over trend terms of first[rows] secondᵀ, in each block."""
    if not len(first):
        return 0.0
    total = first[0, rows, None] * second[0]
    for one, other in zip(first[1:], second[1:], strict=True):
        total += one[rows, None] * other
    return total


def pair_sums(weights: Array, precision: type) -> Callable[[Array, slice], Array]:
    """`pair_sum` with these positive weights, for kernels in that precision."""
    total = weights.sum(axis=0)
    shares: Array = (weights / np.where(total > 0, total, 1)).astype(precision, copy=False)
    return lambda kernel, rows: total**2 * pair_sum(shares, kernel, rows)


def pair_sum(weights: Array, kernel: Array, rows: slice) -> Array:
    """Σ over these rows q and all r of weights[q] kernel[q, r] weights[r], in each block."""
    return np.einsum("qb,qb->b", weights[rows], np.einsum("qrb,rb->qb", kernel, weights))
