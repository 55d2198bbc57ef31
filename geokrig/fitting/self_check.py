"""Whether a model, fitted or given, agrees with its own observations. docs/fitting.md gives the rules."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..messages import GeokrigError, collecting, counted, first_few, warn
from ..model.censoring import with_limits
from ..model.model import ModelSpec
from ..model.observations import Observations, subset
from ..model.wording import figure_text
from ..numerics.lapack import lower_solve
from ..numerics.nodes import squares
from .predictions import RARE, Predictions, sampled

FEWEST = 20
"""Observations, under which neither a check nor a comparison of transforms can tell anything."""
_MOST = 1_500  # observations, which take under a tenth of a second from a factor that exists
_SAMPLE = 1_000  # of more than that; it is factored afresh
_EXTREMES = 5  # at each end of the values, which join that sample: a wrong unit or a code is found there
_MOST_NAMED = 5  # each costs one more factor
_COVER = 0.8, 0.98  # a 90% interval that holds less or more than this misleads
_PROBES = 128  # places between the observations
_OVERSHOOT = 0.5  # of the values' range
_OVERSHOT = 0.03  # of the probes: a real peak between the points is narrower


def check(model: ModelSpec, observations: Observations, system: System | None = None) -> None:
    """Warn of each failure. `system` is the model's on these observations, if it is solved already."""
    if len(observations) < FEWEST or np.ptp(observations.values) == 0:
        return
    with collecting(notes=False), np.errstate(all="ignore"):
        try:
            failures = _failures(model, observations, system)
        except GeokrigError:  # a sample may not settle the trend; any other fault is the run's to report
            return
    for failure in failures:
        warn(f"Self-check: {failure}")


def _failures(model: ModelSpec, observations: Observations, system: System | None) -> list[str]:
    values = with_limits(model, observations).values
    total, fair, ends = len(observations), observations, np.array([values.min(), values.max()])
    if total > _MOST:
        index, order = sampled(observations, _SAMPLE), np.argsort(observations.values, kind="stable")
        fair, system = subset(observations, index), None
        observations = subset(observations, np.union1d(index, [order[:_EXTREMES], order[-_EXTREMES:]]))
    found = Predictions.of(model, observations, system)
    if len(found) < FEWEST or found.system.process.constant:
        return []
    typical = found if fair is observations else found[np.isin(found.rows, fair.rows)]
    remedy = _remedy(model)
    failures = [
        _contradicted(model, observations, found, total) if model.outliers == "report" else "",
        _level(typical, observations.name, remedy),
        _overshoot(found, ends, remedy),
        _cover(typical, remedy),
    ]
    return [failure for failure in failures if failure]


def _remedy(model: ModelSpec) -> str:
    record = model.fit
    if not (record and record.fitted):
        return "Check the model's numbers and their units, or leave them out so that they are fitted."
    if record.transform_asked != "auto":
        return "Try `transform=auto`, with no number given on the transformed scale."
    return (
        "Look for wrong values or two populations, and try `bounds`, a `trend` or `covariance=exponential`."
    )


def _level(found: Predictions, name: str, remedy: str) -> str:
    if not found.off_level:
        return ""
    expected, observed = found.means.mean(), found.values.mean()
    return (
        f"the map's level is too {'high' if expected > observed else 'low'}. Predicted from the others, "
        f"{name} averages {figure_text(expected)} where the observations average {figure_text(observed)}"
        f"{', with censored ones at their limits' * bool(found.side.any())}. {remedy}"
    )


def _cover(found: Predictions, remedy: str) -> str:
    # A censored value lies anywhere in its tail, and counts by the share of that tail inside the interval.
    rank = np.array([NormalDist().cdf(score) for score in found.standardised])
    tail = np.maximum(np.where(found.side < 0, rank, 1 - rank), 1e-300)
    inside = np.where(found.side, np.clip(tail - 0.05, 0, 0.9) / tail, np.abs(rank - 0.5) <= 0.45)
    cover = float(inside.mean())
    # Chernoff's bound on the binomial, whose slack allows for neighbours' errors being related.
    surprise = sum(p * math.log(p / q) for p, q in ((cover, 0.9), (1 - cover, 0.1)) if p > 0)
    if _COVER[0] <= cover <= _COVER[1] or len(found) * surprise < -math.log(RARE):
        return ""
    return (
        f"the map is too {'sure' if cover < 0.9 else 'unsure'} of itself. Its 90% intervals hold "
        f"{cover:.0%} of the observations when each is predicted from the others, so its variances, "
        f"quantiles and probabilities mislead. {remedy}"
    )


