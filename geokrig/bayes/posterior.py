"""The posterior of a model's parameters, on a fine lattice, and what a user reads of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..kriging.system import TrendPrior
from ..messages import GeokrigError, Progress, warn
from ..model.model import ModelSpec
from ..model.observations import Observations
from ..model.record import SUMMARY, FitRecord
from ..threads import one_blas_thread
from .lattice import Lattice, explore
from .marginal_likelihood import MANY, MarginalLikelihood
from .parameters import MOST_SCORE

# In standard deviations, by the number of uncertain parameters. They are by judgement, and trade time against
# accuracy.
_STEPS = (1.0, 0.25, 0.5, 0.85, 1.2, 1.5)
_STEP_FOR_MANY = 1.3
_DEPTH = 8.0  # in log-density: four standard deviations from a normal's peak
_SURPRISE = 4.5  # prior standard deviations. By judgement: a true prior gives that 7 times in a million


@dataclass(frozen=True, eq=False)
class Posterior:
    """The lattice is in normal scores. Its extras are the mean's own mean and variance at each point."""

    likelihood: MarginalLikelihood
    lattice: Lattice

    @classmethod
    def of(cls, model: ModelSpec, observations: Observations, progress: Progress | None = None) -> Posterior:
        likelihood = MarginalLikelihood.of(model, observations)
        many = len(observations) > MANY
        step = max(_STEPS[len(likelihood.gammas)], _STEP_FOR_MANY * many)
        with one_blas_thread():
            peak, covariance = likelihood.roughly().peak()
            for name, score in zip(likelihood.gammas, peak, strict=True):
                if abs(score) > MOST_SCORE - 5:
                    raise GeokrigError(_conflict(likelihood, name, score))
            likelihood = likelihood.with_surface(peak, covariance) if many else likelihood
            posterior = cls(
                likelihood, explore(likelihood.at, peak, covariance, step, _DEPTH, progress, many)
            )
        posterior._warn_of_conflict()
        return posterior

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each gamma parameter at the lattice's points."""
        pairs = zip(self.likelihood.gammas.items(), self.lattice.points.T, strict=True)
        return {name: gamma.value(scores) for (name, gamma), scores in pairs}

    @property
    def names(self) -> list[str]:
        return ["mean"] * (self.likelihood.process.model.trend != "none") + list(self.values)

    @property
    def trend_prior(self) -> TrendPrior | None:
        priors, terms = self.likelihood.priors, self.likelihood.terms
        if priors.mean is None:
            return None
        mean, variance = priors.mean
        return TrendPrior(mean * np.eye(len(terms))[0], terms[None] / np.sqrt(variance), priors.as_posterior)

    def _marginal(self, name: str) -> tuple[Array, Array]:
        """A normal's centre and standard deviation at each point: of the mean, or of a normal score.

        Each lattice point is blurred over its own cell, and drawn in so that the variance stays as it is.
        """
        lattice = self.lattice
        if name == "mean":
            return lattice.extras[:, 0], np.sqrt(lattice.extras[:, 1])
        axis = list(self.values).index(name)
        centre, variance = lattice.mean[axis], lattice.covariance[axis, axis]
        blur = min(0.55**2 * np.square(lattice.steps[axis]).max(), variance)
        return centre + np.sqrt(1 - blur / variance) * (lattice.points[:, axis] - centre), np.sqrt(blur)

    def _mixture_below(self, centres: Array, sds: Array, values: Array) -> Array:
        return ndtr((values[:, None] - centres) / sds) @ self.lattice.weights

    def quantiles(self, name: str, probabilities: list[float]) -> Array:
        """By bisection, which unlike Brent's method copes with a mean that is known to its last digit."""
        centres, sds = self._marginal(name)
        low, high = (centres - 8 * sds).min(), (centres + 8 * sds).max()
        found = np.full(len(probabilities), low)
        for step in (high - low) / 2.0 ** np.arange(1, 61):
            found += step * (self._mixture_below(centres, sds, found + step) < probabilities)
        return found if name == "mean" else self.likelihood.gammas[name].value(found)

    def below(self, name: str, values: Array) -> Array:
        """The posterior probability that the parameter is under each value."""
        scores = values if name == "mean" else self.likelihood.gammas[name].score(values)
        return self._mixture_below(*self._marginal(name), scores)

    def summary(self) -> dict[str, dict[str, float]]:
        weights, table = self.lattice.weights, {}
        for name in self.names:
            values, within = self.lattice.extras.T if name == "mean" else (self.values[name], 0.0)
            mean = weights @ values
            sd = np.sqrt(weights @ (within + (values - mean) ** 2))
            row = (mean, sd, *self.quantiles(name, [0.05, 0.5, 0.95]))
            table[name] = dict(zip(SUMMARY, map(float, row), strict=True))
        return table

    def recorded_in(self, model: ModelSpec) -> ModelSpec:
        unit, count = self.likelihood.process.frame.unit, len(self.likelihood.sample)
        record = FitRecord(
            method="bayesian", length_unit=unit, posterior=self.summary(), posterior_observations=count
        )
        kept = {name: getattr(model.fit or record, name) for name in ("variable", "limits", "effects")}
        return replace(model, fit=replace(record, **kept))

    def _warn_of_conflict(self) -> None:
        likelihood = self.likelihood
        priors, process, sample = likelihood.priors, likelihood.process, likelihood.sample
        moves = {  # a prior that peaks at zero is not contradicted by a tiny value
            name: score if gamma.shape > 1.001 else max(score, 0)
            for (name, gamma), score in zip(likelihood.gammas.items(), self.lattice.mean, strict=True)
        }
        if priors.mean and not priors.as_posterior:
            # A mean that is far off does not move: the sill and length grow to cover the gap instead.
            mean, variance = priors.mean
            own = float(np.mean(process.variance(sample.sites.scale))) + process.model.nugget
            spread = variance + max(sample.variance, own)
            moves["mean"] = (np.mean(sample.values - sample.sites.offset) - mean) / np.sqrt(spread)
        for name, move in moves.items():
            if abs(move) > _SURPRISE:
                warn(f"{_conflict(likelihood, name, move)} The map is a compromise between the two.")


def _conflict(likelihood: MarginalLikelihood, name: str, move: float) -> str:
    scale = "the points' units (metres for longitude and latitude)"
    if "length" not in name:
        scale = f"the scale of {likelihood.process.transform.formula('the value')}"
    return (
        f"The observations call for a far {'higher' if move > 0 else 'lower'} {name.replace('_', ' ')} than "
        f"its prior allows. Check that the prior is a mean and a variance in {scale}, or widen it."
    )
