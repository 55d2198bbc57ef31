"""Choosing the transform by leave-one-out in the data's units. docs/fitting-rules.md gives the rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..messages import GeokrigError, Progress, Withheld, collecting, note, share_of
from ..model.figures import figure_text
from ..model.model import ModelSpec
from ..model.observations import Observations, coordinates_of
from ..model.record import FitRecord
from ..threads import in_threads
from .estimation import without_copies
from .predictions import LEVEL_SLACK, Predictions, at_most
from .scales import Scale
from .self_check import FEWEST, between, overshoot

Fitter = Callable[[Scale, Observations, "ModelSpec | None", "Progress | None"], ModelSpec]
"""Fits under a transform: fully, or roughly in the family of the model that it is given."""

_MOST = 1_000  # observations on which transforms are compared
_MARGIN = 0.02  # in the mean of the two scores' logarithms: a smaller gain is not worth the closed forms
_STANDARD_ERRORS = 2.5  # a one-sided 2.5% test, shared among four rivals
_TABLE_HANDICAP = 2.0  # over N, in the same loss: a table has seen the value left out. By judgement


@dataclass(frozen=True, eq=False)
class Trial:
    scale: Scale
    found: Predictions

    @cached_property
    def rmse(self) -> float:
        return math.sqrt(self.found.squared_errors.mean())

    @cached_property
    def quantile_score(self) -> float:
        return float(self.found.quantile_scores.mean())

    @cached_property
    def loss(self) -> float:
        handicap = _TABLE_HANDICAP / len(self.found) * (self.scale.transform == "scores")
        return float(np.log(self.rmse * self.quantile_score)) / 2 + handicap

    @cached_property
    def fault(self) -> str:
        if not self.loss < math.inf:
            return "gives numbers too large to store"
        if self.found.off_level:
            return "misses the level of the values"
        beyond = overshoot(between(self.found.system), self.found.values, self.found.side)
        return "" if beyond is None else "overshoots between the points"

    def beats(self, other: Trial) -> bool:
        """By a margin, and by more than chance: each point's share in the loss is paired with the other's.

        Mending the level is evidence of its own, and then one standard error is enough. Chance often leaves
        the mean of skewed values under a true model's, but seldom far over it: mending that needs no margin.
        With covariates the margin is enough: too steep a curve runs away at their ends, where too few points
        lie for any test.
        """
        mends = other.found.level_factor > LEVEL_SLACK >= self.found.level_factor
        if mends and other.found.means.mean() < other.found.values.mean():
            return self.loss < other.loss
        if other.found.system.process.effect_columns:
            return other.loss - self.loss > _MARGIN
        mine, theirs = (
            each.found.squared_errors / each.rmse**2 / 4
            + each.found.quantile_scores / each.quantile_score / 2
            for each in (self, other)
        )
        error = float(np.std(mine - theirs)) / math.sqrt(len(mine))
        return other.loss - self.loss > max(_MARGIN, (1 if mends else _STANDARD_ERRORS) * error)


def choose(
    observations: Observations, scales: Sequence[Scale], fitter: Fitter, progress: Progress | None
) -> ModelSpec:
    """The first scale is fitted fully, the others roughly, and a new winner fully. Only the winner speaks."""
    said, trials = Withheld(), []
    with said.listening():
        model = fitter(scales[0], observations, None, share_of(progress, 0, 0.5))
    winner, why = scales[0], "the values are too few or too alike to compare others"
    if len(scales) == 1:
        why = "some values are negative or all are zero"
    elif len(observations) >= FEWEST and np.ptp(observations.values):
        with collecting(notes=False), np.errstate(all="ignore"):
            if trials := _trials(observations, model, scales, fitter, share_of(progress, 0.5, 0.7)):
                winner, why = decided(trials)
    if winner != scales[0]:
        said = Withheld()
        with said.listening():
            model = fitter(winner, observations, None, share_of(progress, 0.7, 1))
    sentence = f"The model describes {winner}, because {why}."
    note(sentence)
    said.release()
    if progress:
        progress(1.0)
    table: list[dict[str, str | bool | float | None]] = [
        {
            "transform": trial.scale.transform,
            "power": trial.scale.power,
            "rmse": trial.rmse,
            "quantile_score": trial.quantile_score,
            "mean": float(trial.found.means.mean()),
            "chosen": trial.scale == winner,
        }
        for trial in trials
    ]
    return replace(model, fit=replace(model.fit or FitRecord(), transform_choice=sentence, transforms=table))


def _trials(
    observations: Observations,
    first: ModelSpec,
    scales: Sequence[Scale],
    fitter: Fitter,
    progress: Progress | None,
) -> list[Trial]:
    """Those that can be scored. None, if the first cannot."""
    compared, trials = at_most(without_copies(observations), _MOST), []
    compared = replace(compared, rows=np.arange(len(compared)))  # those of two files may share a number

    def tried(scale: Scale) -> Trial | None:
        # None may gain from having been fitted to these alone.
        fitted = scale is scales[0] and len(observations) <= _MOST
        with suppress(GeokrigError), np.errstate(all="ignore"):
            model = first if fitted else fitter(scale, compared, first, None)
            return Trial(scale, Predictions.of(model, compared))
        return None

    for done, trial in enumerate(in_threads(tried, scales), 1):
        if trial:
            trials.append(trial)
        elif done == 1:
            return []
        if progress:
            progress(done / len(scales))
    # A model with no noise merges replicates, and one with noise keeps them: only single rows are alike.
    if len({len(trial.found) for trial in trials}) > 1:
        _, index, counts = np.unique(coordinates_of(compared), axis=1, return_index=True, return_counts=True)
        rows = compared.rows[index[counts == 1]]
        for trial in trials:
            rows = np.intersect1d(rows, trial.found.rows)
        trials = [Trial(each.scale, each.found[np.isin(each.found.rows, rows)]) for each in trials]
    # One judge of outliers for all: each transform would otherwise drop the values that it predicts worst.
    doubted = trials[0].found.rows[~trials[0].found.trusted]
    trials = [Trial(each.scale, each.found[~np.isin(each.found.rows, doubted)]) for each in trials]
    return trials if len(trials) > 1 and len(trials[0].found) >= FEWEST else []


def decided(trials: Sequence[Trial]) -> tuple[Scale, str]:
    first = trials[0]
    ranked = sorted((each for each in trials if each.loss < math.inf), key=lambda each: round(each.loss, 9))
    best = next((each for each in ranked if not each.fault), ranked[0] if ranked else first)
    figures = "" if best is first else f" ({_gain(best, first)})"
    if best is not first and first.fault:
        return best.scale, f"a model of {first.scale} {first.fault}{figures}"
    if first.scale.transform == "power":  # no power has a claim to stay
        return best.scale, f"that predicts left-out points best{figures}"
    if any(each.beats(first) and not each.fault for each in ranked):
        return best.scale, f"that predicts left-out points clearly better{figures}"
    return first.scale, "no other transform predicts left-out points clearly better"


def _gain(best: Trial, first: Trial) -> str:
    return (
        f"RMSE {figure_text(best.rmse)} and quantile score {figure_text(best.quantile_score)}, against "
        f"{figure_text(first.rmse)} and {figure_text(first.quantile_score)} for {first.scale}"
    )
