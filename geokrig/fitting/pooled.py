"""One transform and covariance for several groups of observations. See docs/fitting-rules.md.

The groups are independent and each has its own trend, so their log-likelihoods add.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..likelihood.evaluation import Evaluation, Plan, evaluate
from ..likelihood.sample import Sample
from ..messages import GeokrigError, Progress, collecting, counted, note, share_of
from ..model.model import ModelSpec
from ..model.observations import MARKS, Observations, restored, stacked
from ..model.process import Process
from ..model.record import FitRecord, Settings
from ..model.repeats import merge_repeats
from ..numerics.spatial import width_and_height
from ..threads import one_blas_thread
from .choice import Trial, decided
from .effects import opened
from .estimation import Choice, Manner, estimate, without_copies
from .fit import fit
from .parameters import NOISES, Candidate, Scales
from .penalty import model_penalty
from .predictions import Predictions
from .recording import record_of
from .scales import Scale, is_open, possible_scales, table_for
from .search import Result, Search
from .selection import full_plan
from .self_check import FEWEST

# The most observations and groups, spread evenly over all. By judgement: the first are enough to choose a
# family and a transform, and the second fix a length to within a few percent.
_SCREENING, _POLISHING = (600, 24), (5_000, 120)
_ROUNDS = 8  # between the stand-ins of limits and the model; most fits need six
_LEAST_MOVE = 0.02  # in any parameter's logarithm


def fit_shared(groups: Sequence[Observations], progress: Progress | None, **options: Any) -> ModelSpec:
    """As `fit`, with `transform` set. The model's effects are still to be fitted, by `for_group`."""
    asked, whole = options["transform"], stacked(groups)
    options.setdefault("censored", asked == "auto")
    varying = [group for group in groups if _informs(group)]
    if not varying:
        raise GeokrigError("No group has two differing measurements, so there is no covariance to share.")

    def fitted(scale: Scale, some: Sequence[Observations], step: Progress | None, **more: Any) -> ModelSpec:
        settings = options | {"transform": scale.transform, "power": scale.power, **more}
        if scale.transform == "scores":
            settings["scores"] = table_for(whole, options["censored"], options.get("bounds"))
        return fit(some[0], estimator=partial(_estimate, some), progress=step, **settings)

    scale, choice = Scale(asked, options.get("power")), None
    if is_open(asked, options):
        scales, few, trials = possible_scales(asked, whole), _spread(varying, *_SCREENING), []
        rough = {"anisotropy": "none"} if not {"anisotropy", "minor_length", "azimuth"} & set(options) else {}
        with collecting(notes=False), np.errstate(all="ignore"):
            for each in scales if len(scales) > 1 else ():
                model = fitted(each, few, None, **{"covariance": "exponential", **rough, **_named(options)})
                trials.append(Trial(each, _left_out(model, few)))
        scale, why = scales[0], "the values allow no comparison with others"
        if len({len(each.found) for each in trials}) == 1 and len(trials[0].found) >= FEWEST:
            scale, why = decided(trials)
        note(choice := f"The model describes {scale}, because {why}.")
    model = fitted(scale, varying, share_of(progress, 0.3, 1))
    record = model.fit or FitRecord()
    if record.fitted:
        used = counted(len(_spread(varying, *_POLISHING)), "group")
        note(f"One covariance is fitted to {used} of {len(groups):,}, each with a trend of its own.")
    return replace(model, fit=replace(record, transform_asked=asked, transform_choice=choice))


def for_group(shared: ModelSpec, group: Observations) -> ModelSpec:
    """With the scales and the shrinking of this group's own covariates."""
    if (
        not np.ptp(group.values)
        and np.isin(group.values, Process.around(shared, group).transform.limits).all()
    ):
        # A dry day says only that the field lies somewhere under the floor, which has a map but no trend.
        curve = {name: getattr(shared, name) for name in ("transform", "power", "scores", "bounds")}
        return fit(group, **curve)
    if not any(effect.fitted for effect in shared.effects):
        return shared
    template = replace(shared, effects=opened(shared.effects, group), fit=None)
    record = shared.fit or FitRecord()
    own = estimate(group, [(template, ())], record.method or "reml", record.settings, None)
    fitted = [*(record.fitted or ()), "covariates"]
    return replace(own, fit=replace(record, fitted=fitted, effects=(own.fit or record).effects))


def _named(options: dict[str, Any]) -> dict[str, Any]:
    return {} if options.get("covariance", "auto") == "auto" else {"covariance": options["covariance"]}


def _informs(group: Observations) -> bool:
    limits = restored(group)
    return bool(np.ptp(group.values)) and not all(np.any([getattr(limits, name) for name in MARKS], axis=0))


def _spread(items: Sequence[Any], most_observations: int, most_groups: int) -> list[Any]:
    count = int(np.clip(most_observations / np.mean([len(each) for each in items]), 2, most_groups))
    return [items[at] for at in np.unique(((np.arange(count) + 0.5) * len(items) / count).astype(int))]


