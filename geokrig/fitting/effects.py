"""Choosing covariates and their scales, and recording what they do. See docs/fitting-rules.md."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..likelihood.evaluation import Evaluation, evaluate
from ..likelihood.sample import Sample
from ..messages import collecting
from ..model.effects import SEISMIC, Effect
from ..model.observations import Observations
from ..model.process import Process, values_at
from ..model.record import FitRecord, Found
from ..numerics.nodes import squares
from ..numerics.spatial import random_subset
from .alternation import select_in_turn
from .parameters import Candidate
from .selection import full_plan

_PRICE = 1.0  # in log-likelihood: Akaike's, for the variance of an effect
_CLEARLY = 2.0  # in log-likelihood: what the more skewed scale must gain, as its extremes carry more risk
_PUBLISHED_KM = 400.0  # ground-motion models reach no farther
_FEWEST_FOR_GAINS, _MOST_FOR_GAINS = 20, 1_500  # observations; the most take a tenth of a second


def opened(effects: Sequence[Effect], observations: Observations) -> tuple[Effect, ...]:
    """Each as a fit to these observations starts with it. One whose scale is open comes once for each."""
    stated = [each for each in effects if not each.fitted]
    free = {each.source: each.scale == "classes" for each in effects if each.fitted}
    found = [each if each.observed or each.classes else _placed(each, observations) for each in stated]
    for source, classes in free.items():
        values = values_at(source, observations)
        amounts = not classes and not (values < 0).any() and len(np.unique(values[values > 0])) > 2
        scales = ["classes"] if classes else ["linear", *["log"] * amounts]
        found += [_placed(Effect(source, scale, fitted=True), observations) for scale in scales]
    return tuple(found)


def _placed(effect: Effect, observations: Observations) -> Effect:
    """Centred on the observations. A missing value is for the process to report."""
    values = values_at(effect.source, observations)
    effect = effect.seen_at(values, effect.source.labels(observations.columns))
    if effect.scale == "log" and effect.fitted:
        # Half the least amount stands for none, as it does for a non-detect.
        effect = replace(effect, floor=float(values[values > 0].min() / 2))
    if effect.scale in ("anelastic", "distant"):
        # Carried on without end, an unsure slope would make the lognormal mean rise again. So far beyond the
        # stations a sure one takes over.
        reach = float(np.nanmax([_PUBLISHED_KM, *2 * values]))
        if effect.scale == "distant":
            return replace(effect, floor=reach, centre=reach / 100)
        effect = replace(effect, ceiling=reach)
    if effect.scale in ("classes", *SEISMIC) or not np.isfinite(scaled := effect.scaled(values)).all():
        return effect
    return replace(effect, centre=float(scaled.mean() if np.ptp(scaled) else scaled[0]))


def with_effects_chosen(
    sample: Sample, candidate: Candidate, restricted: bool, tick: Callable[[], object]
) -> Process:
    """The candidate's process with one scale for each covariate, and no columns for one that gains little.

    All are judged under the covariance of a rough fit that has them all.
    """
    effects = candidate.template.model.effects
    if not (free := [each for each in effects if each.fitted]):
        return candidate.template
    with collecting(notes=False):
        pilot = select_in_turn(sample, [candidate], restricted, True, tick, True)
    process, sample = pilot.best.candidate.process(pilot.best.peak.vector), pilot.search.sample
    evidence = evaluate(sample, full_plan(sample, process), process, restricted).evidence
    skews = {effect: abs(_skewness(sample.sites.trend[at][0])) for effect, at in process.effect_columns}
    rivals: list[Effect] = []
    idle: list[Effect] = []

    def height(*without: Effect) -> float:
        return evidence.likeliest(process, sample, [*rivals, *idle, *without])[1]

    for source in dict.fromkeys(each.source for each in free):
        even, *others = sorted((each for each in free if each.source == source), key=skews.__getitem__)
        rivals += [even if height(even) > height(skewed) + _CLEARLY else skewed for skewed in others]
    while left := [each for each in free if each not in (*rivals, *idle)]:
        whole, heights = height(), [height(each) for each in left]
        if whole - max(heights) > _PRICE:
            break
        idle.append(left[int(np.argmax(heights))])
    kept = (replace(each, variance=0.0) if each in idle else each for each in effects if each not in rivals)
    return candidate.template.with_effects(kept)


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1.0))


def with_effects(record: FitRecord, process: Process, sample: Sample, found: Evaluation) -> FitRecord:
    if not process.model.effects:
        return record
    errors, gains = np.sqrt(found.coefficient_covariance.diagonal()), dict(_gains(process, sample))
    level = float(np.mean(sample.sites.offset + found.coefficients @ sample.sites.trend))
    entries: list[Found] = [
        {
            "term": effect.name,
            "coefficients": found.coefficients[columns].tolist(),
            "standard_errors": errors[columns].tolist(),
            "level": level,
            "gain": gains.get(effect.source),
        }
        for effect, columns in process.effect_columns
    ]
    return replace(record, effects=entries)


def _gains(process: Process, sample: Sample) -> Iterator[tuple[object, float]]:
    """For each source, the share by which leave-one-out errors are smaller than without it."""
    data = sample.data_under(process)
    data = data[random_subset(data.sites.position, data.values, _MOST_FOR_GAINS)]
    measured = data.noise == data.recorded.noise
    if measured.sum() < _FEWEST_FOR_GAINS or not process.effect_columns:
        return
    with collecting():  # the fit has told of any jitter
        whole = System.solve(process, data)
    precision = whole.precision.diagonal()

    def error(system: System) -> float:
        remaining = precision - squares(system.weights[1:])
        usable = measured & (remaining > 1e-9 * precision)
        return float(np.linalg.norm(system.weights[0, usable] / remaining[usable]))

    for source in dict.fromkeys(effect.source for effect, _ in process.effect_columns):
        kept = np.ones(len(data.sites.trend), bool)
        for effect, columns in process.effect_columns:
            kept[columns] = effect.source != source
        without = process.with_effects(each for each in process.model.effects if each.source != source)
        rival = replace(whole, process=without, whitened=whole.whitened[:, np.append(True, kept)])
        yield source, 1 - error(whole) / (error(rival) or 1.0)
