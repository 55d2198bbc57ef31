from __future__ import annotations

from typing import TYPE_CHECKING

from ...messages import note
from ...options import FitOptions
from ..console import Console
from ..options import PICTURES, Output, command, plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...request import Request


@command(
    "variogram",
    *("directions", "bins", "max_distance", FitOptions),
    Output("output", "The table as a .csv, or the plot as a .png.", "A variogram", ".csv", *PICTURES),
    plot("Draw the variogram."),
    fitting=0.8,
)
def run(console: Console, request: Request) -> None:
    """Show how the values at POINTS differ with distance, beside what the model expects."""
    from ...engine.solver import Observed
    from ...model.observations import frame_of
    from ...model.wording import describe
    from ...validation.variogram import BAND, Members, require_counts, variogram
    from ..delivery import closing, write_table_and_plot

    require_counts(request["directions"], request["bins"])
    frame, farthest = frame_of(request.observations), request["max_distance"]
    farthest = None if farthest is None else frame.length("`max_distance`", farthest)
    model = request.model
    if model.priors is None:  # a plain model needs no kriging system here
        note(describe(model))
        members: Members = [(1.0, Observed.under(model, request.observations))]
    else:
        model, members = request.field.model, request.field.members
    drawn = variogram(members, request["directions"], request["bins"], farthest, band=True)
    table = drawn.drop(columns=list(BAND))

    def figure() -> Figure:
        from ...report.plots import variogram_figure

        return variogram_figure(drawn, members, request.observations.name)

    write_table_and_plot(request, table, figure)
    files = {name: request[name] for name in ("output", "plot")}
    summary = {"variogram": table.to_dict("records"), "length_unit": frame.unit, **files}
    shown = table if frame.vertical else table.drop(columns="direction")
    text = shown.dropna(axis=1, how="all").to_string(index=False, na_rep="", float_format="{:.6g}".format)
    console.result(summary | closing(console, model), "" if any(files.values()) else text)
