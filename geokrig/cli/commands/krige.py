from typing import Any

import click

from ..console import Console, with_console
from ..options import (
    input_options,
    layer_options,
    model_options,
    output_options,
    require_distinct,
    target_options,
)


@click.command("krige")
@input_options
@target_options
@model_options
@layer_options
@output_options
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    support: str,
    estimator: str,
    layers: str | None,
    exceed: tuple[str, ...],
    quantile: tuple[str, ...],
    output: str,
    plot: str | None,
    **options: Any,
) -> None:
    """Map the values at POINTS: each cell's estimated average, and its variances."""
    from ...kriging.layers import Layers
    from ...request import Request
    from ..delivery import Delivery

    require_distinct([output, plot], points, options)
    request = Request(points, value, options, console.stage("Fitting", 0, 0.3))
    delivery = Delivery(console, output, plot, request.gridded)
    wanted = Layers.parse(layers, exceed, quantile)
    target = request.target
    delivery.map(request.field, target, wanted, support, estimator)
    delivery.finish(request.field)
