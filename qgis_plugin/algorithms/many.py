"""`geokrig krige`, making a map for each of several fields or groups."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingOutputMultipleLayers

from ..parameters.covariates import Fields
from ..parameters.exporting import unit_of
from ..parameters.job import Destination, Job
from ..parameters.layers import RESULT
from ..parameters.outputs import result, table
from ..parameters.table import GRID, MODEL_AND_READING, POINTS, SUPPORT, group, in_sections
from ..results.bands import is_geotiff
from ..results.loading import Result
from ..results.styling import sample_of, write_default_style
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
    advanced = f"EXTENT MASK LIKE {USUAL} LAYERS UNIT CRS"
    guide = (
        "Each map is a GeoTIFF, named as the output with its label added. Its estimate loads as a layer, "
        "and the maps of one field share a legend.",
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
        fields = [each.partition("=")[2] for each in job.options if each.startswith("--value=")]
        self._units = {name: self._unit or unit_of(job.points, name) for name in fields}
        if not job.has("BY") and len(fields) < 2:
            raise QgsProcessingException("Choose several fields, or one that names the groups.")

    def finish(self, feedback: Any) -> dict[str, Any]:
        self._maps = [each for each in self.printed["maps"] if not each.get("problem")]
        for field, unit in self._units.items():
            several = len(self._units) > 1
            maps = [each for each in self._maps if not several or each["variable"] == field]
            sample = sample_of(*(each["output"] for each in maps))  # one legend, so that they can be compared
            for each in maps:
                label = each["label"] if several else f"{field} {each['label']}"
                each.update(label=label, unit=each.get("unit") or unit, sample=sample)
                write_default_style(each["output"], each["output"], each["unit"], sample)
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
                unit=each["unit"],
                title="",
                most=1,
                sample=each["sample"],
                switched_on=each is self._maps[0],
            )
            for each in self._maps
        ]
