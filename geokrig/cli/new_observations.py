"""Reading the observations that `update` adds."""

from __future__ import annotations

import math
import os
from typing import Any

from ..io.observations import read_observations
from ..io.reading.headers import measure
from ..messages import GeokrigError, collecting, warn
from ..model.checks import non_negative
from ..model.model import ModelSpec
from ..model.observations import Observations
from ..request import FORM, error_column


def read_new(
    source: Any, known: Observations, model: ModelSpec, reading: dict[str, Any], given: dict[str, Any]
) -> Observations:
    """More observations, read as the first were (`reading`) except for the `given` options."""
    settings = {"value": known.name, **reading, **given}
    if settings.get("error_sd") == "fit":
        raise GeokrigError(
            "The state's model is fixed. Drop `error_sd=fit`, and use `refit` to fit it again."
        )
    if settings.get("error_sd") is not None and not error_column(settings["error_sd"]):
        total = non_negative("`error_sd`", settings["error_sd"])
        if total < model.error_sd:
            raise GeokrigError(
                f"The model gives every observation an error of {model.error_sd:g}. Give `error_sd` that or "
                "more."
            )
        settings["error_sd"] = math.sqrt(total**2 - model.error_sd**2)
    if "crs" not in given:
        settings.pop("crs", None)  # the first file's must not override this one's own
    try:
        new, said = _read_quietly(source, settings)
    except GeokrigError:
        # A file of another form may do without what described the first.
        settings = {name: option for name, option in settings.items() if name in given or name not in FORM}
        new, said = _read_quietly(source, settings)
    if known.unit and new.unit and measure(known.unit) != measure(new.unit):
        raise GeokrigError(f"The state is in {known.unit}, and the new values in {new.unit}. Convert them.")
    same_datum = known.crs is not None and known.crs.is_geographic and _is_text(source)
    if "crs" not in given and (same_datum or new.crs is None) and known.crs not in (None, new.crs):
        return read_observations(source, **settings, crs=known.crs)
    for message in said:
        warn(message)
    return new


def _read_quietly(source: Any, settings: dict[str, Any]) -> tuple[Observations, list[str]]:
    with collecting() as said:
        return read_observations(source, **settings), said


def _is_text(source: Any) -> bool:
    return os.path.splitext(source)[1].lower() in (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
