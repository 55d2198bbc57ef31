"""Covariance families and their sums. Sills are partial, and r is distance / length."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..arrays import Array
from ..markup import call_text
from ..messages import GeokrigError
from .checks import finite, non_negative, positive

NIL_SILL = 1e-40
"""A sill that is nothing in effect, but whose covariance matrix still factors."""


class Covariance:
    """One component, or several added with `+`."""

    if TYPE_CHECKING:  # fields of a component

        @property
        def sill(self) -> float: ...
        @property
        def length(self) -> float: ...

    @property
    def components(self) -> tuple[Component, ...]:
        """The terms of the sum, or this one alone."""
        raise NotImplementedError

    def __add__(self, other: Covariance) -> Sum:
        if not isinstance(other, Covariance):
            return NotImplemented
        return Sum(self.components + other.components)


@dataclass(frozen=True, repr=False)
class Sum(Covariance):
    terms: tuple[Component, ...]

    @property
    def components(self) -> tuple[Component, ...]:
        return self.terms

    @property
    def sill(self) -> float:
        """That of all the components."""
        return sum(part.sill for part in self.terms)

    @property
    def length(self) -> float:
        """That of the component with the largest sill."""
        return lead_of(self).length

    def __getattr__(self, name: str) -> Any:
        """The rest of that component's shape, so that a fit's result reads alike with one scale or two."""
        if name not in ("family", "minor_length", "azimuth", "vertical_length", "anisotropic"):
            raise AttributeError(f"A sum of covariances has no {name!r}. Its components may.")
        return getattr(lead_of(self), name)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


@dataclass(frozen=True, repr=False)
class Component(Covariance):
    """`length` lies along `azimuth` (degrees clockwise from north) and `minor_length` across it."""

    family: ClassVar[str]

    sill: float
    length: float
    minor_length: float | None = field(default=None, kw_only=True)
    azimuth: float = field(default=0.0, kw_only=True)
    vertical_length: float | None = field(default=None, kw_only=True)

    __repr__ = call_text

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
        """Whether the length depends on the direction."""
        return self.minor_length not in (None, self.length)

    def correlation(self, r: Array) -> Array:
        """At distances of r lengths."""
        raise NotImplementedError

    def fall(self, r: Array) -> Array:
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


def practical_range(part: Component) -> float:
    """The r at which the correlation falls to 5%, which makes the families' lengths comparable."""
    r = np.geomspace(40, 1e-3, 400)
    return float(np.interp(0.05, part.correlation(r), r))


def varying(covariance: Covariance) -> list[Component]:
    """The components that make one place differ from another."""
    return [part for part in covariance.components if part.sill and not isinstance(part, Constant)]


def screens(covariance: Covariance) -> bool:
    """Whether near observations hide what far ones say (Stein, The screening effect in kriging)."""
    return not any(isinstance(part, Gaussian | Spherical) for part in varying(covariance))


def is_analytic(covariance: Covariance) -> bool:
    """Whether it has no cusp in any derivative."""
    return all(isinstance(part, Gaussian) for part in varying(covariance))


def is_exponential(covariance: Covariance) -> bool:
    return [part.family for part in varying(covariance)] == [Exponential.family]


def lead_of(covariance: Covariance) -> Component:
    """The component that stands for a sum where it has one sill and one length."""
    return max(covariance.components, key=lambda part: (not isinstance(part, Constant), part.sill))


def summed(parts: Iterable[Component]) -> Covariance:
    first, *others = parts
    return Sum((first, *others)) if others else first


def rescaled(covariance: Covariance, values: Mapping[str, float]) -> Covariance:
    """The lead takes any `sill`, `length` and `vertical_length` here. The rest keep their proportions."""
    lead = lead_of(covariance)

    def moved(part: Component) -> Component:
        shares = {
            "sill": ("sill", part.sill / lead.sill if lead.sill else 1.0),
            "length": ("length", part.length / lead.length),
            "minor_length": ("length", (part.minor_length or 0) / lead.length),
            "vertical_length": (
                "vertical_length",
                (part.vertical_length or part.length) / (lead.vertical_length or lead.length),
            ),
        }
        changes = {
            name: values[key] * share for name, (key, share) in shares.items() if key in values and share
        }
        return part if isinstance(part, Constant) else replace(part, **changes)

    return summed(map(moved, covariance.components))


