"""`geokrig krige`, for each kind of target."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingException

from .. import enums
from ..parameters.job import Job
from ..parameters.layers import CONTOURS, RESULT, SEPARATE
from ..parameters.outputs import MAPS, STATE_FILES, Output, report, result, table
from ..parameters.table import AT, BLOCKS, GRID, OPTIONS, SUPPORT, parameter
from ..results.bands import copy_bands, is_geotiff
from .base import USUAL, Command, on_measured_points

_FIELDS = "The features with their attributes, and a field for each layer."
_EXTRAS = (
    report(by_default=False),
    MAPS,
    Output(
        "STATE",
        "--state",
        "State, for adding observations later",
        "Keeps the points, the model and the target, for the algorithms that add observations.",
        filter=STATE_FILES,
    ),
)
_JOINT = table(
    "JOINT_COVARIANCE",
    "Covariances between the features",
    "A row and a column for each feature, for the uncertainty of a sum or a difference.",
)


class _Kriging(Command):
    command = "krige"
    section = "Kriging"
    guide = (
        "The model is fitted for you and described in the log. The values may hold zeros, and text such as "
        "&lt;0.5. Hover over a setting for its help.",
        "<b>Which result answers which question?</b>",
        "<b>Estimate:</b> what is the value here?",
        "<b>Probability above a threshold:</b> how likely is it that the limit is exceeded here?",
        "<b>Standard deviation:</b> how unsure is the estimate, given what was measured? Use it to judge "
        "risk. The <b>conditional variance</b> is its square.",
        "<b>Error variance:</b> how well do the points cover this place? It is the squared error on average "
        "over all the values that they might have measured. Use it to plan where to measure next.",
        "For any other setting of the model or of the reading, such as bounds, codes for missing values or "
        "3-D, run <b>Fit a model</b> and give its file as “Model: saved model”.",
    )


class Krige(_Kriging):
    title = "Krige to a raster"
    summary = "Makes a map from measured points. Each cell holds the estimated average over the cell."
    plain = "INPUT VALUE CELL_SIZE EXTENT COVARIATE EARTHQUAKE EXCEED OUTPUT REPORT STATE"
    advanced = f"MASK LIKE {USUAL} LAYERS QUANTILE UNIT CRS"
    inputs = (
        *on_measured_points(*GRID, *RESULT, SUPPORT),
        result(
            "OUTPUT", "Kriged map", "A GeoTIFF or NetCDF file. Each quantity loads as a layer of its own."
        ),
        *_EXTRAS,
        *SEPARATE,
        *CONTOURS,
    )

    def gather(self, job: Job) -> None:
        super().gather(job)
        self._copies = [each.name for each in SEPARATE if each.name in job.outputs]
        if self._copies and not all(is_geotiff(job.outputs[name].file) for name in ("OUTPUT", *self._copies)):
            raise QgsProcessingException("For files of their own, those and the kriged map must end in .tif.")

    def finish(self, feedback: Any) -> dict[str, Any]:
        for name in self._copies:
            copy_bands(self.job.outputs["OUTPUT"].written, name.lower(), self.job.outputs[name].written)
        return {}


class KrigeContours(Krige):
    title = "Krige to contours"
    summary = "Makes a map from measured points, and filled bands of its estimate, each with its area."
    plain = "INPUT VALUE LEVELS CELL_SIZE EXTENT COVARIATE EARTHQUAKE CONTOURS OUTPUT REPORT"
    advanced = f"MASK LIKE {USUAL} UNIT CRS"
    inputs = tuple(replace(each, required=True) if each.name == "CONTOURS" else each for each in Krige.inputs)


class KrigeMesh(_Kriging):
    title = "Krige to Japan's standard mesh"
    summary = "Estimates the average over each square of JIS X 0410, as polygons with their mesh codes."
    plain = "INPUT VALUE MESH EXTENT COVARIATE EARTHQUAKE EXCEED OUTPUT REPORT STATE"
    advanced = f"MASK {USUAL} LAYERS QUANTILE UNIT CRS"
    inputs = (
        *on_measured_points(
            parameter("mesh", label="Size of the squares", choices=OPTIONS["mesh"].choices),
            parameter("extent", help="The area to map. By default the mask's, or the points' with a margin."),
            parameter("mask"),
            *RESULT,
            SUPPORT,
        ),
        result(
            "OUTPUT", "Kriged squares", "Each has its mesh_code, and a field for each layer.", enums.POLYGONS
        ),
        *_EXTRAS,
    )


class KrigePolygons(_Kriging):
    title = "Krige to polygons"
    summary = "Estimates the average over each polygon, such as a ward or a catchment, from measured points."
    plain = "INPUT VALUE BLOCKS COVARIATE EARTHQUAKE EXCEED OUTPUT REPORT STATE JOINT_COVARIANCE"
    advanced = f"COVARIATE_FIELDS {USUAL} LAYERS QUANTILE UNIT CRS"
    inputs = (
        *on_measured_points(BLOCKS, *RESULT, SUPPORT),
        result("OUTPUT", "Kriged polygons", _FIELDS, enums.POLYGONS),
        *_EXTRAS,
        _JOINT,
    )


class KrigePoints(_Kriging):
    title = "Krige to points"
    summary = "Estimates the value at each of a layer's points, from measured points."
    plain = KrigePolygons.plain.replace("BLOCKS", "AT")
    advanced = KrigePolygons.advanced
    inputs = (
        *on_measured_points(AT, *(each for each in RESULT if each.name != "ESTIMATOR")),
        result("OUTPUT", "Kriged points", _FIELDS, enums.POINTS),
        *_EXTRAS,
        _JOINT,
    )
