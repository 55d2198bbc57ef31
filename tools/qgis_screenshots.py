"""Redraw the QGIS guide's pictures: `python tools/qgis_screenshots.py [FOLDER]`.

Run it in a Python that has geokrig. With a FOLDER they go there, with one of every other dialog.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


def settle(seconds: float) -> None:
    from qgis.PyQt.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def open_dialog(algorithm: str, parameters: dict[str, Any], picture: str) -> Any:
    import processing

    dialog = processing.createAlgorithmDialog(algorithm, parameters)
    dialog.resize(960, 760)
    dialog.show()
    settle(0.5)
    dialog.grab().save(picture)
    return dialog


def draw(folder: str, every_dialog: bool) -> None:
    """This runs inside QGIS."""
    from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsVectorLayer
    from qgis.PyQt.QtGui import QColor
    from qgis.PyQt.QtWidgets import QDockWidget, QLineEdit
    from qgis.utils import iface

    window, project = iface.mainWindow(), QgsProject.instance()
    iface.newProject(False)
    window.resize(1200, 760)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() in ("Layers", "ProcessingToolbox"))
    window.findChild(QDockWidget, "ProcessingToolbox").findChild(QLineEdit).setText("geokrig")

    flood_plain = project.addMapLayer(QgsRasterLayer(str(ROOT / "data/meuse_dist.tif"), "meuse_dist"))
    project.layerTreeRoot().findLayer(flood_plain).setItemVisibilityChecked(False)
    project.layerTreeRoot().findLayer(flood_plain).setExpanded(False)
    address = f"{(ROOT / 'data/meuse.csv').as_uri()}?xField=x&yField=y&crs=EPSG:28992"
    points = project.addMapLayer(QgsVectorLayer(address, "meuse", "delimitedtext"))
    points.renderer().symbol().setColor(QColor("white"))
    points.renderer().symbol().setSize(1.4)
    iface.layerTreeView().refreshLayerSymbology(points.id())

    if every_dialog:
        for algorithm in QgsApplication.processingRegistry().providerById("geokrig").algorithms():
            open_dialog(algorithm.id(), {}, f"{folder}/dialog-{algorithm.name()}.png").close()

    parameters = {"INPUT": points.id(), "VALUE": "zinc", "LIKE": flood_plain.id(), "EXCEED": "500"}
    points.setFieldAlias(points.fields().indexOf("zinc"), "zinc (mg/kg)")
    dialog = open_dialog("geokrig:krige", parameters, f"{folder}/qgis-dialog.png")
    dialog.runButton().click()
    while not dialog.runButton().isEnabled():
        settle(0.2)
    if every_dialog:
        dialog.grab().save(f"{folder}/log.png")
    dialog.close()
    iface.mapCanvas().zoomToFullExtent()
    iface.messageBar().clearWidgets()
    settle(3)
    window.grab().save(f"{folder}/qgis-map.png")
    model_window(points, "zinc", f"{folder}/qgis-window.png")


def model_window(points: Any, field: str, picture: str) -> None:
    from geokrig_qgis.desktop.window import ModelWindow
    from qgis.utils import iface

    window = ModelWindow(iface)
    window.show()
    window.setting.layer.setLayer(points)
    window.setting.field.setField(field)
    while window.busy:
        settle(0.2)
    settle(0.3)
    window.grab().save(picture)
    window.close()


def shrink(picture: Path) -> None:
    from PIL import Image

    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(picture, optimize=True)


if __name__ == "__main__":
    from qgis_desktop import Desktop, new_profile

    destination = Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else ROOT / "docs" / "images"
    destination.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as profile,
        Desktop(new_profile(Path(profile)), Path(__file__).absolute()) as qgis,
    ):
        qgis.draw(destination, every_dialog=len(sys.argv) > 1)
    for picture in destination.glob("qgis-*.png"):
        shrink(picture)
