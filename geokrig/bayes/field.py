"""A field whose parameters are uncertain: a weighted list of plain fields."""

from __future__ import annotations

from dataclasses import replace

from ..field import Field
from ..kriging.layers import Layers
from ..kriging.moments import POSTERIOR
from ..messages import GeokrigError
from ..model.model import Model
from ..model.observations import Observations
from ..running.prediction import Job
from .parameters import at_prior_means
from .posterior import Posterior
from .reduction import reduced


class BayesianField(Field):
    """What a model with priors says about every place, averaged over the posterior of its parameters."""

    _posterior: Posterior
    _weighted: list[tuple[float, Field]]

    def _take(self, model: Model, observations: Observations) -> None:
        # An uncertain nugget is never zero, whatever number stands for it, so repeats are not merged.
        super()._take(at_prior_means(model), observations)
        self._set(model=model)

    def _solve(self) -> None:
        posterior = Posterior.of(self.model, self.observations)
        members = [
            (weight, Field._member(plain, self.observations, posterior.belief))
            for weight, plain in reduced(posterior)
        ]
        self._set(model=posterior.recorded_in(self.model), _posterior=posterior, _weighted=members)

    def _members(self) -> list[tuple[float, Field]]:
        return self._weighted

    def _job(self, layers: Layers, estimator: str, count: int, listed_points: bool = False) -> Job:
        if estimator == "loglinear":
            raise GeokrigError(
                "The estimate of a Bayesian field is its conditional mean. Drop --estimator loglinear, "
                "or --bayesian."
            )
        return replace(super()._job(layers, estimator, count, listed_points), estimator=POSTERIOR)

    @property
    def posterior(self) -> dict[str, dict[str, float]]:
        """For each uncertain parameter: its mean, sd, median, and the ends of its 90% credible interval."""
        return self._posterior.summary()
