"""Ways to hold M = TᵀK⁻¹T, where C(X, x) ≈ T φ(x).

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
        whole, mixed, count = self.matrix, self.matrix @ mix, len(keep)
        matrix = np.empty((count + mix.shape[1],) * 2)
        for start in range(0, count, 256):  # in strips, so that the copy of whole rows stays small
            matrix[:count][start : start + 256, :count] = whole[keep[start : start + 256]].take(keep, axis=1)
        matrix[:count, count:], matrix[count:, count:] = mixed[keep], mix.T @ mixed
        matrix[count:, :count] = matrix[:count, count:].T
        return Gram(matrix, self.negligible)


@dataclass(frozen=True, eq=False)
class Carried:
    """Where no variance is wanted. `root` is then any rows of weights, which have no say in the narrowing."""

    root: Array

    def whiten(self, features: Array) -> Array:
        return features[:0]

    def narrowed(self, keep: Array, mix: Array) -> Carried:
        return Carried(np.hstack([self.root[:, keep], self.root @ mix]))


def _compact(root: Array) -> Root:
    return Root(np.asarray(np.linalg.qr(root, mode="r")) if len(root) > root.shape[1] else root)
