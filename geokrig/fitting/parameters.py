"""A candidate model's free parameters, as numbers without units that an optimiser can move."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.covariance import (
    Component,
    Constant,
    Covariance,
    Exponential,
    lead_of,
    practical_range,
    rescaled,
    summed,
)
from ..model.model import ModelSpec
from ..model.process import Process

Point = Mapping[str, float]
"""Coordinates by name. Each is the logarithm of a ratio to the data's own scale, but for the azimuth.

`range` is the distance at which correlation falls to 5%. A free ellipse is `plus` and `cross`, its log
axis ratio times the cosine and sine of twice its azimuth: unlike a ratio and an angle, these are smooth
where the ellipse is a circle. A sum's further components have `sill_2`, `range_2` and so on, and share the
first one's direction and proportions.
"""

MOST_RATIO = 30.0  # of the two lengths; by judgement, beyond what scattered points can show
LEAST_START = 0.02  # of the variance, for any part of it; by judgement
NOISES = ("nugget", "error_sd")
_BOUNDS = {
    "sill": (1e-8, 1e6),
    "noise": (1e-9, 1e3),
    "range": (1e-5, 10.0),
    "minor": (1e-5, 10.0),
    "vertical": (1e-5, 100.0),
}


@dataclass(frozen=True)
class Scales:
    """The data's variance, their horizontal and vertical extent, and whether some noise is given."""

    variance: float
    width: float
    height: float
    known_noise: bool


