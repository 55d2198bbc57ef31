from __future__ import annotations

from typing import TYPE_CHECKING

from ...options import FitOptions
from ..console import Console
from ..options import PICTURES, Output, command, option, plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...request import Request


@command(
    "block-size",
    *("tolerance", "relative", "sizes", "estimator", FitOptions),
    option("at", "Centre the cells on these points. By default they are spread among the observations."),
    option("mask", "Spread the cells over these polygons."),
    option("extent", "Spread the cells over this area."),
    Output("output", "The table as .csv, or the plot as .png.", "The scan", ".csv", *PICTURES),
    plot("Draw the curves."),
)
def run(console: Console, request: Request) -> None:
    """Show how the error falls as cells grow, and find the cell size that meets a tolerance."""
    from ...blocksize import scan_sizes
    from ...request import TARGET
    from ..delivery import write_table_and_plot

    target = request.target if request.given(*TARGET) else None
    tolerance, relative = request["tolerance"], bool(request["relative"])
    sizes, progress = request["sizes"] and request["sizes"].split(","), console.stage("Scanning", 0.3, 0.97)
    scan = scan_sizes(request.field, tolerance, relative, target, sizes, request["estimator"], progress)

    def figure() -> Figure:
        from ...report.blocksize import block_size_figure

        return block_size_figure(scan)

    write_table_and_plot(request, scan.table, figure)
    if console.as_json:
        console.say("note", str(scan))
    summary = {"size": scan.size, "unit": scan.unit, "tolerance": tolerance, "relative": relative}
    console.result({**summary, "table": scan.table.to_dict("records")}, str(scan))
