"""Three ways to hold M = TᵀK⁻¹T, where C(X, x) ≈ T φ(x).

`narrowed(keep, mix)` changes the features: those in `keep` stay, and the old φ gains `mix` times new ones.
`whiten(φ)` is a V with VᵀV = φᵀMφ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..numerics.lapack import lower_solve, truncated_root


@dataclass(frozen=True, eq=False)
class Root:
    """M = rootᵀ root. Keeps its accuracy when K is ill-conditioned."""

    root: Array

    def whiten(self, features: Array) -> Array:
        return self.root @ features

    def narrowed(self, keep: Array, mix: Array) -> Root:
        return _compact(np.hstack([self.root[:, keep], self.root @ mix]))


@dataclass(frozen=True, eq=False)
class Factor:
    """M = K⁻¹, by solving with K's factor: the direct path."""

    factor: Array

    def whiten(self, features: Array) -> Array:
        return lower_solve(self.factor, features)

    def narrowed(self, keep: Array, mix: Array) -> Root:
        selection = np.arange(len(mix))[:, None] == keep
        return _compact(self.whiten(np.hstack([selection, mix])))


@dataclass(frozen=True, eq=False)
class Gram:
    """M itself, the cheapest to narrow. Its root stops once what is left of M is under `negligible`."""

    matrix: Array
    negligible: float

    @cached_property
    def root(self) -> Array:
        return truncated_root(self.matrix, self.negligible)

    def whiten(self, features: Array) -> Array:
        return self.root @ features

    def narrowed(self, keep: Array, mix: Array) -> Gram:
        whole, mixed = self.matrix, self.matrix @ mix
        # Taking rows first is quicker, until their copy is large.
        kept = whole.take(keep, axis=0).take(keep, axis=1) if len(keep) < 1500 else whole[keep[:, None], keep]
        return Gram(np.block([[kept, mixed[keep]], [mixed[keep].T, mix.T @ mixed]]), self.negligible)


def _compact(root: Array) -> Root:
    return Root(np.asarray(np.linalg.qr(root, mode="r")) if len(root) > root.shape[1] else root)
