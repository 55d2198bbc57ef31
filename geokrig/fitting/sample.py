"""Observations as the likelihood needs them, with the scales that make a fit independent of units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted
from ..model.model import transformed_values
from ..model.observations import Observations
from ..model.process import Covariates, Process, Sites

_DEPENDENT = 1e-9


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
        covariates = process.covariates(
            observations.x, observations.y, observations.crs, observations.columns
        )
        return cls(process.observed_sites(observations), values, errors, covariates)

    def __len__(self) -> int:
        return len(self.values)

    def sites_under(self, process: Process) -> Sites:
        """The median that goes with a known lognormal mean moves with the variance, and conversely."""
        moving = process.lognormal and (process.model.mean is not None or process.model.natural_units)
        if not moving or self.covariates is None:
            return self.sites
        return process.sites(self.sites.position, self.covariates)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        trend = self.sites.trend.T
        if len(self) < trend.shape[1]:
            raise GeokrigError(
                f"The trend and drifts have {trend.shape[1]} coefficients, which "
                f"{counted(len(self), 'observation')} cannot settle. Use a simpler --trend, or fewer drifts."
            )
        basis, triangle = np.linalg.qr(trend)
        if (
            np.abs(triangle.diagonal()) <= _DEPENDENT * np.maximum(np.linalg.norm(trend, axis=0), 1e-300)
        ).any():
            raise GeokrigError(
                "The trend cannot be estimated: its terms are collinear at these points, as when the points "
                "lie on one line, or a drift is constant or repeats another. Use a simpler --trend, "
                "or fewer drifts."
            )
        return basis, np.linalg.inv(triangle)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the trend, so that a drift's units cost no accuracy."""
        return self._factors[0]

    @cached_property
    def _least_squares(self) -> Array:
        return self.basis.T @ (self.values - self.sites.offset)

    @cached_property
    def detrended(self) -> Array:
        return self.values - self.basis @ self._least_squares

    def trend(self, coefficients: Array, covariance: Array) -> tuple[Array, Array]:
        """From an estimate for `detrended` on `basis` to one for the values on the trend's own terms."""
        back = self._factors[1]
        return back @ (coefficients + self._least_squares), back @ covariance @ back.T

    @property
    def freedom(self) -> int:
        return len(self) - self.basis.shape[1]

    @cached_property
    def variance(self) -> float:
        """The variance about the least-squares trend."""
        return float(np.sum((self.detrended - self.sites.offset) ** 2)) / max(self.freedom, 1)


def extent(position: Array) -> float:
    """The width of the circle about the centroid that holds all but strays, such as a (0, 0)."""

    def distances(chosen: Array | slice) -> Array:
        return np.linalg.norm(position - position[:, chosen].mean(axis=1, keepdims=True), axis=0)

    rough = distances(slice(None))
    central = rough <= np.quantile(rough, 0.9) * (1 + 1e-9)
    if not np.ptp(position[:, central], axis=1).any():
        return 2 * float(rough.max())
    closer = distances(central)
    kept = closer < 30.5 * closer[central].max()  # not a whole number, which points on a lattice could equal
    return 2 * float(distances(kept)[kept].max())
