"""Covariance families and their sums. Sills are partial, and r is distance / length."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .checks import finite, non_negative, positive


class Covariance:
    """One component, or several added with `+`."""

    @property
    def components(self) -> tuple[Component, ...]:
        raise NotImplementedError

    def __add__(self, other: Covariance) -> Sum:
        if not isinstance(other, Covariance):
            return NotImplemented
        return Sum(self.components + other.components)


@dataclass(frozen=True)
class Sum(Covariance):
    terms: tuple[Component, ...]

    @property
    def components(self) -> tuple[Component, ...]:
        return self.terms


@dataclass(frozen=True)
class Component(Covariance):
    """`length` lies along `azimuth` (degrees clockwise from north) and `minor_length` across it."""

    family: ClassVar[str]

    sill: float
    length: float
    minor_length: float | None = field(default=None, kw_only=True)
    azimuth: float = field(default=0.0, kw_only=True)
    vertical_length: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sill", non_negative("The sill", self.sill))
        object.__setattr__(self, "azimuth", finite("The azimuth", self.azimuth))
        for name in ("length", "minor_length", "vertical_length"):
            if name == "length" or getattr(self, name) is not None:
                label = f"The {name.replace('_', ' ')}"
                object.__setattr__(self, name, positive(label, getattr(self, name)))

    @property
    def components(self) -> tuple[Component, ...]:
        return (self,)

    @property
    def anisotropic(self) -> bool:
        return self.minor_length not in (None, self.length)

    def correlation(self, r: Array) -> Array:
        raise NotImplementedError

    def _fall(self, r: Array) -> Array:
        """-dρ/dr, for r above 0. Families that are fitted often have it in closed form."""
        return (self.correlation(r * (1 - 1e-5)) - self.correlation(r * (1 + 1e-5))) / (2e-5 * r)

    def metric(self, curved: bool, vertical: bool) -> Array:
        """The matrix that turns a step in the frame into a step whose norm is r."""
        lengths = [self.length, self.minor_length or self.length]
        lengths += [self.length] * curved + [self.vertical_length or self.length] * vertical
        rotation = np.eye(len(lengths))
        if self.anisotropic:
            sine, cosine = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
            rotation[:2, :2] = [[sine, cosine], [cosine, -sine]]
        return rotation / np.array(lengths)[:, None]


def reach(part: Component) -> float:
    """The r at which the correlation falls to 5%, which makes the families' lengths comparable."""
    r = np.geomspace(40, 1e-3, 400)
    return float(np.interp(0.05, part.correlation(r), r))


def _decay(exponent: Array) -> Array:
    # Beyond this the result is nil anyway, and subnormal numbers slow every later product a hundredfold.
    most = 30.0 if np.result_type(exponent) == np.float32 else 150.0
    return np.exp(-exponent if np.max(exponent, initial=0) < most else np.maximum(-exponent, -most))


class Exponential(Component):
    """exp(-r)"""

    family = "exponential"

    def correlation(self, r: Array) -> Array:
        return _decay(r)

    def _fall(self, r: Array) -> Array:
        return _decay(r)


class Gaussian(Component):
    """exp(-r²)"""

    family = "gaussian"

    def correlation(self, r: Array) -> Array:
        return _decay(r * r)

    def _fall(self, r: Array) -> Array:
        return 2 * r * _decay(r * r)


class Spherical(Component):
    """1 - 1.5 r + 0.5 r³ up to r = 1, then 0"""

    family = "spherical"

    def correlation(self, r: Array) -> Array:
        remaining = np.maximum(1 - r, 0.0)
        return remaining * remaining * (1.5 - 0.5 * remaining)

    def _fall(self, r: Array) -> Array:
        return 1.5 * np.maximum(1 - r * r, 0.0)


class Matern32(Component):
    """(1 + r) exp(-r)"""

    family = "matern32"

    def correlation(self, r: Array) -> Array:
        return (1 + r) * _decay(r)

    def _fall(self, r: Array) -> Array:
        return r * _decay(r)


class Matern52(Component):
    """(1 + r + r²/3) exp(-r)"""

    family = "matern52"

    def correlation(self, r: Array) -> Array:
        return (1 + r * (1 + r / 3)) * _decay(r)

    def _fall(self, r: Array) -> Array:
        return r * (1 + r) / 3 * _decay(r)


@dataclass(frozen=True)
class Matern(Component):
    """2^(1-ν) r^ν K_ν(r) / Γ(ν)"""

    family = "matern"

    nu: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", positive("The Matérn nu", self.nu))
        if self.nu > 30:
            raise GeokrigError(f"A Matérn nu of {self.nu:g} overflows. Use the Gaussian family, its limit.")

    def correlation(self, r: Array) -> Array:
        from scipy.special import gamma, kve

        r = np.minimum(r, 1e4)
        with np.errstate(over="ignore", invalid="ignore"):
            value = 2 ** (1 - self.nu) / gamma(self.nu) * r**self.nu * kve(self.nu, r) * _decay(r)
        return np.where(np.isfinite(value), value, 1.0)


@dataclass(frozen=True)
class Constant(Component):
    """A variance that all places share, such as an earthquake's between-event term."""

    family = "constant"

    length: float = field(default=1.0, init=False, repr=False)

    def correlation(self, r: Array) -> Array:
        return np.ones_like(r)

    def metric(self, curved: bool, vertical: bool) -> Array:
        return np.zeros_like(super().metric(curved, vertical))


FITTED_FAMILIES: dict[str, type[Component]] = {
    kind.family: kind for kind in (Exponential, Gaussian, Spherical, Matern32, Matern52)
}
FAMILIES: dict[str, type[Component]] = {**FITTED_FAMILIES, "matern": Matern, "constant": Constant}
