from typing import Any

import click

from ..console import Console, with_console
from ..options import input_options, model_options, require_distinct


@click.command("variogram")
@input_options
@model_options
@click.option(
    "--directions", type=int, default=1, metavar="N", help="Split the pairs among N azimuths, such as 4."
)
@click.option("--bins", type=int, default=15, metavar="N", help="The number of distance bins.  [default: 15]")
@click.option(
    "--max-distance",
    metavar="L",
    help="The longest distance, in the points' units or as 10km.  [default: a third of the data's diagonal]",
)
@click.option("-o", "--output", metavar="FILE", help="The table as a .csv, or the plot as a .png.")
@click.option("--plot", metavar="FILE.png", help="Draw the variogram.")
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    directions: int,
    bins: int,
    max_distance: str | None,
    output: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Show how the values at POINTS differ with distance, beside what the model expects."""
    from ...io.model_file import model_to_dict
    from ...io.results import require_format, suffix_of, write_csv
    from ...messages import note
    from ...model.observations import frame_of
    from ...request import Request
    from ...validation.variogram import require_counts, unsolved, variogram
    from ..delivery import PICTURES

    require_distinct([output, plot], points, options)
    require_counts(directions, bins)
    if output:
        require_format(output, (".csv", *PICTURES), "A variogram")
    if plot:
        require_format(plot, PICTURES, "A plot")
    request = Request(points, value, options, console.stage("Fitting", 0, 0.8))
    frame = frame_of(request.observations)
    farthest = None if max_distance is None else frame.length("--max-distance", max_distance)
    note(str(request.model))
    field = unsolved(request.model, request.observations)
    table = variogram(field, directions, bins, farthest)
    for path in filter(None, (output, plot)):
        if suffix_of(path) == ".csv":
            write_csv(table, path)
        else:
            from ...report.maps import save_figure
            from ...report.plots import variogram_figure

            save_figure(variogram_figure(table, field), path)
        note(f"Wrote {path}.")
    summary = {
        "variogram": table.to_dict("records"),
        "length_unit": frame.unit,
        "output": output,
        "plot": plot,
        "model": model_to_dict(field.model),
        "warnings": console.warnings,
    }
    shown = table if frame.vertical else table.drop(columns="direction")
    text = shown.dropna(axis=1, how="all").to_string(index=False, na_rep="", float_format="{:.6g}".format)
    console.result(summary, "" if output or plot else text)
