"""From the options that name covariates, an earthquake and priors on coefficients, to a fit's effects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..messages import GeokrigError, first_few, note, warn
from ..model.covariates import Covariate
from ..model.earthquake import ABOUT_A_MEDIAN, DISTANT_SD, MEASURES, measure_of
from ..model.effects import VS30_LIMITS, Effect
from ..model.observations import Observations
from ..model.priors import Moments, normal_moments
from ..model.process import values_at
from .covariates import as_distance, as_source, several
from .rupture import as_rupture

_FARTHEST_KM = 500.0  # ground-motion models end at 300 to 400 km
_MOST_CODES = 12  # by judgement: more whole numbers are as likely to be a count
_WIDEST_INTENSITY = 15.0  # the scales of intensity have at most twelve degrees


def with_sources(options: Mapping[str, Any], observations: Observations | None) -> dict[str, Any]:
    """`drift`, `sd`, `mean` and `median` as sources, where they are given and are no numbers."""
    about = () if observations is None else (observations.columns, observations.crs)
    found = dict(options)
    if options.get("drift") is not None:
        found["drift"] = [as_source(each, *about) for each in several(options["drift"])]
    for name in ("sd", "mean", "median"):
        if options.get(name) is not None and (name == "sd" or not is_number(options[name])):
            found[name] = as_source(options[name], *about)
    return found


def is_number(given: Any) -> bool:
    try:
        float(given)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def with_effects(options: Mapping[str, Any], observations: Observations) -> dict[str, Any]:
    """The options as `fit` takes them."""
    found = with_sources(options, observations)
    columns, crs = observations.columns, observations.crs
    sources = [as_source(each, columns, crs) for each in several(found.pop("covariate", None))]
    sources += [as_distance(each, crs) for each in several(found.pop("distance_to", None))]
    coded = [as_source(each, columns, crs) for each in several(found.pop("classes", None))]
    effects = [
        Effect(each, "classes" if each.textual or each in coded else "linear", fitted=True)
        for each in dict.fromkeys([*sources, *coded])
    ]
    for effect in effects:
        _warn_of_codes(effect, observations)
    priors = _stated(found.pop("prior_coefficient", None))
    rupture, vs30 = found.pop("earthquake", None), found.pop("vs30", None)
    if rupture is not None:
        site = None if vs30 is None else as_source(vs30, columns, crs)
        effects = [*_shaking(as_rupture(rupture), site, found, observations), *effects]
        if _has_level(found):
            found.setdefault("trend", "constant")
            if found["trend"] != "none" and found.get("prior_mean") is None:
                priors.setdefault("constant", (0.0, ABOUT_A_MEDIAN["constant"] ** 2))
    elif vs30 is not None:
        raise GeokrigError(
            "`vs30` is part of an earthquake's model. Add `earthquake`, or give it as `covariate`."
        )
    drifts = found.get("drift", [])
    _require_distinct(effects, drifts)
    effects = [_with_prior(each, priors) for each in effects]
    spellings = {each.name.casefold(): each.name for each in drifts}
    priors = {spellings.get(name, name): moments for name, moments in priors.items()}
    return found | {"effects": effects, "coefficient_priors": priors}


def _warn_of_codes(effect: Effect, observations: Observations) -> None:
    """A slope through codes of land use means nothing. Two codes need no warning, as it fits them."""
    if effect.scale == "classes":
        return
    codes = np.unique(values_at(effect.source, observations))
    if 2 < len(codes) <= min(_MOST_CODES, len(observations) / 5) and (codes == codes.round()).all():
        warn(
            f"{effect.source.name} has only {len(codes)} whole numbers at the observations, and is fitted as "
            "an amount. If they are codes, give it as `classes`."
        )


def _has_level(options: Mapping[str, Any]) -> bool:
    return options.get("mean") is not None or options.get("median") is not None


def _stated(given: Any) -> dict[str, Moments]:
    """By each name in lower case."""
    pairs = list(given.items()) if isinstance(given, Mapping) else []
    for text in () if isinstance(given, Mapping) else several(given):
        name, _, numbers = str(text).rpartition("=")
        if not name or numbers.count(",") != 1:
            raise GeokrigError(
                f"`prior_coefficient` is {text!r}. Give NAME=MEAN,VARIANCE, such as depth=-0.1,0.01."
            )
        pairs.append((name, numbers.split(",")))
    priors = {
        str(name).strip().casefold(): normal_moments(f"coefficient {name}", pair) for name, pair in pairs
    }
    if len(priors) < len(pairs):
        raise GeokrigError("`prior_coefficient` names one coefficient twice. Keep one prior for it.")
    return priors


def _with_prior(effect: Effect, priors: dict[str, Moments]) -> Effect:
    """Takes from `priors` the one that names it. That also settles a covariate's scale."""
    forms = [effect, replace(effect, scale="log")] if effect.scale == "linear" else [effect]
    named = [each for each in forms if each.name.casefold() in priors]
    if len(named) > 1:
        raise GeokrigError(f"`prior_coefficient` names both {effect.name} and its logarithm. Keep one.")
    if not named:
        return effect
    mean, variance = priors.pop(named[0].name.casefold())
    return replace(named[0], mean=mean, variance=variance, fitted=False)


