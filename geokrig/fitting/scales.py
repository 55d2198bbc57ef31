"""Which transforms a fit may use, given its options and the values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, require_choice
from ..model.model import as_bounds
from ..model.observations import Observations, restored
from ..transforms import TRANSFORMS
from ..transforms.curves import score_table

_POWERS = {1 / 3: "the cube root", 1 / 2: "the square root", 1.0: "the values with a floor at zero"}
_WORDS = {"log": "the logarithm", "none": "the values themselves", "scores": "normal scores"}
_SCALED = ("shift", "sill", "nugget", "error_sd", "sd", "natural_variance", "prior_sill", "prior_nugget")
_LEVELS = ("mean", "median", "prior_mean")
_FEWEST_FOR_SCORES = 50  # values, at which a table reaches the 99th percentile and no farther


@dataclass(frozen=True)
class Scale:
    """A transform by name, before any table is made for it."""

    transform: str
    power: float | None = None

    def __str__(self) -> str:
        return _WORDS.get(self.transform) or _POWERS[self.power or 1.0]


def asked_transform(options: Mapping[str, Any], observations: Observations, needs_log: bool = False) -> str:
    """What `transform` means beside the other options. `needs_log` tells that a result is the lognormal's."""
    transform, power = options.get("transform"), options.get("power")
    if transform is None:
        if power is not None or options.get("scores") is not None:
            transform = "scores" if power is None else "power"
        else:
            transform = "log" if needs_log or on_the_scale(options, observations, True) else "auto"
    require_choice("The transform", transform, ["auto", *TRANSFORMS])
    scaled = on_the_scale(options, observations, False)
    if transform == "auto" and (tied := scaled + ["power"] * (power is not None)):
        raise GeokrigError(
            f"`{tied[0]}` ties the model to one transform, so `transform=auto` cannot go with it. Name the "
            "transform that it is meant for, such as `transform=log`, or drop it."
        )
    if transform == "power" and power is None and scaled:
        raise GeokrigError(f"`{scaled[0]}` means something else under each power. Give `power` too.")
    return str(transform)


def is_open(transform: str, options: Mapping[str, Any]) -> bool:
    """Whether there is a choice to make."""
    return transform == "auto" or (transform == "power" and options.get("power") is None)


def on_the_scale(options: Mapping[str, Any], observations: Observations, zeros: bool) -> list[str]:
    """The options that tie a model to its transform. A shift or variance of 0 counts only with `zeros`."""
    names = [name for name in _SCALED + _LEVELS if options.get(name) is not None]
    names = [name for name in names if zeros or name in _LEVELS or not np.array_equal(options[name], 0)]
    if isinstance(options.get("error_sd"), str) and options["error_sd"] == "fit":
        names.remove("error_sd")
    names += ["error_sd"] * (observations.error_sd is not None)
    stated = [each for each in options.get("effects") or () if not each.fitted]
    names += ["earthquake"] * any(each.scale == "spreading" for each in stated)
    names += ["prior_coefficient"] * bool(stated or options.get("coefficient_priors"))
    return names + ["trend=none"] * (options.get("trend") == "none")  # a known mean of zero


def possible_scales(transform: str, observations: Observations) -> list[Scale]:
    """For `auto`, or `power` without its number. The first stays unless another is clearly better."""
    values = observations.values
    powers = [Scale("power", power) for power in (1 / 2, 1 / 3, 1.0)]
    if transform == "power":
        return powers
    limits = restored(observations)
    measured = values[~(limits.below | limits.above)]
    scores = [Scale("scores")] * bool(len(values) >= _FEWEST_FOR_SCORES and len(np.unique(measured)) > 2)
    if values.min() > 0:
        return [Scale("log"), *powers, *scores]
    return [*powers, *scores] if values.min() == 0 < values.max() else [Scale("none"), *scores]


def table_for(observations: Observations, censored: bool, bounds: Any) -> tuple[tuple[float, float], ...]:
    observations = restored(observations) if censored else observations
    values = observations.values
    if np.ptp(values) == 0:
        raise GeokrigError("The values do not vary, so they have no normal scores. Drop `transform=scores`.")
    at_the_top = values == (np.inf if bounds is None else as_bounds(bounds)[1])
    above = observations.above | at_the_top
    return score_table(_placed(values, observations.below), above)


def _placed(values: Array, below: Array) -> Array:
    """With non-detects spread as the values known under their limit are, as by Kaplan and Meier.

    Where none is known they spread evenly from zero.
    """
    values, known, greatest = values.copy(), ~below, values[~below].max(initial=0)
    for limit in np.unique(values[below & (values > 0)]):
        alike = ~known & (values == limit)
        under = [0, *values[known & (values >= 0) & (values < limit)], min(limit, greatest or limit)]
        values[alike] = np.quantile(under, (np.arange(alike.sum()) + 0.5) / alike.sum())
        known |= alike
    return values
