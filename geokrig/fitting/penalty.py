"""What the automatic choice holds against a model, beside its likelihood."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .parameters import MOST_RATIO, Candidate

T = dict(
    range0=0.5,
    range_sd=0.7,
    sill0=1.0,
    sill_sd=0.5,
    aniso_sd=0.7,
    aniso=2.0,
    gaussian=1.0,
    spherical=0.0,
    matern52=0.0,
    matern32=0.0,
    exponential=0.0,
    noise0=0.0,
    noise_sd=3.0,
    short0=0.0,
    short_sd=2.0,
)


def doubts(candidate: Candidate, vector: Array, automatic: bool) -> Array:
    """How many prior standard deviations each feature lies from the ordinary."""
    point = candidate.point(vector)
    ellipse = np.array([point.get("plus", 0.0), point.get("cross", 0.0)])
    wall = 30 * max(math.hypot(*ellipse) - math.log(MOST_RATIO), 0.0)
    if not automatic:
        return np.array([wall])
    long = max(point.get("range", -np.inf) - math.log(T["range0"]), 0.0) / T["range_sd"]
    large = max(point.get("sill", -np.inf) - math.log(T["sill0"]), 0.0) / T["sill_sd"]
    quiet = (
        max(math.log(T["noise0"]) - point.get("noise", np.inf), 0.0) / T["noise_sd"] if T["noise0"] else 0.0
    )
    short = (
        max(math.log(T["short0"]) - point.get("range", np.inf), 0.0) / T["short_sd"] if T["short0"] else 0.0
    )
    return np.array([wall, long, large, quiet, short, *ellipse / T["aniso_sd"]])


def handicap(candidate: Candidate) -> float:
    """The log-likelihood that a candidate must gain to be worth its direction or its smoothness."""
    return T["aniso"] * ("plus" in candidate.names) + T.get(candidate.lead.family, 0.0)
