"""What all the observations say of the knots and the trend, and a patch's system given that.

Given the knots near it and the ring of earlier observations round it, a group of observations is taken to be
independent of all other earlier ones. This is the full-scale approximation with Vecchia's for its residual.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..kriging.system import Data, System, TrendPrior, fitted_trend, ordinary_residuals
from ..model.process import Process
from ..numerics.cholesky import cholesky
from ..numerics.lapack import congruent, eigen_in_place, lower_solve
from ..threads import in_threads
from .knots import Knots

Group = tuple[Array, Array, Array]
"""Observations, the earlier ones round them, and the knots near them."""

_LEAST_KNOWN = 1e-6  # of a direction's variance; it keeps a pseudo-observation's noise finite


class Whitening(NamedTuple):
    """A group's innovations: `of_knots` times these knots' values, plus `of_observations` times theirs."""

    knots: Array
    observations: Array
    of_knots: Array
    of_observations: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class KnottedSystem(System):
    """Its last rows are `knots`, as pseudo-observations that say just what the far observations do.

    `gain` turns the knots' expected values, once whitened, into those pseudo-observations.
    """

    knots: Array
    gain: Array = field(repr=False)

    @cached_property
    def observed(self) -> Data:
        return self.data[: len(self.data) - len(self.knots)]

    def whiten(self, observed: Array, at_knots: Array) -> Array:
        white = lower_solve(self.factor, np.vstack([observed, at_knots[self.knots]]))
        white[len(observed) :] = self.gain @ white[len(observed) :]
        return white


@dataclass(frozen=True, eq=False)
class Summary:
    """`covariance` is the knots' given the observations, and `means` theirs for each of `data.columns`."""

    process: Process
    data: Data
    knots: Knots
    groups: Sequence[Group]
    covariance: Array
    means: Array
    trend: TrendPrior

    @classmethod
    def of(
        cls,
        process: Process,
        data: Data,
        knots: Knots,
        groups: Sequence[Group],
        prior: TrendPrior | None,
        whitened: Iterable[Whitening],
    ) -> Summary:
        if prior is None:
            ordinary_residuals(process, data)  # refuses terms that the data cannot tell apart
        # Orthonormal columns lose no digits in their sums of squares.
        columns, triangle = np.linalg.qr(data.columns)
        count = len(knots)
        # The observations' log-density given the knots is -1/2 of this form in [knots, columns].
        sums = np.zeros((count + columns.shape[1],) * 2)
        for group in whitened:
            white = np.hstack([group.of_knots, group.of_observations @ columns[group.observations]])
            index = np.append(group.knots, np.arange(count, len(sums)))
            sums.ravel()[(index[:, None] * len(sums) + index).ravel()] += (white.T @ white).ravel()
        before = cholesky(partial(process.among, knots.sites, knots.blur))[0]
        gained = congruent(sums[:count, :count], before)
        gained[np.diag_indices(count)] += 1
        root = lower_solve(cholesky(gained.copy, 1.0)[0], before.T)
        explained = root @ -sums[:count, count:]
        settled = settled_trend(process, sums[count:, count:] - explained.T @ explained, triangle, prior)
        return cls(process, data, knots, groups, root.T @ root, root.T @ (explained @ triangle), settled)

    def at_knots(self, values: Array, whitened: Iterable[Whitening] | None = None) -> Array:
        """The knots' means, had each column of `values` been observed."""
        pull = np.zeros((len(self.knots), values.shape[1]))
        for group in whitened or whitenings(self.process, self.data, self.knots, self.groups):
            pull[group.knots] -= group.of_knots.T @ (group.of_observations @ values[group.observations])
        return self.covariance @ pull

    @cached_property
    def _typical_noise(self) -> float:
        return float(np.median(self.data.noise[self.knots.source]))

    def system(self, knots: Array, observations: Array) -> KnottedSystem:
        count, both = len(observations), self.knots.after(self.data, observations, knots)
        plain = System.solve(self.process, both, precision=self.knots.precision)
        factor, corner = plain.factor, plain.factor[count:, count:].copy(order="F")
        # Of the knots' variance given these observations, the share that all the others take away.
        left = lower_solve(corner, lower_solve(corner, self.covariance[np.ix_(knots, knots)]).T)
        axes: Array = np.asfortranarray(np.eye(len(knots)) - left, self.knots.precision)
        shares = eigen_in_place(axes).astype(float)
        scaled = axes / np.sqrt(np.clip(shares, _LEAST_KNOWN, 1))
        widening = np.linalg.cholesky(scaled @ scaled.T)
        factor[count:, count:] = corner @ widening
        # From here on it only sets tolerances, and a pseudo-observation is vaguer than any real one.
        both.noise[count:] = self._typical_noise
        # As `KnottedSystem.whiten`, from the plain system, in which the knots had their sources' columns.
        whitened, gain = plain.whitened, widening.T @ widening
        moved = lower_solve(corner, self.means[knots] - both[count:].columns)
        whitened[count:] = widening.T @ (whitened[count:] + moved)
        return KnottedSystem(
            self.process, both, factor, whitened, plain.jitter, self.trend, knots=knots, gain=gain
        )


def whitenings(process: Process, data: Data, knots: Knots, groups: Sequence[Group]) -> Iterator[Whitening]:
    def of_group(group: Group) -> Whitening:
        own, earlier, near = group
        observations = np.append(earlier, own)
        both = knots.after(data, observations, near)
        order = np.roll(np.arange(len(both)), len(near))  # the knots first
        sites, noise = both.sites[order], both.noise[order]
        variance = float(np.mean(process.variance(sites.scale) + both.recorded.noise))
        factor = cholesky(partial(process.among, sites, noise), variance, knots.precision)[0]
        last = np.eye(len(both), len(own), len(own) - len(both), factor.dtype, order="F")
        rows = lower_solve(factor, last, transposed=True).T
        return Whitening(near, observations, rows[:, : len(near)], rows[:, len(near) :])

    return in_threads(of_group, groups)


def settled_trend(process: Process, squares: Array, triangle: Array, prior: TrendPrior | None) -> TrendPrior:
    """From the whitened sums of `squares` of columns which, times `triangle`, are the data's."""
    variances, axes = np.linalg.eigh(squares)
    trend = fitted_trend(process, (axes * np.sqrt(np.abs(variances))).T @ triangle, prior)
    return TrendPrior(trend.coefficients, np.linalg.inv(trend.basis).T, settled=True)
