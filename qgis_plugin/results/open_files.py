"""Writing over a file that layers have open, which Windows refuses until they let go of it."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qgis import core, utils

from ..engine.child import on_main_thread
from .bands import renew_side_files
from .views import result_behind

LOCKED_WHILE_OPEN = os.name == "nt"


def is_geopackage(path: str) -> bool:
    return path.lower().endswith(".gpkg")


def is_same(first: str, second: str) -> bool:
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def holders(project: core.QgsProject | None, path: str) -> list[Any]:
    """By where their data are now, which a project that was moved has changed."""
    decode = core.QgsProviderRegistry.instance().decodeUri
    layers = project.mapLayers().values() if project else []
    files = {layer: decode(layer.providerType(), layer.source()).get("path") for layer in layers}
    return [layer for layer, file in files.items() if file and is_same(result_behind(file), path)]


def place_to_write(project: core.QgsProject | None, path: str) -> str:
    """`path`, or its name in a hidden folder beside it, from which `put_in_place` takes it."""
    if LOCKED_WHILE_OPEN and on_main_thread() and not is_geopackage(path) and holders(project, path):
        return str(Path(path).absolute().with_name(f".geokrig-{secrets.token_hex(6)}") / Path(path).name)
    return path


@contextmanager
def room_for(waiting: Iterable[str]) -> Iterator[None]:
    """Makes their folders, and removes them if the run fails."""
    folders = [Path(path).parent for path in waiting]
    try:
        for folder in folders:
            with suppress(OSError):  # the command says why it cannot write
                folder.mkdir()
        yield
    except BaseException:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def put_in_place(waiting: str, path: str) -> None:
    folder = Path(waiting).parent
    try:
        os.replace(waiting, path)
    except OSError as error:
        kept = folder.rename(folder.with_name(folder.name.lstrip("."))) / Path(path).name
        raise core.QgsProcessingException(
            f"{path} cannot be replaced ({error.strerror}), so the result is in {kept}. Close any other "
            "program that has it open before the next run."
        ) from None
    renew_side_files(waiting, path)
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def released(layers: list[Any]) -> Iterator[None]:
    """The layers close their files, and afterwards open them again and look as they did."""
    if layers and utils.iface is not None:
        for canvas in utils.iface.mapCanvases():
            canvas.stopRendering()
    held = [(layer, layer.source(), core.QgsMapLayerStyle()) for layer in layers]
    for layer, _, style in held:
        style.readFromLayer(layer)
        reopen(layer, "")
    try:
        yield
    finally:
        for layer, source, style in held:
            reopen(layer, source)
            style.writeToLayer(layer)
            layer.triggerRepaint()


def reopen(layer: core.QgsMapLayer, source: str) -> None:
    if layer.isValid():
        layer.dataProvider().reloadData()  # which closes the connections that QGIS keeps for drawing
    assigned = layer.crs()
    layer.setDataSource(source, layer.name(), layer.providerType(), core.QgsDataProvider.ProviderOptions())
    if not layer.crs().isValid():
        layer.setCrs(assigned)
