"""Expectation propagation on one kriging system. docs/methods.md gives the formulas.

A limit, or a value that the others contradict, is replaced by a stand-in: a value with an added error
variance, which moves the field as the real information does. Here every value is measured from the
recorded one, so a limit lies at 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..numerics.cholesky import cholesky
from ..numerics.lapack import inverse_from

TOLERANCE = 1e-4
"""What a sweep may still change in a prediction, in its standard deviations."""
INDISPENSABLE = 1e-9
"""The share of a point's precision that is left once the trend has taken its own."""
NORMAL_MEDIAN_SIZE = 0.6745
"""The normal's 75% point."""
_MOST_SWEEPS = 300  # ten times what the surveys tried have needed
_LEAST_GAIN = 1e-6  # a limit that says nothing keeps a finite variance, which costs six digits
# Errors are normal but for this share, which are Student's t with one degree of freedom. By judgement.
_WILD_SHARE = 0.02
_FULL_WEIGHT = 0.85  # weights above this count as 1, which leaves alone all within 3.1 standard deviations
_LINKED = 0.1  # the partial correlation at which one bad value may be what makes another look bad


@dataclass(frozen=True, eq=False)
class StandIns:
    """For each observation, what is added to its value and to its error variance: 0 for most.

    `centre` and `variance` are what the others predict for it, its cavity, and are NaN where the trend
    cannot do without it. `trust` is the share of its weight that an outlier keeps.
    """

    shift: Array
    extra: Array
    centre: Array
    variance: Array
    trust: Array
    converged: bool = True

    def log_correction(self, sides: Array) -> float:
        """From the Gaussian log-likelihood of the stand-ins to that of the limits and outliers themselves."""
        from scipy.special import log_ndtr

        loose = (self.extra > 0) & np.isfinite(self.variance)
        side, centre, variance = sides[loose], self.centre[loose], self.variance[loose]
        real = np.where(
            side == 0,
            np.logaddexp(*_log_densities(centre**2 / variance)) - np.log(variance) / 2,
            log_ndtr(side * centre * np.sqrt(self.trust[loose] / variance)),
        )
        total = variance + self.extra[loose]
        stood_in = -((self.shift[loose] - centre) ** 2 / total + np.log(2 * math.pi * total)) / 2
        return float((real - stood_in).sum())


def truncation(margin: Array) -> tuple[Array, Array]:
    """For a standard normal known to exceed -margin: its mean, and the share of its variance that is lost."""
    from scipy.special import erfcx

    mean = math.sqrt(2 / math.pi) / erfcx(-np.minimum(margin, 30) / math.sqrt(2))
    return mean, np.clip(mean * (mean + margin), _LEAST_GAIN, 1 - _LEAST_GAIN)


def for_limits(
    sides: Array, centre: Array, variance: Array, trust: Array | float = 1.0
) -> tuple[Array, Array]:
    """The shift and extra variance that give each cavity the moments which its limit gives it."""
    sd = np.sqrt(variance / trust)
    pull, gain = truncation(sides * centre / sd)
    return centre + sides * sd * pull / gain, sd**2 / gain - variance


def _log_densities(squares: Array) -> tuple[Array, Array]:
    normal = math.log(1 - _WILD_SHARE) - (squares + math.log(2 * math.pi)) / 2
    return normal, math.log(_WILD_SHARE / math.pi) - np.log1p(squares)


def trust_in(sides: Array, centre: Array, variance: Array) -> Array:
    """The weight that reweighted least squares gives each residual. A limit counts only if it is broken."""
    squares = np.nan_to_num(np.where(sides * centre > 0, 0, centre**2 / variance))
    normal, wild = _log_densities(squares)
    share = np.exp(wild - np.logaddexp(normal, wild))
    return np.minimum((1 - share + share * 2 / (1 + squares)) / _FULL_WEIGHT, 1)


