from typing import Any

import click

from ..console import Console, with_console
from ..options import input_options, model_options, require_distinct


@click.command("fit")
@input_options
@model_options
@click.option("-o", "--output", metavar="FILE.json", help="Save the model, for use with --model.")
@with_console
def command(console: Console, points: str, value: str | None, output: str | None, **options: Any) -> None:
    """Fit a model to POINTS and print it in words."""
    from ...io.model_file import model_to_dict, write_model
    from ...io.results import require_format
    from ...request import Request

    require_distinct([output], points, options)
    if output:
        require_format(output, (".json",), "A model")
    model = Request(points, value, options, console.stage("Fitting")).model
    if output:
        write_model(model, output)
    if console.as_json:
        console.say("note", str(model))
    console.result(model_to_dict(model), str(model))
