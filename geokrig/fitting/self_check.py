"""Whether a model, fitted or given, agrees with its own observations. See docs/fitting-rules.md."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..messages import GeokrigError, collecting, counted, first_few, note, warn
from ..model.censoring import sides_of, with_limits
from ..model.earthquake import is_earthquake
from ..model.figures import figure_text
from ..model.model import ModelSpec
from ..model.observations import Observations, fate_of_limits, subset
from ..numerics.lapack import lower_solve
from ..numerics.nodes import squares
from .predictions import RARE, Predictions, sampled

FEWEST = 20
"""Observations, under which neither a check nor a comparison of transforms can tell anything."""
_MOST = 1_500  # observations, which take under a tenth of a second from a factor that exists
_SAMPLE = 1_000  # of more than that; it is factored afresh
_EXTREMES = 5  # at each end of the values, which join that sample: a wrong unit or a code is found there
_MOST_NAMED = 5  # each may cost one more factor
_COVER = 0.8, 0.98  # a 90% interval that holds less or more than this misleads
_PROBES = 128  # places between the observations
_OVERSHOOT = 0.5  # of the values' range
_OVERSHOT = 0.03  # of the probes: a real peak between the points is narrower
_PILE = 0.05  # of the values, and of the probability beyond them: where a 90% interval begins to show it
_FEWEST_IN_A_PILE = 5  # by judgement
_GAPS = 10  # between the next values, which tell how heavy a tail is; by judgement
_MEND = (
    "Mend any slip of unit or place, and give a code as `nodata`. A real extreme may be the hazard itself; "
    "if it is not"
)


def check(model: ModelSpec, observations: Observations, system: System | None = None) -> None:
    """Tell the verdict. `system` is the model's on these observations, if it is solved already."""
    if fate := fate_of_limits(observations, model.censored):
        note(fate)
    failures = failures_of(model, observations, system)
    if failures is None:
        note(f"Self-check: not made, because it needs {FEWEST} differing values that the others can predict.")
    elif not failures:
        note("Self-check: passed. The observations agree with what the others predict for them.")
    for failure in failures or ():
        warn(f"Self-check: {failure}")


def failures_of(
    model: ModelSpec, observations: Observations, system: System | None = None
) -> list[str] | None:
    """In words, the gravest first. None if no check can be made."""
    if len(observations) < FEWEST or np.ptp(observations.values) == 0:
        return None
    with collecting(notes=False), np.errstate(all="ignore"):
        try:
            return _failures(model, observations, system)
        except GeokrigError:  # a sample may not settle the trend; any other fault is the run's to report
            return None


def _failures(model: ModelSpec, observations: Observations, system: System | None) -> list[str] | None:
    values, sides = with_limits(model, observations).values, sides_of(model, observations)
    total, fair = len(observations), observations
    if total > _MOST:
        index, order = sampled(observations, _SAMPLE), np.argsort(observations.values, kind="stable")
        fair, system = subset(observations, index), None
        observations = subset(observations, np.union1d(index, [order[:_EXTREMES], order[-_EXTREMES:]]))
    found = Predictions.of(model, observations, system)
    if len(found) < FEWEST or found.system.process.constant:
        return None
    typical = found[found.trusted & np.isin(found.rows, fair.rows)]
    remedy = _remedy(model)
    slips = _contradicted(model, observations, found, total) if model.outliers == "report" else ""
    failures = [
        slips or _isolated(model, found),
        _level(typical, observations.name, remedy),
        _overshoot(found, values, sides, remedy),
        _piled_up(typical),
        _cover(typical, remedy),
    ]
    return [failure for failure in failures if failure]


def _remedy(model: ModelSpec) -> str:
    record = model.fit
    if not (record and record.fitted):
        return "Check the model's numbers and their units, or leave them out so that they are fitted."
    if is_earthquake(model):
        return "Check `earthquake` and the stations' units, and try `outliers=downweight`."
    if record.transform_asked != "auto":
        numbers = "`shift`" if model.shift else "number given on the transformed scale"
        return f"Try `transform=auto`, with no {numbers}."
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
        f"{', with censored ones at their limits' * bool(found.side[found.values != 0].any())}. {remedy}"
    )


def _piled_up(found: Predictions) -> str:
    """Many values on zero, or on the greatest value, show a limit that the model may not know."""
    distinct, counts = np.unique(found.values, return_counts=True)
    for end, side in ((0, -1), (-1, 1)):
        value, count = float(distinct[end]), int(counts[end])
        if found.side[found.values == value].any() or (side < 0 and value != 0):
            continue
        # Rounding makes ties too, but as many of the next value.
        if count < max(_PILE * len(found), _FEWEST_IN_A_PILE, 3 * counts[(end - side) % len(counts)]):
            continue
        scores = side * (found.centre - found.transform.forward(value)) / np.sqrt(found.variance)
        chance = float(np.mean([NormalDist().cdf(score) for score in scores]))
        if chance > _PILE:
            remedy = (
                "Use `transform=auto` or `transform=power`, with no `shift`: these have a floor at zero."
                if side < 0
                else f"If no value can exceed {value:g}, give `bounds`; if these are over-range readings, "
                f"write them as >{value:g}."
            )
            return (
                f"{count / len(found):.0%} of the values are exactly {value:g} and none is "
                f"{'lower' if side < 0 else 'higher'}, yet the model gives such values a chance of "
                f"{chance:.0%}, so the map's quantiles pass {value:g}. {remedy}"
            )
    return ""


