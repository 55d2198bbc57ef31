"""Finding one candidate's best parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Array
from ..likelihood.evaluation import STEP, Evaluation, Plan, evaluate
from ..likelihood.sample import Sample
from ..messages import GeokrigError
from ..model.covariance import Component, Exponential, Matern32, Spherical
from ..model.process import Process
from ..numerics.newton import Peak, maximise
from .parameters import LEAST_START, Candidate, Point, kind_of
from .penalty import penalties

_ROUGH = 0.02  # in log-likelihood: far below the gaps that decide between candidates
_RANGES = np.log([0.002, 0.008, 0.03, 0.1, 0.3, 1.0])  # of the data's width, about threefold apart
_VANISHED = math.log(1e-6)  # of the variance: near its bound, and under what even a smooth field's data show
_APART = math.log(8.0)  # two ranges that start this far apart are told apart at once; by judgement


@dataclass(frozen=True)
class Result:
    """`peak.value` is the log-likelihood less the priors' penalty."""

    candidate: Candidate
    peak: Peak

    @property
    def point(self) -> dict[str, float]:
        return self.candidate.point(self.peak.vector)

    @property
    def has_vanished_part(self) -> bool:
        sills = [value for name, value in self.point.items() if kind_of(name) == "sill"]
        return len(sills) > 1 and min(sills) < _VANISHED


@dataclass(frozen=True)
class Search:
    """`tick` is called before each evaluation of the likelihood."""

    sample: Sample
    plan: Plan
    restricted: bool
    priors: bool
    tick: Callable[[], object]
    held: bool = False

    def evaluated(self, process: Process, nudged: Sequence[Process] = ()) -> Evaluation:
        return evaluate(self.sample, self.plan, process, self.restricted, nudged, shrinking=True)

    def process(self, candidate: Candidate, vector: Array) -> Process:
        """With its effects shrunk as they are there."""
        process = candidate.process(vector)
        if not any(effect.fitted for effect, _ in process.effect_columns):
            return process
        found = self.evaluated(process)
        return found.evidence.shrunk(process, found.sds)

    def objective(
        self, candidate: Candidate, vector: Array, slopes: bool = True
    ) -> tuple[float, Array, Array]:
        self.tick()
        nudged = vector + STEP * np.eye(len(vector))[: len(vector) * slopes]
        processes = [candidate.process(other) for other in nudged]
        try:
            found = self.evaluated(candidate.process(vector), processes)
        except GeokrigError:  # not positive definite here, which the final evaluation reports if it stays so
            return -np.inf, np.zeros(len(vector)), np.eye(len(vector))
        penalty = penalties(candidate, vector, self.priors, self.held)
        changes = [(penalties(candidate, other, self.priors, self.held) - penalty) / STEP for other in nudged]
        jacobian = np.reshape(changes, (len(nudged), len(penalty)))
        value = found.value - float(penalty @ penalty) / 2
        return value, found.gradient - jacobian @ penalty, found.information + jacobian @ jacobian.T

    def value(self, candidate: Candidate, vector: Array) -> float:
        return self.objective(candidate, vector, slopes=False)[0]

    def optimise(self, candidate: Candidate, start: Point, tolerance: float = _ROUGH) -> Result:
        vanishing = ("noise", "sill") if len(candidate.parts) > 1 else ("noise",)
        variances = np.array([kind_of(name) in vanishing for name in candidate.names], bool)
        peak = maximise(
            lambda vector: self.objective(candidate, vector),
            candidate.vector(start),
            candidate.bounds,
            variances,
            tolerance,
        )
        return Result(candidate, peak)

    def explore(self, candidate: Candidate, earlier: Sequence[Result], thorough: bool) -> Result:
        """Optimise from the likeliest starts. Where `earlier` candidates ended tells where to look."""
        family = [result for result in earlier if result.candidate.family == candidate.family]
        if family:
            return self.optimise(candidate, _resized(family[-1].point, 1.0))
        if earlier:
            point = highest(earlier).point
            starts = [_resized(point, factor) for factor in (0.25, 0.4, 0.63, 1.0)]
            best = self._from_best(candidate, starts, 1)
        else:
            best = self._from_best(candidate, _grid(candidate), 4 if thorough else 2)
        if thorough and candidate.lead.family == "spherical":  # its likelihood has a ripple of peaks
            starts = [_resized(best.point, factor, factor) for factor in np.geomspace(0.3, 3.3, 24)]
            best = highest([best, self._from_best(candidate, starts, 4)])
        return best

    def second_scales(self, single: Result) -> list[Result]:
        """A model of one scale, with a longer one added, and with a shorter one. The best of each pair."""
        point, family = _resized(single.point, 1.0), type(single.candidate.lead)
        family = Exponential if family is Spherical else family  # its ripples would hide the other scale
        sill, size = point["sill"], point["range"]
        longer = _resized(point, 0.5, 0.6) | {
            "sill_2": sill - 1,
            "range_2": max(size + _APART / 2, _RANGES[-2]),
        }
        shorter = _resized(point, 1 / 8, 0.25) | {"sill_2": sill - 0.3, "range_2": size}
        starts: list[tuple[type[Component], type[Component], Point]] = [(family, Matern32, longer)]
        starts.append((Exponential, Matern32 if family is Exponential else family, shorter))
        # A rough model that needs no noise may be straining to follow a fine scale that is smooth.
        if family is Exponential and single.point.get("noise", -math.inf) < math.log(LEAST_START):
            starts.append((Matern32, Exponential, shorter))
        found: dict[str, list[Result]] = {}
        for first, second, start in starts:
            candidate = single.candidate.paired(first, second)
            found.setdefault(candidate.family, []).append(self.optimise(candidate, start))
        return [highest(results) for results in found.values()]

    def _from_best(self, candidate: Candidate, points: Sequence[Point], count: int) -> Result:
        distinct = {tuple(candidate.vector(point)): point for point in points}
        ranked = list(distinct)
        if len(ranked) > count:
            ranked.sort(key=lambda vector: -self.value(candidate, np.array(vector)))
        return highest([self.optimise(candidate, distinct[vector]) for vector in ranked[:count]])


