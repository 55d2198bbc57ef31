"""Observations as the likelihood needs them, with the scales that make a fit independent of units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..kriging.system import Data
from ..model.censoring import sides_of, with_limits
from ..model.model import transformed_values
from ..model.observations import Observations
from ..model.process import CoefficientPrior, Covariates, Process, Sites
from ..numerics.least_squares import Trend, least_squares
from .propagation import NORMAL_MEDIAN_SIZE, TOLERANCE, StandIns, for_limits, truncation, trust_in
from .stand_ins import needs_stand_ins, stand_ins

_MOST_STEPS, _SETTLED = 500, 3e-4  # the variance is only a scale: this holds it to 5% with 95% censored


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` are transformed, and `errors` are the variances that no parameter changes.

    `sides` marks the limits, if any. The likelihood takes those, and outliers, by their `stand_ins`.
    Of the `prior`, only the means count: the likelihood takes its spread from the process.
    """

    sites: Sites
    values: Array
    errors: Array
    prior: CoefficientPrior
    covariates: Covariates | None = None
    sides: Array | None = None
    stand_ins: StandIns | None = None

    @classmethod
    def of(cls, process: Process, observations: Observations) -> Sample:
        observations = with_limits(process.model, observations)
        values, sides = transformed_values(process.model, observations), sides_of(process.model, observations)
        errors = np.zeros(len(values)) if observations.error_sd is None else observations.error_sd**2
        covariates = process.sample(observations.x, observations.y, observations.crs, observations.columns)
        sites = process.observed_sites(observations)
        return cls(
            sites, values, errors, process.coefficient_prior, covariates, sides if sides.any() else None
        )

    def with_effects_of(self, process: Process) -> Sample:
        sites = process.sites(self.sites.position, self.covariates or {})
        return replace(self, sites=sites, prior=process.coefficient_prior)

    @property
    def flat(self) -> Array:
        """The trend's columns whose coefficients have no prior."""
        return self.sites.trend[self.prior.flat]

    @property
    def shrunk(self) -> Array:
        return self.sites.trend[~self.prior.flat]

    def data_under(self, process: Process) -> Data:
        """With the stand-ins that it has. The positions serve as coordinates."""
        sites, model = self.sites_under(process), process.model
        noise = self.errors + model.nugget + model.error_sd**2
        data = Data(sites.position, sites, self.values - sites.offset, noise, self.sides)
        return data.standing_in(self.stand_ins.shift, self.stand_ins.extra) if self.stand_ins else data

    def propagated(self, process: Process, tolerance: float = TOLERANCE) -> Sample:
        """With the stand-ins that this process gives, found from those that it has."""
        if not needs_stand_ins(process, self.sides):
            return self
        data = self.data_under(process).recorded
        return replace(self, stand_ins=stand_ins(process, data, None, self.stand_ins, tolerance))

    def started(self, robust: bool) -> Sample:
        """With first stand-ins, which need no model: as if the observations were independent."""
        sides = np.zeros(len(self), int) if self.sides is None else self.sides
        centre, variance = self._independent
        shift, extra, trust = np.zeros(len(self)), np.zeros(len(self)), np.ones(len(self))
        if robust and self.sides is None:
            gaps = centre - np.median(centre)
            typical = (np.median(np.abs(gaps)) / NORMAL_MEDIAN_SIZE) ** 2 or variance
            trust = trust_in(sides, gaps, np.array(typical))
            extra = typical * (1 / trust - 1)
        at = sides != 0
        shift[at], extra[at] = for_limits(sides[at], centre[at], np.array(variance))
        return replace(self, stand_ins=StandIns(shift, extra, centre, np.full(len(self), variance), trust))

    @cached_property
    def log_correction(self) -> float:
        if self.stand_ins is None:
            return 0.0
        return self.stand_ins.log_correction(np.zeros(len(self)) if self.sides is None else self.sides)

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
        return least_squares(self.flat.T, self.values - self.sites.offset - self.prior.means @ self.shrunk)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the flat terms, so that a drift's units cost no accuracy."""
        return self._ordinary.orthonormal

    @cached_property
    def detrended(self) -> Array:
        return self.values - self._ordinary.coefficients @ self.flat - self.prior.means @ self.shrunk

    def trend(self, coefficients: Array, covariance: Array) -> tuple[Array, Array]:
        """From an estimate for `detrended` on `basis` and `shrunk`, to one for the values on the trend."""
        flat, unit = self.prior.flat, np.eye(len(coefficients))
        back = np.hstack([unit[:, flat] @ self._ordinary.basis.T, unit[:, ~flat]])
        known = unit[:, flat] @ self._ordinary.coefficients + unit[:, ~flat] @ self.prior.means
        return back @ coefficients + known, back @ covariance @ back.T

    @property
    def freedom(self) -> int:
        return len(self) - self.basis.shape[1]

    @cached_property
    def variance(self) -> float:
        """The variance about the flat terms' trend, with what limits hide and without what outliers add."""
        if self.stand_ins is None or self.stand_ins.trust.min() == 1:
            return self._independent[1]
        return self._regressed(self.stand_ins.trust)[1]

    @cached_property
    def _independent(self) -> tuple[Array, float]:
        if self.sides is not None:
            return self._regressed(np.ones(len(self)))
        residuals = self.detrended - self.sites.offset
        return -residuals, float(np.sum(residuals**2)) / max(self.freedom, 1)

    def _regressed(self, weights: Array) -> tuple[Array, float]:
        """The trend less each value, and the variance about it: Tobit's regression, by the EM algorithm."""
        sides = np.zeros(len(self)) if self.sides is None else self.sides
        root, values, at = np.sqrt(weights), self.detrended - self.sites.offset, sides != 0
        basis = np.linalg.qr(self.basis * root[:, None])[0]
        filled, hidden, variance = values.copy(), np.zeros(len(self)), 0.0
        for _ in range(_MOST_STEPS):
            trend, earlier = basis @ (root * filled @ basis) / root, variance
            variance = float(weights @ ((filled - trend) ** 2 + hidden)) / max(self.freedom, 1)
            if not at.any() or abs(variance - earlier) <= _SETTLED * variance:
                break
            pull, lost = truncation(sides[at] * (trend - values)[at] / variance**0.5)
            filled[at], hidden[at] = trend[at] + sides[at] * pull * variance**0.5, variance * (1 - lost)
        return trend - values, variance
