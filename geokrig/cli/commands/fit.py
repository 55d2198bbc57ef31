from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ...messages import GeokrigError
from ...options import FitOptions
from ..console import Console
from ..options import Output, command, plot

if TYPE_CHECKING:
    from ...request import Request


@command(
    "fit",
    FitOptions,
    Output("output", "Save the model, for use with --model.", "A model", ".json"),
    plot("With --bayesian, draw each prior beside its posterior."),
    fitting=1,
)
def run(console: Console, request: Request) -> None:
    """Fit a model to POINTS and print it in words."""
    from ...fitting.estimation import with_likelihood
    from ...io.model_file import write_model
    from ...model.as_data import model_to_dict
    from ...model.wording import describe

    model = request.model
    if model.priors is not None:
        from ...bayes.posterior import Posterior

        # A saved model may hold the posterior of other observations.
        posterior = request.posterior or Posterior.of(model, request.observations)
        model = posterior.recorded_in(model)
        if request["plot"]:
            from ...report.maps import save_figure
            from ...report.posterior import posterior_figure

            save_figure(posterior_figure(posterior, request.observations.name), request["plot"])
    elif request["plot"]:
        raise GeokrigError(
            "`plot` draws the posterior of a Bayesian fit. Add `bayesian`, or plot this model's variogram."
        )
    else:  # a saved model's record is of other observations, and a given one may have none
        model = with_likelihood(replace(model, fit=None) if request["model"] else model, request.observations)
    if request["output"]:
        write_model(model, request["output"])
    if console.as_json:
        console.say("note", describe(model))
    console.result(model_to_dict(model), describe(model))
