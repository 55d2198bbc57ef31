"""Searching the candidates: all are climbed on a cheap likelihood, and the best on the real one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, Progress
from .likelihood import STEP, Plan, evaluate, exact_plan
from .newton import Peak, maximise
from .parameters import Candidate, Point
from .penalty import doubts, handicap
from .sample import Sample
from .vecchia import stretched, thinned, vecchia_plan

EXACT_LIKELIHOOD = 2_000
_EXACT_SCREENING = 350
_SCREENING_GROUPS = 40
_POLISHING_GROUPS = 700
_FINALISTS = 3
_RANGES = np.log([0.002, 0.008, 0.03, 0.1, 0.3, 1.0])


@dataclass(frozen=True)
class Result:
    """`peak.value` is the log-likelihood less the priors' penalty."""

    candidate: Candidate
    peak: Peak

    @property
    def score(self) -> float:
        return self.peak.value - handicap(self.candidate)

    @property
    def point(self) -> dict[str, float]:
        return self.candidate.point(self.peak.vector)


@dataclass(frozen=True)
class Search:
    sample: Sample
    plan: Plan
    restricted: bool
    automatic: bool

    def value(self, candidate: Candidate, vector: Array) -> float:
        try:
            value = evaluate(self.sample, self.plan, candidate.process(vector), self.restricted).value
        except GeokrigError:
            return -np.inf
        return value - float(np.sum(doubts(candidate, vector, self.automatic) ** 2)) / 2

    def climb(self, candidate: Candidate, start: Point, tolerance: float) -> Result:
        def objective(vector: Array) -> tuple[float, Array, Array]:
            nudged = vector + STEP * np.eye(len(vector))
            processes = [candidate.process(other) for other in nudged]
            try:
                found = evaluate(
                    self.sample, self.plan, candidate.process(vector), self.restricted, processes
                )
            except GeokrigError:
                return -np.inf, np.zeros(len(vector)), np.eye(len(vector))
            doubt = doubts(candidate, vector, self.automatic)
            slopes = np.array([doubts(candidate, other, self.automatic) - doubt for other in nudged]) / STEP
            slopes = slopes.reshape(len(vector), len(doubt))
            return (
                found.value - doubt @ doubt / 2,
                found.gradient - slopes @ doubt,
                found.information + slopes @ slopes.T,
            )

        variances = np.array([name == "noise" for name in candidate.names], bool)
        return Result(
            candidate, maximise(objective, candidate.vector(start), candidate.bounds, variances, tolerance)
        )

    def best_starts(self, candidate: Candidate, points: Sequence[Point], count: int) -> list[Point]:
        distinct = {tuple(candidate.vector(point)): point for point in points}
        if len(distinct) <= count:
            return list(distinct.values())
        ranked = sorted(distinct, key=lambda vector: -round(self.value(candidate, np.array(vector)), 7))
        return [distinct[vector] for vector in ranked[:count]]

    def explore(self, candidate: Candidate, earlier: Sequence[Result]) -> Result:
        """Climb from the likeliest starts, or from where a simpler candidate of the family ended."""
        family = [result for result in earlier if result.candidate.lead.family == candidate.lead.family]
        if family:
            starts: list[Point] = [family[-1].point]
        elif earlier:
            best = max(earlier, key=lambda result: result.peak.value).point
            shifts = np.log(
                [0.25, 0.35, 0.5, 0.7, 1.0, 1.4] if candidate.lead.family == "spherical" else [0.25, 0.5, 1.0]
            )
            starts = self.best_starts(candidate, [_stretched_by(best, shift) for shift in shifts], 1)
        else:
            starts = self.best_starts(candidate, _grid(candidate), 2 if self.automatic else 4)
        results = [self.climb(candidate, _revived(start), 1e-2) for start in starts]
        return max(results, key=lambda result: round(result.peak.value, 7))


def select(
    sample: Sample, candidates: Sequence[Candidate], restricted: bool, automatic: bool, progress: Progress
) -> tuple[Result, list[Result], Plan]:
    """The winner, every candidate's result on the screening likelihood, and the plan of all the observations."""
    count, scales, position = len(sample), candidates[0].scales, sample.sites.position.copy()
    if candidates[0].template.frame.vertical and scales.height:
        position[-1] *= scales.width / scales.height
    plan = exact_plan(count) if count <= _EXACT_SCREENING else vecchia_plan(position, sample.values)
    search = Search(sample, thinned(plan, _SCREENING_GROUPS), restricted, automatic)
    screened: list[Result] = []
    for candidate in candidates:
        progress(0.1 + 0.5 * len(screened) / len(candidates))
        screened.append(search.explore(candidate, screened))
    ranked = sorted(screened, key=lambda result: -round(result.score, 7))
    best = ranked[0]
    if count <= EXACT_LIKELIHOOD:
        plan = exact_plan(count)
    elif candidates[0].template.frame.vertical:
        plan = vecchia_plan(
            stretched(best.candidate.process(best.peak.vector), sample.sites.position), sample.values
        )
    search = replace(search, plan=thinned(plan, _POLISHING_GROUPS))
    finalists = [
        result for result in ranked[:_FINALISTS] if result.score > best.score - 4 - math.sqrt(count) / 10
    ]
    if count > _EXACT_SCREENING and len(finalists) > 1:
        progress(0.6)
        best = max(
            finalists, key=lambda one: search.value(one.candidate, one.peak.vector) - handicap(one.candidate)
        )
    progress(0.7)
    tolerance = 1e-9 if count <= _EXACT_SCREENING else 1e-3 if count <= EXACT_LIKELIHOOD else 0.05
    polished = search.climb(best.candidate, best.point, tolerance)
    if count <= _EXACT_SCREENING:
        polished = replace(
            polished, peak=replace(polished.peak, trace=best.peak.trace[:-1] + polished.peak.trace)
        )
    return polished, screened, plan


def _grid(candidate: Candidate) -> list[Point]:
    verticals = [0.0, math.log(0.2), math.log(5.0)] if "vertical" in candidate.names else [0.0]
    turning = "azimuth" in candidate.names
    azimuths = np.arange(6) * np.pi / 6 if turning else [0.0]
    return [
        {
            "sill": math.log(1 - share),
            "noise": math.log(share),
            "range": size,
            "minor": size,
            "vertical": size + taller,
            "azimuth": azimuth,
        }
        for size, share, taller, azimuth in product(_RANGES, (0.1, 0.5), verticals, azimuths)
    ]


def _stretched_by(point: Point, shift: float) -> Point:
    return _revived(
        {name: value + shift * (name in ("range", "minor", "vertical")) for name, value in point.items()}
    )


def _revived(point: Point) -> Point:
    """A start with some noise and some signal: from none of either there is no slope to climb."""
    return {
        **point,
        **{name: max(point[name], math.log(0.02)) for name in ("noise", "sill") if name in point},
    }
