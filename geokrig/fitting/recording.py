"""Filling in the record of a fit."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..likelihood.evaluation import STEP, Evaluation
from ..model.model import TREND_DEGREES
from ..model.observations import Observations, frame_of, limit_sides
from ..model.process import Process
from ..model.record import FitRecord, Settings
from .cautions import bounds_reached
from .parameters import NOISES
from .selection import EXACT_LIKELIHOOD, Selection

_OBSERVED_INFORMATION = 400  # beyond this many observations the average information is as good, and free


def record_of(observations: Observations, method: str, settings: Settings | None = None) -> FitRecord:
    """What is known before the search."""
    return FitRecord(
        variable=observations.name,
        method=method,
        limits=int(np.sum(limit_sides(observations))),
        fitted=[],
        length_unit=frame_of(observations).unit,
        settings=settings,
    )


def with_evaluation(record: FitRecord, process: Process, count: int, found: Evaluation) -> FitRecord:
    errors = np.sqrt(found.coefficient_covariance.diagonal())
    terms = zip(process.named_terms, found.coefficients, errors, strict=False)  # effects have their own entry
    sloping = TREND_DEGREES[str(process.model.trend)] > 0 and not process.frame.curved
    return replace(
        record,
        observations=count,
        log_likelihood=found.value,
        likelihood="exact" if count <= EXACT_LIKELIHOOD else "vecchia",
        trend=[
            {"term": name, "coefficient": value / size, "standard_error": error / size}
            for (name, size), value, error in terms
        ],
        trend_origin=list(process.centre + [*process.frame.origin, 0.0][: len(process.centre)])
        if sloping
        else None,
    )


def with_search(record: FitRecord, selection: Selection, process: Process) -> FitRecord:
    candidate, peak = selection.best.candidate, selection.best.peak
    return replace(
        record,
        fitted=[*candidate.fitted, *["covariates"] * any(each.fitted for each in process.model.effects)],
        standard_errors=_standard_errors(selection, process),
        priors=selection.search.priors or bool(candidate.beliefs),
        converged=peak.converged,
        candidates=[
            {
                "family": result.candidate.family if result.candidate.lead.sill else "nugget",
                "anisotropic": "minor_length" in result.candidate.fitted or result.candidate.lead.anisotropic,
                "score": score,
                "final_score": selection.finals.get(result.candidate),
                "chosen": result.candidate is candidate,
            }
            for result, score in selection.scores
        ],
        trace=[{**candidate.parameters(vector), "objective": value} for vector, value in peak.trace],
    )


def _standard_errors(selection: Selection, process: Process) -> dict[str, float]:
    """By the delta method. A parameter on a bound has none, nor has any where the peak is a ridge."""
    candidate, vector = selection.best.candidate, selection.best.peak.vector
    inside = [
        at
        for at, (name, end) in enumerate(zip(candidate.fitted, bounds_reached(selection), strict=True))
        if not end and (name not in NOISES or getattr(process.model, name))
    ]
    information = _information(selection, inside)
    if not _definite(information):
        return {}
    centre, covariance = candidate.parameters(vector), np.linalg.inv(information)
    nudged = [candidate.parameters(vector + STEP * np.eye(len(vector))[at]) for at in inside]
    errors = {}
    for name in (candidate.fitted[at] for at in inside):
        changes = np.array([other[name] - centre[name] for other in nudged])
        slopes = ((changes + 90) % 180 - 90 if name == "azimuth" else changes) / STEP
        errors[name] = math.sqrt(slopes @ covariance @ slopes)
    return {name: error for name, error in errors.items() if math.isfinite(error)}


def _information(selection: Selection, inside: list[int]) -> Array:
    """The curvature at the peak, from differences of the gradient."""
    search, best = selection.search, selection.best
    if inside and len(search.sample) <= _OBSERVED_INFORMATION:
        steps = 1e-3 * np.eye(len(best.peak.vector))[inside]
        gradients = np.array([search.objective(best.candidate, best.peak.vector + step)[1] for step in steps])
        observed = (best.peak.gradient - gradients)[:, inside] / 1e-3
        if _definite(observed + observed.T):
            return (observed + observed.T) / 2
    return best.peak.information[np.ix_(inside, inside)]


def _definite(matrix: Array) -> bool:
    return bool(matrix.size and np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-7)
