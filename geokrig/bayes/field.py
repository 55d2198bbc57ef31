"""A field whose parameters are uncertain: a solver for each of a few weighted models."""

from __future__ import annotations

from dataclasses import dataclass

from ..engine.field import ConditionedField, solvers_of
from ..engine.solver import Observed
from ..likelihood.stand_ins import UNSETTLED
from ..messages import GeokrigError, collecting, repeated
from ..model.model import ModelSpec
from ..model.observations import Observations, require_observations
from ..transforms.base import POSTERIOR
from .posterior import Posterior
from .reduction import reduced


@dataclass(frozen=True, eq=False)
class BayesianField(ConditionedField):
    posterior: Posterior

    @classmethod
    def of(
        cls, model: ModelSpec, observations: Observations, posterior: Posterior | None = None
    ) -> BayesianField:
        require_observations(observations)
        posterior = posterior or Posterior.of(model, observations)
        weights, models = zip(*reduced(posterior), strict=True)
        observed = [Observed.under(models[0], observations, posterior.trend_prior)]
        with collecting(notes=False) as said:  # the heaviest member has named any outliers
            observed += [Observed.under(plain, observations, posterior.trend_prior) for plain in models[1:]]
        repeated(None, [words for words in said if words == UNSETTLED])
        solvers = solvers_of(observed, posterior.trend_prior)
        return cls(posterior.recorded_in(model), observations, weights, solvers, posterior)

    def estimator(self, name: str) -> str:
        if super().estimator(name) == "loglinear":
            raise GeokrigError(
                "The estimate of a Bayesian field is its conditional mean. Drop `estimator=loglinear`, "
                "or `bayesian`."
            )
        return POSTERIOR
