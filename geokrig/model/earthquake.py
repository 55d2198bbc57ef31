"""What is known of the shaking before any station reports. docs/earthquake-model.md has the sources."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from .covariates import Covariate
from .crs import is_lonlat, reproject, wgs84, wrap_longitude
from .distance import Rupture
from .model import ModelSpec
from .observations import Observations, frame_of
from .priors import Moments

Normal = tuple[float, float]
"""A mean and a standard deviation."""


class Shaking(NamedTuple):
    """Normal priors on the coefficients. `looseness` widens the priors of the covariance."""

    spreading: Normal
    anelastic: Normal
    site: Normal
    looseness: float = 1.0


MEASURES = {
    # Round numbers among those of published models, and not fitted to any event.
    "pga": Shaking((-1.1, 0.35), (-0.4, 0.35), (-0.45, 0.2)),
    # Boore, Stewart, Seyhan and Atkinson give -1.02 at magnitude 6, -0.34, and -0.84, which is taken down by
    # a quarter as PGA's -0.6 is, for soft ground that yields. Si and Midorikawa give -1 and -0.46.
    "pgv": Shaking((-1.0, 0.35), (-0.35, 0.25), (-0.63, 0.25)),
    # At magnitudes 5 to 7, the first of those models is within two standard deviations at every period.
    # Any wider, and the lognormal mean of the first map would rise with distance.
    "": Shaking((-1.0, 0.45), (-0.45, 0.35), (-0.6, 0.4), 2.0),
}
ABOUT_A_MEDIAN = {"constant": 0.5, "spreading": 0.15, "anelastic": 0.25, "site": 0.15}
"""How far one event strays from a ground-motion model, as standard deviations. By judgement."""
DISTANT_SD = 0.1
"""Of the anelastic slope far beyond the stations: small enough that the mean falls as far as any map goes."""
RESIDUALS = {"sill": (0.2, 0.6), "length": (30.0, 0.8), "nugget": (0.17, 0.5)}
"""Medians, the length's in km, and standard deviations of their logarithms. Together 0.6², as is usual."""
_SURROUNDINGS = 0.5  # degrees of latitude round a rupture, within which most damage is done; by judgement


def measure_of(name: str, transform: str) -> str:
    """A key of `MEASURES`, by the name of the values."""
    found = set(re.findall(r"(?<![a-z])pg[av](?![a-z])", name.casefold()))
    return found.pop() if len(found) == 1 and transform == "log" else ""


def lognormal_priors(observations: Observations, transform: str) -> dict[str, tuple[float, float]]:
    """Of the sill, length and nugget: each one's median, and the standard deviation of its logarithm."""
    looseness = MEASURES[measure_of(observations.name, transform)].looseness
    units = {"length": frame_of(observations).length("A length", "1km")}
    return {name: (median * units.get(name, 1), sd * looseness) for name, (median, sd) in RESIDUALS.items()}


def gamma_priors(observations: Observations, transform: str) -> dict[str, Moments]:
    """The nearest to those, by the mean and variance of the logarithm, as a gamma's mean and variance."""
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    def nearest(median: float, sd: float) -> Moments:
        shape = brentq(lambda shape: polygamma(1, shape) - sd**2, 0.01, 1e3)
        scale = median / math.exp(digamma(shape))
        return shape * scale, shape * scale**2

    return {name: nearest(*prior) for name, prior in lognormal_priors(observations, transform).items()}


def surroundings(rupture: Covariate, stations: Observations) -> Observations:
    """Places that a map should hold: the stations, and the ground round the rupture."""
    if not isinstance(rupture, Rupture) or stations.crs is None:
        return stations
    longitude, latitude, _ = np.reshape(rupture.triangles, (-1, 3, 1)).transpose(1, 0, 2)
    east = longitude + _SURROUNDINGS * np.array([-1, 1, 0, 0]) / np.maximum(np.cos(np.radians(latitude)), 0.1)
    north = np.clip(latitude + _SURROUNDINGS * np.array([0, 0, -1, 1]), -90, 90)
    x, y = reproject(wrap_longitude(east.ravel(), 0.0, wgs84()), north.ravel(), wgs84(), stations.crs)
    placed = np.isfinite(x) & np.isfinite(y)
    if is_lonlat(stations.crs):
        x = wrap_longitude(x, stations.x[0], stations.crs)
    x, y = np.append(stations.x, x[placed]), np.append(stations.y, y[placed])
    return Observations(x, y, np.ones(len(x)), crs=stations.crs)


def is_earthquake(model: ModelSpec) -> bool:
    return any(effect.scale == "spreading" for effect in model.effects)
