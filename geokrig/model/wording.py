"""A model in words that an analyst can read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..messages import counted
from .covariance import Component, Constant, Matern, reach
from .model import Model, known_level

NIL_SILL = 1e-40
"""A sill that is nothing in effect, but whose covariance matrix still factors."""

_COMPASS = ("N-S", "NNE-SSW", "NE-SW", "ENE-WSW", "E-W", "ESE-WNW", "SE-NW", "SSE-NNW")
_SURFACES = {
    "none": "",
    "constant": "an unknown constant",
    "linear": "a sloping plane",
    "quadratic": "a quadratic surface",
}


def describe(model: Model) -> str:
    # A record may come from a file that was edited by hand, so nothing in it is relied on.
    record = model.fit or {}
    unit = str(record.get("length_unit") or "")
    parts = model.covariance.components
    errors = entry_of(record, "standard_errors", Mapping) or {}
    shifted = f"ln(value + {model.shift:g})" if model.shift else "ln(value)"
    rows = [
        (
            "Values",
            f"lognormal: the model describes {shifted}" if model.transform == "log" else "not transformed",
        )
    ]
    rows += [("Mean", _mean(model)), *(("", line) for line in _coefficients(record))]
    for part in parts:
        rows += _component(model, part, unit, errors if len(parts) == 1 else {})
    rows += _noise(model, errors)
    rows += [("Fit", line) for line in _fitting(record)]
    labels = ["" if at and label == rows[at - 1][0] else label for at, (label, _) in enumerate(rows)]
    return "\n".join(f"{label:<12}{text}" for label, (_, text) in zip(labels, rows, strict=True))


def entry_of(record: Any, name: str, kind: Any = int | float) -> Any:
    value = record.get(name) if isinstance(record, Mapping) else None
    return value if isinstance(value, kind) else None


def figure_text(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"


def quantity_text(value: float, error: float | None = None, unit: str = "", digits: int = 3) -> str:
    if unit == "m" and value >= 2000:
        value, error, unit = value / 1000, error and error / 1000, "km"
    return f"{figure_text(value, digits)}{f' ± {figure_text(error, 2)}' if error else ''} {unit}".rstrip()


def _mean(model: Model) -> str:
    level, pieces = known_level(model), []
    if level is not None:
        source = f"{level:g}" if isinstance(level, float) else f"from {getattr(level, 'name', level)}"
        pieces.append(f"known {'median' if model.mean is None else 'mean'} {source}")
    pieces += [_SURFACES[str(model.trend)], *(f"a multiple of {raster.name}" for raster in model.drift)]
    return ", plus ".join(filter(None, pieces)) or "zero on the model's scale"


def _coefficients(record: Mapping[str, Any]) -> list[str]:
    return [
        f"{term.get('term')}: {quantity_text(term['coefficient'], entry_of(term, 'standard_error'), '', 4)}"
        for term in entry_of(record, "trend", list) or []
        if entry_of(term, "coefficient") is not None
    ]


def _component(model: Model, part: Component, unit: str, errors: Mapping[str, Any]) -> list[tuple[str, str]]:
    def stated(name: str, unit: str = unit) -> str:
        return f"{name.replace('_', ' ')} {quantity_text(getattr(part, name), entry_of(errors, name), unit)}"

    def far(length: float) -> str:
        return quantity_text(length * reach(part), None, unit, 2)

    sill = stated("sill", "") + " in the data's units" * model.natural_units
    sill += f", times the square of {model.sd.name}" if model.sd else ""
    if isinstance(part, Constant):
        return [("Covariance", f"constant, shared by all places: {sill}")]
    if part.sill <= NIL_SILL:
        return [("Covariance", "none: neighbouring values are no more alike than distant ones")]
    family = f"matern (nu {part.nu:g})" if isinstance(part, Matern) else part.family
    numbers, words = [sill, stated("length")], f"values stay related up to about {far(part.length)}"
    if part.anisotropic and part.minor_length:
        numbers += [stated("minor_length"), stated("azimuth", "degrees")]
        words += f" along {_COMPASS[round(part.azimuth / 22.5) % 8]} and {far(part.minor_length)} across"
    else:
        words += " in every direction" if part.vertical_length is None else " horizontally"
    if part.vertical_length is not None:
        numbers.append(stated("vertical_length", ""))
        words += f", and {figure_text(part.vertical_length * reach(part), 2)} vertically"
    return [("Covariance", f"{family}: {', '.join(numbers)}"), ("", words)]


def _noise(model: Model, errors: Mapping[str, Any]) -> list[tuple[str, str]]:
    total = sum(part.sill for part in model.covariance.components) + model.nugget + model.error_sd**2
    comparable = model.sd is None and not (model.natural_units and model.transform == "log")

    def share(variance: float) -> str:
        return f"{figure_text(100 * variance / total, 2)}% of the variance is " if comparable else ""

    nugget = quantity_text(model.nugget, entry_of(errors, "nugget"))
    rows = [
        (
            "Nugget",
            f"{nugget}: {share(model.nugget)}noise between the closest points" if model.nugget else "none",
        )
    ]
    if model.error_sd:
        error = quantity_text(model.error_sd, entry_of(errors, "error_sd"))
        rows.append(("Error", f"standard deviation {error}: {share(model.error_sd**2)}measurement error"))
    return rows


def _fitting(record: Mapping[str, Any]) -> list[str]:
    count, likelihood = entry_of(record, "observations", int), entry_of(record, "log_likelihood")
    if count is None:
        return []
    method, names = str(record.get("method", "")).upper(), entry_of(record, "fitted", list)
    fitted = ", ".join(str(name).replace("_", " ") for name in names or [])
    lines = [f"{fitted} fitted by {method}" if fitted else "every parameter was given"]
    lines[0] += f"; {counted(count, 'observation')}"
    if likelihood is not None and math.isfinite(likelihood):
        approximate = " (Vecchia's approximation)" * (record.get("likelihood") == "vecchia")
        lines.append(f"{'restricted ' * (method == 'REML')}log-likelihood {likelihood:,.2f}{approximate}")
    if len(candidates := entry_of(record, "candidates", list) or []) > 1:
        lines.append(f"the best of {len(candidates)} candidate models by penalised likelihood")
    return lines + ["± is one standard error"] * bool(record.get("standard_errors") or record.get("trend"))
