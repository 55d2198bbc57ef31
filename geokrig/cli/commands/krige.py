from typing import Any

import click

from ..console import Console, with_console
from ..options import (
    input_options,
    layer_options,
    model_options,
    output_options,
    require_distinct,
    scheduler_option,
    target_options,
)


@click.command("krige")
@input_options
@target_options
@model_options
@layer_options
@output_options
@click.option(
    "--report", metavar="FILE.html", help="Write one page with the maps, the model and its validation."
)
@click.option("--state", metavar="FILE", help="Keep what `geokrig update` needs.")
@click.option(
    "--joint-covariance",
    metavar="FILE.csv",
    help="Write the covariances between the --at or --blocks targets.",
)
@scheduler_option
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    support: str,
    estimator: str,
    output: str,
    plot: str | None,
    report: str | None,
    state: str | None,
    joint_covariance: str | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Map the values at POINTS: each cell's estimated average, and its variances."""
    from ...io.atomic import require_writable
    from ...io.results import require_format, write_matrix
    from ...kriging.layers import Layers
    from ...messages import GeokrigError
    from ...request import INPUT, Request
    from ..delivery import Delivery

    require_distinct([output, plot, report, state, joint_covariance], points, options)
    layers = Layers.parse(*(options.pop(name) for name in ("layers", "exceed", "quantile", "density")))
    request = Request(points, value, options, console.stage("Fitting", 0, 0.3))
    delivery = Delivery(console, output, plot, request.gridded)
    if report:
        require_format(report, (".html", ".htm"), "A report")
    if state:
        require_writable(state)
    if joint_covariance:
        require_format(joint_covariance, (".csv",), "The joint covariance")
        if request.gridded:
            raise GeokrigError("--joint-covariance is for listed targets. Give them with --at or --blocks.")

    delivery.require_room(request.target, layers)
    target, field = request.target, request.field
    if joint_covariance:
        write_matrix(field.joint_covariance(target), joint_covariance)
    delivery.map(field, target, layers, support, estimator, scheduler)
    if state:
        from ...io.lock import locked
        from ...io.state_file import State, write_state

        reading = {**request.given(*INPUT), "error_sd": request.error_column}
        with locked(state):
            write_state(
                State(field.model, field.observations, target, layers, support, estimator, reading), state
            )
    if report:
        from ...report.html import write_report

        about = {"warnings": console.warnings, "command": console.command_line}
        write_report(report, field, result=delivery.picture, layers=layers.names, **about)  # type: ignore[arg-type]
    delivery.finish(field)
