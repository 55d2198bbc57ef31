from dataclasses import replace
from typing import Any

import click

from ...messages import GeokrigError
from ..console import Console, with_console
from ..options import input_options, model_options, require_distinct


@click.command("fit")
@input_options
@model_options
@click.option("-o", "--output", metavar="FILE.json", help="Save the model, for use with --model.")
@click.option("--plot", metavar="FILE.png", help="With --bayesian, draw each prior beside its posterior.")
@with_console
def command(
    console: Console, points: str, value: str | None, output: str | None, plot: str | None, **options: Any
) -> None:
    """Fit a model to POINTS and print it in words."""
    from ...fitting.estimation import with_likelihood
    from ...io.model_file import model_to_dict, write_model
    from ...io.results import require_format
    from ...request import Request
    from ..delivery import PICTURES

    require_distinct([output, plot], points, options)
    if output:
        require_format(output, (".json",), "A model")
    if plot:
        require_format(plot, PICTURES, "A plot")
    request = Request(points, value, options, console.stage("Fitting"))
    model = request.model
    if model.priors is not None:
        from ...bayes.posterior import Posterior

        # A saved model may hold the posterior of other observations.
        posterior = Posterior.of(model, request.observations)
        model = posterior.recorded_in(model)
        if plot:
            from ...report.maps import save_figure
            from ...report.posterior import posterior_figure

            save_figure(posterior_figure(posterior, request.observations.name), plot)
    elif plot:
        raise GeokrigError(
            "--plot draws the posterior of a Bayesian fit. Add --bayesian, or draw this model with "
            "`geokrig variogram`."
        )
    else:  # a saved model's record is of other observations, and a given one may have none
        model = with_likelihood(replace(model, fit=None) if options["model"] else model, request.observations)
    if output:
        write_model(model, output)
    if console.as_json:
        console.say("note", str(model))
    console.result(model_to_dict(model), str(model))
