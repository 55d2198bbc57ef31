"""Any rising curve, held between bounds. Its moments are Hermite series, which docs/methods.md derives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..numerics.hermite import Expander
from ..numerics.nodes import Nodes
from .base import Curve, Transform


@dataclass(frozen=True, kw_only=True)
class Monotone(Transform):
    """Nodes are laid out for the Gaussian field itself, so `slope` and `kernel` are those of Z."""

    curvature, closed_form, extra_rows = 0.0, False, 2

    curve: Curve
    bounds: tuple[float, float] = (-math.inf, math.inf)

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
        return covariance

    inverse_kernel = kernel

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

    def block_moments(self, nodes: Nodes, estimator: str) -> Array:
        from .series_moments import block_moments

        return block_moments(self.series, nodes)

    def update(
        self, moments: Array, move: Array, trend_move: Array, gain: Array, through_trend: Array
    ) -> None:
        raise NotImplementedError("A live map without a closed form is drawn afresh.")
