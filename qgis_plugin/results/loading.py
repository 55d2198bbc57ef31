"""Loading a result as one styled layer for each quantity that it holds. Only the first is switched on."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from qgis import core
from qgis.PyQt.QtXml import QDomDocument

from .bands import band_names, quantity_of, variable_of
from .geopackage import source_of
from .styling import style_band, style_field

FILE, _QUANTITY = "geokrig/file", "geokrig/quantity"
_TITLES = {"standardised": "standardised residual", "value": "realization 1"}
_presenters: list[Presenter] = []  # QGIS does not keep the Python half of a post-processor alive


class _View(NamedTuple):
    source: str
    name: str
    band: int


def withhold(context: Any, paths: Collection[str]) -> dict[str, Any]:
    """Take back the requests to load these files, or after a failure QGIS would load an earlier run's."""
    requests = context.layersToLoadOnCompletion()
    details = core.QgsProcessingContext.LayerDetails
    held = {path: details(requests[path]) for path in paths if path in requests}
    if held:
        context.setLayersToLoadOnCompletion({path: requests[path] for path in requests if path not in held})
    return held


def present(context: Any, path: str, request: Any, subject: str, names: list[str]) -> None:
    """Load a file that was withheld, styled. `names` are its fields, or its variables if it is NetCDF."""
    source = source_of(path)
    if path.lower().endswith(".nc"):  # QGIS opens one variable of such a file, and not the whole
        layer = core.QgsRasterLayer(_variable(path, names[0]), names[0])
        source = context.temporaryLayerStore().addMapLayer(layer).id() if layer.isValid() else path
    context.addLayerToLoadOnCompletion(source, request)
    _presenters.append(Presenter(path, subject or variable_of(path), names, request.project))
    context.layerToLoadOnCompletionDetails(source).setPostProcessor(_presenters[-1])


class Presenter(core.QgsProcessingLayerPostProcessorInterface):
    def __init__(self, path: str, subject: str, names: list[str], project: core.QgsProject) -> None:
        super().__init__()
        self.path, self.subject, self.names, self.project = path, subject, names, project

    def postProcessLayer(self, layer: core.QgsMapLayer, context: Any, feedback: Any) -> None:
        is_raster = isinstance(layer, core.QgsRasterLayer)
        if not (is_raster or layer.isSpatial()):
            return
        project, views = self.project or context.project(), self._views(is_raster)
        # A file that was written again keeps the layers that already show it.
        shown = {
            other.customProperty(_QUANTITY): other
            for other in project.mapLayers().values()
            if other.customProperty(FILE) == self.path
        }
        above, first = layer, next(iter(views))
        if layer not in shown.values():
            if first in shown:
                project.removeMapLayer(shown[first].id())
            shown[first] = layer
        for quantity, view in views.items():
            if quantity not in shown:
                shown[quantity] = _another(layer, view.source)
                _add_below(project, shown[quantity], above)
            elif shown[quantity].customProperty(FILE):
                _reopen(shown[quantity], view.source)
            above = shown.pop(quantity)
            self._show(above, quantity, view)
        if (node := project.layerTreeRoot().findLayer(layer.id())) is not None:
            node.setExpanded(True)  # QGIS folds a long legend away
        for stale in shown.values():  # its band is gone, or now holds something else
            project.removeMapLayer(stale.id())

    def _views(self, is_raster: bool) -> dict[str, _View]:
        if is_raster and self.path.lower().endswith(".nc"):
            return {name: _View(_variable(self.path, name), name, 1) for name in self.names}
        views: dict[str, _View] = {}
        source = source_of(self.path)
        for band, name in enumerate(band_names(self.path) if is_raster else self.names, 1):
            views.setdefault(quantity_of(name), _View(source, name, band if is_raster else 0))
        return views

    def _show(self, layer: core.QgsMapLayer, quantity: str, view: _View) -> None:
        words = _TITLES.get(view.name, view.name).replace("exceedance_", "probability above ")
        words = words.replace("_z", " at z = ").replace("_", " ")
        layer.setName(f"{self.subject}: {words}" if self.subject else words)
        layer.setCustomProperty(FILE, self.path)
        layer.setCustomProperty(_QUANTITY, quantity)
        if view.band:
            style_band(layer, view.band, quantity)
        else:
            style_field(layer, view.name)
        layer.triggerRepaint()


def _variable(path: str, name: str) -> str:
    return f'NETCDF:"{path}":{name}'


def _another(layer: core.QgsMapLayer, source: str) -> Any:
    """Opening a raster afresh would scan three bands for a colour picture, so a copy is read from XML."""
    if not isinstance(layer, core.QgsRasterLayer) or source != layer.source():
        return type(layer)(source, layer.name())
    document, paths, copy = QDomDocument(), core.QgsReadWriteContext(), core.QgsRasterLayer()
    element = document.createElement("maplayer")
    layer.writeLayerXml(element, document, paths)
    element.removeChild(element.firstChildElement("id"))
    copy.readLayerXml(element, paths)
    return copy


def _reopen(layer: core.QgsMapLayer, source: str) -> None:
    layer.dataProvider().reloadData()
    layer.setDataSource(source, layer.name(), layer.providerType(), core.QgsDataProvider.ProviderOptions())


def _add_below(project: core.QgsProject, layer: core.QgsMapLayer, above: core.QgsMapLayer) -> None:
    project.addMapLayer(layer, False)
    anchor = project.layerTreeRoot().findLayer(above.id())
    group = project.layerTreeRoot() if anchor is None else anchor.parent()
    node = group.insertLayer(0 if anchor is None else group.children().index(anchor) + 1, layer)
    node.setItemVisibilityChecked(False)
    node.setExpanded(False)
