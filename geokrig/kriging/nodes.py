"""Kriged quadrature nodes for a batch of blocks. Arrays end in (nodes, blocks)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..model.process import Process, Sites
from .system import System

FEW_NODES = 8
"""Up to this many nodes a block, arrays are stored block-last; beyond it, node-last suits BLAS better."""

_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes and their weights, which sum to 1 in each block.

    `unresolved` is added to the diagonal of the prior's `pair_kernel`, to make up for what a sum over pairs
    of nodes misses: the cusp at distance zero for a block, and the nugget for a point. `scatter` is the
    variance of the trend's terms over the pixels that a node stands for. When `congruent`, all blocks have
    one covariance matrix.
    """

    sites: Sites
    weights: Array
    unresolved: Array
    scatter: Array | float = 0.0
    congruent: bool = False

    def covariance(self, process: Process, rows: slice) -> Array:
        sites = self.sites[:, :1] if self.congruent else self.sites
        return process.paired(sites[rows, None, :], sites[None, :, :])

    def row_strips(self) -> Iterator[slice]:
        nodes, blocks = self.sites.offset.shape
        step = nodes if nodes <= FEW_NODES else max(32, _PAIRS_AT_ONCE // (nodes * blocks))
        return (slice(start, start + step) for start in range(0, nodes, step))


@dataclass(frozen=True, eq=False)
class Nodes:
    """`kriged` holds the rows that `Expansion.krige` returns."""

    system: System
    rule: Rule
    kriged: Array

    @property
    def residual(self) -> Array:
        return self.kriged[0]

    @property
    def g(self) -> Array:
        return self.kriged[1 : 1 + len(self.rule.sites.trend)]

    @property
    def whitened(self) -> Array:
        return self.kriged[1 + len(self.rule.sites.trend) :]

    @cached_property
    def f(self) -> Array:
        return np.einsum("ij,j...->i...", self.system.trend.basis, self.rule.sites.trend)

    @cached_property
    def prior_mean(self) -> Array:
        """Of the transformed values, with the estimated trend."""
        sites = self.rule.sites
        return sites.offset + np.einsum("j,j...->...", self.system.trend.coefficients, sites.trend)

    @cached_property
    def prior_variance(self) -> Array:
        """Without the nugget."""
        return self.system.process.variance(self.rule.sites.scale)

    @cached_property
    def d(self) -> Array:
        return self.f - self.g

    @cached_property
    def log_prior_mean(self) -> Array:
        """ln m, for a lognormal field."""
        return self.prior_mean + (self.prior_variance + self.system.process.model.nugget) / 2

    @cached_property
    def log_conditional_mean(self) -> Array:
        """ln u, for a lognormal field."""
        return (
            self.log_prior_mean + self.residual + (squares(self.d) + self.rule.scatter - self.explained) / 2
        )

    @cached_property
    def explained(self) -> Array:
        """The diagonal of G."""
        if len(self.residual) <= FEW_NODES:
            return np.einsum("qqb->qb", self._small_gram)
        return squares(self.whitened)

    @cached_property
    def _small_gram(self) -> Array:
        count = len(self.residual)
        gram = np.empty((count, *self.residual.shape), self.kriged.dtype)
        for row in range(count):
            np.einsum("kb,krb->rb", self.whitened[:, row], self.whitened[:, row:], out=gram[row, row:])
            gram[row:, row] = gram[row, row:]
        return gram.astype(float, copy=False)

    def gram(self, rows: slice) -> Array:
        """These rows of G = VᵀV."""
        if len(self.residual) <= FEW_NODES:
            return self._small_gram[rows]
        by_block = self.whitened.transpose(2, 0, 1)
        return (by_block[:, :, rows].transpose(0, 2, 1) @ by_block).transpose(1, 2, 0)

    def gram_times(self, vector: Array) -> Array:
        if len(self.residual) <= FEW_NODES:
            return np.einsum("qrb,rb->qb", self._small_gram, vector)
        return np.einsum("kqb,kb->qb", self.whitened, np.einsum("kqb,qb->kb", self.whitened, vector))


def pair_kernel(process: Process, covariance: Array) -> Array:
    """The covariance of W at two nodes, as a multiple of the product of their means if W is lognormal."""
    return np.expm1(covariance) if process.lognormal else covariance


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


def pair_sum(weights: Array, kernel: Array, rows: slice) -> Array:
    """Σ over these rows q and all r of weights[q] kernel[q, r] weights[r], in each block."""
    return np.einsum("qb,qb->b", weights[rows], np.einsum("qrb,rb->qb", kernel, weights))
