"""How well each value of the parameters explains the observations, with the trend integrated out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..fitting.estimation import without_copies
from ..likelihood.evaluation import STEP, Evaluation, Plan, evaluate, exact_plan, noise_of
from ..likelihood.sample import Sample
from ..likelihood.stand_ins import needs_stand_ins, require_measured
from ..likelihood.vecchia import vecchia_plan
from ..messages import GeokrigError, collecting
from ..model.model import ModelSpec
from ..model.observations import Observations
from ..model.priors import Priors
from ..model.process import Process
from ..model.repeats import merge_repeats
from ..numerics.newton import maximise
from ..numerics.spatial import extent
from ..threads import one_blas_thread
from .parameters import MOST_SCORE, Gamma, at_prior_means, gammas_of, with_parameters
from .surface import NAMES, Surface

MANY = 300
"""Observations, above which each value of the likelihood is costly, and matters less."""
_EXACT_LIKELIHOOD = 1_000  # fewer than for a fit, because a posterior takes some hundreds of evaluations
_MOST_ROUNDS, _SAME_PEAK = 12, 0.02  # in prior standard deviations; by judgement
_ROUGH = 0.01  # for the stand-ins: the likelihood is stationary in them, so its error is about the square


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """`process` has the prior means. The mean that the priors speak of is `terms` times the coefficients."""

    priors: Priors
    gammas: dict[str, Gamma]
    process: Process
    sample: Sample
    plan: Plan
    terms: Array
    following: bool = False  # whether the stand-ins are found again for each value of the parameters
    surface: Surface | None = None

    @classmethod
    def of(cls, model: ModelSpec, observations: Observations) -> MarginalLikelihood:
        priors, process = model.priors or Priors(), Process.around(at_prior_means(model), observations)
        noisy = priors.nugget or priors.error_variance
        sample = Sample.of(
            process, without_copies(observations) if noisy else merge_repeats(process, observations)
        )
        if len(sample) <= _EXACT_LIKELIHOOD:
            plan = exact_plan(len(sample))
        else:
            plan = vecchia_plan(process.stretched(sample.sites.position), sample.values)
        likelihood = cls(priors, gammas_of(model), process, sample, plan, sample.sites.trend.mean(axis=1))
        return likelihood._with_stand_ins() if needs_stand_ins(process, sample.sides) else likelihood

    def _with_stand_ins(self) -> MarginalLikelihood:
        """Those of the posterior's peak."""
        if not self.priors.as_posterior:
            require_measured(self.sample.flat, self.sample.sides)
        robust = self.process.model.outliers == "downweight"
        found, earlier = replace(self, sample=self.sample.started(robust)), np.array(np.inf)
        for _ in range(_MOST_ROUNDS * (not self.priors.as_posterior)):
            with one_blas_thread(), collecting():
                peak = found.peak()[0]
                found = replace(found, sample=found.sample.propagated(found.process_at(peak)))
            if np.abs(peak - earlier).max(initial=0) < _SAME_PEAK:
                break
            earlier = peak
        return replace(found, following=not robust and len(self.sample) <= _EXACT_LIKELIHOOD)

    def process_at(self, scores: Array) -> Process:
        pairs = zip(self.gammas.items(), scores, strict=True)
        values = {name: float(gamma.value(score)) for (name, gamma), score in pairs}
        return replace(self.process, model=with_parameters(self.process.model, values))

    def _likelihood(self, scores: Array, nudged: Sequence[Array] = ()) -> Evaluation | None:
        """With a flat prior on the trend. None where the covariance is not positive definite."""
        self.sample.basis  # noqa: B018 - a trend that the data cannot fix is an error, not an unlikely value
        others = [self.process_at(other) for other in nudged]
        process = self.process_at(scores)
        try:
            with collecting():  # the members' systems tell of any jitter
                sample = self.sample.propagated(process, _ROUGH) if self.following else self.sample
            single = len(sample) > MANY and noise_of(process) > 0.02 * np.mean(
                process.variance(sample.sites.scale)
            )
            return evaluate(
                sample, self.plan, process, True, others, precision=np.float32 if single else np.float64
            )
        except GeokrigError:
            return None

    def _terms(self, scores: Array) -> Array:
        """As `surface.Terms`."""
        if (found := self._likelihood(scores)) is None:
            return np.array([-math.inf, 0, 0, 0])
        variance = self.terms @ found.coefficient_covariance @ self.terms
        return np.array([found.value, found.misfit, self.terms @ found.coefficients, variance])

    def _logs(self, scores: Array) -> Array:
        return np.log([gamma.value(score) for gamma, score in zip(self.gammas.values(), scores, strict=True)])

    def with_surface(self, peak: Array, covariance: Array) -> MarginalLikelihood:
        """If the sill and the nugget scale the whole covariance matrix, and nothing else."""
        process, sample = self.process, self.sample
        fixed = sample.errors.any() or process.model.error_sd or len(process.terms) > 1 or process.shrinks
        moving = sample.stand_ins or process.model.mean is not None or process.model.natural_units
        if tuple(self.gammas) != NAMES or fixed or moving or self.priors.as_posterior:
            return self

        def terms(logs: Array) -> Array:
            pairs = zip(self.gammas.values(), np.exp(logs), strict=True)
            return self._terms(np.array([gamma.score(value) for gamma, value in pairs]))

        slopes = (self._logs(peak + STEP) - self._logs(peak)) / STEP
        spread = covariance * np.outer(slopes, slopes)
        return replace(self, surface=Surface.of(terms, self._logs(peak), spread, sample.freedom))

    def at(self, scores: Array) -> tuple[float, float, float]:
        """The log-posterior, and the mean's posterior mean and variance given these parameters."""
        height, prior = -float(scores @ scores) / 2, self.priors.mean
        if self.priors.as_posterior and prior:
            return height, *prior
        if not (found := self.surface and self.surface.at(self._logs(scores))):
            found = tuple(self._terms(scores)[[0, 2, 3]])
        value, level, variance = found
        if value == -math.inf:
            return value, 0.0, 0.0
        height += 0 if self.priors.as_posterior else value
        if prior:  # the estimate of the mean holds all that the observations say of it
            gap, total = prior[0] - level, prior[1] + variance
            height -= (gap**2 / total + math.log(total)) / 2
            level, variance = level + gap * variance / total, prior[1] * variance / total
        return height, level, variance

    def roughly(self) -> MarginalLikelihood:
        """Good enough to find the peak."""
        sample, position = self.sample, self.process.stretched(self.sample.sites.position)
        quicker = 2 * MANY < len(sample) <= _EXACT_LIKELIHOOD
        return replace(self, plan=vecchia_plan(position, sample.values)) if quicker else self

    def peak(self) -> tuple[Array, Array]:
        """Roughly where the posterior is highest, and its covariance there."""
        size = len(self.gammas)
        if self.priors.as_posterior:
            return np.zeros(size), np.eye(size)
        start = self._start()
        if not math.isfinite(self.at(start)[0]):
            evaluate(self.sample, self.plan, self.process_at(start), True)  # raises the reason
        if not size:
            return start, np.eye(size)

        def objective(scores: Array) -> tuple[float, Array, Array]:
            found = self._likelihood(scores, list(scores + STEP * np.eye(size)))
            if found is None:
                return -math.inf, np.zeros(size), np.eye(size)
            return (
                found.value - scores @ scores / 2,
                found.gradient - scores,
                found.information + np.eye(size),
            )

        bounds = np.outer([-MOST_SCORE, MOST_SCORE], np.ones(size))
        peak = maximise(objective, start, bounds, np.zeros(size, bool), 1e-3)
        return peak.vector, np.linalg.inv(peak.information)

    def _start(self) -> Array:
        """The prior means, with each parameter in turn moved to the data's own scale if that is likelier."""
        position, variance = self.sample.sites.position, self.sample.variance
        best = np.array([gamma.score(gamma.mean) for gamma in self.gammas.values()])
        top = self.at(best)[0]
        for axis, (name, gamma) in enumerate(self.gammas.items()):
            along = position[-1:] if name == "vertical_length" else position
            size = extent(along) if np.ptp(along, axis=1).any() else gamma.mean
            values = {"sill": [variance]}.get(name, [0.2 * variance])
            for value in size * np.array([0.003, 0.015, 0.07, 0.3]) if "length" in name else values:
                trial = np.where(np.arange(len(best)) == axis, gamma.score(value), best)
                if (height := self.at(trial)[0]) > top:
                    best, top = trial, height
        return best
