"""A model in words that an analyst can read."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from ..messages import counted
from .covariance import NIL_SILL, Component, Constant, Matern, practical_range
from .effect_words import effect_lines, subject_of
from .figures import figure_text, quantity_text
from .model import ModelSpec, known_level, transform_of
from .priors import Priors, stated_priors
from .record import SUMMARY, FitRecord

_COMPASS = ("N-S", "NNE-SSW", "NE-SW", "ENE-WSW", "E-W", "ESE-WNW", "SE-NW", "SSE-NNW")
_SURFACES = {
    "none": "",
    "constant": "an unknown constant",
    "linear": "a sloping plane",
    "quadratic": "a quadratic surface",
}


def describe(model: ModelSpec) -> str:
    return "\n".join(f"{label:<12}{text}" for label, text in model_rows(model))


def model_rows(model: ModelSpec) -> list[tuple[str, str]]:
    """Lines, of which the first on each topic has a label."""
    record, parts = model.fit or FitRecord(), model.covariance.components
    unit, errors = record.length_unit or "", record.standard_errors or {}
    rows = [*(("Values", line) for line in _values(model)), ("Mean", _mean(model))]
    rows += [
        ("", f"{term['term']}: {quantity_text(term['coefficient'], term['standard_error'], '', 4)}")
        for term in record.trend or []
        if term["coefficient"] is not None
    ]
    rows += [
        ("", f"{name} has the prior {quantity_text(mean, variance**0.5)}")
        for name, (mean, variance) in model.coefficient_priors
    ]
    rows += [("Covariates", line) for line in effect_lines(model)]
    for at, part in enumerate(parts, 1):
        rows += _component(model, part, unit, _errors_of(at, len(parts), record))
    rows += _noise(model, errors)
    rows += [("Fit", line) for line in _fitting(record)]
    rows += _beliefs(model, model.priors, record) if model.priors else []
    return [("" if at and label == rows[at - 1][0] else label, text) for at, (label, text) in enumerate(rows)]


def _errors_of(component: int, count: int, record: FitRecord) -> dict[str, float]:
    """A sum that was scaled as a whole has no errors for its components."""
    errors, ending = record.standard_errors or {}, f"_{component}"
    if component == 1:
        return errors if count == 1 or record.settings else {}
    return {name.removesuffix(ending): error for name, error in errors.items() if name.endswith(ending)}


def _values(model: ModelSpec) -> list[str]:
    transform, record, name = transform_of(model), model.fit or FitRecord(), subject_of(model)
    formula, (low, high) = transform.formula(name.replace("the value", "value")), transform.limits
    lines = [f"{transform.distribution}: the model describes {formula}"]
    if model.transform == "none" or model.power == 1:
        lines = ["not transformed" if name == "the value" else f"{name}, not transformed"]
    if model.scores:
        lines[0] = re.sub("of value$", "of each value", lines[0])
        lines[0] += f", from a table of {model.scores[0][1]:g} to {model.scores[-1][1]:g}"
    ends = [f"below {low:g}"] * math.isfinite(low) + [f"above {high:g}"] * math.isfinite(high)
    if ends:
        lines.append(
            f"never {' or '.join(ends)}; a value at {'either' if ends[1:] else 'that'} bound is censored"
        )
    if model.censored and record.limits != 0:
        lines.append("a non-detect is censored: it says only that the value is under its limit")
    return lines + ["any that its neighbours contradict has less weight"] * (model.outliers == "downweight")


def _mean(model: ModelSpec) -> str:
    level, pieces = known_level(model), []
    if level is not None:
        source = f"{level:g}" if isinstance(level, float) else f"from {level.name}"
        pieces.append(f"known {'median' if model.mean is None else 'mean'} {source}")
    pieces += [_SURFACES[str(model.trend)], *(f"a multiple of {each.name}" for each in model.drift)]
    pieces += ["the covariates' effects"] * any(each.width for each in model.effects)
    return ", plus ".join(filter(None, pieces)) or "zero on the model's scale"


def _component(
    model: ModelSpec, part: Component, unit: str, errors: Mapping[str, float]
) -> list[tuple[str, str]]:
    def stated(name: str, unit: str = unit) -> str:
        return f"{name.replace('_', ' ')} {quantity_text(getattr(part, name), errors.get(name), unit)}"

    def far(length: float) -> str:
        return quantity_text(length * practical_range(part), None, unit, 2)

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
        words += f", and {figure_text(part.vertical_length * practical_range(part), 2)} vertically"
    return [("Covariance", f"{family}: {', '.join(numbers)}"), ("", words)]


def _noise(model: ModelSpec, errors: Mapping[str, float]) -> list[tuple[str, str]]:
    total = sum(part.sill for part in model.covariance.components) + model.nugget + model.error_sd**2
    comparable = model.sd is None and not (model.natural_units and transform_of(model).curvature)

    def share(variance: float) -> str:
        return f"{figure_text(100 * variance / total, 2)}% of the variance is " if comparable else ""

    nugget = quantity_text(model.nugget, errors.get("nugget"))
    rows = [
        (
            "Nugget",
            f"{nugget}: {share(model.nugget)}noise between the closest points" if model.nugget else "none",
        )
    ]
    if model.error_sd:
        error = quantity_text(model.error_sd, errors.get("error_sd"))
        rows.append(("Error", f"standard deviation {error}: {share(model.error_sd**2)}measurement error"))
    return rows


def _fitting(record: FitRecord) -> list[str]:
    if record.observations is None:
        return []
    method, fitted = (record.method or "").upper(), ", ".join(record.fitted or []).replace("_", " ")
    lines = [f"{fitted} fitted by {method}" if fitted else "every parameter was given"]
    lines[0] += f"; {counted(record.observations, 'observation')}"
    if record.log_likelihood is not None:
        approximate = " (Vecchia's approximation)" * (record.likelihood == "vecchia")
        lines.append(
            f"{'restricted ' * (method == 'REML')}log-likelihood {record.log_likelihood:,.2f}{approximate}"
        )
    if len(candidates := record.candidates or []) > 1:
        lines.append(f"the best of {len(candidates)} candidate models by penalised likelihood")
    if len(transforms := record.transforms or []) > 1:
        lines.append(f"the transform was chosen among {len(transforms)} by predicting left-out points")
    return lines + ["± is one standard error"] * bool(record.standard_errors or record.trend)


def _beliefs(model: ModelSpec, priors: Priors, record: FitRecord) -> list[tuple[str, str]]:
    def words(name: str, value: float, sd: float | None = None) -> str:
        return quantity_text(value, sd, (record.length_unit or "") * (name == "length"))

    stated, after = stated_priors(priors), []
    before = [
        f"{name.replace('_', ' ')} {words(name, mean, variance**0.5)}, "
        + ("normal" if name == "mean" else "gamma")
        for name, (mean, variance) in stated.items()
    ]
    before += ["the trend: flat"] * ("mean" not in stated and (model.trend != "none" or bool(model.drift)))
    before += ["taken as the posterior: the observations do not update them"] * priors.as_posterior
    for name, summary in (record.posterior or {}).items():
        mean, sd, low, _, high = (summary[key] for key in SUMMARY)
        ends = f"{words(name, low)} and {words(name, high)}"
        after.append(f"{name.replace('_', ' ')} {words(name, mean, sd)}; 90% between {ends}")
    if after and record.posterior_observations:
        after.append(
            f"after {counted(record.posterior_observations, 'observation')}; ± is one standard deviation"
        )
    rows = [("Priors", line) for line in before or ["none: every parameter is known"]]
    return rows + [("Posterior", line) for line in after]
