"""Observations as the likelihood needs them, with the scales that make a fit independent of units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..model.model import transformed_values
from ..model.observations import Observations
from ..model.process import Covariates, Process, Sites
from ..numerics.least_squares import Trend, least_squares


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` are transformed, and `errors` are the variances that no parameter changes."""

    sites: Sites
    values: Array
    errors: Array
    covariates: Covariates | None = None

    @classmethod
    def of(cls, process: Process, observations: Observations) -> Sample:
        values = transformed_values(process.model, observations)
        errors = np.zeros(len(values)) if observations.error_sd is None else observations.error_sd**2
        covariates = process.sample(observations.x, observations.y, observations.crs, observations.columns)
        return cls(process.observed_sites(observations), values, errors, covariates)

    def __len__(self) -> int:
        return len(self.values)

    def sites_under(self, process: Process) -> Sites:
        """The median that goes with a known lognormal mean moves with the variance, and conversely."""
        moving = process.transform.curvature and (
            process.model.mean is not None or process.model.natural_units
        )
        if not moving or self.covariates is None:
            return self.sites
        return process.sites(self.sites.position, self.covariates)

    @cached_property
    def _ordinary(self) -> Trend:
        return least_squares(self.sites.trend.T, self.values - self.sites.offset)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the trend, so that a drift's units cost no accuracy."""
        return self._ordinary.orthonormal

    @cached_property
    def detrended(self) -> Array:
        return self.values - self._ordinary.coefficients @ self.sites.trend

    def trend(self, coefficients: Array, covariance: Array) -> tuple[Array, Array]:
        """From an estimate for `detrended` on `basis` to one for the values on the trend's own terms."""
        back = self._ordinary.basis.T
        return back @ coefficients + self._ordinary.coefficients, back @ covariance @ back.T

    @property
    def freedom(self) -> int:
        return len(self) - self.basis.shape[1]

    @cached_property
    def variance(self) -> float:
        """The variance about the least-squares trend."""
        return float(np.sum((self.detrended - self.sites.offset) ** 2)) / max(self.freedom, 1)
