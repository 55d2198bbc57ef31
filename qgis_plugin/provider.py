"""The Processing provider."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting, settingsWatcher
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .algorithms.base import SHOW_ALL
from .engine.interpreter import PLUGIN_FOLDER, SETTING, plugin_version

_RASTER_FORMATS = [("GTiff", "tif"), ("GTiff", "tiff"), ("netCDF", "nc")]


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geokrig"

    def name(self) -> str:
        return "geokrig"

    def versionInfo(self) -> str:
        return plugin_version()

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icon.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        label = "Python that has geokrig (empty: the one from “Set up geokrig”)"
        for setting in (
            Setting(self.name(), SETTING, label, "", valuetype=Setting.FILE),
            Setting(self.name(), SHOW_ALL, "Show every parameter in every dialog", False),
        ):
            ProcessingConfig.addSetting(setting)
            setting.read()
        settingsWatcher.settingsChanged.connect(self.refreshAlgorithms)
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settingsWatcher.settingsChanged.disconnect(self.refreshAlgorithms)
        for name in (SETTING, SHOW_ALL):
            ProcessingConfig.removeSetting(name)

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [extension for _, extension in _RASTER_FORMATS]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this in place of the last."""
        return _RASTER_FORMATS

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson", "csv"]

    def supportedOutputTableExtensions(self) -> list[str]:
        return ["csv"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False
