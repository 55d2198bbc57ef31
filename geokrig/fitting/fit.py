"""Fitting a model to observations: what is given is fixed, and the rest is fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..messages import GeokrigError, Progress, require_choice
from ..model.checks import positive
from ..model.covariance import FITTED_FAMILIES, NIL_SILL, Component, Constant, Covariance, summed
from ..model.earthquake import is_earthquake
from ..model.effects import Effect
from ..model.model import ModelSpec
from ..model.observations import Observations, frame_of, require_observations
from ..model.record import FitRecord, Settings
from .choice import choose
from .effects import opened
from .estimation import Manner, estimate
from .parameters import endings
from .scales import Scale, asked_transform, is_open, on_the_scale, possible_scales, table_for

_SHAPE = ("sill", "length", "minor_length", "azimuth", "vertical_length")
_CURVE = ("transform", "power", "scores")


def fit(observations: Observations, *, progress: Progress | None = None, **options: Any) -> ModelSpec:
    """What is given is fixed, and the rest is fitted. geokrig/options.py describes the options."""
    require_observations(observations)
    asked = asked_transform(options, observations)

    def fitter(scale: Scale, some: Observations, like: ModelSpec | None, step: Progress | None) -> ModelSpec:
        settings: dict[str, Any] = options | {"transform": scale.transform, "power": scale.power}
        settings.setdefault("censored", asked == "auto" and not observations.halved.all())
        if scale.transform == "scores" and options.get("scores") is None:
            settings["scores"] = table_for(some, settings["censored"], options.get("bounds"))
        return _fit(some, like=like, progress=step, **settings)

    if is_open(asked, options):
        model = choose(observations, possible_scales(asked, observations), fitter, progress)
    else:
        model = fitter(Scale(asked, options.get("power")), observations, None, progress)
        if asked != "scores" or options.get("scores") is not None:
            return model
    return replace(model, fit=replace(model.fit or FitRecord(), transform_asked=asked))


def _fit(
    observations: Observations,
    *,
    like: ModelSpec | None,
    transform: str,
    shift: float = 0.0,
    power: float | None = None,
    scores: Any = None,
    bounds: Any = None,
    censored: bool = False,
    outliers: str = "report",
    covariance: str | Covariance = "auto",
    two_scales: bool = True,
    sill: float | None = None,
    length: float | str | None = None,
    nugget: float | None = None,
    anisotropy: str = "auto",
    minor_length: float | str | None = None,
    azimuth: float | None = None,
    vertical_length: float | str | None = None,
    method: str = "reml",
    mean: Any = None,
    median: Any = None,
    natural_variance: float | None = None,
    sd: Any = None,
    trend: str | None = None,
    drift: Any = (),
    effects: Sequence[Effect] = (),
    coefficient_priors: Any = (),
    error_sd: float | str | None = None,
    progress: Progress | None = None,
    estimator: Callable[..., ModelSpec] = estimate,
) -> ModelSpec:
    """Under one transform. With `like`, roughly, with that model's families, anisotropy and scales."""
    forms = _forms(covariance)
    asked = forms[0]
    require_choice("The anisotropy", anisotropy, ["auto", "none", "fit"])
    require_choice("The method", method, ["reml", "ml"])
    if sum(option is not None for option in (sill, natural_variance, sd)) > 1:
        raise GeokrigError("`sill`, `natural_variance` and `sd` each set the variance. Give one of them.")
    if natural_variance is not None:
        sill = positive("The natural variance", natural_variance)
    frame = frame_of(observations)
    given: dict[str, Any] = {"sill": sill if sd is None else 1.0, "azimuth": azimuth}
    for name, value in (
        ("length", length),
        ("minor_length", minor_length),
        ("vertical_length", vertical_length),
    ):
        given[name] = None if value is None else frame.length(f"The {name.replace('_', ' ')}", value)
    given = {name: value for name, value in given.items() if value is not None}
    if "vertical_length" in given and not frame.vertical:
        raise GeokrigError("A vertical length is given, but the observations have no z. Name it with `z`.")

    fits_error = isinstance(error_sd, str) and error_sd == "fit"
    free = [name for name in ("sill", "length") if name not in given]
    free += ["vertical_length"] * (frame.vertical and "vertical_length" not in given)
    free += ["error_sd"] if fits_error else ["nugget"] * (nugget is None)
    base = ModelSpec(
        forms[0],
        0.0 if nugget is None else nugget,
        transform=transform,
        shift=shift,
        power=power,
        scores=scores,
        bounds=bounds,
        censored=censored,
        outliers=outliers,
        mean=mean,
        median=median,
        trend=trend,
        drift=drift,
        effects=like.effects if like else opened(effects, observations),
        coefficient_priors=coefficient_priors,
        sd=sd,
        natural_units=natural_variance is not None,
        error_sd=0.0 if fits_error or error_sd is None else error_sd,  # type: ignore[arg-type]
    )
    directions, automatic = _directions(anisotropy, given), covariance == "auto"
    if is_earthquake(base):  # its priors are for one exponential, and the first stations can show no more
        forms, directions, automatic = forms[:1], directions[:1], False
    start = (
        replace(base, covariance=covariance, nugget=0.2 * covariance.sill)
        if isinstance(covariance, Covariance)
        else None
    )
    if like is not None:
        start = like if like.covariance.sill > NIL_SILL else None
        forms = [like.covariance] if automatic else forms
        directed = endings(like.covariance.components)[""].anisotropic
        directions = directions[-1:] if directed else directions[:1]
    choices = [
        (replace(base, covariance=_shaped(form, given)), (*free, *_further(form), *direction))
        for direction in directions
        for form in forms
    ]
    settings: Settings = {
        "covariance": "auto" if covariance == "auto" else "+".join(part.family for part in asked.components),
        "anisotropy": anisotropy,
        "given": [*given, *["nugget"] * (nugget is not None)],
    }
    manner = Manner(like is not None, start, two_scales and automatic and not given.keys() - {"azimuth"})
    return estimator(observations, choices, method, settings, progress, manner)


