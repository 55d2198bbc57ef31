"""The manual, from the plugin's own copy, so that it needs no network and matches the version."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialog, QPushButton, QTextBrowser, QVBoxLayout

from ..engine.interpreter import library_source

_FIRST_PAGE = "qgis.md"


class Guide(QDialog):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self.setWindowTitle("geokrig help")
        self.resize(860, 720)
        self.page, self._back = QTextBrowser(), QPushButton("Back to the QGIS guide")
        self.page.setOpenLinks(False)
        self.page.anchorClicked.connect(self._follow)
        self._back.clicked.connect(lambda: self._turn_to(_FIRST_PAGE))
        layout = QVBoxLayout(self)
        layout.addWidget(self._back)
        layout.addWidget(self.page)
        self._turn_to(_FIRST_PAGE)

    def _follow(self, link: QUrl) -> None:
        if link.isRelative():
            self._turn_to(link.path())
            self._scroll_to(link.fragment())
        else:
            QDesktopServices.openUrl(link)

    def _scroll_to(self, anchor: str) -> None:
        document = self.page.document()
        for block in map(document.findBlockByNumber, range(document.blockCount())):
            if (
                block.blockFormat().headingLevel()
                and re.sub(r"[^\w-]", "", block.text().lower().replace(" ", "-")) == anchor
            ):
                self.page.verticalScrollBar().setValue(
                    int(document.documentLayout().blockBoundingRect(block).top())
                )

    def _turn_to(self, name: str) -> None:
        page = library_source() / "docs" / Path(name).name
        if page.suffix == ".md" and page.is_file():
            # The zip holds no pictures.
            self.page.setMarkdown(re.sub(r"!\[[^]]*\]\([^)]*\)", "", page.read_text(encoding="utf-8")))
            self._back.setVisible(page.name != _FIRST_PAGE)
