"""`geokrig block-size`."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from ..parameters.kinds import Listed
from ..parameters.outputs import picture, table
from ..parameters.table import parameter
from .base import USUAL, Command, on_measured_points


class BlockSize(Command):
    command = "block-size"
    section = "Model and checks"
    title = "Choose a cell size"
    summary = "Shows how the error falls as cells grow, and finds the size that meets a tolerance."
    plain = "INPUT VALUE COVARIATE EARTHQUAKE TOLERANCE RELATIVE SIZES PLOT OUTPUT"
    advanced = f"EXTENT MASK AT {USUAL} CRS"
    guide = (
        "The average over a large cell is known more surely than that over a small one, but shows less "
        "detail. The <b>error variance</b> is the estimate's squared error. The <b>block variance</b> is "
        "how much cells of that size differ at all: where it is small too, the accuracy comes only from "
        "smoothing.",
        "The log names the size, or says that none meets the tolerance. The plot opens from the Results "
        "Viewer panel.",
    )
    inputs = (
        *on_measured_points(
            *map(parameter, ("tolerance", "relative", "estimator")),
            parameter(
                "sizes", Listed, help="Such as 100m 500m 1km. By default round sizes that suit the points."
            ),
            parameter(
                "extent", help="Try cells spread over this area. By default among the measured points."
            ),
            parameter("mask", help="Try cells spread over these polygons."),
            parameter("at", label="Points to centre the cells on", help="Sites that matter most."),
        ),
        picture("Plot of variance against size", "Both variances, and the tolerance.", by_default=True),
        table("OUTPUT", "Table of variance against size", "A row for each size."),
    )
    reported = ((QgsProcessingOutputNumber, "SIZE", "The size that meets the tolerance"),)

    def finish(self, feedback: Any) -> dict[str, Any]:
        return {"SIZE": self.printed["size"]}
