"""`geokrig update`. The state decides whether the result is a raster or features."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingOutputFile

from .. import enums
from ..parameters.kinds import File, Switch
from ..parameters.layers import CONTOURS
from ..parameters.outputs import MAPS, STATE_FILES, result
from ..parameters.table import POINTS, READING, VALUE, in_sections, parameter
from .base import Command

_INPUTS = (
    File(
        "STATE",
        "STATE",
        "State",
        "The file that a kriging run saved as its state. It is rewritten with the new points added.",
        required=True,
        filter=STATE_FILES,
    ),
    replace(POINTS, flag="NEW_POINTS", label="New points"),
    replace(VALUE, required=False, help="Empty: the field of the same name as in the first run."),
    Switch(
        "REFIT",
        "--refit",
        "Fit the model again",
        "Fits it to all the points, old and new. Otherwise the model stays as it was.",
    ),
    *in_sections(*READING),
)
_SAME_FILE = "Give the earlier result's name, and the layers that show it are refreshed."


class _Update(Command):
    command = "update"
    section = "Updating"
    plain = "STATE INPUT VALUE REFIT OUTPUT PLOT"
    guide = (
        "First krige with “State, for adding observations later” saved to a file. Then run this whenever "
        "points arrive. The target, the layers and the model are kept.",
        "Points that the state already holds are not counted twice, so you may give the whole, grown layer "
        "each time.",
    )
    reported = ((QgsProcessingOutputFile, "UPDATED_STATE", "Updated state"),)

    def rewritten(self) -> list[str]:
        return self.job.positional[:1]

    def finish(self, feedback: Any) -> dict[str, Any]:
        return {"UPDATED_STATE": self.job.positional[0]}


class Update(_Update):
    title = "Add observations to a raster"
    summary = "Adds newly measured points to an earlier run of “Krige to a raster”, and makes the new map."
    advanced = " ".join(each.name for each in in_sections(*READING))
    inputs = (*_INPUTS, parameter("cog"), result("OUTPUT", "Updated map", _SAME_FILE), MAPS, *CONTOURS)


class UpdateFeatures(_Update):
    title = "Add observations to polygons or points"
    summary = "Adds newly measured points to an earlier run of “Krige to polygons” or “Krige to points”."
    inputs = (*_INPUTS, result("OUTPUT", "Updated features", _SAME_FILE, enums.ANY_GEOMETRY), MAPS)
