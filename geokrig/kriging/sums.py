"""Weighted sums of the covariances to all observations, at any sites, with the far ones compressed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..model.process import Process, Sites
from ..numerics.chebyshev import on_places
from .accuracy import Accuracy
from .farfield import Expansion
from .inverse import Carried
from .leaves import leaves
from .system import Data, System

_NODE_COST = 0.25  # beside a node with variances; by judgement


@dataclass(frozen=True, eq=False)
class Sums:
    """The boxes are in the frame."""

    expansion: Expansion

    @classmethod
    def of(
        cls, process: Process, data: Data, weights: Array, allowance: Array, degrees: tuple[int, ...]
    ) -> Sums:
        """`weights` has a row for each sum. `allowance` is the error that each covariance may have."""
        unsolved = System(process, data, np.empty((0, 0)), np.empty((0, 0)))
        tolerance = float(allowance.min()) / unsolved.sill
        single = tolerance > 1e-6 and 1e-6 < unsolved.sill < 1e6
        accuracy = Accuracy(tolerance, degrees, 1, np.float32 if single else np.float64)
        given = allowance if process.separable else None
        return cls(
            Expansion(unsolved, np.arange(len(data)), None, Carried(weights[:0]), weights, given, accuracy)
        )

    def __call__(self, sites: Sites) -> Array:
        """(rows, *the sites' shape)"""
        listed = sites.listed()
        placed = np.flatnonzero(np.isfinite(listed.position).all(axis=0))
        position = listed.position.take(placed, axis=1)
        found = np.full((len(self.expansion.linear), len(listed)), np.nan)
        for local, index in leaves(
            self.expansion, np.asarray, position, position, np.full(len(placed), _NODE_COST)
        ):
            found[:, placed[index]] = local.krige(
                listed[placed[index]], partial(on_places, position[:, index])
            )
        return found.reshape(len(found), *sites.offset.shape)