def highest(results: Sequence[Result]) -> Result:
    """The first of those that tie, so that round-off does not choose."""
    top = max(result.peak.value for result in results)
    return next(result for result in results if result.peak.value >= top - 1e-6)


def _grid(candidate: Candidate) -> list[Point]:
    """Starts across all scales. Vertical ranges run from the data's own proportions to a sphere."""
    scales = candidate.scales
    sphere = math.log(scales.width / scales.height) if "vertical" in candidate.names else 0.0
    further = list(enumerate(candidate.parts))[1:]
    starts = [
        {
            **{"sill" + end: math.log((1 - share) / len(candidate.parts)) for end in candidate.parts},
            **{"range" + end: size + at * step for at, end in further},
            "noise": math.log(share),
            "range": size,
            "minor": size - 0.5,
            "vertical": size + taller,
            "azimuth": azimuth,
        }
        for size, share, taller, azimuth, step in product(
            _RANGES, (0.1, 0.5), (0.0, sphere / 2, sphere), np.arange(6) * np.pi / 6, (_APART, -_APART)
        )
    ]
    return [*([candidate.start] if candidate.start else []), *starts]


def _resized(point: Point, length_factor: float, sill_factor: float = 1.0) -> dict[str, float]:
    """A start with some noise and some signal, because from none of either there is no slope to climb."""
    factors = dict.fromkeys(("range", "minor", "vertical"), length_factor) | {"sill": sill_factor}
    moved = {name: value + math.log(factors.get(kind_of(name), 1.0)) for name, value in point.items()}
    variances = [name for name in moved if kind_of(name) in ("noise", "sill")]
    return moved | {name: max(moved[name], math.log(LEAST_START)) for name in variances}
