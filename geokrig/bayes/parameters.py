"""The uncertain parameters as normal scores, in which every prior is a standard normal.

There a tight prior and a vague one look alike, and no posterior has a tail heavier than a normal's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from ..arrays import Array
from ..model.covariance import rescaled
from ..model.model import ModelSpec
from ..model.priors import Priors, stated_priors

MOST_SCORE = 36.0  # beyond it, a tail probability underflows
# Of the prior mean, by judgement: a very vague gamma has much of its mass at an exact zero.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class Gamma:
    mean: float
    shape: float
    scale: float

    def value(self, score: Array) -> Array:
        tail = ndtr(-np.minimum(np.abs(score), MOST_SCORE))
        unit = np.where(score < 0, gammaincinv(self.shape, tail), gammainccinv(self.shape, tail))
        return np.maximum(self.scale * unit, _LEAST_SHARE * self.mean)

    def score(self, value: Array | float) -> Array:
        below, above = gammainc(self.shape, value / self.scale), gammaincc(self.shape, value / self.scale)
        return np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -MOST_SCORE, MOST_SCORE)

    def density(self, value: Array) -> Array:
        unit = value / self.scale
        return np.exp((self.shape - 1) * np.log(unit) - unit - math.lgamma(self.shape)) / self.scale


def gammas_of(model: ModelSpec) -> dict[str, Gamma]:
    return {
        name: Gamma(mean, mean**2 / variance, variance / mean)
        for name, (mean, variance) in stated_priors(model.priors or Priors()).items()
        if name != "mean"
    }


def with_parameters(model: ModelSpec, values: Mapping[str, float]) -> ModelSpec:
    """The plain model that has these values."""
    covariance, nugget = rescaled(model.covariance, values), values.get("nugget", model.nugget)
    error_sd = math.sqrt(values["error_variance"]) if "error_variance" in values else model.error_sd
    return replace(model, covariance=covariance, nugget=nugget, error_sd=error_sd, priors=None, fit=None)


def at_prior_means(model: ModelSpec) -> ModelSpec:
    return with_parameters(model, {name: gamma.mean for name, gamma in gammas_of(model).items()})
