"""The statistical model, apart from any observations. `geokrig.Model` documents its fields."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few, require_choice
from ..transforms import TRANSFORMS, Transform
from ..transforms.monotone import Monotone
from .checks import finite, non_negative, positive
from .covariance import Constant, Covariance
from .covariates import Column, Covariate
from .effects import Effect
from .observations import Observations
from .priors import Moments, Priors, normal_moments
from .raster import as_raster
from .record import FitRecord

TREND_DEGREES = {"none": -1, "constant": 0, "linear": 1, "quadratic": 2}
OUTLIERS = ("report", "downweight")


@dataclass(frozen=True)
class ModelSpec:
    """It takes what a user may give, and holds what the annotations say."""

    covariance: Covariance
    nugget: float = 0.0
    _: KW_ONLY
    transform: str = "log"
    shift: float = 0.0
    power: float | None = None
    scores: tuple[tuple[float, float], ...] | None = field(default=None, repr=False)
    bounds: tuple[float, float] | None = None
    censored: bool = False
    outliers: str = "report"
    error_sd: float = 0.0
    natural_units: bool = False
    mean: float | Covariate | None = None
    median: float | Covariate | None = None
    trend: str | None = None
    drift: tuple[Covariate, ...] = ()
    effects: tuple[Effect, ...] = ()
    coefficient_priors: tuple[tuple[str, Moments], ...] = ()
    sd: Covariate | None = None
    priors: Priors | None = None
    fit: FitRecord | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.covariance, Covariance):
            raise GeokrigError(f"{self.covariance!r} is no covariance. Give one such as Exponential(1, 400).")
        drift: Any = () if self.drift is None else self.drift
        single = not isinstance(drift, list | tuple)
        tidied = {
            "nugget": non_negative("The nugget", self.nugget),
            "error_sd": non_negative("The measurement error", self.error_sd),
            "shift": finite("The shift", self.shift),
            "power": None if self.power is None else positive("The power", self.power),
            "scores": None if self.scores is None else _score_table(self.scores),
            "bounds": None if self.bounds is None else as_bounds(self.bounds),
            "mean": _known_level("The mean", self.mean),
            "median": _known_level("The median", self.median),
            "trend": self.trend or ("constant" if known_level(self) is None else "none"),
            "drift": tuple(map(_covariate, [drift] if single else drift)),
            "effects": _effects(self.effects),
            "coefficient_priors": _coefficient_priors(self.coefficient_priors),
            "sd": None if self.sd is None else _covariate(self.sd),
            "fit": self.fit if isinstance(self.fit, FitRecord | None) else FitRecord.of(self.fit),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        require_choice("The transform", self.transform, TRANSFORMS)
        require_choice("The trend", self.trend, TREND_DEGREES)
        require_choice("outliers", self.outliers, OUTLIERS)
        _require_consistent(self)
        if self.priors is not None:
            _require_suitable(self.priors, self)


def transform_of(model: ModelSpec) -> Transform:
    make, parameter = TRANSFORMS[model.transform]
    curve = make(getattr(model, parameter))
    if isinstance(curve, Transform) and model.bounds is None:
        return curve
    return Monotone(model.shift, curve=curve, bounds=model.bounds or Transform.limits)


def as_bounds(given: Any) -> tuple[float, float]:
    """None stands for an open end, as it does in a file."""
    try:
        low, high = (
            endless if end is None else float(end)
            for end, endless in zip(given, Transform.limits, strict=True)
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise GeokrigError(
            f"`bounds` is {given}. Give the lowest and the highest value, such as 0 100 or 0 inf."
        )
    return low, high


def _score_table(given: Any) -> tuple[tuple[float, float], ...]:
    try:
        table = np.array(given, float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if (
        table.shape[1:] != (2,)
        or len(table) < 2
        or not (np.diff(table, axis=0) > 0).all()
        or np.isinf(table).any()
    ):
        raise GeokrigError(
            "The scores must be two or more (score, value) pairs, both rising. Let a fit make them."
        )
    return tuple(map(tuple, table.tolist()))


def known_level(model: ModelSpec) -> float | Covariate | None:
    return model.median if model.mean is None else model.mean


def _effects(given: Any) -> tuple[Effect, ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(each, Effect) for each in given):
        raise GeokrigError(
            "The effects must be those of another model. Let a fit make them, with `covariate`."
        )
    return tuple(given)


def _coefficient_priors(given: Any) -> tuple[tuple[str, Moments], ...]:
    pairs = given.items() if isinstance(given, Mapping) else given
    return tuple((str(name), normal_moments(f"coefficient {name}", pair)) for name, pair in pairs)


def covariates_of(model: ModelSpec, idle: bool = True) -> tuple[Covariate, ...]:
    """With `idle`, also those that were found to have no effect, which only another fit needs."""
    effects = (each.source for each in model.effects if idle or each.width)
    sources = (known_level(model), model.sd, *model.drift, *effects)
    return tuple(dict.fromkeys(source for source in sources if isinstance(source, Covariate)))


def columns_among(model: ModelSpec, names: Iterable[str]) -> list[str]:
    """Those that the model reads."""
    wanted = {each.casefold() for each in covariates_of(model) if isinstance(each, Column)}
    return [name for name in names if str(name).casefold() in wanted]


def transformed_values(model: ModelSpec, observations: Observations) -> Array:
    values, (low, high) = observations.values, model.bounds or Transform.limits
    if (bad := (values < low) | (values > high)).any():
        raise GeokrigError(
            f"{observations.name} has {counted(int(bad.sum()), 'value')} outside the bounds {low:g} to "
            f"{high:g} (rows {first_few(observations.rows[bad])}). Mend them, or widen `bounds`."
        )
    transformed, least = transform_of(model).forward(values), values.min()
    if (bad := np.isnan(transformed)).any() and model.transform != "log":
        raise GeokrigError(
            f"{observations.name} has {counted(int(bad.sum()), 'negative value')} (rows "
            f"{first_few(observations.rows[bad])}), and this model has a floor at zero. If {least:g} is a "
            "code for a missing value, give it as `nodata`; if it is real, use `transform=none`."
        )
    if bad.any():
        raise GeokrigError(
            f"{observations.name} has {counted(int(bad.sum()), 'value')} that "
            f"{'the shift leaves ' if model.shift else 'are '}zero or negative "
            f"(rows {first_few(observations.rows[bad])}; the least is {least:g}), and these have no "
            f"logarithm. Use `transform=auto`, `transform=none`, or a `shift` above {abs(least):g}."
        )
    return transformed


def _require_consistent(model: ModelSpec) -> None:
    wanted = TRANSFORMS[model.transform][1]
    if getattr(model, wanted) is None:
        raise GeokrigError(f"`transform={model.transform}` needs `{wanted}`. Give it, or let it be fitted.")
    for name, (_, parameter) in TRANSFORMS.items():
        if parameter != wanted and getattr(model, parameter):
            raise GeokrigError(
                f"`{parameter}` belongs to `transform={name}`, not to {model.transform}. Drop one."
            )
    transform, level = transform_of(model), known_level(model)
    if model.natural_units and not transform.closed_form:
        raise GeokrigError(
            "A variance in the data's units needs `transform=log` or `transform=none`, and no `bounds`. "
            "Give `sill` on the transformed scale."
        )
    if np.isnan(transform.kinks[1]) or transform.limits[0] >= transform.limits[1]:
        raise GeokrigError("The `bounds` leave no value that this transform can give. Raise the upper one.")
    if model.mean is not None and model.median is not None:
        raise GeokrigError("Both a mean and a median are given. Give one of `mean` and `median`.")
    if model.natural_units and model.sd is not None:
        raise GeokrigError("`natural_variance` and `sd` both set the variance. Give one of them.")
    if transform.curvature and model.natural_units and level is None:
        raise GeokrigError("A variance in the data's units needs a known level. Add `mean` or `median`.")
    if isinstance(level, float) and np.isnan(transform.forward(level)):
        raise GeokrigError(
            f"The known mean or median is {level:g}, which this transform cannot give. Give it in the "
            "data's own units, or use `transform=none`."
        )


def _require_suitable(priors: object, model: ModelSpec) -> None:
    if not isinstance(priors, Priors):
        raise GeokrigError(f"{priors!r} is no Priors. Give one such as Priors(sill=(1, 0.5)).")
    if priors.mean and model.trend == "none":
        raise GeokrigError(
            "The mean has a prior, but the model takes it as known. Drop `prior_mean`, or add "
            "`trend=constant` to make it the prior of a constant that is added to the known mean."
        )
    if priors.mean and "constant" in dict(model.coefficient_priors):
        raise GeokrigError("`prior_mean` and the prior of the constant both set the level. Give one of them.")
    if priors.mean and priors.as_posterior and (model.trend != "constant" or model.drift or model.effects):
        raise GeokrigError(
            "A mean taken as the posterior says nothing of a slope or a drift. Use a constant trend, or "
            "drop as_posterior."
        )
    if (priors.sill or priors.length or priors.vertical_length) and all(
        isinstance(part, Constant) for part in model.covariance.components
    ):
        raise GeokrigError("A constant covariance takes no prior on its sill or length. Add another family.")


def _covariate(source: object) -> Covariate:
    source = source if isinstance(source, Covariate) else as_raster(source)
    if source.textual:
        raise GeokrigError(f"{source.name} holds text, and a number is needed. Give classes as `covariate`.")
    return source


def _known_level(name: str, source: object) -> float | Covariate | None:
    if source is None:
        return None
    return _covariate(source) if isinstance(source, Covariate) else finite(name, source)
