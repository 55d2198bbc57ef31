"""Which observations give only a limit, and not a value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .model import ModelSpec, transform_of
from .observations import Observations


def with_limits(model: ModelSpec, observations: Observations) -> Observations:
    """Halved non-detects at their limits again, if the model takes them as censored."""
    halved = observations.halved
    if not (model.censored and halved.any()):
        return observations
    return replace(
        observations,
        values=np.where(halved, 2, 1) * observations.values,
        below=observations.below | halved,
        halved=np.zeros_like(halved),
    )


def sides_of(model: ModelSpec, observations: Observations) -> Array:
    """-1 where Z lies under the transformed value, +1 where over it, and 0 where it is that value."""
    observations = with_limits(model, observations)
    values, (floor, ceiling) = observations.values, transform_of(model).limits
    return np.select(
        [observations.below, observations.above, values == floor, values == ceiling], [-1, 1] * 2
    )
