"""`geokrig simulate`, for each kind of target."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from .. import enums
from ..parameters.job import Job
from ..parameters.kinds import Parameter
from ..parameters.outputs import MAPS, result, table
from ..parameters.table import (
    AT,
    BLOCKS,
    GRID,
    MODEL_AND_READING,
    OBSERVATIONS,
    SUPPORT,
    in_sections,
    parameter,
)
from .base import Command

_DRAWS = (
    parameter("n", required=True),
    parameter("seed"),
    parameter("exceed", label="Threshold, for the summary"),
    parameter("quantile", label="Result: quantiles, for the summary"),
    *MODEL_AND_READING,
)
_AREA = table(
    "AREA", "--area", "Area above the threshold", "A row for each realization. The log sums up its spread."
)


def _results(each: str, geometry: Any = None) -> list[Parameter]:
    return [
        result("OUTPUT", "Realizations", f"One {each} for each. The first is shown.", geometry),
        result(
            "SUMMARY",
            "Summary",
            "The realizations' mean and variance, and any probabilities and quantiles.",
            geometry,
            by_default=True,
        ),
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

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputNumber("SEED_USED", "Seed used"))

    def finish(self, job: Job, summary: dict[str, Any], feedback: Any) -> dict[str, Any]:
        return {"SEED_USED": summary["seed"]}

    def shown(self, output: str, summary: dict[str, Any]) -> list[str]:
        if output == "SUMMARY":
            return summary["summary_layers"]
        return ["value" if summary["output"].lower().endswith(".nc") else "realization_1"]


class Simulate(_Simulation):
    title = "Simulate on a raster"
    summary = "Draws equally likely maps that agree with the measured points, one band each."
    inputs = (*in_sections(*OBSERVATIONS, *GRID, SUPPORT, *_DRAWS), *_results("band"), _AREA)


class SimulatePolygons(_Simulation):
    title = "Simulate on polygons"
    summary = "Draws equally likely sets of polygon averages that agree with the measured points."
    inputs = (
        *in_sections(*OBSERVATIONS, BLOCKS, SUPPORT, *_DRAWS),
        *_results("field", enums.POLYGONS),
        _AREA,
    )


class SimulatePoints(_Simulation):
    title = "Simulate at points"
    summary = "Draws equally likely sets of values at a layer's points that agree with the measured points."
    inputs = (*in_sections(*OBSERVATIONS, AT, *_DRAWS), *_results("field", enums.POINTS))
