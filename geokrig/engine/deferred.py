"""Exact kriging of thousands of observations, whose maps need no dense factor.

Under the exponential covariance with noise, patches give the variances within the exact path's tolerance, and
a whole solve gives the means. Other families miss it in gaps. The factor is left until something asks for it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..kriging.accuracy import CLOSE, LITTLE_NOISE
from ..kriging.system import ordinary_residuals
from ..messages import collecting
from ..model.covariance import is_exponential
from .solver import ExactKriging, Observed, Solver, TileSolver

LEAST_DEFERRED = 4000  # by judgement: with fewer, the factor and its inverse are about as quick
_LEAST_CELLS = 10_000  # fewer may each hold much of the data
# Half an error in a logarithm's variance is one in the estimate. Along tracks and in gaps, patches missed
# that variance by up to 0.25% of the sill, and by 0.09% from wider rings.
_WIDENING = 1.5
_MOST_SILL_UNWIDENED, _MOST_SILL = 0.6, 2.0


@dataclass(frozen=True, eq=False)
class DeferredKriging(ExactKriging):
    @staticmethod
    def suits(observed: Observed) -> bool:
        process, data = observed.process, observed.data
        return bool(
            len(data) >= LEAST_DEFERRED
            and is_exponential(process.model.covariance)
            and not process.frame.vertical
            and data.sites.scale is None
            and data.noise.min() > LITTLE_NOISE * process.variance(None) > 0
            and process.transform.closed_form  # beside a floor, a mean magnifies the variance's error
            and not (process.transform.logarithmic and process.variance(None) > _MOST_SILL)
        )

    def __post_init__(self) -> None:
        if self.trend_prior is None:
            ordinary_residuals(self.process, self.data)  # refuses now a trend that the data cannot fix

    @cached_property
    def _patched(self) -> Solver:
        from .local import LocalKriging

        widened = self.process.transform.logarithmic and self.process.variance(None) > _MOST_SILL_UNWIDENED
        with collecting():  # if the solve does not settle, the dense factor serves instead
            return LocalKriging(self.process, self.data, self.trend_prior, CLOSE, _WIDENING if widened else 1)

    def for_grid(self, count: int) -> TileSolver:
        if count >= _LEAST_CELLS and self._patched.sums:
            return self._patched.for_grid(count)
        return super().for_grid(count)
