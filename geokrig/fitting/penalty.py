"""What the automatic choice holds against a model, beside its likelihood. See docs/fitting-rules.md."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .parameters import MOST_RATIO, NOISES, Candidate, kind_of

# A smooth model on rough data loses far more accuracy than a rough model on smooth data.
_FAMILY_PENALTIES = {"exponential": 0.0, "matern32": 2.0, "matern52": 2.5, "spherical": 3.0, "gaussian": 3.0}
SECOND_SCALE = 2.0  # in log-likelihood: Akaike's price for a sill and a length


def penalties(candidate: Candidate, vector: Array, priors: bool, held: bool = False) -> Array:
    """Terms whose sum of squares, halved, is taken off the log-likelihood.

    When `held`, the sill meets a wall at the data's variance.
    """
    point = candidate.point(vector)
    ellipse = np.array([point.get("plus", 0.0), point.get("cross", 0.0)])
    log_ratio = math.hypot(*ellipse)
    wall = 30 * max(log_ratio - math.log(MOST_RATIO), 0.0)  # bounds would be a square, and not turn
    direction = ellipse * (_heavy_tailed(log_ratio, 0.9, 6) / log_ratio if log_ratio else 0.0)
    if candidate.beliefs:
        return np.array([wall, *direction, *_disbelief(candidate, vector)])
    if not priors:
        return np.array([wall])
    sills, ranges = ([point[name] for name in point if kind_of(name) == kind] for kind in ("sill", "range"))

    def above(value: float, ratio: float) -> float:
        return max(value - math.log(ratio), 0.0)

    def below(value: float, ratio: float) -> float:
        return max(math.log(ratio) - value, 0.0)

    return np.array(
        [
            wall,
            *(above(each, 0.5) / 0.7 for each in ranges),
            above(np.logaddexp.reduce(sills), 1.0) * (30 if held else 1 / 0.5),
            _heavy_tailed(below(max(ranges, default=math.inf), 0.3), 1.0, 1),
            _heavy_tailed(below(point.get("noise", math.inf), 0.2), 1.0, 1)
            * (not candidate.scales.known_noise),
            *direction,
        ]
    )


def _disbelief(candidate: Candidate, vector: Array) -> list[float]:
    """How many standard deviations each parameter lies from its prior's median, or a variance from its mean.

    That moves the peak toward each variance's posterior mean, which a prediction's variance averages.
    """
    scores = []
    for name, value in candidate.parameters(vector).items():
        if belief := candidate.beliefs.get("nugget" if name in NOISES else kind_of(name)):
            (median, sd), variance = belief, name in NOISES or kind_of(name) == "sill"
            scores.append(
                math.log((value**2 if name == "error_sd" else value) / median) / sd - variance * sd / 2
            )
    return scores


def model_penalty(candidate: Candidate, count: int) -> float:
    """The log-likelihood that a candidate must gain from `count` observations to be worth choosing."""
    direction = 0.4 * math.log(count) * ("plus" in candidate.names)
    return (
        direction
        + SECOND_SCALE * (len(candidate.parts) - 1)
        + _FAMILY_PENALTIES.get(candidate.lead.family, 0.0)
    )


def _heavy_tailed(excess: float, scale: float, weight: float) -> float:
    """A penalty that grows so slowly that clear evidence overrules it."""
    return math.sqrt(weight * math.log1p((excess / scale) ** 2))