@dataclass(frozen=True, eq=False)
class Candidate:
    """The parameters of `template` named in `fitted` are free.

    If `proportional`, the fitted sill and length scale all the template's sills and lengths together.
    `beliefs` are lognormal priors, as a median and the standard deviation of its logarithm, which stand in
    for those that are scaled to the data. `start` is a point worth trying. If it wins and `may_pair`, a
    second scale is tried beside it.
    """

    template: Process
    fitted: tuple[str, ...]
    scales: Scales
    proportional: bool = False
    beliefs: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    start: Point | None = None
    may_pair: bool = False

    @cached_property
    def parts(self) -> dict[str, Component]:
        """The components that have parameters of their own, by the ending of those names."""
        covariance = self.template.model.covariance
        return {"": lead_of(covariance)} if self.proportional else endings(covariance.components)

    @property
    def lead(self) -> Component:
        return self.parts[""]

    @property
    def family(self) -> str:
        return "+".join(part.family for part in self.parts.values())

    @cached_property
    def _practical_ranges(self) -> dict[str, float]:
        return {ending: practical_range(part) for ending, part in self.parts.items()}

    @property
    def _practical_range(self) -> float:
        return self._practical_ranges[""]

    def paired(self, first: type[Component], second: type[Component]) -> Candidate:
        """The same with two scales."""
        model = self.template.model
        shape = {name: getattr(self.lead, name) for name in ("minor_length", "azimuth", "vertical_length")}
        model = replace(model, covariance=first(self.lead.sill, 1.0, **shape) + second(self.lead.sill, 1.0))
        fitted = (*self.fitted, "sill_2", "length_2")
        return replace(self, template=replace(self.template, model=model), fitted=fitted, may_pair=False)

    def point_like(self, model: ModelSpec) -> Point:
        """That model's ranges and direction, and its shares of the variance."""
        parts, point = endings(model.covariance.components), {}
        total = sum(part.sill for part in parts.values()) + model.nugget + model.error_sd**2 or 1.0
        for ending, part in parts.items():
            size = math.sqrt(part.length * (part.minor_length or part.length)) * practical_range(part)
            point["range" + ending] = math.log(size / self.scales.width)
            point["sill" + ending] = math.log(max(part.sill / total, LEAST_START))
        first = parts[""]
        ratio, angle = (
            math.log(first.length / (first.minor_length or first.length)),
            math.radians(first.azimuth),
        )
        tall = (first.vertical_length or first.length) * practical_range(first) / (self.scales.height or 1.0)
        return point | {
            "noise": math.log(max((model.nugget + model.error_sd**2) / total, LEAST_START)),
            "minor": point["range"] - ratio / 2,
            "vertical": math.log(tall),
            "azimuth": angle,
            "plus": ratio * math.cos(2 * angle),
            "cross": ratio * math.sin(2 * angle),
        }

    @cached_property
    def names(self) -> tuple[str, ...]:
        renamed = {"length": "range", "minor_length": "minor", "vertical_length": "vertical"}
        renamed |= dict.fromkeys(NOISES, "noise") | {"length" + end: "range" + end for end in self.parts}
        if {"length", "minor_length", "azimuth"} <= set(self.fitted):
            renamed |= {"minor_length": "plus", "azimuth": "cross"}
        return tuple(renamed.get(name, name) for name in self.fitted)

    def pure_noise(self) -> Candidate:
        """The rival in which nothing is correlated. Its length means nothing."""
        model = replace(self.template.model, covariance=Exponential(0.0, self.scales.width))
        noise = "error_sd" if "error_sd" in self.fitted else "nugget"
        return Candidate(replace(self.template, model=model), (noise,), self.scales)

    def _range_of(self, length: float) -> float:
        return math.log(length * self._practical_range / self.scales.width)

    @cached_property
    def bounds(self) -> Array:
        """(lower and upper, parameters). Where the azimuth is free, `length` is the longer axis."""
        bounds = {name: [math.log(end) for end in ends] for name, ends in _BOUNDS.items()}
        if "azimuth" in self.names and "minor" in self.names:
            longest = self._range_of(self.lead.length)
            bounds["minor"] = [longest - math.log(MOST_RATIO), longest]
        elif "azimuth" in self.names and self.lead.minor_length:
            shortest = self._range_of(self.lead.minor_length)
            bounds["range"] = [shortest, shortest + math.log(MOST_RATIO)]
        listed = [bounds.get(kind_of(name), [-np.inf, np.inf]) for name in self.names]
        return np.array(listed).reshape(-1, 2).T

    def vector(self, point: Point) -> Array:
        return np.clip([point.get(name, 0.0) for name in self.names], *self.bounds)

    def point(self, vector: Array) -> dict[str, float]:
        return dict(zip(self.names, vector.tolist(), strict=True))

    def parameters(self, vector: Array) -> dict[str, float]:
        """The fitted parameters, in the model's own names and units."""
        point, found = self.point(vector), {}
        root = math.exp(math.hypot(point.get("plus", 0.0), point.get("cross", 0.0)) / 2)
        for ending, size in self._practical_ranges.items():
            if "sill" + ending in point:
                found["sill" + ending] = self.scales.variance * math.exp(point["sill" + ending])
            if ending and "range" + ending in point:
                found["length" + ending] = self.scales.width / size * math.exp(point["range" + ending]) * root
        for name, key in (("length", "range"), ("minor_length", "minor"), ("vertical_length", "vertical")):
            if key in point:
                size = self.scales.height if key == "vertical" else self.scales.width
                found[name] = size / self._practical_range * math.exp(point[key])
        if "azimuth" in point:
            found["azimuth"] = math.degrees(point["azimuth"]) % 180
        if "plus" in point:
            middle = found["length"]
            azimuth = math.degrees(math.atan2(point["cross"], point["plus"]) / 2) % 180
            found |= {"length": middle * root, "minor_length": middle / root, "azimuth": azimuth}
        if "noise" in point:
            noise = self.scales.variance * math.exp(point["noise"])
            found |= {"nugget": noise} if "nugget" in self.fitted else {"error_sd": math.sqrt(noise)}
        return found

    def process(self, vector: Array) -> Process:
        found = self.parameters(vector)
        noise: dict[str, Any] = {name: found.pop(name) for name in NOISES if name in found}
        model, lead = self.template.model, self.lead
        if self.proportional and any(part.vertical_length for part in model.covariance.components):
            found["vertical_length"] = (lead.vertical_length or lead.length) * found["length"] / lead.length
        covariance = rescaled(model.covariance, found) if self.proportional else self._with(found)
        return replace(self.template, model=replace(model, covariance=covariance, **noise))

    def _with(self, found: dict[str, float]) -> Covariance:
        first = replace(self.lead, **{name: value for name, value in found.items() if name == kind_of(name)})
        parts = [first]
        for ending, part in list(self.parts.items())[1:]:
            length = found["length" + ending]
            shape = {
                name: None if own is None else own / first.length * length
                for name, own in (
                    ("minor_length", first.minor_length),
                    ("vertical_length", first.vertical_length),
                )
            }
            parts.append(
                replace(part, sill=found["sill" + ending], length=length, azimuth=first.azimuth, **shape)
            )
        constants = [part for part in self.template.model.covariance.components if isinstance(part, Constant)]
        return summed(parts + constants)


def endings(components: Sequence[Component]) -> dict[str, Component]:
    """By what follows the names of their parameters. A constant's sill is never fitted."""
    varying = [part for part in components if not isinstance(part, Constant)]
    return {f"_{at}" * (at > 1): part for at, part in enumerate(varying, 1)}


def kind_of(name: str) -> str:
    """Without the ending that tells its component."""
    return name.rstrip("_0123456789")
