"""What the automatic choice holds against a model, beside its likelihood. See docs/fitting.md."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .parameters import MOST_RATIO, Candidate

# A smooth model on rough data loses far more accuracy than a rough model on smooth data.
_FAMILY_PENALTIES = {"exponential": 0.0, "matern32": 2.0, "matern52": 2.5, "spherical": 3.0, "gaussian": 3.0}


def penalties(candidate: Candidate, vector: Array, priors: bool, held: bool = False) -> Array:
    """Terms whose sum of squares, halved, is taken off the log-likelihood.

    When `held`, the sill meets a wall at the data's variance.
    """
    point = candidate.point(vector)
    ellipse = np.array([point.get("plus", 0.0), point.get("cross", 0.0)])
    log_ratio = math.hypot(*ellipse)
    wall = 30 * max(log_ratio - math.log(MOST_RATIO), 0.0)  # bounds would be a square, and not turn
    if not priors:
        return np.array([wall])

    def above(name: str, ratio: float) -> float:
        return max(point.get(name, -math.inf) - math.log(ratio), 0.0)

    def below(name: str, ratio: float) -> float:
        return max(math.log(ratio) - point.get(name, math.inf), 0.0)

    return np.array(
        [
            wall,
            above("range", 0.5) / 0.7,
            above("sill", 1.0) * (30 if held else 1 / 0.5),
            _heavy_tailed(below("range", 0.3), 1.0, 1),
            _heavy_tailed(below("noise", 0.2), 1.0, 1) * (not candidate.scales.known_noise),
            *ellipse * (_heavy_tailed(log_ratio, 0.9, 6) / log_ratio if log_ratio else 0.0),
        ]
    )


def model_penalty(candidate: Candidate, count: int) -> float:
    """The log-likelihood that a candidate must gain from `count` observations to be worth choosing."""
    direction = 0.4 * math.log(count) * ("plus" in candidate.names)
    return direction + _FAMILY_PENALTIES.get(candidate.lead.family, 0.0)


def _heavy_tailed(excess: float, scale: float, weight: float) -> float:
    """A penalty that grows so slowly that clear evidence overrules it."""
    return math.sqrt(weight * math.log1p((excess / scale) ** 2))
