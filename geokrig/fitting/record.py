"""What `Model.fit` holds: plain JSON data, with no NaN or infinity. docs/fitting.md lists the entries."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.model import TREND_DEGREES
from ..model.process import Process
from .cautions import bounds_reached
from .likelihood import STEP, Evaluation
from .parameters import NOISES
from .selection import EXACT_LIKELIHOOD, Selection

_OBSERVED_INFORMATION = 400  # beyond this many observations the average information is as good, and free


def likelihood_record(process: Process, count: int, found: Evaluation) -> dict[str, Any]:
    errors = np.sqrt(found.coefficient_covariance.diagonal())
    record = {
        "observations": count,
        "log_likelihood": _number(found.value),
        "likelihood": "exact" if count <= EXACT_LIKELIHOOD else "vecchia",
        "trend": [
            {"term": name, "coefficient": _number(value / size), "standard_error": _number(error / size)}
            for (name, size), value, error in zip(_terms(process), found.coefficients, errors, strict=True)
        ],
    }
    if TREND_DEGREES[str(process.model.trend)] > 0 and not process.frame.curved:
        record["trend_origin"] = (
            process.centre + np.append(process.frame.origin, 0.0)[: len(process.centre)]
        ).tolist()
    return record


def search_record(selection: Selection, process: Process) -> dict[str, Any]:
    candidate, peak = selection.best.candidate, selection.best.peak
    return {
        "fitted": list(candidate.fitted),
        "standard_errors": _standard_errors(selection, process),
        "priors": selection.search.priors,
        "converged": peak.converged,
        "candidates": [
            {
                "family": result.candidate.lead.family if result.candidate.lead.sill else "nugget",
                "anisotropic": "minor_length" in result.candidate.fitted or result.candidate.lead.anisotropic,
                "score": _number(score),
                "final_score": _number(selection.finals.get(result.candidate, math.nan)),
                "chosen": result.candidate is candidate,
            }
            for result, score in selection.scores
        ],
        "trace": [
            {**candidate.parameters(vector), "objective": _number(value)} for vector, value in peak.trace
        ],
    }


def _terms(process: Process) -> list[tuple[str, float]]:
    """Each trend term's name, and the size by which the process has divided it."""
    degree = TREND_DEGREES[str(process.model.trend)]
    axes = [("x", process.spread[0]), ("y", process.spread[1]), ("z", process.spread[-1])][
        : 2 + process.frame.vertical
    ]
    products = [(f"{a}*{b}", s * t) for (a, s), (b, t) in combinations_with_replacement(axes, 2)]
    drifts = [(raster.name, 1.0) for raster in process.model.drift]
    return [("constant", 1.0)] * (degree >= 0) + axes * (degree > 0) + products * (degree > 1) + drifts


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


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
