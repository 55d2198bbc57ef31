"""The geokrig menu, and the message that offers to set it up."""

from __future__ import annotations

from functools import partial
from typing import Any

import processing
from qgis.core import Qgis
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QPushButton

from ..engine.interpreter import PLUGIN_FOLDER, needs_set_up
from .guide import Guide
from .sample import open_sample
from .window import ModelWindow


class Menu:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.windows: dict[type, Any] = {}
        self._dialog: Any = None
        self._offer: Any = None
        self.menu = iface.pluginMenu().addMenu(QIcon(str(PLUGIN_FOLDER / "icon.svg")), "geokrig")
        for section in (
            {
                "Model window…": partial(self._show, ModelWindow),
                "Krige to a raster…": partial(self._open, "krige"),
            },
            {"Open the sample project": partial(open_sample, iface), "Help": partial(self._show, Guide)},
            {"Set up geokrig…": partial(self._open, "setup")},
        ):
            self.menu.addSeparator()
            for words, work in section.items():
                self.menu.addAction(words).triggered.connect(lambda _=False, work=work: work())
        self._offer_set_up()
        iface.newProjectCreated.connect(self._offer_set_up)
        iface.projectRead.connect(self._offer_set_up)

    def remove(self) -> None:
        self.iface.newProjectCreated.disconnect(self._offer_set_up)
        self.iface.projectRead.disconnect(self._offer_set_up)
        self._withdraw_offer()
        for window in self.windows.values():
            window.close()
            window.deleteLater()
        self.iface.pluginMenu().removeAction(self.menu.menuAction())
        self.menu.deleteLater()

    def _show(self, kind: type) -> None:
        if kind not in self.windows:
            self.windows[kind] = kind(self.iface)
        self.windows[kind].show()
        self.windows[kind].raise_()

    def _open(self, algorithm: str) -> None:
        self._dialog = processing.createAlgorithmDialog(f"geokrig:{algorithm}", {})
        self._dialog.show()

    def _offer_set_up(self) -> None:
        """Again for each project, since opening one clears the bar."""
        self._withdraw_offer()
        if needs_set_up():
            words = (
                "One step is left: it downloads its packages, which take about 650 MB in your QGIS profile."
            )
            self._offer, button = (
                self.iface.messageBar().createMessage("geokrig", words),
                QPushButton("Set up now"),
            )
            button.clicked.connect(self._set_up)
            self._offer.layout().addWidget(button)
            self.iface.messageBar().pushWidget(self._offer, Qgis.MessageLevel.Info, 0)

    def _withdraw_offer(self) -> None:
        if self._offer is not None and not sip.isdeleted(self._offer):
            self.iface.messageBar().popWidget(self._offer)
        self._offer = None

    def _set_up(self, _: bool = False) -> None:
        self._withdraw_offer()
        self._open("setup")
        self._dialog.runButton().click()
