from typing import Any

import click

from ..console import Console, with_console
from ..options import estimator_option, input_options, model_options, require_distinct


@click.command("block-size")
@input_options
@click.option("--tolerance", type=float, metavar="T", help="The largest error variance to accept.")
@click.option(
    "--relative",
    is_flag=True,
    help="T bounds the error's standard deviation over the mean estimate: 0.2 is 20%.",
)
@click.option(
    "--sizes", metavar="S,...", help="The sizes to try, such as 100m,500m,1km.  [default: round sizes]"
)
@click.option(
    "--at",
    metavar="POINTS",
    help="Centre the cells on these points.  [default: spread among the observations]",
)
@click.option("--mask", metavar="POLYGONS", help="Spread the cells over these polygons.")
@click.option(
    "--extent", type=float, nargs=4, metavar="XMIN YMIN XMAX YMAX", help="Spread the cells over this area."
)
@model_options
@estimator_option
@click.option("-o", "--output", metavar="FILE", help="The table as .csv, or the plot as .png.")
@click.option("--plot", metavar="FILE.png", help="Draw the curves.")
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    tolerance: float | None,
    relative: bool,
    sizes: str | None,
    estimator: str,
    output: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Show how the error falls as cells grow, and find the cell size that meets a tolerance."""
    from ...io.results import require_format, suffix_of, write_csv
    from ...request import TARGET, Request
    from ..delivery import PICTURES

    require_distinct([output, plot], points, options)
    for path, suffixes in ((output, (".csv", *PICTURES)), (plot, PICTURES)):
        if path:
            require_format(path, suffixes, "The scan")
    request = Request(points, value, options, console.stage("Fitting", 0, 0.3))
    target = request.target if request.given(*TARGET) else None
    scan = request.field.block_size(
        tolerance,
        relative=relative,
        target=target,
        sizes=None if sizes is None else sizes.split(","),
        estimator=estimator,
        progress=console.stage("Scanning", 0.3, 0.97),
    )
    for path in filter(None, (output, plot)):
        if suffix_of(path) == ".csv":
            write_csv(scan.table, path)
        else:
            from ...report.blocksize import block_size_figure
            from ...report.maps import save_figure

            save_figure(block_size_figure(scan), path)
    if console.as_json:
        console.say("note", str(scan))
    summary = {"size": scan.size, "unit": scan.unit, "tolerance": tolerance, "relative": relative}
    console.result({**summary, "table": scan.table.to_dict("records")}, str(scan))
