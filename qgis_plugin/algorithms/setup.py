"""The one algorithm that installs anything."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessingOutputString

from ..engine.installer import Installer
from ..engine.interpreter import chosen_by_user
from ..engine.proxy import proxy_variables
from ..parameters.kinds import File
from .base import Algorithm


class Setup(Algorithm):
    title = "Set up geokrig"
    summary = "Installs what geokrig needs. Run it once, and again after upgrading the plugin."
    guide = (
        "Just press Run. It needs the internet, a few minutes and about 650 MB of disk.",
        "It downloads NumPy, SciPy, rasterio and other packages into the folder geokrig of your QGIS "
        "profile, and a Python too if this computer has none that will do. It uses QGIS's proxy, and does "
        "not change QGIS's own Python. To undo it, delete that folder.",
    )
    inputs = (
        File(
            "BASE_PYTHON",
            "",
            "Python to build on",
            "The program file of Python 3.10 or later. Empty: QGIS's own, or another that is installed.",
            filter="Python (python*)",
        ),
    )
    reported = (
        (QgsProcessingOutputString, "PYTHON", "The Python that has geokrig"),
        (QgsProcessingOutputString, "WAY", "How it was set up"),
    )

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._proxy = proxy_variables(feedback)
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        base = self.parameterAsFile(parameters, "BASE_PYTHON", context)
        python, way = Installer(feedback, self._proxy).install(base and os.path.abspath(base))
        feedback.setProgress(100)
        feedback.pushInfo(f"geokrig is ready, in {way}. Start with “Krige to a raster”.")
        if chosen := chosen_by_user():
            feedback.pushWarning(f"{chosen[0]} is used instead for as long as it is named in {chosen[1]}.")
        return {"PYTHON": python.path, "WAY": way}
