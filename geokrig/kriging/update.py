"""The low-rank step that new observations make in every block's moments.

With S Sᵀ the error covariance of the new observations, z = S⁻¹ (their errors) and κ(x) = S⁻¹ P(new, x),
the kriged logarithm gains κ·z and P loses κ·κ. The part of κ that comes through the trend, η, moves the
prior mean, and enters A and B. A cell takes the step with κ's mean over it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..numerics.lapack import lower_solve
from ..numerics.nodes import squares
from ..transforms.base import Row
from .farfield import Expansion
from .inverse import Carried
from .system import System

_SUM_TOLERANCE = 1e-6  # a tenth of the exact expansion's, by judgement, as the errors of steps add up
_ESTIMATE_DRIFT, _VARIANCE_DRIFT = 3e-4, 3e-3  # what a cell may gather: 0.3 of the stated accuracy


@dataclass(frozen=True, eq=False)
class LowRankStep:
    """κ = the expansion's sums of covariances + `trend_weights` @ the trend's terms. `innovations` is z."""

    expansion: Expansion
    trend_weights: Array
    innovations: Array
    precision_gain: Array

    @classmethod
    def between(cls, old: System, new: System) -> LowRankStep:
        """`new` is `old` extended."""
        count, added = len(old.data), new.data[len(old.data) :]
        corner = new.factor[count:, count:]
        inverse_rows = lower_solve(new.factor, np.eye(len(new.data), len(added), -count), transposed=True).T
        kriged = old.weights @ new.process.covariance(old.data.sites, added.sites)
        d = old.trend.basis @ added.sites.trend - kriged[1:]
        root = np.linalg.cholesky(corner @ corner.T + d.T @ d)
        weights = corner @ inverse_rows
        weights[:, :count] -= d.T @ old.weights[1:]
        weights = lower_solve(root, weights)
        innovations = lower_solve(root, added.values - old.trend.coefficients @ added.sites.trend - kriged[0])
        influence = np.maximum(np.abs(innovations), 1) @ np.abs(weights) + 1e-300
        allowance = _SUM_TOLERANCE * np.sqrt(new.sill) / influence
        sums = replace(
            Expansion.direct(new), inverse=Carried(weights[:0]), linear=weights, allowance=allowance
        )
        return cls(sums, lower_solve(root, d.T @ old.trend.basis), innovations, squares(inverse_rows))

    def apply(self, moments: Array, sums: Array, leaning: Array | None) -> Array | float:
        """Move a window's moments, given the sums at its cells' centres and one cell beyond on every side.

        `leaning` is how far rasters move each cell's centre of mass, and None for points.
        Returns a bound on each cell's error, as a fraction of what it may gather.
        """
        eta = np.tensordot(self.trend_weights, moments[Row.TERMS :], axes=1)
        kappa, drift = sums[_inner(sums)] + eta, np.zeros(())
        with np.errstate(all="ignore"):
            if leaning is not None:
                bend, slope = _differences(sums)
                kappa += bend / 24
                drift = self._drift(moments, kappa, np.abs(bend) / 48, slope, leaning)
            move, trend_move = (np.tensordot(self.innovations, each, axes=1) for each in (kappa, eta))
            through_trend = np.einsum("k...,k...->...", kappa, eta)
            transform = self.expansion.system.process.transform
            transform.update(moments, move, trend_move, squares(kappa), through_trend)
        return drift

    @cached_property
    def _drift_in_trend(self) -> float:
        """A drift raster may vary as much inside a cell as it does between the observations."""
        system = self.expansion.system
        first = system.process.polynomial_terms
        spans = np.abs(self.trend_weights[:, first:]) @ system.data.sites.trend[first:].std(axis=1)
        return float(np.square((np.abs(self.innovations) + 0.5) @ spans))

    def _drift(self, moments: Array, kappa: Array, bend: Array, slope: Array, leaning: Array) -> Array:
        """`bend` bounds the error in κ's mean, and `slope` is twelve times its variance in the cell."""
        system, size = self.expansion.system, np.abs(self.innovations)
        mean, variance = moments[Row.CONDITIONAL_MEAN], moments[Row.CONDITIONAL_VARIANCE]
        varying = np.tensordot(size + 0.5, np.sqrt(slope), axes=1)
        in_mean = np.tensordot(size, bend, axes=1) + leaning * varying
        in_variance = 2 * np.einsum("k...,k...->...", np.abs(kappa), bend)
        transform = system.process.transform
        if transform.curvature:
            surface = np.pad(transform.centre(mean, 0.0), 1, mode="reflect", reflect_type="odd")
            own_slope = np.sqrt(np.fmax(_differences(surface[None])[1][0], 0))
            within = varying * (own_slope + varying) / 12
            in_mean += within + self._drift_in_trend
            in_variance += within * np.sqrt(squares(kappa))
        in_mean /= transform.unit(system.sill)
        variance = np.maximum(transform.matched(mean, variance)[1] - squares(kappa), 1e-300)
        return np.maximum(in_mean / _ESTIMATE_DRIFT, in_variance / (_VARIANCE_DRIFT * variance))


def _inner(values: Array) -> tuple[slice, ...]:
    return slice(None), *[slice(1, -1)] * (values.ndim - 1)


def _differences(values: Array) -> tuple[Array, Array]:
    """The Laplacian and the squared gradient, by cell, of each row inside its border."""
    inner = _inner(values)
    bend, slope = -2.0 * (values.ndim - 1) * values[inner], np.zeros(())
    for axis in range(1, values.ndim):
        behind, ahead = (values[(*inner[:axis], part, *inner[axis + 1 :])] for part in np.s_[:-2, 2:])
        bend += behind
        bend += ahead
        slope = slope + np.square(ahead - behind)
    return bend, slope / 4