def _decay(exponent: Array) -> Array:
    # Beyond this the result is nil anyway, and subnormal numbers slow every later product a hundredfold.
    most = 30.0 if np.result_type(exponent) == np.float32 else 150.0
    fresh = np.asarray(np.multiply(exponent, -1.0))
    if not fresh.min(initial=0) > -most:
        fresh.clip(-most, np.inf, out=fresh)
    return np.exp(fresh, out=fresh)[()]


class Exponential(Component):
    """C = sill exp(-r): a rough field, related up to about 3 lengths.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Exponential(1, 400) + gk.Constant(0.1)
    Exponential(sill=1, length=400) + Constant(sill=0.1)
    """

    family = "exponential"

    def correlation(self, r: Array) -> Array:
        return _decay(r)

    def fall(self, r: Array) -> Array:
        return _decay(r)


class Gaussian(Component):
    """C = sill exp(-r²): a very smooth field, related up to about 1.7 lengths.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Gaussian(1, 400) + gk.Constant(0.1)
    Gaussian(sill=1, length=400) + Constant(sill=0.1)
    """

    family = "gaussian"

    def correlation(self, r: Array) -> Array:
        return _decay(r * r)

    def fall(self, r: Array) -> Array:
        return 2 * r * _decay(r * r)


class Spherical(Component):
    """C = sill (1 - 1.5 r + 0.5 r³) up to r = 1, then 0: a rough field whose length is its range.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Spherical(1, 400) + gk.Constant(0.1)
    Spherical(sill=1, length=400) + Constant(sill=0.1)
    """

    family = "spherical"

    def correlation(self, r: Array) -> Array:
        remaining = np.maximum(1 - r, 0.0)
        return remaining * remaining * (1.5 - 0.5 * remaining)

    def fall(self, r: Array) -> Array:
        return 1.5 * np.maximum(1 - r * r, 0.0)


class Matern32(Component):
    """C = sill (1 + r) exp(-r): a fairly smooth field, related up to about 4.7 lengths.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Matern32(1, 400) + gk.Constant(0.1)
    Matern32(sill=1, length=400) + Constant(sill=0.1)
    """

    family = "matern32"

    def correlation(self, r: Array) -> Array:
        return (1 + r) * _decay(r)

    def fall(self, r: Array) -> Array:
        return r * _decay(r)


class Matern52(Component):
    """C = sill (1 + r + r²/3) exp(-r): a smooth field, related up to about 5.9 lengths.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Matern52(1, 400) + gk.Constant(0.1)
    Matern52(sill=1, length=400) + Constant(sill=0.1)
    """

    family = "matern52"

    def correlation(self, r: Array) -> Array:
        value = r * (1 / 3) + 1
        value *= r
        value += 1
        value *= _decay(r)
        return value

    def fall(self, r: Array) -> Array:
        return r * (1 + r) / 3 * _decay(r)


@dataclass(frozen=True, repr=False)
class Matern(Component):
    """C = sill 2^(1-ν) r^ν K_ν(r) / Γ(ν), with K_ν the modified Bessel function of the second kind.

    Parameters
    ----------
    sill : float
        The partial sill: the variance on the transformed scale, without the nugget.
    length : float
        r is the distance over this. In the units of the CRS, or metres for longitude and latitude.
    nu : float
        The smoothness ν, up to 30. 0.5 is the exponential.
    minor_length : float, optional
        The length across the azimuth, if it differs.
    azimuth : float, default 0
        The direction of `length`, in degrees clockwise from north.
    vertical_length : float, optional
        The length along z, in its units. By default `length`.

    Examples
    --------
    >>> gk.Matern(1, 400, 0.8) + gk.Constant(0.1)
    Matern(sill=1, length=400, nu=0.8) + Constant(sill=0.1)
    """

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


@dataclass(frozen=True, repr=False)
class Constant(Component):
    """C = sill at any distance: a variance that all places share, such as a between-event term.

    Parameters
    ----------
    sill : float
        The variance, on the transformed scale.
    minor_length, azimuth, vertical_length : float, optional
        They have no effect.

    Examples
    --------
    >>> (gk.Exponential(0.64, 10_000) + gk.Constant(0.36)).sill
    1.0
    """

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
