"""Keeping a saved project pointed at the results that it showed.

QGIS makes a layer's path relative twice, the second time against the working folder. So if that folder has a
file of the same name, the project is saved with that file in the result's place (QGIS issue 60100).
"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProject, QgsReadWriteContext

from .loading import QUANTITY


def mend_source(layer: Any, element: Any, document: Any) -> None:
    """For the project's `writeMapLayer` signal."""
    if layer.customProperty(QUANTITY):
        context = QgsReadWriteContext()
        context.setPathResolver(QgsProject.instance().pathResolver())
        source = element.firstChildElement("datasource")
        mended = document.createTextNode(layer.encodedSource(layer.source(), context))
        source.replaceChild(mended, source.firstChild())
