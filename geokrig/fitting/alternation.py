"""Fitting to limits and outliers: their stand-ins follow the model, and the model the stand-ins, in turn.

Where neither moves, the stand-ins' likelihood has the slope of expectation propagation's own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..likelihood.propagation import TOLERANCE
from ..likelihood.sample import Sample
from ..messages import collecting
from .parameters import Candidate
from .search import Result
from .selection import Selection, select

_MOST_ROUNDS = 30  # five times what most fits need
_LEAST_MOVE = 0.01  # in any parameter's logarithm; very many observations would tell far smaller ones apart
_LONGEST_LEAP = 4.0  # times a round's own move; by judgement


def select_in_turn(
    sample: Sample,
    candidates: Sequence[Candidate],
    restricted: bool,
    priors: bool,
    tick: Callable[[], object],
    rough: bool = False,
) -> Selection:
    """As `select`. The families are searched once, with the stand-ins of a rough fit of the first."""
    robust = candidates[0].template.model.outliers == "downweight"
    if sample.sides is None and not robust:
        return select(sample, candidates, restricted, priors, tick, rough)
    sample = sample.started(robust)
    with collecting(notes=False):
        pilot = select(sample, _rescaled(candidates[:1], sample), restricted, priors, tick, True)
    pilot = _alternated(pilot, True)
    if rough:
        return pilot
    sample = pilot.search.sample
    return _alternated(select(sample, _rescaled(candidates, sample), restricted, priors, tick), False)


def _rescaled(candidates: Sequence[Candidate], sample: Sample) -> Sequence[Candidate]:
    """A gross outlier is no part of the variance that starts and priors are set by."""
    if sample.stand_ins is None or sample.stand_ins.trust.min() == 1:
        return candidates
    return [replace(each, scales=replace(each.scales, variance=sample.variance)) for each in candidates]


def _alternated(selection: Selection, rough: bool) -> Selection:
    """The winner at its peak, with the stand-ins that go with it in `search.sample`."""
    search, candidate, vector = selection.search, selection.best.candidate, selection.best.peak.vector
    tolerance = 0.2 if rough else 1e-3  # in log-likelihood
    trace, earlier, last_move = selection.best.peak.trace, vector, None
    for _ in range(_MOST_ROUNDS):
        with collecting():  # the fit tells of any jitter at its end
            sample = search.sample.propagated(
                search.process(candidate, vector), TOLERANCE * (300 if rough else 10)
            )
        search = replace(search, sample=sample)
        peak = search.optimise(candidate, candidate.point(vector), tolerance).peak
        move, trace = peak.vector - vector, trace + peak.trace[-1:]
        if settled := bool(np.abs(move).max(initial=0) < _LEAST_MOVE * (10 if rough else 1)):
            break
        # The moves shrink by a steady ratio, so the secant through two of them shows where they end.
        ahead = peak.vector
        if last_move is not None and np.abs(move).max() < 1:
            change = move - last_move
            leap = -(change @ move) / max(change @ change, 1e-300) * (peak.vector - earlier)
            if np.linalg.norm(leap) < _LONGEST_LEAP * np.linalg.norm(move):
                ahead = np.clip(peak.vector + leap, *candidate.bounds)
        vector, earlier, last_move = ahead, peak.vector, move
    peak = replace(peak, trace=trace, converged=peak.converged and settled)
    return replace(selection, search=search, best=Result(candidate, peak))