def _require_distinct(effects: list[Effect], drifts: list[Covariate]) -> None:
    """Terms are told apart by their names, in priors and in the record of a fit."""
    names = [each.name.casefold() for each in effects]
    for effect in effects:
        if effect.fitted and effect.source in drifts:
            raise GeokrigError(f"{effect.name} is given as both `covariate` and `drift`. Drop one.")
        if names.count(effect.name.casefold()) > 1:
            raise GeokrigError(f"Two covariates are called {effect.name}. Rename one.")


def _shaking(
    rupture: Covariate, site: Covariate | None, options: dict[str, Any], observations: Observations
) -> list[Effect]:
    transform = options.setdefault("transform", "log" if options.get("power") is None else "power")
    name = observations.name
    if transform not in ("log", "none") or (
        transform == "none" and np.ptp(observations.values) > _WIDEST_INTENSITY
    ):
        raise GeokrigError(
            f"The priors of `earthquake` are for the logarithm of the shaking, or for an intensity, so "
            f"`transform={transform}` does not suit {name}. Drop it."
        )
    if transform == "log" and not options.get("shift") and (silent := observations.values <= 0).any():
        raise GeokrigError(
            f"{name} is zero or negative in rows {first_few(observations.rows[silent])}, and shaking never "
            "is. Give a silent station's value as `nodata`, or write it as a limit, such as <0.001."
        )
    measure = measure_of(name, transform)
    priors = MEASURES[measure]._asdict()
    if _has_level(options):
        priors = {scale: (0.0, sd) for scale, sd in ABOUT_A_MEDIAN.items()}
    if measure:
        note(f"{name} is taken for {measure.upper()}, and gets its priors.")
    elif transform == "none":
        warn(
            f"{name} is taken for an intensity or a logarithm, and gets wide priors. If it is neither, drop "
            "`transform=none`."
        )
    else:
        warn(
            f"{name} is not named as PGA or PGV, so it gets wide priors, and the first maps are less sure. "
            "If it is one of those, put pga or pgv in its name. For an intensity, use `transform=none`."
        )
    if (nearest := values_at(rupture, observations).min()) > _FARTHEST_KM:
        warn(
            f"The nearest station is {nearest:,.0f} km from the earthquake. Check that `earthquake` has the "
            "longitude first, and the sign of each number."
        )
    terms = dict.fromkeys(("spreading", "anelastic", "distant"), rupture)
    priors["distant"] = (priors["anelastic"][0], DISTANT_SD)
    if site is not None:
        terms["site"] = site
        speeds = values_at(site, observations)
        if (speeds < VS30_LIMITS[0] / 3).any() or (speeds > 3 * VS30_LIMITS[1]).any():
            raise GeokrigError(
                f"`vs30` runs from {np.nanmin(speeds):g} to {np.nanmax(speeds):g} at the stations, which no "
                "ground does. Give it in m/s, with no code for a missing value."
            )
    return [
        Effect(source, scale, mean=priors[scale][0], variance=round(priors[scale][1] ** 2, 12))
        for scale, source in terms.items()
    ]
