"""The plugin, and the provider that it registers."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider, QgsProject
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .engine.interpreter import PLUGIN_FOLDER, SETTING, plugin_version
from .results.saving import mend_source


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
        setting = Setting(self.name(), SETTING, label, "", valuetype=Setting.FILE)
        ProcessingConfig.addSetting(setting)
        setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "nc"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson", "csv"]

    def supportedOutputTableExtensions(self) -> list[str]:
        return ["csv"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            QgsProject.instance().writeMapLayer.connect(mend_source)

    initGui = initProcessing

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("geokrig")
            QgsProject.instance().writeMapLayer.disconnect(mend_source)
            self.provider = None
