"""What each covariate does, in the terms of the values."""

from __future__ import annotations

import math

import numpy as np

from .distance import Distance
from .effects import SEISMIC, VS30_LIMITS, Effect
from .figures import figure_text, quantity_text
from .model import ModelSpec, transform_of
from .record import Found

_NEAR, _FAR = 10.0, 100.0  # km from a rupture


def subject_of(model: ModelSpec) -> str:
    """The name of the values that it was fitted to."""
    name = model.fit.variable if model.fit else None
    return "the value" if name in (None, "value") else str(name)


def effect_lines(model: ModelSpec) -> list[str]:
    """For each source, what it does, and then its coefficients and what it gains."""
    found = {each["term"]: each for each in (model.fit and model.fit.effects) or []}
    lines = []
    for source in dict.fromkeys(each.source for each in model.effects):
        effects = [each for each in model.effects if each.source == source and each.width]
        entries = [found[each.name] for each in effects if each.name in found]
        if not effects:
            lines.append(f"{source.name}: no effect was found, so it is not used")
        elif [len(each["coefficients"]) for each in entries] != [each.width for each in effects]:
            lines.append(f"{source.name}: {'; '.join(map(_prior, effects))}")
        else:
            details = [
                _coefficient(*pair)
                for pair in zip(effects, entries, strict=True)
                if pair[0].scale != "distant"
            ]
            if (gain := entries[0]["gain"]) is not None:
                change = f"{abs(gain):.0%} {'smaller' if gain > 0 else 'larger'} than"
                details.append(
                    f"left-out errors are {change if abs(gain) >= 0.005 else 'the same as'} without it"
                )
            lines += [
                f"{source.name}: {_does(effects, entries, model)}",
                "  " + "; ".join(details),
            ]
    return lines


def beyond_words(effect: Effect) -> str:
    """A warning, with {} where the count of blocks goes."""
    name = effect.source.name
    if effect.observed is None:
        return f"In {{}} {name} has a class that no observation has. It gets the average, with more variance."
    low, high = effect.observed
    return (
        f"In {{}} {name} lies beyond its range at the observations, {low:.4g} to {high:.4g}, so its effect "
        "is extrapolated. Mask those that lie far beyond it."
    )


def _prior(effect: Effect) -> str:
    what = "each class" if effect.scale == "classes" else f"the coefficient of {effect.name}"
    return f"{what} has the prior {quantity_text(effect.mean, effect.variance**0.5)}"


def _coefficient(effect: Effect, entry: Found) -> str:
    if effect.scale == "classes":
        return f"its {len(effect.classes)} classes have a spread of {figure_text(effect.variance**0.5, 2)}"
    words = f"{effect.name} {quantity_text(entry['coefficients'][0], entry['standard_errors'][0])}"
    prior = f" (prior {quantity_text(effect.mean, effect.variance**0.5)})"
    return "coefficient of " * (effect.scale not in SEISMIC) + words + prior * (not effect.fitted)


def _does(effects: list[Effect], entries: list[Found], model: ModelSpec) -> str:
    effect, coefficients, level = effects[0], np.array(entries[0]["coefficients"]), entries[0]["level"]
    slope, transform = coefficients[0], transform_of(model)
    multiplies, subject = transform.logarithmic, subject_of(model)
    usual = f"the typical {subject.removeprefix('the ')}"

    def typical(step: float) -> str:
        """The median; or the mean, where the median may sit on a floor."""
        variance = (model.covariance.sill + model.nugget) * (not transform.closed_form)
        return figure_text(float(transform.unshifted(transform.mean(np.array([level + step]), variance))[0]))

    def change(step: float) -> str:
        if multiplies:
            return f"is multiplied by {figure_text(math.exp(min(step, 700)), 2 if abs(step) > 0.1 else 3)}"
        return f"{'rises' if step > 0 else 'falls'} by {figure_text(abs(step), 2)}"

    if effect.scale == "classes":
        low, high = (int(pick(coefficients[:-1])) for pick in (np.argmin, np.argmax))
        names, steps = effect.classes, coefficients - coefficients[:-1].mean()
        return f"{usual} goes from " + " to ".join(
            f"{typical(steps[at])} in class {names[at]}" for at in (low, high)
        )
    if effect.scale in ("spreading", "anelastic", "distant"):
        ends = np.array([_NEAR, _FAR])
        fall = sum(
            entry["coefficients"][0] * np.diff(one.scaled(ends))[0]
            for one, entry in zip(effects, entries, strict=True)
        )
        return f"{subject} {change(fall)} from {_NEAR:g} to {_FAR:g} km"
    if effect.scale == "site":
        limits = "{:g} and {:,g} m/s".format(*VS30_LIMITS)
        return f"{subject} {change(slope * math.log(2))} for each doubling between {limits}"
    if effect.observed is None:
        return f"the model's scale moves by {figure_text(slope)} for each unit of {effect.name}"
    low_end, high_end = effect.observed
    first, last = slope * effect.columns(np.array(effect.observed))[0]
    unit = " m" * (isinstance(effect.source, Distance) and effect.source.layer.crs is not None)
    if transform.closed_form and effect.scale == "log":
        return f"{subject} {change(slope * math.log(2))} for each doubling"
    if multiplies and abs(last - first) > math.log(2):
        step = figure_text(math.log(2) / abs(slope), 2)
        return f"{subject} {'doubles' if slope > 0 else 'halves'} for every {step}{unit} more"
    span = f"as it goes from {figure_text(low_end)} to {figure_text(high_end)}{unit}"
    return f"{usual} goes from {typical(first)} to {typical(last)} {span}"
