"""From a list of possible models to one fitted model with its record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..messages import GeokrigError, Progress, counted, note
from ..model.model import Model, transformed_values
from ..model.observations import Observations
from ..model.process import Process
from ..model.repeats import merge_repeats
from .likelihood import evaluate
from .parameters import Candidate, Scales
from .sample import Sample, extent
from .selection import EXACT_LIKELIHOOD, select

Choice = tuple[Model, tuple[str, ...]]


def estimate(
    observations: Observations,
    choices: Sequence[Choice],
    method: str,
    settings: dict[str, Any] | None,
    progress: Progress | None,
) -> Model:
    model, free = choices[0]
    process = Process.around(model, observations)
    record = {
        "method": method,
        "observations": len(observations),
        "fitted": [],
        "unit": process.frame.unit,
        "settings": settings,
    }
    if len(choices) == 1 and not free:
        return replace(model, fit=record)
    if not {"nugget", "error_sd"} & set(free):
        observations = merge_repeats(process, observations)
    errors = np.zeros(len(observations)) if observations.error_sd is None else observations.error_sd**2
    covariates = process.covariates(observations.x, observations.y, observations.crs, observations.columns)
    sample = Sample(
        process.observed_sites(observations), transformed_values(model, observations), errors, covariates
    )
    if sample.freedom < 2 or not sample.variance:
        raise GeokrigError(
            f"{counted(len(sample), 'observation')} cannot settle a model. Give --covariance, --sill, --length and --nugget."
        )
    position = sample.sites.position
    vertical = process.frame.vertical
    scales = Scales(
        sample.variance, extent(position[: len(position) - vertical]), extent(position[-1:]) * vertical
    )
    candidates = [Candidate(replace(process, model=model), free, scales) for model, free in choices]
    if len(sample) > EXACT_LIKELIHOOD:
        note("The likelihood is Vecchia's approximation.")
    automatic = bool(settings and settings["covariance"] == "auto")
    best, _, plan = select(sample, candidates, method == "reml", automatic, progress or (lambda _: None))
    process = best.candidate.process(best.peak.vector)
    final = evaluate(sample, plan, process, method == "reml")
    record |= {"log_likelihood": final.value, "fitted": list(best.candidate.fitted)}
    return replace(process.model, fit=record)
