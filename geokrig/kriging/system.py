"""The kriging system. Simple, ordinary and universal kriging differ only in the trend's terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import limits
from ..arrays import Array
from ..caching import cached_property
from ..messages import warn
from ..model.censoring import sides_of, with_limits
from ..model.model import transformed_values
from ..model.observations import Observations, coordinates_of
from ..model.process import Process, Sites
from ..numerics.cholesky import cholesky, is_sound
from ..numerics.lapack import factor_in_place, inverse_from, lower_solve
from ..numerics.least_squares import Trend, least_squares


@dataclass(frozen=True, eq=False)
class Data:
    """Observations as a system takes them.

    `coordinates` are (x, y[, z]) in the frame's CRS. `values` are transformed, less the known offset.
    `noise` is the nugget plus the variance of the measurement error. `sides` is -1 or +1 where the value is a
    limit, and None if none is. Once limits and outliers have stand-ins, `original` has them as recorded.
    """

    coordinates: Array
    sites: Sites
    values: Array
    noise: Array
    sides: Array | None = None
    original: Data | None = None

    @classmethod
    def of(cls, process: Process, observations: Observations) -> Data:
        observations = with_limits(process.model, observations)
        sites, sides = process.observed_sites(observations), sides_of(process.model, observations)
        values = transformed_values(process.model, observations) - sites.offset
        noise = process.error_variances(observations) + process.model.nugget
        limited = sides.any() and not process.constant
        return cls(coordinates_of(observations), sites, values, noise, sides if limited else None)

    @property
    def recorded(self) -> Data:
        return self if self.original is None else self.original

    def settles(self, process: Process, sites: Sites) -> Array:
        """For a site on each observation, whether its value is the recorded one.

        A zero settles it, and a non-detect does not. Nor does any value, if the site has other covariates.
        """
        recorded, (low, high) = self.recorded, process.transform.kinks
        known = self.noise == recorded.noise
        if self.sides is not None:
            kink = np.where(self.sides < 0, low, high)
            known |= (self.sides != 0) & np.isclose(recorded.values + self.sites.offset, kink, 1e-12, 1e-12)
        known &= np.isclose(sites.offset, self.sites.offset, rtol=1e-12, atol=1e-12)
        # As close as single precision keeps a column. The polynomial differs by the places' round-off alone.
        first = process.polynomial_terms
        known &= np.isclose(sites.trend[first:], self.sites.trend[first:], rtol=1e-6, atol=0).all(axis=0)
        if sites.scale is not None and self.sites.scale is not None:
            known &= np.isclose(sites.scale, self.sites.scale, rtol=1e-6, atol=0)
        return known & (recorded.noise == process.model.nugget)

    def standing_in(self, shift: Array, extra: Array) -> Data:
        return replace(self, values=self.values + shift, noise=self.noise + extra, original=self)

    def __getitem__(self, index: Array | slice) -> Data:
        return Data(
            self.coordinates[:, index],
            self.sites[index],
            self.values[index],
            self.noise[index],
            None if self.sides is None else self.sides[index],
            None if self.original is None else self.original[index],
        )

    def __len__(self) -> int:
        return len(self.values)

    def joined(self, other: Data) -> Data:
        """For data without stand-ins, which would all change."""
        return Data(
            np.concatenate([self.coordinates, other.coordinates], axis=1),
            Sites.joined([self.sites, other.sites]),
            np.concatenate([self.values, other.values]),
            np.concatenate([self.noise, other.noise]),
        )

    @property
    def columns(self) -> Array:
        return np.column_stack([self.values, self.sites.trend.T])


@dataclass(frozen=True, eq=False)
class TrendPrior:
    """What is known of the trend's coefficients β: `root` (β - `mean`) is standard normal.

    `root` may have fewer rows than β has terms, and the model's own priors are then added to it. When
    `settled`, the observations are already in it.
    """

    mean: Array
    root: Array
    settled: bool = False


def prior_rows(process: Process) -> Array:
    """The priors of the model's coefficients, as whitened observations: [value, trend terms]."""
    flat, means, sds = process.coefficient_prior
    return np.c_[means, np.eye(len(flat))[~flat]] / sds[:, None]


def fitted_trend(process: Process, rows: Array, prior: TrendPrior | None) -> Trend:
    """From whitened rows of [value, trend terms], and the priors."""
    if prior is not None:
        rows = np.vstack([rows[: 0 if prior.settled else None], np.c_[prior.root @ prior.mean, prior.root]])
    if prior is None or len(prior.root) < len(prior.mean):
        rows = np.vstack([rows, prior_rows(process)])
    return least_squares(rows[:, 1:], rows[:, 0], process.coefficient_prior.flat)


