"""Factoring the covariance of nodes, which may be singular or not quite positive definite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, warn
from ..model.process import Process, Sites
from ..numerics.cholesky import jittered

NEGLIGIBLE = 1e-6  # of the variance. By judgement: no feasible number of realizations could show it
_MOST_CHANGE = 0.1  # of the variance. By judgement: past it, the realizations are of another model
_REMEDY = "Give `sill` or `sd` on the log scale in place of `natural_variance`."


@dataclass(frozen=True)
class Precision:
    """How a prior is drawn. `jitter` of the variance is added to let a smooth covariance factor."""

    dtype: type
    jitter: float

    @classmethod
    def of(cls, process: Process, noise: Array) -> Precision:
        """With a smooth covariance and no noise, kriging magnifies the least error at the observations."""
        if not smoothness(process):
            return cls(np.float32, 1e-10)
        share = noise.min() / (process.variance(None) + 1e-300)
        return cls(np.float64 if share < 1e-5 else np.float32, np.clip(1e-4 * share, 1e-14, NEGLIGIBLE))


def smoothness(process: Process) -> float:
    """About how many times the field can be differentiated."""
    counts = {"matern32": 1, "matern52": 2, "gaussian": np.inf, "constant": np.inf}
    parts = [part for part, _ in process.terms if part.sill]
    return min((counts.get(part.family, np.ceil(getattr(part, "nu", 1)) - 1) for part in parts), default=0)


def lower_root(covariance: Array, variance: float, round_off: float) -> tuple[Array, float]:
    """The Cholesky factor, and the most that a diagonal term was raised by, as a fraction of `variance`.

    `round_off` is the least such fraction to try.
    """
    variance = variance or 1e-20
    if found := jittered(covariance.copy, round_off, variance):
        return found[0], found[1] / variance
    # An eigenvalue nearer to zero than the worst negative one would magnify the error, so it is raised too.
    values, vectors = np.linalg.eigh(covariance)
    mended = (vectors * np.maximum(values, 1e-10 * values[-1] - min(values[0], 0))) @ vectors.T
    return np.linalg.cholesky(mended), float((mended.diagonal() - covariance.diagonal()).max() / variance)


def valid_covariance(process: Process, sites: Sites) -> tuple[Array, float]:
    """The sites' covariance, and the most that it is changed by, as a fraction of the variance.

    With a natural variance, ln(1 + C / m m') gives neighbours whose means differ a correlation above 1.
    Scaling each pair so that it tends to exactly 1 keeps every variance and removes that.
    """
    covariance = process.covariance(sites, sites)
    if process.separable or sites.scale is None:
        return covariance, 0.0
    sd = np.sqrt(covariance.diagonal())
    at_zero = process.variance(np.sqrt(np.outer(sites.scale, sites.scale)))
    scaled = covariance * np.outer(sd, sd) / (at_zero + 1e-300)
    return scaled, float(np.abs(scaled - covariance).max() / (sd.max() ** 2 + 1e-300))


def report_change(fraction: float) -> None:
    if fraction > _MOST_CHANGE:
        raise GeokrigError(
            f"The covariance is far from positive definite over the targets, so no field has it. {_REMEDY}"
        )
    if fraction > NEGLIGIBLE:
        warn(
            "The covariance is not positive definite between close places. The realizations follow one that "
            f"is, and that differs from it by up to {100 * fraction:.2g}% of the variance. {_REMEDY}"
        )
