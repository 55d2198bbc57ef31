"""A candidate model's free parameters, as numbers without units that an optimiser can move."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.covariance import Component, Exponential, lead_of, practical_range, rescaled
from ..model.process import Process

Point = Mapping[str, float]
"""Coordinates by name. Each is the logarithm of a ratio to the data's own scale, but for the azimuth.

`range` is the distance at which correlation falls to 5%. A free ellipse is `plus` and `cross`, its log
axis ratio times the cosine and sine of twice its azimuth: unlike a ratio and an angle, these are smooth
where the ellipse is a circle.
"""

MOST_RATIO = 30.0  # of the two lengths; by judgement, beyond what scattered points can show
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
    """

    template: Process
    fitted: tuple[str, ...]
    scales: Scales
    proportional: bool = False

    @cached_property
    def lead(self) -> Component:
        return lead_of(self.template.model.covariance)

    @cached_property
    def _practical_range(self) -> float:
        return practical_range(self.lead)

    @cached_property
    def names(self) -> tuple[str, ...]:
        renamed = {"length": "range", "minor_length": "minor", "vertical_length": "vertical"}
        renamed |= dict.fromkeys(NOISES, "noise")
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
        return np.array([bounds.get(name, [-np.inf, np.inf]) for name in self.names]).reshape(-1, 2).T

    def vector(self, point: Point) -> Array:
        return np.clip([point.get(name, 0.0) for name in self.names], *self.bounds)

    def point(self, vector: Array) -> dict[str, float]:
        return dict(zip(self.names, vector.tolist(), strict=True))

    def parameters(self, vector: Array) -> dict[str, float]:
        """The fitted parameters, in the model's own names and units."""
        point, found = self.point(vector), {}
        if "sill" in point:
            found["sill"] = self.scales.variance * math.exp(point["sill"])
        for name, key in (("length", "range"), ("minor_length", "minor"), ("vertical_length", "vertical")):
            if key in point:
                size = self.scales.height if key == "vertical" else self.scales.width
                found[name] = size / self._practical_range * math.exp(point[key])
        if "azimuth" in point:
            found["azimuth"] = math.degrees(point["azimuth"]) % 180
        if "plus" in point:
            root, middle = math.exp(math.hypot(point["plus"], point["cross"]) / 2), found["length"]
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
        covariance = rescaled(model.covariance, found) if self.proportional else replace(lead, **found)
        return replace(self.template, model=replace(model, covariance=covariance, **noise))
