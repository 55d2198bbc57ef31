"""Fitting a model to observations: what is given is fixed, and the rest is fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..messages import GeokrigError, Progress, require_choice
from ..model.checks import positive
from ..model.covariance import FITTED_FAMILIES, NIL_SILL, Component, lead_of
from ..model.model import ModelSpec
from ..model.observations import Observations, frame_of, require_observations
from ..model.record import FitRecord, Settings
from .choice import choose
from .estimation import estimate
from .scales import Scale, asked_transform, is_open, on_the_scale, possible_scales, table_for

_SHAPE = ("sill", "length", "minor_length", "azimuth", "vertical_length")
_CURVE = ("transform", "power", "scores")


def fit(observations: Observations, *, progress: Progress | None = None, **options: Any) -> ModelSpec:
    """What is given is fixed, and the rest is fitted. geokrig/options.py describes the options."""
    require_observations(observations)
    asked = asked_transform(options, observations)

    def fitter(scale: Scale, some: Observations, like: ModelSpec | None, step: Progress | None) -> ModelSpec:
        settings: dict[str, Any] = options | {"transform": scale.transform, "power": scale.power}
        settings.setdefault("censored", asked == "auto")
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
    covariance: str = "auto",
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
    error_sd: float | str | None = None,
    progress: Progress | None = None,
) -> ModelSpec:
    """Under one transform. With `like`, roughly, and only in that model's family and with its anisotropy."""
    require_choice("The covariance", covariance, ["auto", *FITTED_FAMILIES])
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
    families = list(FITTED_FAMILIES) if covariance == "auto" else [covariance]
    directions = _directions(anisotropy, given)
    if like is not None and covariance == "auto":
        families = [lead_of(like.covariance).family]
    if like is not None and not lead_of(like.covariance).anisotropic:
        directions = directions[:1]
    shapes: list[Component] = [
        FITTED_FAMILIES[name](**{"sill": NIL_SILL, "length": 1.0, **given}) for name in families
    ]
    base = ModelSpec(
        shapes[0],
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
        sd=sd,
        natural_units=natural_variance is not None,
        error_sd=0.0 if fits_error or error_sd is None else error_sd,  # type: ignore[arg-type]
    )
    choices = [
        (replace(base, covariance=shape), (*free, *direction)) for direction in directions for shape in shapes
    ]
    settings: Settings = {
        "covariance": covariance,
        "anisotropy": anisotropy,
        "given": [*given, *["nugget"] * (nugget is not None)],
    }
    return estimate(observations, choices, method, settings, progress, rough=like is not None)


def refit(model: ModelSpec, observations: Observations, progress: Progress | None = None) -> ModelSpec:
    """Estimate again what was fitted, and keep what was given.

    A model that was never fitted keeps its families and proportions, and gets a new sill, length and nugget.
    """
    if model.priors is not None:
        return model  # its posterior follows the observations by itself
    record, parts = model.fit or FitRecord(), model.covariance.components
    settings, method = record.settings, "ml" if record.method == "ml" else "reml"
    if not settings or len(parts) > 1 or parts[0].family not in FITTED_FAMILIES:
        free = ("sill",) * (model.sd is None and not model.natural_units) + ("length", "nugget")
        return estimate(observations, [(replace(model, fit=None), free)], method, None, progress)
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
        covariance="auto" if settings["covariance"] == "auto" else parts[0].family,
        anisotropy=settings["anisotropy"],
        method=method,
        progress=progress,
        **options,
    )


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
