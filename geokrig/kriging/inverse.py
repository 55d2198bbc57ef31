"""Ways to hold M = TᵀK⁻¹T, where C(X, x) ≈ T φ(x).

`narrowed(keep, mix)` changes the features: those in `keep` stay, and the old φ gains `mix` times new ones.
`whiten(φ)` is a V with VᵀV = φᵀMφ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..numerics.lapack import inverse_columns, lower_solve, truncated_root

_STRIP = 256  # rows, so that a copy of whole ones stays small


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
    """M = K⁻¹, by solving with K's factor: the direct path.

    Given `negligible`, K is well conditioned, and M narrows to a `Gram` with that.
    """

    factor: Array
    negligible: float | None = None

    def whiten(self, features: Array) -> Array:
        return lower_solve(self.factor, features)

    def narrowed(self, keep: Array, mix: Array) -> Root | Gram:
        near, smooth = inverse_columns(self.factor, keep), self.whiten(mix)
        first = 0 if self.negligible is None else keep.min(initial=len(near))  # above it, `near` has zeros
        root = np.vstack([near[first:].T, smooth[first:].T]).T
        if self.negligible is None:
            return _compact(root)
        matrix = root.T @ root
        matrix[len(keep) :, len(keep) :] += smooth[:first].T @ smooth[:first]
        return Gram(matrix, self.negligible)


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

    def leading_root(self, scales: Array, dropped: float) -> Array:
        """A shorter root, for features of at most these sizes. Each may leave so much variance out of VᵀV."""
        scales = scales.astype(self.matrix.dtype)
        return truncated_root(self.matrix * scales * scales[:, None], dropped) / scales

    def narrowed(self, keep: Array, mix: Array) -> Gram:
        whole, count, size = self.matrix, len(keep), mix.shape[1]
        matrix, mix = np.empty((count + size,) * 2, whole.dtype), mix.astype(whole.dtype, copy=False)
        for start in range(0, count, _STRIP):
            rows = whole.take(keep[start : start + _STRIP], axis=0)
            matrix[start : start + len(rows), :count] = rows.take(keep, axis=1)
        mixed = mix.T @ whole
        matrix[count:, :count], matrix[count:, count:] = mixed.take(keep, axis=1), mixed @ mix
        matrix[:count, count:] = matrix[count:, :count].T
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
