"""`geokrig krige`, making a map for each of several fields or groups."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingOutputMultipleLayers

from ..parameters.covariates import Fields
from ..parameters.job import Destination, Job
from ..parameters.layers import RESULT
from ..parameters.outputs import result, table
from ..parameters.table import GRID, MODEL_AND_READING, POINTS, SUPPORT, group, in_sections
from ..results.bands import is_geotiff
from ..results.loading import Result
from ..results.styling import write_default_style
from .base import USUAL, Command

_VALUES = Fields(
    "VALUES", "--value", "Fields with the values", "Each gets a map, or one for each group.", True
)


class KrigeMany(Command):
    command = "krige"
    section = "Kriging"
    title = "Krige many rasters"
    summary = "Makes a map for each of several fields, or for each date or other label, all on one grid."
    plain = "INPUT VALUES BY SHARED_COVARIANCE CELL_SIZE COVARIATE EARTHQUAKE EXCEED OUTPUT TABLE"
    advanced = f"EXTENT MASK LIKE {USUAL} LAYERS QUANTILE CRS"
    guide = (
        "Each map is a GeoTIFF, named as the output with its label added. Its estimate loads as a layer.",
        "A group that cannot be mapped gets a warning, and the others are still made. The table has each "
        "one's model and scores.",
    )
    inputs = (
        *in_sections(POINTS, _VALUES, *group("GroupOptions"), *GRID, *RESULT, SUPPORT, *MODEL_AND_READING),
        result(
            "OUTPUT", "Kriged maps", "A name such as rain.tif, which gives rain_2024-05-01.tif and so on."
        ),
        table("TABLE", "Table of models and scores", "A row for each map. By default beside the maps."),
    )
    reported = ((QgsProcessingOutputMultipleLayers, "MAPS", "Every map"),)

    def gather(self, job: Job) -> None:
        super().gather(job)
        self._subject = self.title  # which heads its warnings; each map has its own
        if not is_geotiff(job.outputs["OUTPUT"].file) or job.outputs["OUTPUT"].waits:
            raise QgsProcessingException("“Kriged maps” must end in .tif, and be no layer's own file.")
        if not job.has("BY") and sum(each.startswith("--value=") for each in job.options) < 2:
            raise QgsProcessingException("Choose several fields, or one that names the groups.")

    def finish(self, feedback: Any) -> dict[str, Any]:
        self._maps = [each for each in self.printed["maps"] if not each.get("problem")]
        for each in self._maps:
            write_default_style(each["output"], each["output"], each.get("unit") or "")
        files = [each["output"] for each in self._maps]
        return {"OUTPUT": files[0], "TABLE": self.printed["table"], "MAPS": files}

    def _source(self, output: Destination) -> str:
        return output.file

    def results_of(self, name: str, request: Any, context: Any) -> list[Result]:
        (whole,) = super().results_of(name, request, context)
        if name != "OUTPUT":
            return [whole]
        return [
            replace(
                whole,
                path=each["output"],
                source=each["output"],
                subject=each["label"],
                unit=each.get("unit") or "",
                title="",
                most=1,
            )
            for each in self._maps
        ]