def _contradicted(model: ModelSpec, observations: Observations, found: Predictions, total: int) -> str:
    """The worst is set aside before the next is sought, because it makes its neighbours look wrong too."""
    named: list[str] = []
    while len(named) <= _MOST_NAMED and len(found) >= FEWEST - _MOST_NAMED:
        if (worst := _worst(found, total)) is None:
            break
        typical = found.transform.inverse(found.centre[worst : worst + 1])[0]
        limit = {-1: "under ", 0: "", 1: "over "}[int(found.side[worst])]
        named.append(
            f"row {found.rows[worst]} is {limit}{found.values[worst]:g} where about "
            f"{figure_text(typical, 2)} is expected"
        )
        observations = subset(observations, observations.rows != found.rows[worst])
        found = Predictions.of(model, observations)
    if not named:
        return ""
    count = counted(min(len(named), _MOST_NAMED), "observation")
    return (
        f"the others contradict {'over ' * (len(named) > _MOST_NAMED)}{count}: "
        f"{first_few(named, _MOST_NAMED)}. Mend any slip of unit or place, and give a code as `nodata`. A "
        "real extreme may be the hazard itself; if it is not, use `outliers=downweight`."
    )


def _worst(found: Predictions, total: int) -> int | None:
    """Against the others' errors, so that a wrong variance is not blamed on the points."""
    errors = np.where(found.side * found.standardised < 0, 0.0, found.standardised)
    worst, freedom = int(np.argmax(np.abs(errors))), len(found) - 1
    others = np.delete(np.where(found.side, np.maximum(errors**2, 1), errors**2), worst).mean()
    # Wallace's normal score of Student's t, against Bonferroni's threshold. Round-off contradicts nothing.
    score = math.sqrt((freedom - 0.5) * math.log1p(errors[worst] ** 2 / (others + 1e-6) / freedom))
    return worst if score > -NormalDist().inv_cdf(RARE / total / 2) else None


def between(system: System) -> Array:
    """The conditional mean at places on the lines between pairs of observations."""
    random, sites, process = np.random.default_rng(0), system.data.sites, system.process
    steps = random.integers(1, len(sites), (2, _PROBES))
    pairs = np.lexsort([*sites.position, system.data.values])[steps.cumsum(axis=0) % len(sites)]
    share = random.uniform(0.2, 0.8, _PROBES)
    probes = sites.map(lambda each: each[..., pairs[0]] * share + each[..., pairs[1]] * (1 - share))
    covariance = process.covariance(sites, probes)
    kriged = system.weights @ covariance
    centre = probes.offset + system.trend.coefficients @ probes.trend + kriged[0]
    variance = process.variance(probes.scale) - squares(lower_solve(system.factor, covariance))
    variance += squares(system.trend.basis @ probes.trend - kriged[1:]) + process.model.nugget
    return process.transform.unshifted(process.transform.mean(centre, np.maximum(variance, 0)))


def overshoots(means: Array, ends: Array) -> bool:
    beyond = np.abs(means - np.clip(means, *ends)) > _OVERSHOOT * np.ptp(ends)
    return bool(beyond.mean() > _OVERSHOT)


def _overshoot(found: Predictions, ends: Array, remedy: str) -> str:
    means = between(found.system)
    if not overshoots(means, ends):
        return ""
    farthest = means[np.argmax(np.abs(means - ends.mean()))]
    return (
        f"the map overshoots. Between the points it reaches {figure_text(farthest)}, while the observations "
        f"run from {ends[0]:g} to {ends[1]:g}. {remedy}"
    )
