"""`geokrig simulate`, for each kind of target."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from .. import enums
from ..parameters.kinds import Parameter
from ..parameters.outputs import MAPS, result, table
from ..parameters.table import AT, BLOCKS, GRID, SUPPORT, parameter
from .base import USUAL, Command, on_measured_points

_DRAWS = (
    parameter("n", required=True),
    parameter("seed"),
    parameter("exceed", label="Threshold, for the summary"),
    parameter("quantile", label="Result: quantiles, for the summary"),
)
_AREA = table("AREA", "Area above the threshold", "A row for each realization. The log sums up its spread.")


def _results(each: str, geometry: Any = None) -> list[Parameter]:
    summary = "The realizations' mean and variance, and any probabilities and quantiles."
    return [
        result("OUTPUT", "Realizations", f"One {each} for each. The first is shown.", geometry),
        result("SUMMARY", "Summary", summary, geometry, by_default=True),
        MAPS,
    ]


class _Simulation(Command):
    command = "simulate"
    section = "Simulation"
    guide = (
        "A kriged map is smoother than the real ground. Each realization is as rough as the real ground, "
        "agrees with the measurements, and is as likely as any other.",
        "Use them for questions about many places at once, such as how large the area above a limit may be, "
        "or as inputs to a loss model.",
        "The summary's variance says how unsure each value is, given what was measured.",
    )
    reported = ((QgsProcessingOutputNumber, "SEED_USED", "Seed used"),)

    def finish(self, feedback: Any) -> dict[str, Any]:
        return {"SEED_USED": self.printed["seed"]}

    def shown(self, output: str) -> list[str]:
        if output == "SUMMARY":
            return self.printed["summary_layers"]
        return ["value" if self.printed["output"].lower().endswith(".nc") else "realization_1"]


class Simulate(_Simulation):
    title = "Simulate on a raster"
    summary = "Draws equally likely maps that agree with the measured points, one band each."
    plain = "INPUT VALUE CELL_SIZE COVARIATE EARTHQUAKE REALIZATIONS EXCEED OUTPUT SUMMARY AREA"
    advanced = f"EXTENT MASK LIKE {USUAL} SEED QUANTILE UNIT"
    inputs = (*on_measured_points(*GRID, SUPPORT, *_DRAWS), *_results("band"), _AREA)


class SimulatePolygons(_Simulation):
    title = "Simulate on polygons"
    summary = "Draws equally likely sets of polygon averages that agree with the measured points."
    plain = Simulate.plain.replace("CELL_SIZE", "BLOCKS")
    advanced = f"COVARIATE_FIELDS {USUAL} SEED QUANTILE UNIT CRS"
    inputs = (*on_measured_points(BLOCKS, SUPPORT, *_DRAWS), *_results("field", enums.POLYGONS), _AREA)


class SimulatePoints(_Simulation):
    title = "Simulate at points"
    summary = "Draws equally likely sets of values at a layer's points that agree with the measured points."
    plain = "INPUT VALUE AT COVARIATE EARTHQUAKE REALIZATIONS EXCEED OUTPUT SUMMARY"
    advanced = SimulatePolygons.advanced
    inputs = (*on_measured_points(AT, *_DRAWS), *_results("field", enums.POINTS))