def _isolated(model: ModelSpec, found: Predictions) -> str:
    """Scores make any extreme look ordinary, and a power any low one, so the tails are searched for a gap.

    In a tail as heavy as Pareto's, the k-th gap between logarithms, times k, is exponential (Rényi).
    """
    distinct = np.unique(found.values)
    sides = {"scores": (1, -1), "power": (-1,) * (model.outliers == "report")}.get(model.transform, ())
    if len(distinct) <= _MOST_NAMED + _GAPS:
        return ""
    chosen = model.outliers == "report" and model.fit and model.fit.transform_asked == "auto"
    for side in sides:
        tail = distinct[::-side][: _MOST_NAMED + _GAPS + 1]
        gaps = np.abs(np.diff(np.log(tail) if tail.min() > 0 else tail)) * np.arange(1, len(tail))
        for at in reversed(range(_MOST_NAMED)):
            chance = (1 + gaps[at] / gaps[at + 1 : at + 1 + _GAPS].sum()) ** -_GAPS
            beyond = np.flatnonzero(side * found.values >= side * tail[at])
            if chance < RARE / (2 * _MOST_NAMED) and len(beyond) <= _MOST_NAMED:
                named = first_few(f"row {found.rows[each]} is {found.values[each]:g}" for each in beyond)
                return (
                    f"{named}, far {'above' if side > 0 else 'below'} the next value, {tail[at + 1]:g}. "
                    f"{_MEND}, {'use `outliers=downweight`' if chosen else 'remove it'}."
                )
    return ""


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
    aside: list[int] = []
    whole, plain = found, len(found) == len(observations) and not (found.side.any() or found.system.jitter)
    while len(named) <= _MOST_NAMED and len(found) >= FEWEST - _MOST_NAMED:
        if (worst := _worst(found, total)) is None:
            break
        typical = found.transform.inverse(found.centre[worst : worst + 1])[0]
        limit = {-1: "under ", 0: "", 1: "over "}[int(found.side[worst])]
        close = abs(typical - found.values[worst]) < abs(typical) / 2  # two digits might then show no gap
        named.append(
            f"row {found.rows[worst]} is {limit}{found.values[worst]:g} where about "
            f"{figure_text(typical, 4 if close else 2)} is expected"
        )
        aside.append(found.rows[worst])
        if plain:
            found = whole.without(aside)
        else:
            found = Predictions.of(model, subset(observations, ~np.isin(observations.rows, aside)))
    if not named:
        return ""
    count = counted(min(len(named), _MOST_NAMED), "observation")
    return (
        f"the others contradict {'over ' * (len(named) > _MOST_NAMED)}{count}: "
        f"{'; '.join(named[:_MOST_NAMED])}. {_MEND}, use `outliers=downweight`."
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
    share = random.uniform(0.2, 0.8, _PROBES)  # nosec B311
    probes = sites.map(lambda each: each[..., pairs[0]] * share + each[..., pairs[1]] * (1 - share))
    covariance = process.covariance(sites, probes)
    kriged = system.weights @ covariance
    centre = probes.offset + system.trend.coefficients @ probes.trend + kriged[0]
    variance = process.variance(probes.scale) - squares(lower_solve(system.factor, covariance))
    variance += squares(system.trend.basis @ probes.trend - kriged[1:]) + process.model.nugget
    return process.transform.unshifted(process.transform.mean(centre, np.maximum(variance, 0)))


def overshoot(means: Array, values: Array, sides: Array) -> float | None:
    """The farthest mean, if many lie well outside the values' range. A limit leaves its end of that open."""
    low, high = values.min(), values[sides >= 0].max(initial=values.min())
    under, over = (sides < 0).any(), (sides > 0).any()
    beyond = np.abs(means - np.clip(means, -np.inf if under else low, np.inf if over else high))
    width = high - (min(low, 0) if under else low)
    return float(means[np.argmax(beyond)]) if np.mean(beyond > _OVERSHOOT * width) > _OVERSHOT else None


def _overshoot(found: Predictions, values: Array, sides: Array, remedy: str) -> str:
    if (farthest := overshoot(between(found.system), values, sides)) is None:
        return ""
    return (
        f"the map overshoots. Between the points it reaches {figure_text(farthest)}, while the observations "
        f"run from {values.min():g} to {values.max():g}. {remedy}"
    )