def _left_out(model: ModelSpec, groups: Sequence[Observations]) -> Predictions:
    each = []
    for group in groups:
        try:
            each.append(Predictions.of(replace(model, effects=opened(model.effects, group)), group))
        except GeokrigError:  # its own map will say why
            continue
    if not each:
        raise GeokrigError("No group has enough observations for its trend. Use a simpler `trend`.")
    names = "centre", "variance", "values", "side", "rows", "trusted"
    return Predictions(
        each[0].system, *(np.concatenate([getattr(one, name) for one in each]) for name in names)
    )


@dataclass(frozen=True, eq=False)
class _Member:
    process: Process
    sample: Sample
    plan: Plan

    def __len__(self) -> int:
        return len(self.sample)

    def under(self, other: Process) -> Process:
        shared = {name: getattr(other.model, name) for name in ("covariance", *NOISES)}
        return replace(self.process, model=replace(self.process.model, **shared))


@dataclass(frozen=True)
class _Pool(Search):
    members: Sequence[_Member] = ()

    def evaluated(self, process: Process, nudged: Sequence[Process] = ()) -> Evaluation:
        each = [
            evaluate(
                one.sample, one.plan, one.under(process), self.restricted, [*map(one.under, nudged)], True
            )
            for one in self.members
        ]
        sums = {
            name: sum(getattr(one, name) for one in each) for name in ("value", "gradient", "information")
        }
        return replace(each[0], **sums)  # type: ignore[arg-type]

    def settled(self, result: Result, tolerance: float) -> tuple[_Pool, Result]:
        """At the peak, with the stand-ins that go with it."""
        pool = self
        for _ in range(_ROUNDS):
            process, earlier = result.candidate.process(result.peak.vector), result.peak.vector
            members = [replace(one, sample=one.sample.propagated(one.under(process))) for one in pool.members]
            pool = replace(pool, members=members)
            result = pool.optimise(result.candidate, result.point, tolerance)
            moved = np.abs(result.peak.vector - earlier).max(initial=0) > _LEAST_MOVE
            if not moved or all(one.sample.stand_ins is None for one in members):
                break
        return pool, result


def _estimate(
    groups: Sequence[Observations],
    _: Observations,
    choices: Sequence[Choice],
    method: str,
    settings: Settings,
    progress: Progress | None,
    __: Manner,
) -> ModelSpec:
    """Takes the place of `estimate`."""
    model, free = choices[0]
    record = record_of(stacked(groups), method, settings)
    if len(choices) == 1 and not free:
        return replace(model, fit=record)
    with one_blas_thread(), collecting(notes=False):  # each group's own map gives its warnings
        members = _members(model, _spread(groups, *_POLISHING), any(name in NOISES for name in free))
        first, scales = members[0], _scales(members)
        priors = settings["covariance"] == "auto" or "sill_2" in free
        whole = _Pool(first.sample, first.plan, method == "reml", priors, lambda: None, members=members)
        pool, results = replace(whole, members=_spread(members, *_SCREENING)), list[Result]()
        for done, (shape, names) in enumerate(choices):
            names = tuple(name for name in names if scales.height or name != "vertical_length")
            candidate = Candidate(replace(first.process, model=shape), names, scales)
            found = pool.explore(candidate, results, thorough=False)
            if not results:
                pool, found = pool.settled(found, 0.2)
            results.append(found)
            if progress:
                progress((done + 1) / (len(choices) + 3))
        count = sum(map(len, pool.members))
        best = max(results, key=lambda each: each.peak.value - model_penalty(each.candidate, count))
        if {"sill", "noise"} <= set(best.candidate.names):
            noise = pool.optimise(best.candidate.pure_noise(), {})
            best = noise if noise.peak.value > best.peak.value else best
        best = whole.settled(best, 1e-3)[1]
    record = replace(
        record,
        observations=sum(map(len, members)),
        fitted=list(best.candidate.fitted),
        priors=priors,
        converged=best.peak.converged,
    )
    return replace(best.candidate.process(best.peak.vector).model, fit=record)


def _members(model: ModelSpec, groups: Sequence[Observations], fits_noise: bool) -> list[_Member]:
    members, robust = [], model.outliers == "downweight"
    refusal = GeokrigError("No group has more observations than its trend has terms. Use a simpler `trend`.")
    for group in groups:
        try:
            process = Process.around(replace(model, effects=opened(model.effects, group)), group)
            sample = Sample.of(
                process, without_copies(group) if fits_noise else merge_repeats(process, group)
            )
            if sample.freedom > 0 and (sample.sides is None or (sample.sides == 0).sum() > len(sample.flat)):
                sample = sample.started(robust) if robust or sample.sides is not None else sample
                members.append(_Member(process, sample, full_plan(sample, process)))
        except GeokrigError as error:
            refusal = error
    if not members:
        raise refusal
    return members


def _scales(members: Sequence[_Member]) -> Scales:
    process, samples = members[0].process, [one.sample for one in members]
    sizes = [width_and_height(sample.sites.position, process.frame.vertical) for sample in samples]
    width, height = map(max, zip(*sizes, strict=True))
    variance = np.average([each.variance for each in samples], weights=[each.freedom for each in samples])
    if not (width and variance > 0):
        raise GeokrigError("The values do not vary from place to place, so there is no covariance to share.")
    known = process.model.nugget or process.model.error_sd or any(each.errors.any() for each in samples)
    return Scales(float(variance), width, height, bool(known))
