"""From a list of possible models to one fitted model with its record."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ..likelihood.evaluation import Evaluation, evaluate, noise_of
from ..likelihood.sample import Sample
from ..likelihood.stand_ins import require_measured
from ..messages import GeokrigError, Progress, collecting, counted, note, warn
from ..model.covariance import NIL_SILL
from ..model.earthquake import is_earthquake, lognormal_priors
from ..model.model import ModelSpec
from ..model.observations import Observations, comparable, subset
from ..model.process import Process
from ..model.record import FitRecord, Settings
from ..model.repeats import labels_of, merge_repeats
from ..numerics.spatial import width_and_height
from ..threads import one_blas_thread
from .alternation import select_in_turn
from .cautions import caution
from .effects import with_effects, with_effects_chosen
from .parameters import NOISES, Candidate, Scales
from .recording import record_of, with_evaluation, with_search
from .selection import EXACT_LIKELIHOOD, Selection, full_plan

Choice = tuple[ModelSpec, tuple[str, ...]]
"""A model, and the names of its free parameters."""

_QUICK_LIKELIHOOD = 700  # observations whose likelihood takes too little time to notice
_GIVE_A_MODEL = (
    "Give the model (`covariance`, `sill`, `length` and `nugget`, or `model`), or more observations."
)


@dataclass(frozen=True)
class Manner:
    """A `rough` fit is good enough to compare transforms by, and has no record.

    `start` is a model whose ranges and shares of the variance are worth trying. With `two_scales`, the best
    choice is tried with a second scale too.
    """

    rough: bool = False
    start: ModelSpec | None = None
    two_scales: bool = False


def estimate(
    observations: Observations,
    choices: Sequence[Choice],
    method: str,
    settings: Settings | None,
    progress: Progress | None,
    manner: Manner | None = None,
) -> ModelSpec:
    """`settings` is what `refit` needs to know. Without it, the one model given is scaled as a whole."""
    model, free = choices[0]
    record = replace(record_of(observations, method, settings), observations=len(observations))
    if len(choices) == 1 and not free and not any(effect.fitted for effect in model.effects):
        given = replace(model, fit=record)
        result = with_likelihood(given, observations) if len(observations) <= _QUICK_LIKELIHOOD else given
    else:
        with one_blas_thread():  # the matrices are small, and NumPy's and SciPy's threads would compete
            result = _fitted(
                observations, choices, record, _ticker(progress, len(choices)), manner or Manner()
            )
    if progress:
        progress(1.0)
    return result


def with_likelihood(model: ModelSpec, observations: Observations) -> ModelSpec:
    """The model with its log-likelihood and trend recorded. `fit` may skip them when all is given."""
    record = model.fit or record_of(observations, "reml")
    if record.log_likelihood is not None:
        return model
    process = Process.around(model, observations)
    sample = Sample.of(process, merge_repeats(process, observations))
    with collecting():  # conditioning tells of any jitter
        sample = (replace(sample, sides=None) if process.constant else sample).propagated(process)
    found = evaluate(sample, full_plan(sample, process), process, record.method != "ml")
    record = with_effects(with_evaluation(record, process, len(sample), found), process, sample, found)
    return replace(model, fit=record)


def _fitted(
    observations: Observations,
    choices: Sequence[Choice],
    record: FitRecord,
    tick: Callable[[], object],
    manner: Manner,
) -> ModelSpec:
    model, free = choices[0]
    process = Process.around(model, observations)
    proportional = record.settings is None
    # The parts of a sum can stand in for each other, so the likelihood alone seldom settles them.
    priors = record.settings is not None and (record.settings["covariance"] == "auto" or "sill_2" in free)
    fits_noise = any(name in free for name in NOISES)
    sample = Sample.of(
        process, without_copies(observations) if fits_noise else merge_repeats(process, observations)
    )
    beliefs = lognormal_priors(observations, model.transform) if is_earthquake(model) else {}
    if sample.freedom < min(max(len(free), len(choices) > 1), 2) and not beliefs:
        raise GeokrigError(
            f"A model cannot be fitted to {counted(len(sample), 'observation')}. {_GIVE_A_MODEL}"
        )
    if np.ptp(sample.values) or not np.isin(observations.values, process.transform.limits).all():
        require_measured(sample.flat, sample.sides)  # all at one bound is a dry day, and has a map
    scales = _scales(sample, process, free, beliefs)
    if scales.variance <= (1e-13 * np.abs(sample.values).max()) ** 2:
        return _without_variation(Candidate(process, free, scales, proportional), record)
    if not scales.height:
        choices = [
            (one, tuple(name for name in names if name != "vertical_length")) for one, names in choices
        ]
    if len(sample) > EXACT_LIKELIHOOD:
        note(f"Above {EXACT_LIKELIHOOD:,} observations the fit uses Vecchia's approximate likelihood.")

    def candidate(shape: ModelSpec, names: tuple[str, ...]) -> Candidate:
        template = replace(process, model=replace(shape, effects=process.model.effects))
        one = Candidate(template, names, scales, proportional, beliefs, may_pair=manner.two_scales)
        return replace(one, start=one.point_like(manner.start)) if manner.start else one

    restricted = record.method == "reml"
    if not manner.rough:  # which has those of the model that it is like
        process = with_effects_chosen(sample, candidate(*choices[0]), restricted, tick)
        sample = sample.with_effects_of(process)
    candidates = [candidate(*each) for each in choices]
    selection = select_in_turn(sample, candidates, restricted, priors, tick, manner.rough)
    if manner.two_scales and selection.best.has_vanished_part:  # by the stand-ins or the finer likelihood
        singles = [replace(each, may_pair=False) for each in candidates]
        selection = select_in_turn(sample, singles, restricted, priors, tick, manner.rough)
    if manner.rough:
        return selection.search.process(selection.best.candidate, selection.best.peak.vector).model
    process, sample, found = _settled(selection)
    if not beliefs:  # priors stand in for whatever the observations leave open
        caution(selection, process, found)
    record = with_search(with_evaluation(record, process, len(sample), found), selection, process)
    return replace(process.model, fit=with_effects(record, process, sample, found))


def _scales(
    sample: Sample, process: Process, free: tuple[str, ...], beliefs: dict[str, tuple[float, float]]
) -> Scales:
    width, height = width_and_height(sample.sites.position, process.frame.vertical)
    if beliefs:  # the search starts from ranges of up to one width
        return Scales(beliefs["sill"][0] + beliefs["nugget"][0], 10 * beliefs["length"][0], height, False)
    if not width and {"length", "minor_length"} & set(free):
        raise GeokrigError(
            f"All the observations have one x and y, so no length can be fitted. {_GIVE_A_MODEL}"
        )
    known_noise = float(np.mean(sample.errors)) + noise_of(process)
    variance = sample.variance
    if known_noise or "sill" not in free:  # values that happen to agree still need a scale
        variance = max(variance, 1e-3 * (known_noise or float(np.mean(process.variance(sample.sites.scale)))))
    return Scales(variance, width or process.terms[0][0].length, height, bool(known_noise))


def _without_variation(candidate: Candidate, record: FitRecord) -> ModelSpec:
    """Values that their trend explains exactly."""
    warn("The values do not vary, beyond any trend. The map repeats them with zero variance; check `value`.")
    vector = candidate.vector({"range": math.log(0.3), "minor": math.log(0.3)})
    model = replace(candidate, scales=replace(candidate.scales, variance=NIL_SILL)).process(vector).model
    effects = {each.source: replace(each, variance=0.0) for each in model.effects if each.fitted}
    model = replace(model, effects=(*(each for each in model.effects if not each.fitted), *effects.values()))
    return replace(model, fit=replace(record, fitted=list(candidate.fitted)), **_no_noise(candidate))


def _no_noise(candidate: Candidate) -> dict[str, Any]:
    return {name: 0.0 for name in NOISES if name in candidate.fitted}


def _settled(selection: Selection) -> tuple[Process, Sample, Evaluation]:
    """The winner on all the observations. A very small noise becomes none, if that is no worse."""
    search, best = selection.search, selection.best
    process, sample = best.candidate.process(best.peak.vector), search.sample
    found = replace(search, plan=selection.plan).evaluated(process)
    if any(effect.fitted for effect in process.model.effects):
        process = found.evidence.shrunk(process, found.sds, idling=True)
        sample = sample.with_effects_of(process)
        found = evaluate(sample, selection.plan, process, search.restricted)
    if best.point.get("noise", 0.0) < math.log(1e-3) and any(part.sill for part, _ in process.terms):
        quiet = replace(process, model=replace(process.model, **_no_noise(best.candidate)))
        other = evaluate(sample, selection.plan, quiet, search.restricted)
        if not other.jitter and other.value > found.value - 1e-6:
            return quiet, sample, other
    return process, sample, found


def without_copies(observations: Observations) -> Observations:
    """Rows that were copied would pass for perfect replicates, and drive the fitted noise to nothing."""
    places = labels_of(*comparable(observations.x, observations.y, observations.z, observations.crs))
    others = np.bincount(places)[places] - 1
    if not others.any() or observations.error_sd is not None:
        return observations
    rows = labels_of(places, observations.values, observations.below, observations.above)
    if rows.max() > places.max():  # or else the value belongs to the place, whatever else the rows say
        rest = dict(observations.columns) if observations.records is None else {"": observations.records}
        rows = labels_of(rows, *(np.asarray(each) for each in rest.values() if np.shape(each) == rows.shape))
        counts = np.bincount(rows)
        # Whole numbers and zeros agree by chance, so agreement is judged as by Cohen's kappa.
        agreement = np.mean((counts[rows] - 1)[others > 0] / others[others > 0])
        chance = np.sum((np.bincount(labels_of(observations.values)) / len(rows)) ** 2)
        pasted_again = np.gcd.reduce(counts) > 1
        if agreement <= (1 + chance) / 2 and not pasted_again:
            return observations
    kept = np.sort(np.unique(rows, return_index=True)[1])
    copies = counted(len(rows) - len(kept), "row")
    note(f"The fit leaves out {copies} with the same place and value as another row.")
    return subset(observations, kept)


def _ticker(progress: Progress | None, candidates: int) -> Callable[[], object]:
    """Progress by evaluations of the likelihood, whose number is known only roughly."""
    done = count()
    return lambda: progress(1 - math.exp(-next(done) / (30 + 3 * candidates))) if progress else None
