"""What geokrig asks of every transform. `Monotone` adds the series that stand in for closed forms."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..numerics.nodes import Nodes

ESTIMATORS = ("unbiased", "loglinear")
POSTERIOR = "posterior"
"""The estimator of a Bayesian field: the conditional mean, with the known-mean error variance."""


class Row(IntEnum):
    """The rows of a moments array, which has one column for each block. The means are of W + shift."""

    ESTIMATE = 0
    ERROR_VARIANCE = 1
    CONDITIONAL_MEAN = 2
    CONDITIONAL_VARIANCE = 3
    BLOCK_VARIANCE = 4  # Var(W_S), before any observation
    PRIOR_MEAN = 5  # E(W_S), before any observation but with the estimated trend
    ESTIMATE_VARIANCE = 6  # the estimate's own variance over all possible data
    TERMS = 7  # from here on, the block's mean of each trend term


class Curve(ABC):
    """A rising function h from Z to W + shift."""

    distribution: ClassVar[str]
    """What the values are called, such as "lognormal"."""
    floor: ClassVar[float] = -math.inf
    """The value of every Z under some level, if there is one."""
    nodes: ClassVar[int] = 24
    """Gauss nodes that hold its mean over a normal to 1e-6."""

    def bend(self, variance: Array) -> Array | float:
        """About h″/h′, once h is smoothed by a normal, apart from what a floor adds."""
        return 0.0

    def growth(self, sd: Array) -> Array | float:
        """How far up, in standard deviations, h² moves the weight of a normal."""
        return 2**0.5

    @abstractmethod
    def formula(self, name: str) -> str:
        """Z in words, for a quantity of this name."""

    @abstractmethod
    def forward(self, values: Array | float) -> Array:
        """Z, and NaN for a value that the model holds impossible."""

    @abstractmethod
    def shifted(self, z: Array, /) -> Array:
        """h(Z)"""


@dataclass(frozen=True)
class Transform(Curve):
    """W + shift = h(Z). Every `mean` below is one of W + shift, and `centre` one of Z."""

    curvature: ClassVar[float]
    """h″/h′ of a closed form. Where it is 0, nodes need only resolve Z."""
    logarithmic: ClassVar[bool] = False
    """Whether Z is ln(W + shift), which the log-linear estimator needs."""
    closed_form: ClassVar[bool] = True
    """Whether two moments fix a block's distribution, and `update` can alter them."""
    extra_rows: ClassVar[int] = 0
    """Rows of its own, at the end of a moments array."""
    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    """The floor and the ceiling of W. A value at one says only that Z lies beyond its kink."""
    kinks: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    """The same two on Z's scale."""

    shift: float = 0.0

    def inverse(self, z: Array) -> Array:
        return self.unshifted(self.shifted(z))

    def unshifted(self, mean: Array) -> Array:
        """In the data's units. A zero comes back as zero, not as round-off."""
        if not self.shift:
            return mean
        return np.where(np.abs(mean - self.shift) < 1e-14 * self.shift, 0.0, mean - self.shift)

    @abstractmethod
    def slope(self, mean: Array | float) -> Array | float:
        """h′ where h has this value."""

    @abstractmethod
    def unit(self, sill: float) -> float:
        """The change in Z that the tolerances on a mean are fractions of."""

    @abstractmethod
    def kernel(self, covariance: Array, /) -> Array:
        """From the covariance of Z at two places to that of W, over the product of their slopes."""

    @abstractmethod
    def inverse_kernel(self, covariance: Array, /) -> Array: ...

    @abstractmethod
    def centre(self, mean: Array, variance: Array | float, /) -> Array:
        """The mean of a normal Z that has this variance and gives this mean."""

    @abstractmethod
    def mean(self, centre: Array, variance: Array | float, /) -> Array:
        """The inverse of `centre`."""

    @abstractmethod
    def mean_of_median(self, median: Array, sill: float, nugget: float) -> Array:
        """Where the sill is a variance of W itself."""

    def matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The centre and variance of the normal Z that gives W these moments. It is exact at a point."""
        slope = self.slope(mean)
        spread = self.inverse_kernel(variance / slope / slope)
        return self.centre(mean, spread), spread

    def normals(self, moments: Array, weights: Sequence[float] | Array) -> Normals:
        """The distribution of each block, from the moments (parts, rows, blocks) of a mixture."""
        centre, spread = self.matched(moments[:, Row.CONDITIONAL_MEAN], moments[:, Row.CONDITIONAL_VARIANCE])
        return Normals(self, centre, np.sqrt(spread))

    @property
    def bends(self) -> bool:
        return bool(self.curvature) or not self.closed_form

    def span(self, nodes: Nodes) -> Array:
        """The change in Z at each node over which its mean bends as exp does over 1."""
        return np.ones((1, 1))

    @abstractmethod
    def mean_gap(self, centre: Array, variance: Array, other: Array, other_variance: Array | float) -> Array:
        """E|h(X) - h(Y)| for independent normals."""

    @abstractmethod
    def surface(self, nodes: Nodes) -> Array:
        """On Z's scale, the surface that the nodes have to resolve."""

    @abstractmethod
    def block_moments(self, nodes: Nodes, estimator: str) -> Array:
        """The rows of `Row`."""

    @abstractmethod
    def update(
        self, moments: Array, move: Array, trend_move: Array, gain: Array, through_trend: Array
    ) -> None:
        """Alter moments for new observations: with kriging/update.py's symbols, κ·z, η·z, κ·κ and κ·η."""


@dataclass(frozen=True)
class Normals:
    """A block's value as a rising function of a normal level. `centre` and `sd` are (parts, blocks)."""

    transform: Transform
    centre: Array
    sd: Array

    def value(self, level: Array) -> Array:
        return self.transform.inverse(level)

    def level(self, value: float) -> Array:
        """The greatest level that gives no more than this value."""
        return np.nan_to_num(self.transform.forward(value), nan=-np.inf)

    def slope(self, level: Array) -> Array | float:
        return self.transform.slope(self.transform.shifted(level)) if np.isfinite(level) else 1.0