class Cavities:
    """Predictions of each observation from the others, from Q = K⁻¹ less the trend's part."""

    def __init__(self, system: System) -> None:
        self.precision, self.slopes = system.precision, system.weights[0]
        self.least = INDISPENSABLE * self.precision.diagonal()
        if not (system.trend_prior and system.trend_prior.settled):
            self.precision = self.precision - system.weights[1:].T @ system.weights[1:]
        self._loose, self._block = np.empty(0, int), np.empty((0, 0))

    def given(self, shift: Array, extra: Array, everywhere: bool) -> tuple[Array, Array]:
        """Centres and variances; unless `everywhere`, only of those that have a stand-in."""
        loose = np.flatnonzero(extra)
        slopes, precision = self.slopes.copy(), self.precision.diagonal().copy()
        if len(loose):
            if not np.array_equal(loose, self._loose):
                self._loose, self._block = loose, self.precision[np.ix_(loose, loose)]
            own = 1 / extra[loose]
            unit = (precision[loose] + own) ** -0.5  # the stand-ins' variances span twelve decades
            covariance = inverse_from(cholesky(lambda: self._scaled(unit))[0])
            mean = unit * (covariance @ (unit * (own * shift[loose] - slopes[loose])))
            if everywhere:
                across = self.precision[:, loose] * unit
                slopes += across @ (mean / unit)
                precision -= ((across @ covariance) * across).sum(axis=1)
            precision[loose] = 1 / (unit**2 * covariance.diagonal()) - own
            slopes[loose] = own * (shift[loose] - mean) - precision[loose] * mean
        precision[precision <= self.least * np.where(extra > 0, 0, 1)] = np.nan
        return -slopes / precision, 1 / precision

    def _scaled(self, unit: Array) -> Array:
        matrix = self._block * unit * unit[:, None]
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def worst_of(self, suspects: Array, trust: Array) -> Array:
        """Those suspects that no worse one is linked to."""
        suspects = suspects[np.argsort(trust[suspects], kind="stable")]
        block = np.abs(self.precision[np.ix_(suspects, suspects)])
        size = np.sqrt(block.diagonal())
        return suspects[~np.tril(block > _LINKED * size * size[:, None], -1).any(axis=1)]


def propagate(
    system: System, start: tuple[Array, Array] | None = None, tolerance: float = TOLERANCE
) -> StandIns:
    """`system` holds the values and limits as recorded. `start` is an earlier shift and extra variance."""
    data, cavities, robust = system.data, Cavities(system), system.process.model.outliers == "downweight"
    sides = np.zeros(len(data), int) if data.sides is None else data.sides
    censored, prior = sides != 0, system.process.variance(data.sites.scale) + data.noise
    shift, extra = start or (sides * np.sqrt(prior) / 2, censored * prior)
    shift, extra, trust = shift.copy(), extra.copy(), np.ones(len(data))
    step, last, change = 0.7, math.inf, 0.0
    for _ in range(_MOST_SWEEPS * (robust or bool(censored.any()))):
        centre, variance = cavities.given(shift, extra, robust)
        new_shift, new_extra = np.zeros((2, len(data)))
        if robust:
            trust = trust_in(sides, centre, variance)
            new_extra = np.nan_to_num(variance * (1 / trust - 1))
        new_shift[censored], new_extra[censored] = for_limits(
            sides[censored], centre[censored], variance[censored], trust[censored]
        )
        moving = np.isfinite(variance) & (extra + new_extra > 0)
        change = _change(centre[moving], variance[moving], np.stack([shift, new_shift])[:, moving],
                         np.stack([extra, new_extra])[:, moving])  # fmt: skip
        if change < tolerance:
            break
        # All move at once, so neighbours that say the same overshoot together: the step then shortens.
        step, last = min(1.15 * step, 0.9) if change < last else max(0.6 * step, 0.1), change
        at = moving & censored
        old, new = (1 - step) / extra[at], step / new_extra[at]
        shift[at], extra[at] = (old * shift[at] + new * new_shift[at]) / (old + new), 1 / (old + new)
        if robust:
            fresh = cavities.worst_of(np.flatnonzero(moving & (extra == 0)), trust)
            at = moving & ~censored & (extra > 0)
            total = (variance + extra)[at] ** (1 - step) * (variance + new_extra)[at] ** step
            gone = (new_extra[at] == 0) & (total < 1.05 * variance[at])
            extra[at], extra[fresh] = np.where(gone, 0, total - variance[at]), new_extra[fresh]
    return StandIns(shift, extra, *cavities.given(shift, extra, True), trust, change < tolerance)


def _change(centre: Array, variance: Array, shifts: Array, extras: Array) -> float:
    """The most by which two sets of stand-ins differ in what they do to a cavity's mean or variance."""
    gains = variance / (variance + extras)
    moves = gains * (shifts - centre) / np.sqrt(variance)
    return float(np.abs(np.diff([gains, moves], axis=1)).max(initial=0))
