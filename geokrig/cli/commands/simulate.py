from typing import Any

import click

from ..console import Console, with_console
from ..options import (
    input_options,
    model_options,
    output_options,
    require_distinct,
    scheduler_option,
    target_options,
)


@click.command("simulate")
@input_options
@target_options
@model_options
@click.option("-n", "--realizations", "n", type=int, default=100, help="How many to draw.  [default: 100]")
@click.option(
    "--seed", type=int, help="The same seed gives the same realizations.  [default: drawn and reported]"
)
@output_options
@click.option(
    "--summary", metavar="FILE", help="Write the realizations' mean, variance, quantiles and exceedance."
)
@click.option(
    "--exceed", metavar="T", multiple=True, help="Summarize the values and the area above T. Repeatable."
)
@click.option("--quantile", metavar="P", multiple=True, help="Add the quantile P to the summary. Repeatable.")
@click.option("--area", metavar="FILE.csv", help="Write the area above each --exceed in each realization.")
@scheduler_option
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    support: str,
    n: int,
    seed: int | None,
    output: str,
    plot: str | None,
    summary: str | None,
    exceed: tuple[str, ...],
    quantile: tuple[str, ...],
    area: str | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Draw equally likely maps that agree with the values at POINTS, one band or column each."""
    from ...request import Request
    from ...simulation.run import Simulation, require_count_and_seed
    from ...simulation.summary import Summary
    from ..realizations import Products

    require_distinct([output, plot, summary, area], points, options)
    require_count_and_seed(n, seed)
    request = Request(points, value, options, console.stage("Fitting", 0, 0.2))
    products = Products(console, output, plot, summary, area, Summary.parse(exceed, quantile))
    products.check(request, n, support)
    simulation = Simulation(request.field, request.target, n, seed, support)
    products.deliver(request.field, simulation, scheduler)
