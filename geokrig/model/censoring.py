"""Which observations give only a limit, and not a value."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .model import ModelSpec, transform_of
from .observations import Observations, restored


def with_limits(model: ModelSpec, observations: Observations) -> Observations:
    """With every limit censored, if the model takes them so."""
    return restored(observations) if model.censored else observations


def sides_of(model: ModelSpec, observations: Observations) -> Array:
    """-1 where Z lies under the transformed value, +1 where over it, and 0 where it is that value."""
    observations = with_limits(model, observations)
    values, (floor, ceiling) = observations.values, transform_of(model).limits
    return np.select(
        [observations.below, observations.above, values == floor, values == ceiling], [-1, 1] * 2
    )


def nearest_limits(values: Array, sides: Array) -> tuple[Array, Array]:
    """For each value, the nearest of the limits among them that lies under it, and over it."""
    lower = np.append(-np.inf, np.unique(values[sides < 0]))
    upper = np.append(np.unique(values[sides > 0]), np.inf)
    return lower[np.searchsorted(lower, values, "right") - 1], upper[np.searchsorted(upper, values)]
