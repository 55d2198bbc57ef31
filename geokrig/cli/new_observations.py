"""Reading the observations that `update` adds."""

from __future__ import annotations

import math
from typing import Any

from ..io.observations import open_table, read_observations
from ..io.reading.headers import measure
from ..messages import GeokrigError, collecting, warn
from ..model.axes import coordinate_pairs
from ..model.checks import non_negative
from ..model.crs import crs_name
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
    settings, new, said = _read_somehow(source, settings, given)
    if known.unit and new.unit and measure(known.unit) != measure(new.unit):
        raise GeokrigError(f"The state is in {known.unit}, and the new values in {new.unit}. Convert them.")
    differs = "crs" not in given and known.crs not in (None, new.crs)
    if differs and (new.crs is None or _takes_crs(source, settings, known.crs, "crs" in reading)):
        return read_observations(source, **settings, crs=known.crs)
    if differs and "crs" in reading:
        said.append(
            f"The first file was given `crs`, as {crs_name(known.crs)}, but the new one is read in "
            f"{crs_name(new.crs)}. If that is wrong, give `crs` again."
        )
    for message in said:
        warn(message)
    return new


def _read_somehow(
    source: Any, settings: dict[str, Any], given: dict[str, Any]
) -> tuple[dict[str, Any], Observations, list[str]]:
    """A file of another form may do without what described the first. `x` and `y` are the last to go."""
    for dropped in ((), ("layer", "encoding"), FORM):
        kept = {name: option for name, option in settings.items() if name in given or name not in dropped}
        try:
            with collecting() as said:
                return kept, read_observations(source, **kept), said
        except GeokrigError as error:
            fault = error
    raise fault


def _takes_crs(source: Any, settings: dict[str, Any], crs: Any, stated: bool) -> bool:
    """Whether a file that by itself is read as WGS 84 is in the first one's `crs`, which may be `stated`."""
    with collecting(notes=False):
        form = {name: settings[name] for name in FORM if name in settings}
        table = open_table(source, settings["value"], **form)
    if table.geometry is not None and table.crs is not None:
        return False
    # Beside degrees it may have the projected columns that the first was read by.
    projected = [pair.x for pair in coordinate_pairs(table.columns) if pair.kind != "degrees"]
    return crs.is_geographic or (stated and "x" not in settings and any(map(table.is_numeric, projected)))
