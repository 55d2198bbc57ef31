"""What all the observations say of the knots and the trend, and a patch's system given that.

Given the knots near it and the ring of earlier observations round it, a group of observations is taken to be
independent of all other earlier ones. This is the full-scale approximation with Vecchia's for its residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..kriging.system import Data, System, TrendPrior, fitted_trend, ordinary_residuals
from ..model.process import Process
from ..numerics.cholesky import cholesky
from ..numerics.lapack import lower_solve
from ..threads import in_threads, one_blas_thread
from .knots import Knots

Group = tuple[Array, Array, Array]
"""Observations, the earlier ones round them, and the knots near them."""

_LEAST_KNOWN = 1e-6  # of a direction's variance; it keeps a pseudo-observation's noise finite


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
        cls, process: Process, data: Data, knots: Knots, groups: Sequence[Group], prior: TrendPrior | None
    ) -> Summary:
        if prior is None:
            ordinary_residuals(process, data)  # refuses terms that the data cannot tell apart
        with one_blas_thread():  # so that the numbers do not depend on the cores
            # Orthonormal columns lose no digits in their sums of squares.
            columns, triangle = np.linalg.qr(data.columns)
            sums, count = _sums_of_squares(process, data, knots, groups, columns), len(knots)
            identity = np.eye(count)
            before = cholesky(lambda: process.covariance(knots.sites, knots.sites) + knots.blur * identity)[0]
            gained = before.T @ sums[:count, :count] @ before + identity
            root = lower_solve(np.linalg.cholesky(gained), before.T)
            explained = root @ -sums[:count, count:]
            variances, axes = np.linalg.eigh(sums[count:, count:] - explained.T @ explained)
            trend = fitted_trend(process, (axes * np.sqrt(np.abs(variances))).T @ triangle, prior)
            settled = TrendPrior(trend.coefficients, np.linalg.inv(trend.basis).T, settled=True)
            return cls(process, data, knots, groups, root.T @ root, root.T @ explained @ triangle, settled)

    def at_knots(self, values: Array) -> Array:
        """The knots' means, had each column of `values` been observed."""
        count = len(self.knots)
        sums = _sums_of_squares(self.process, self.data, self.knots, self.groups, values)
        return self.covariance @ -sums[:count, count:]

    def system(self, knots: Array, observations: Array) -> KnottedSystem:
        count, both = len(observations), self.knots.after(self.data, observations, knots)
        plain = System.solve(self.process, both)
        factor, corner = plain.factor, plain.factor[count:, count:].copy(order="F")
        # Of the knots' variance given these observations, the share that all the others take away.
        left = lower_solve(corner, lower_solve(corner, self.covariance[np.ix_(knots, knots)]).T)
        shares, axes = np.linalg.eigh(np.eye(len(knots)) - left)
        widening = np.linalg.cholesky(axes / np.clip(shares, _LEAST_KNOWN, 1) @ axes.T)
        factor[count:, count:] = corner @ widening
        # From here on it only sets tolerances, and a pseudo-observation is vaguer than any real one.
        both.noise[count:] = np.median(self.data.noise[self.knots.source])
        system = KnottedSystem(
            self.process,
            both,
            factor,
            plain.whitened,
            plain.jitter,
            self.trend,
            knots=knots,
            gain=widening.T @ widening,
        )
        return replace(system, whitened=system.whiten(system.observed.columns, self.means))


def _sums_of_squares(
    process: Process, data: Data, knots: Knots, groups: Sequence[Group], columns: Array
) -> Array:
    """The observations' log-density given the knots is -1/2 of this quadratic form in [knots, columns]."""

    def of_group(group: Group) -> tuple[Array, Array]:
        own, earlier, near = group
        observations = np.append(earlier, own)
        both = knots.after(data, observations, near)
        order = np.roll(np.arange(len(both)), len(near))  # the knots first
        sites, noise = both.sites[order], np.diag(both.noise[order])
        variance = float(np.mean(process.variance(sites.scale) + both.recorded.noise))
        factor = cholesky(lambda: process.covariance(sites, sites) + noise, variance)[0]
        white = lower_solve(factor, block_diag(np.eye(len(near)), columns[observations]))[-len(own) :]
        return np.append(near, len(knots) + np.arange(columns.shape[1])), white.T @ white

    total = np.zeros((len(knots) + columns.shape[1],) * 2)
    for index, sums in in_threads(of_group, groups):
        total[np.ix_(index, index)] += sums
    return total
