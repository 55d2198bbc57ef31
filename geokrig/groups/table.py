"""One map's row in the table of models and scores."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np

from ..engine.field import ConditionedField
from ..fitting.self_check import FEWEST
from ..messages import (
    SELF_CHECK,
    GeokrigError,
    collecting,
)
from ..model.as_data import model_to_dict
from ..model.covariance import lead_of
from ..validation.run import validate

_SCORES = ("rmse", "mae", "bias", "r_squared", "crps", "coverage_90")
COLUMNS = (
    *("observations", "unit", "transform", "power", "covariance", "sill", "length", "minor_length"),
    *("azimuth", "nugget", *_SCORES, "self_check", "warnings", "problem", "model"),
)
"""Of the table of models and scores, after the labels."""
TEXT_COLUMNS = ("unit", "transform", "covariance", "self_check", "warnings", "problem", "model")


def row_of(conditioned: ConditionedField, warnings: list[str]) -> dict[str, Any]:
    """Of a Bayesian field, the numbers are those of its likeliest member. The scores are leave-one-out."""
    model, scores = conditioned.process.model, {}
    with collecting(notes=False), suppress(GeokrigError):  # one point has a map and no scores
        scores = validate(conditioned, advise=False).scores
    lead, stored = lead_of(model.covariance), model_to_dict(conditioned.model)
    failed = any(message.startswith(SELF_CHECK) for message in warnings)
    numbers = {
        "power": model.power,
        "sill": model.covariance.sill,
        "length": lead.length,
        "minor_length": lead.minor_length,
        "azimuth": lead.azimuth if lead.anisotropic else None,
        "nugget": model.nugget,
    } | {name: scores.get(name) for name in _SCORES}
    return {name: np.nan if number is None else float(number) for name, number in numbers.items()} | {
        "unit": conditioned.observations.unit,
        "transform": model.transform,
        "covariance": "+".join(part.family for part in model.covariance.components),
        "self_check": "failed" if failed else "passed" if _is_checked(conditioned) else "not made",
        "model": json.dumps(stored | {"fit": None}),
    }


def _is_checked(conditioned: ConditionedField) -> bool:
    return len(conditioned.data) >= FEWEST and bool(np.ptp(conditioned.observations.values))