def ordinary_residuals(process: Process, data: Data) -> Array:
    """About the least-squares trend, in which the priors weigh as they would against independent values."""
    sd = np.sqrt(np.mean(process.variance(data.sites.scale) + data.recorded.noise))
    rows = np.vstack([data.columns, sd * prior_rows(process)])
    trend = least_squares(rows[:, 1:], rows[:, 0], process.coefficient_prior.flat)
    return data.values - trend.coefficients @ data.sites.trend


@dataclass(frozen=True, eq=False)
class System:
    """K = C(X, X) + diag(noise) = factor factorᵀ, and what follows from it and the observed values.

    `whitened` is factor⁻¹ [values, trend terms].
    """

    process: Process
    data: Data
    factor: Array
    whitened: Array
    jitter: float = 0.0
    trend_prior: TrendPrior | None = None

    @classmethod
    def solve(
        cls, process: Process, data: Data, trend_prior: TrendPrior | None = None, precision: type = np.float64
    ) -> System:
        """In single `precision`, it is the system of covariances that are off by about 1e-6 of the sill."""
        count = len(data)
        limits.require_memory(
            16 * count**2, f"Kriging from {count:,} observations", "Use fewer of them, or a larger machine."
        )
        # A stand-in's variance may be vast, and is no measure of round-off.
        typical = data.original and float(np.mean(process.variance(data.sites.scale) + data.original.noise))
        factor, jitter = cholesky(partial(process.among, data.sites, data.noise), typical or None, precision)
        if jitter:
            warn(
                "The points are too close together for so smooth a covariance with no nugget. A jitter of "
                f"{jitter:.1g}, the least that works, was added to the variance of each. Give a small "
                "`nugget`."
            )
        factor = factor.astype(float, order="F", copy=False)
        whitened = lower_solve(factor, data.columns)
        return cls(process, data, factor, whitened, jitter, trend_prior)

    def extended(self, new: Data) -> System | None:
        """The system with more observations: the factor gains rows. None if it must be solved afresh."""
        if any(where.any() for _, where in self.process.beyond(new.sites.trend)):
            return None  # a new class needs a new column, and a new range is for the process to know
        old, count = len(self.data), len(self.data) + len(new)
        border = lower_solve(self.factor, self.process.covariance(self.data.sites, new.sites))
        own = self.process.covariance(new.sites, new.sites) + np.diag(new.noise + self.jitter)
        corner = np.asfortranarray(own - border.T @ border)
        if not (factor_in_place(corner) and is_sound(corner, np.diagonal(own).mean())):
            return None
        factor = np.zeros((count, count), order="F")
        for start in range(0, old, 256):  # the lower triangle alone, so half the pages are never touched
            factor[start:old, start : min(start + 256, old)] = self.factor[start:, start : start + 256]
        factor[old:, :old], factor[old:, old:] = border.T, corner
        added = lower_solve(corner, new.columns - border.T @ self.whitened)
        return replace(
            self, data=self.data.joined(new), factor=factor, whitened=np.vstack([self.whitened, added])
        )

    @cached_property
    def trend(self) -> Trend:
        return fitted_trend(self.process, self.whitened, self.trend_prior)

    @property
    def observed(self) -> Data:
        """The first rows of `data`: those that were measured."""
        return self.data

    @cached_property
    def weights(self) -> Array:
        """Rows K⁻¹ (values - Fβ) and K⁻¹ F basisᵀ: times C(X, x) they give the kriged residual and g."""
        terms = self.whitened[:, 1:]
        residual = self.whitened[:, 0] - terms @ self.trend.coefficients
        return lower_solve(
            self.factor, np.column_stack([residual, terms @ self.trend.basis.T]), transposed=True
        ).T

    @cached_property
    def precision(self) -> Array:
        """K⁻¹"""
        return inverse_from(self.factor)

    @cached_property
    def residuals(self) -> Array:
        return self.data.values - self.trend.coefficients @ self.data.sites.trend

    @cached_property
    def widest_residual(self) -> float:
        """More than a sound model ever kriges, though a smooth one overshoots its data a little."""
        round_off = 1e-9 * np.abs(self.data.values).max()
        return float(2 * np.abs(self.residuals).max() + 3 * np.sqrt(self.sill) + round_off)

    @cached_property
    def sill(self) -> float:
        """The typical variance of the correlated field, which tolerances are relative to."""
        return float(np.mean(self.process.variance(self.data.sites.scale))) or float(
            self.data.recorded.noise.mean()
        )