def _forms(covariance: object) -> list[Covariance]:
    """The covariances to choose among, whose numbers are yet to be found."""
    if isinstance(covariance, Covariance):
        if not endings(covariance.components):
            raise GeokrigError("A constant covariance has nothing to fit. Add another family to it.")
        return [covariance]
    if isinstance(covariance, str) and covariance == "auto":
        return [kind(1.0, 1.0) for kind in FITTED_FAMILIES.values()]
    names = [name.strip() for name in covariance.split("+")] if isinstance(covariance, str) else [covariance]
    for name in names:
        require_choice("The covariance", name, [*["auto"] * (len(names) == 1), *FITTED_FAMILIES])
    return [summed(FITTED_FAMILIES[str(name)](1.0, 1.0) for name in names)]


def _shaped(form: Covariance, given: dict[str, Any]) -> Covariance:
    """With what is given, and nothing else of its own numbers."""
    if len(endings(form.components)) > 1 and (clash := sorted(given.keys() - {"azimuth"})):
        raise GeokrigError(
            f"Each part of a sum has its own {clash[0].replace('_', ' ')}, so one cannot be given for all. "
            "Drop it, or state the whole sum in a model file or a Model."
        )
    blank: dict[str, Any] = dict.fromkeys(_SHAPE) | {"sill": NIL_SILL, "length": 1.0, "azimuth": 0.0}
    parts: list[Component] = [
        part if isinstance(part, Constant) else replace(part, **blank | given) for part in form.components
    ]
    return summed(parts)


def _further(form: Covariance) -> list[str]:
    return [name + ending for ending in endings(form.components) if ending for name in ("sill", "length")]


def refit(model: ModelSpec, observations: Observations, progress: Progress | None = None) -> ModelSpec:
    """Estimate again what was fitted, and keep what was given.

    A model that was never fitted keeps its families and proportions, and gets a new sill, length and nugget.
    """
    if model.priors is not None:
        return model  # its posterior follows the observations by itself
    record, parts = model.fit or FitRecord(), model.covariance.components
    settings, method = record.settings, "ml" if record.method == "ml" else "reml"
    asked = _covariance_asked(model, record)
    if not settings or asked is None:
        free = ("sill",) * (model.sd is None and not model.natural_units) + ("length", "nugget")
        template = replace(model, fit=None, effects=opened(model.effects, observations))
        return estimate(observations, [(template, free)], method, None, progress)
    options = {name: getattr(parts[0], name) for name in _SHAPE if name in settings["given"]}
    if model.natural_units:
        options |= {"sill": None, "natural_variance": parts[0].sill}
    elif model.sd is not None:
        options["sill"] = None
    options |= {
        name: getattr(model, name)
        for name in (
            *_CURVE,
            "bounds",
            "censored",
            "outliers",
            "shift",
            "mean",
            "median",
            "sd",
            "trend",
            "drift",
            "effects",
            "coefficient_priors",
        )
    }
    options["nugget"] = model.nugget if "nugget" in settings["given"] else None
    options["error_sd"] = "fit" if "error_sd" in (record.fitted or ()) else model.error_sd
    # An error that came with later observations is a number on the chosen scale, which then has to stay.
    if record.transform_asked in ("auto", "power", "scores") and not on_the_scale(
        options, observations, False
    ):
        options |= dict.fromkeys(_CURVE) | {"transform": record.transform_asked}
    return fit(
        observations,
        covariance=asked,
        anisotropy=settings["anisotropy"],
        method=method,
        progress=progress,
        **options,
    )


def _covariance_asked(model: ModelSpec, record: FitRecord) -> str | Covariance | None:
    """What the fit was given as its `covariance`. None if it had none, or the model was edited since."""
    if not record.settings:
        return None
    asked, families = record.settings["covariance"], [part.family for part in model.covariance.components]
    plain = all(family in FITTED_FAMILIES for family in families)
    if not model.covariance.sill:  # pure nugget won, and has no family of its own
        return asked if set(asked.split("+")) <= {"auto", *FITTED_FAMILIES} else "auto"
    if plain and len(families) == 1 + ("sill_2" in (record.fitted or ())):
        return "auto" if asked == "auto" else "+".join(families)
    return model.covariance if sorted(asked.split("+")) == sorted(families) else None


def _directions(anisotropy: str, given: dict[str, float]) -> list[tuple[str, ...]]:
    """The sets of directional parameters to try."""
    missing = tuple(name for name in ("minor_length", "azimuth") if name not in given)
    if len(missing) < 2 and anisotropy == "none":
        raise GeokrigError(
            "`minor_length` and `azimuth` describe anisotropy. Drop them, or `anisotropy=none`."
        )
    if len(missing) < 2 or anisotropy == "fit":
        return [missing]
    return [()] if anisotropy == "none" or "length" in given else [(), missing]
