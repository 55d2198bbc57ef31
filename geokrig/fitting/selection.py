"""Choosing among candidates: all are optimised on a cheap likelihood, and the best on the real one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..likelihood.evaluation import Plan, exact_plan, noise_of
from ..likelihood.sample import Sample
from ..likelihood.vecchia import thinned, vecchia_plan
from ..messages import note
from ..model.process import Process
from .parameters import Candidate, kind_of
from .penalty import SECOND_SCALE, model_penalty
from .search import Result, Search

EXACT_LIKELIHOOD = 2_000  # observations, at which one evaluation takes about a second
_EXACT_SCREENING = 200  # about as cheap as the thinned likelihood
_SCREENING_GROUPS = 30  # these three trade the fit's time against its precision, and were set by judgement
_SCREENING_NEIGHBOURS = 40
_POLISHING_GROUPS = 300
_FINALISTS = 3  # by judgement: the screening seldom misplaces the winner further
_FEWEST_FOR_TWO_SCALES = 50  # observations: ten for each parameter, a rule of thumb
_NO_GAIN = 0.05  # in log-likelihood: just above the screening's own tolerance
_RUNAWAY = math.log(2.0)  # a range of twice the data's width, which they cannot show
_TOO_MUCH = 2.0  # times the data's variance: a model within this is never worth a second search
_REFUTED = 0.01  # the chance of so small a variance, under which the values refute a model
_SPREAD_SAMPLE = 400  # observations, enough for the mean of a covariance matrix


@dataclass(frozen=True)
class Selection:
    """`scores` are the candidates' on the screening likelihood, and `finals` the best ones' on the real one.

    `gain` is what correlation adds to the screening likelihood of pure noise. `restrained` tells that a
    named family needed the priors, because its sill and length grew together without end.
    """

    best: Result
    search: Search
    plan: Plan
    scores: list[tuple[Result, float]]
    finals: dict[Candidate, float]
    gain: float
    restrained: bool


def full_plan(sample: Sample, process: Process) -> Plan:
    if len(sample) <= EXACT_LIKELIHOOD:
        return exact_plan(len(sample))
    return vecchia_plan(process.stretched(sample.sites.position), sample.values)


def select(
    sample: Sample,
    candidates: Sequence[Candidate],
    restricted: bool,
    priors: bool,
    tick: Callable[[], object],
    rough: bool = False,
) -> Selection:
    """A `rough` search has fewer starts, and ends with the screening."""
    count, first = len(sample), candidates[0]
    position = sample.sites.position.copy()
    if first.scales.height:
        position[-1] *= first.scales.width / first.scales.height
    plan = exact_plan(count) if count <= _EXACT_SCREENING else vecchia_plan(position, sample.values)
    search = Search(sample, thinned(plan, _SCREENING_GROUPS, _SCREENING_NEIGHBOURS), restricted, priors, tick)
    scores = _screened(search, candidates, rough)
    restrained = not (priors or first.beliefs) and _runs_away(scores[0][0])
    if restrained:
        search = replace(search, priors=True)
        scores = _screened(search, candidates, rough)
    if priors and not first.beliefs and _overstates_spread(sample, scores[0][0]):
        search = replace(search, held=True)
        scores = _screened(search, candidates, rough)
        note(
            "The likeliest model has far more variance than the values show, as happens along tracks, and "
            "would swing between them. The sill is held near the values' own variance."
        )
    best, top = scores[0]

    noise = best if first.beliefs else search.optimise(first.pure_noise(), {}, 1e-4)
    gain = math.inf if first.beliefs else best.peak.value - noise.peak.value
    if gain < _NO_GAIN and "sill" in first.names and "noise" in first.names:
        best, scores = noise, [(noise, noise.peak.value), *scores]
    if rough:
        return Selection(best, search, search.plan, scores, {}, gain, restrained)

    if count <= EXACT_LIKELIHOOD or first.scales.height:
        plan = full_plan(sample, best.candidate.process(best.peak.vector))
    search = replace(search, plan=thinned(plan, _POLISHING_GROUPS))
    close = [result for result, score in scores[:_FINALISTS] if score > top - 4 - math.sqrt(count) / 10]
    finals = {}
    if count > _EXACT_SCREENING and len(close) > 1 and best.candidate.lead.sill:
        if count > EXACT_LIKELIHOOD:  # the screening saw only some of the observations
            close = [search.optimise(result.candidate, result.point, 1.0) for result in close]
        for result in close:
            optimised = count > EXACT_LIKELIHOOD
            value = result.peak.value if optimised else search.value(result.candidate, result.peak.vector)
            finals[result.candidate] = value - model_penalty(result.candidate, count)
        best = max(close, key=lambda result: finals[result.candidate])

    tolerance = 1e-8 if count <= 500 else 1e-3 if count <= EXACT_LIKELIHOOD else 0.02
    peak = search.optimise(best.candidate, best.point, tolerance).peak
    if count <= _EXACT_SCREENING:  # one likelihood throughout, so one trace
        peak = replace(peak, trace=best.peak.trace[:-1] + peak.trace)
    return Selection(Result(best.candidate, peak), search, plan, scores, finals, gain, restrained)


def _screened(search: Search, candidates: Sequence[Candidate], rough: bool) -> list[tuple[Result, float]]:
    """Each candidate at its peak with its score, the best first."""
    results: list[Result] = []
    for candidate in candidates:
        if rough and candidate.start and not results:
            results.append(search.optimise(candidate, candidate.start))
        else:
            results.append(search.explore(candidate, results, thorough=len(candidates) <= 2 and not rough))
    single = _ranked(search, results)[0][0]
    if single.candidate.may_pair and len(search.sample) >= _FEWEST_FOR_TWO_SCALES and not rough:
        results += [each for each in search.second_scales(single) if _earns_both(each, results)]
    return _ranked(search, results)


def _earns_both(pair: Result, singles: Sequence[Result]) -> bool:
    """Or else a smooth family could escape its penalty behind a rough part that does nothing."""
    families = {part.family for part in pair.candidate.parts.values()}
    return all(
        pair.peak.value > each.peak.value + SECOND_SCALE
        for each in singles
        if each.candidate.family in families and set(each.candidate.fitted) < set(pair.candidate.fitted)
    )


def _ranked(search: Search, results: Sequence[Result]) -> list[tuple[Result, float]]:
    scores = [result.peak.value - model_penalty(result.candidate, len(search.sample)) for result in results]
    # Rounded as differences, so that the earlier candidate wins a tie whatever the data's units.
    return sorted(zip(results, scores, strict=True), key=lambda pair: round(max(scores) - pair[1], 6))


def _runs_away(result: Result) -> bool:
    point = result.point
    return any(
        point.get("range" + ending, 0.0) > _RUNAWAY and point.get("sill" + ending, 0.0) > 0
        for ending in result.candidate.parts
    )


def _overstates_spread(sample: Sample, result: Result) -> bool:
    """Whether values drawn from this model would hardly ever vary as little as the real ones.

    Close pairs rule the likelihood, so along tracks it can buy smoothness with an outsize sill.
    The variance about the trend is nearly a scaled chi-squared, with Satterthwaite's degrees of freedom.
    """
    if sum(math.exp(value) for name, value in result.point.items() if kind_of(name) == "sill") < _TOO_MUCH:
        return False
    from scipy.linalg import orth
    from scipy.special import chdtr

    index = np.argsort(sample.values, kind="stable")[:: -(-len(sample) // _SPREAD_SAMPLE)]
    process = result.candidate.process(result.peak.vector)
    sites = sample.sites_under(process)[index]
    spread = process.covariance(sites, sites) + np.diag(sample.errors[index] + noise_of(process))
    basis = orth(sample.basis[index])
    for _ in range(2):
        spread = (spread - basis @ (basis.T @ spread)).T
    share = sample.variance * (len(index) - basis.shape[1]) / np.trace(spread)
    freedom = np.trace(spread) ** 2 / np.sum(spread**2)
    return bool(share < 1 / _TOO_MUCH and chdtr(freedom, freedom * share) < _REFUTED)
