"""Which quantities a result holds."""

from __future__ import annotations

from typing import Any, cast

from qgis.core import QgsProcessingException, QgsProcessingParameterEnum

from .. import enums
from .job import Job
from .kinds import Listed, Numbers, Parameter
from .outputs import RasterOutput, result
from .table import group, parameter

_LAYERS = {
    "estimate": "Estimate",
    "error_variance": "Error variance",
    "conditional_variance": "Conditional variance",
    "conditional_mean": "Conditional mean",
    "conditional_sd": "Conditional standard deviation",
    "median": "Median",
    "log_mean": "Mean of the logarithm",
    "log_sd": "Standard deviation of the logarithm",
}
_DEFAULT = [0, 1, 2]

EXCEED = cast(Numbers, parameter("exceed"))

# Each is named after the layer whose bands it takes.
SEPARATE = [
    RasterOutput(name.upper(), "", f"{label}, as a file of its own", f"A copy of {bands}, for other tools.")
    for name, label, bands in (
        ("error_variance", "Error variance", "that band"),
        ("conditional_variance", "Conditional variance", "that band"),
        ("exceedance", "Probability of exceeding", "the band for each threshold"),
    )
]


CONTOURS = (
    parameter("levels", Listed, help="Where the bands meet, such as 50 100 200. By default round numbers."),
    result("CONTOURS", "Contours", "Filled bands of the estimate, as polygons.", enums.POLYGONS),
)


class _Layers(Parameter):
    def _define(self) -> Any:
        return QgsProcessingParameterEnum(self.name, self.label, list(_LAYERS.values()), True, _DEFAULT)

    def add_to(self, job: Job) -> None:
        if job.has("EXCEEDANCE") and not EXCEED.typed(job):
            raise QgsProcessingException(f"A file of probabilities needs “{EXCEED.label}”. Give one.")
        chosen = job.read("Enums", self.name) or _DEFAULT
        names = [list(_LAYERS)[index] for index in chosen]
        copied = "error_variance", "conditional_variance"
        names += [name for name in copied if name not in names and job.has(name.upper())]
        if chosen != _DEFAULT:
            job.give(self, ",".join(names))


_HELP = "Each becomes a band or a field. The help panel says which variance answers which question."
RESULT = [
    parameter("layers", _Layers, help=_HELP) if each.name == "LAYERS" else each
    for each in group("LayerOptions")
]
