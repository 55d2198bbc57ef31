"""Warnings about a fit that should not be taken at face value."""

from __future__ import annotations

import math

import numpy as np

from ..likelihood.evaluation import Evaluation
from ..messages import warn
from ..model.process import Process
from .parameters import MOST_RATIO, NOISES
from .selection import Selection

_FEW = 20  # observations; a rule of thumb
_WEAK_GAIN = 2.0  # in log-likelihood: Akaike's price for a sill and a length


def caution(selection: Selection, process: Process, found: Evaluation) -> None:
    best, sample = selection.best, selection.search.sample
    candidate, count = best.candidate, len(sample)
    correlated = any(part.sill for part, _ in process.terms)
    structured = bool({"sill", "length"} & set(candidate.fitted))
    if count < _FEW and candidate.fitted:
        warn(
            f"A model fitted to {count} observations is uncertain, and the map's variances leave that out. "
            "Give `sill`, `length` and `nugget` if you know them, or use `bayesian`."
        )
    if not correlated:
        warn(
            "The fit is pure nugget: neighbouring values are no more alike than distant ones, so the map "
            "shows only the mean or trend. Check the coordinates and `value`, or sample more closely."
        )
    elif structured and selection.gain < _WEAK_GAIN:
        warn(
            "The fit is no clear gain on pure nugget (no relation between neighbours), so the map's pattern "
            "may be chance. Check any `sill`, `length` or `nugget` that you gave, or sample more closely."
        )
    if selection.restrained:
        warn(
            "The likelihood favours a length far beyond the data, with a sill to match, which would make the "
            "map absurd away from the observations. Both are held near the data's own scale. The values "
            "may follow a trend: try `trend=linear` or a `drift`."
        )
    for name, coordinate, end in zip(
        candidate.fitted, candidate.names, bounds_reached(selection), strict=True
    ):
        if end and not (name in NOISES and end == "lower") and coordinate != "cross":
            words = "ratio of the lengths" if coordinate == "plus" else name.replace("_", " ")
            remedy = (
                "Try one `covariance` family."
                if len(candidate.parts) > 1
                else f"Give `{name}` if you know it."
            )
            warn(f"The fitted {words} sits on its {end} bound: the observations do not settle it. {remedy}")
    if found.jitter:
        warn(
            f"The covariance is too smooth for points this close, so the fit added a jitter of "
            f"{found.jitter:.1e} to their variance. Give a small `nugget`, or let it be fitted."
        )
    if not best.peak.converged:
        warn("The fit stopped before it settled. Try another `covariance`, or give `length`.")


def bounds_reached(selection: Selection) -> list[str]:
    """For each free parameter: "lower", "upper" or ""."""
    best = selection.best
    point, (lower, upper) = best.point, best.candidate.bounds
    ends = np.where(
        best.peak.vector < lower + 1e-3, "lower", np.where(best.peak.vector > upper - 1e-3, "upper", "")
    )
    walled = math.hypot(point.get("plus", 0.0), point.get("cross", 0.0)) > math.log(MOST_RATIO)
    return [
        "upper" if walled and name in ("plus", "cross") else str(end)
        for name, end in zip(point, ends, strict=True)
    ]
