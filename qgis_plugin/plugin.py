"""What QGIS loads: the provider, and on the desktop the menu."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProject

from .provider import Provider
from .results.saving import mend_source


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.menu: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            QgsProject.instance().writeMapLayer.connect(mend_source)

    def initGui(self) -> None:
        from .desktop.menu import Menu  # qgis_process has no use for widgets

        self.initProcessing()
        self.menu = Menu(self.iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("geokrig")
            QgsProject.instance().writeMapLayer.disconnect(mend_source)
        self.menu = self.provider = None
