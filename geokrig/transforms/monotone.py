"""Any rising curve, held between bounds. Its moments are Hermite series, which docs/methods.md derives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..numerics.hermite import Expander
from ..numerics.nodes import Nodes
from .base import Curve, Normals, Row, Transform
from .series_moments import block_moments


@dataclass(frozen=True, kw_only=True)
class Monotone(Transform):
    """Nodes are laid out for the Gaussian field itself, so `slope` and `kernel` are those of Z.

    With another `order`, the kernel is that power of the covariance, as in a later term of the series.
    """

    curvature, closed_form, extra_rows = 0.0, False, 2

    curve: Curve
    bounds: tuple[float, float] = (-math.inf, math.inf)
    order: int = 1

    @property
    def distribution(self) -> str:  # type: ignore[override]
        return self.curve.distribution

    @cached_property
    def limits(self) -> tuple[float, float]:  # type: ignore[override]
        return max(self.bounds[0], self.curve.floor), self.bounds[1]

    @cached_property
    def kinks(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = (float(self.curve.forward(end)) if math.isfinite(end) else end for end in self.limits)
        return -math.inf if math.isnan(low) else low, high

    @cached_property
    def series(self) -> Expander:
        return Expander(self.curve.shifted, *self.kinks, self.curve.growth, self.curve.nodes)

    def formula(self, name: str) -> str:
        return self.curve.formula(name)

    def forward(self, values: Array | float) -> Array:
        low, high = self.limits
        return np.where((values >= low) & (values <= high), self.curve.forward(values), np.nan)

    def shifted(self, z: Array, /) -> Array:
        return self.curve.shifted(np.clip(z, *self.kinks))

    def unshifted(self, mean: Array) -> Array:
        return np.clip(super().unshifted(mean), *self.limits)  # only round-off takes a mean past them

    def slope(self, mean: Array | float) -> float:
        return 1.0

    def unit(self, sill: float) -> float:
        return math.sqrt(sill) / 3

    def kernel(self, covariance: Array, /) -> Array:
        return covariance if self.order == 1 else covariance**self.order

    def inverse_kernel(self, covariance: Array, /) -> Array:
        return covariance

    def mean(self, centre: Array, variance: Array | float, /) -> Array:
        return self.series(centre, variance, 0).mean

    def centre(self, mean: Array, variance: Array | float, /) -> Array:
        return self.series.centre(mean, variance, self.forward(self.unshifted(mean)))

    def mean_of_median(self, median: Array, sill: float, nugget: float) -> Array:
        raise NotImplementedError("A model refuses a variance in the data's units with this transform.")

    def mean_gap(self, centre: Array, variance: Array, other: Array, other_variance: Array | float) -> Array:
        """The integral of F (1 - G) + G (1 - F) over the values, between the quantiles of both normals."""
        from scipy.special import ndtr

        one, two = np.broadcast_arrays(centre, np.sqrt(variance), other, np.sqrt(other_variance))[::2]
        sds = [np.maximum(np.sqrt(each), 1e-100) + 0 * one for each in (variance, other_variance)]
        steps = np.linspace(-5, 7, 61).reshape(-1, *[1] * one.ndim)
        edges = np.sort(np.clip(np.concatenate([one + sds[0] * steps, two + sds[1] * steps]), *self.kinks), 0)
        middle = (edges[1:] + edges[:-1]) / 2
        first, second = ndtr((middle - one) / sds[0]), ndtr((middle - two) / sds[1])
        return ((first + second - 2 * first * second) * np.diff(self.shifted(edges), axis=0)).sum(axis=0)

    def surface(self, nodes: Nodes) -> Array:
        return nodes.prior_mean + nodes.residual

    def span(self, nodes: Nodes) -> Array:
        variance, centre, (low, high) = nodes.conditional_variance, self.surface(nodes), self.kinks
        inside, sd = np.minimum(centre - low, high - centre), np.sqrt(variance) + 1e-150
        # Beyond a kink the mean falls as a normal's tail does, until nothing is left of it.
        depth = np.where(inside < -5 * sd, -1, np.clip(-inside / sd, 0, 3))
        bend = (1 + depth) / np.hypot(sd, np.maximum(inside, 0) / 3)
        return 1 / np.maximum(bend, self.curve.bend(variance) + 1e-150)

    def normals(self, moments: Array, weights: Sequence[float] | Array) -> Normals:
        """The discrete Gaussian model. The parts of a mixture share one smoothing, and keep their means."""
        mean, variance = moments[:, Row.CONDITIONAL_MEAN], moments[:, Row.CONDITIONAL_VARIANCE]
        whole = np.maximum(moments[:, -1], 0)
        centre = self.series.centre(mean, whole, moments[:, -2])
        series, shared = self.series(centre, whole), whole
        for _ in range(50):  # the series is convex, so Newton's method falls steadily
            excess = series.covariance(series, shared) - variance * (1 + 1e-9)
            step = np.where(excess > 0, excess / (series.covariance(series, shared, rate=True) + 1e-300), 0)
            shared = np.maximum(shared - step, 0)
            if not (step > 1e-5 * shared + 1e-12 * whole).any():
                break
        smoothing = np.tensordot(weights, whole - shared, axes=1)
        if len(moments) > 1:
            centre = self.series.centre(mean, shared + smoothing, centre)
        return _Smoothed(self, centre, np.sqrt(shared), smoothing)

    def block_moments(self, nodes: Nodes, estimator: str) -> Array:
        return block_moments(self.series, nodes)

    def update(
        self, moments: Array, move: Array, trend_move: Array, gain: Array, through_trend: Array
    ) -> None:
        raise NotImplementedError("A live map without a closed form is drawn afresh.")


@dataclass(frozen=True)
class _Smoothed(Normals):
    """The function is h averaged over a normal with the variance `smoothing`, which a block averages out."""

    transform: Monotone
    smoothing: Array

    def value(self, level: Array) -> Array:
        return self.transform.unshifted(self.transform.mean(level, self.smoothing))

    def level(self, value: float) -> Array:
        transform, (floor, ceiling) = self.transform, self.transform.limits
        if value == floor:  # a block counts as wholly at its floor when all but 0.1% of it is
            return transform.kinks[0] - 3 * np.sqrt(self.smoothing)
        if value >= ceiling or np.isnan(transform.forward(value)):
            return np.full_like(self.smoothing, np.inf if value >= ceiling else -np.inf)
        return transform.centre(np.array(value + transform.shift), self.smoothing)

    def slope(self, level: Array) -> Array:
        least = 1e-10 * np.square(self.sd).max(axis=0)  # the series differentiates over its own width
        inside = np.isfinite(level) & (level != self.transform.kinks[0] - 3 * np.sqrt(self.smoothing))
        slope = self.transform.series(np.where(inside, level, 0), self.smoothing + least, 1).slope
        return np.where(inside, slope, np.inf)
