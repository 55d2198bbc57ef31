"""Showing a result as one styled layer for each quantity. Only the first is switched on.

A file that is written again keeps its layers, with the names and styles that the user gave them, for as long
as they show the same thing.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QTimer

from ..engine.child import on_main_thread
from .bands import is_geotiff
from .main_thread import soon
from .open_files import holders, is_geopackage, put_in_place, released, reopen
from .styling import CONTOURS, style_band, style_contours, style_field, take_every_feature
from .views import SD, VARIANCE, View, first_view, is_netcdf, variable, views_of, written_views

QUANTITY, _TABLE, _SHOWS, _UNIT = (f"geokrig/{name}" for name in ("quantity", "table", "shows", "unit"))
_TITLES = {"standardised": "standardised residual", "value": "realization 1", CONTOURS: "contours"}
_WORDS = {"exceedance_": "probability above ", SD: "standard deviation", "_z": " at z = ", "_": " "}
_presenters: list[_Presenter] = []  # QGIS does not keep the Python half of a post-processor alive


def withhold(context: Any, paths: Collection[str]) -> dict[str, Any]:
    """Take back the requests to load these files, or after a failure QGIS would load an earlier run's."""
    requests = context.layersToLoadOnCompletion()
    details = core.QgsProcessingContext.LayerDetails
    held = {path: details(requests[path]) for path in paths if path in requests}
    if held:
        context.setLayersToLoadOnCompletion({path: requests[path] for path in requests if path not in held})
    return held


@dataclass
class Result:
    """`names` are the fields or NetCDF variables to show. `table` is a GeoPackage's, if the user named it.

    `title` is a name that the user chose, `points` the id of the layer to go under, and `waiting` a finished
    file that is yet to take the place of `path`. At `most` so many layers are added. The first takes its
    legend from any `sample`.
    """

    path: str
    source: str
    names: list[str]
    subject: str
    unit: str
    warnings: list[str]
    project: core.QgsProject | None
    table: str = ""
    title: str = ""
    points: str = ""
    waiting: str = ""
    most: int | None = None
    sample: Sequence[float] = ()
    switched_on: bool = True

    def present(self, context: Any, request: Any) -> None:
        """Refresh the layers that show the file. Given a `request` that was withheld, load it too."""
        soon(partial(self._refresh, request is not None))
        if request is None:
            return
        if on_main_thread() and self._shown():
            self.add(None)
            return
        source = first_view(self.path) if is_geotiff(self.path) else self.source
        if is_netcdf(self.path):  # QGIS opens one variable of such a file, and not the whole
            layer = core.QgsRasterLayer(variable(self.path, self.names[0]), self.names[0])
            source = context.temporaryLayerStore().addMapLayer(layer).id() if layer.isValid() else source
        context.addLayerToLoadOnCompletion(source, request)
        _presenters.append(_Presenter(self))
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(_presenters[-1])

    @cached_property
    def _views(self) -> dict[str, View]:
        return views_of(self.path, self.source, self.names)

    @property
    def _is_raster(self) -> bool:
        return is_geotiff(self.path) or is_netcdf(self.path)

    def _shown(self) -> list[Any]:
        ours = [layer for layer in holders(self.project, self.path) if layer.customProperty(QUANTITY)]
        return [layer for layer in ours if _text(layer, _TABLE) == self.table]

    def _refresh(self, loading: bool) -> None:
        shown = self._shown()
        # A GeoPackage changes in place, and the user may be editing its other tables.
        with released(shown if is_geopackage(self.path) else holders(self.project, self.path)):
            if self.waiting:
                put_in_place(self.waiting, self.path)
            views = self._views if loading or shown or written_views(self.path) else {}
        for layer in shown:
            quantity = layer.customProperty(QUANTITY)
            if quantity in views:
                self._show(layer, quantity)
            elif self.project:
                self.project.removeMapLayer(layer.id())

    def add(self, loaded: core.QgsMapLayer | None) -> None:
        """The layers that are not shown yet. One that QGIS has `loaded` becomes the first."""
        project: Any = self.project
        root, above = project.layerTreeRoot(), None
        shown = {layer.customProperty(QUANTITY): layer for layer in self._shown()}
        for quantity, view in list(self._views.items())[: self.most]:
            layer = shown.get(quantity)
            if layer is None and loaded is not None and above is None:
                layer, loaded = loaded, None
                self._show(layer, quantity)
                _move_below(root.findLayer(layer.id()), root.findLayer(self.points))
                if not self.switched_on:
                    root.findLayer(layer.id()).setItemVisibilityChecked(False)
            elif layer is None:
                layer = (core.QgsRasterLayer if self._is_raster else core.QgsVectorLayer)(view.source)
                self._show(project.addMapLayer(layer, False), quantity)
                _insert_below(root, layer, root.findLayer((above or layer).id())).setItemVisibilityChecked(
                    False
                )
            if quantity not in shown and (node := root.findLayer(layer.id())) is not None:
                node.setExpanded(False)  # the panel folds some legends away, and heeds only a change
                node.setExpanded(True)
            above = layer
        if loaded is not None and loaded not in shown.values():  # QGIS is not yet done with it
            QTimer.singleShot(0, partial(project.removeMapLayer, loaded.id()))

    def _show(self, layer: Any, quantity: str) -> None:
        view = self._views[quantity]
        if layer.source().partition("|subset=")[0] != view.source:
            reopen(layer, view.source)
        if not self._is_raster and quantity == SD:
            _provide_sd(layer)
        earlier = json.loads(layer.customProperty(_SHOWS, '["", ""]'))
        subject = self.subject or earlier[0]
        same = earlier == [subject, view.name]
        unit = self.unit or (_text(layer, _UNIT) if same else "")
        if not same:
            layer.setName(self._name(subject, quantity))
        if quantity == CONTOURS:  # they may be other bands each time
            style_contours(layer, unit)
        elif not same or unit != _text(layer, _UNIT):
            if self._is_raster:
                style_band(layer, quantity, unit, self.sample if quantity == next(iter(self._views)) else ())
            else:
                style_field(layer, quantity, unit)
        elif not self._is_raster:
            take_every_feature(layer)
        kept = {QUANTITY: quantity, _TABLE: self.table, _SHOWS: json.dumps([subject, view.name]), _UNIT: unit}
        for name, value in kept.items():
            layer.setCustomProperty(name, value)
        about = layer.metadata()  # the Layers panel shows its abstract as a tooltip
        if not about.abstract() or about.abstract().startswith("Warning: "):
            about.setAbstract("\n".join(f"Warning: {each}" for each in self.warnings))
            layer.setMetadata(about)
        layer.triggerRepaint()

    def _name(self, subject: str, quantity: str) -> str:
        if self.title and quantity == next(iter(self._views)):
            return self.title
        words = _TITLES.get(name := self._views[quantity].name, name)
        for short, long in _WORDS.items():
            words = words.replace(short, long)
        return ": ".join(filter(None, [self.title or subject, words]))


class _Presenter(core.QgsProcessingLayerPostProcessorInterface):
    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result

    def postProcessLayer(self, layer: core.QgsMapLayer, context: Any, feedback: Any) -> None:
        if layer.isSpatial():
            self.result.add(layer)


def _text(layer: core.QgsMapLayer, name: str) -> str:
    return layer.customProperty(name) or ""  # a saved project gives an empty text back as NULL


def _provide_sd(layer: core.QgsVectorLayer) -> None:
    """As a virtual field, unless the file has its own."""
    stored = layer.dataProvider().fields().names()
    for index, name in reversed(list(enumerate(layer.fields().names()))):
        if name == SD and layer.expressionField(index):
            layer.removeExpressionField(index)
    if SD not in stored:
        layer.addExpressionField(
            f'sqrt("{VARIANCE}")', core.QgsField(SD, layer.fields().field(VARIANCE).type())
        )


def _insert_below(root: Any, layer: core.QgsMapLayer, anchor: Any) -> Any:
    group = root if anchor is None else anchor.parent()
    return group.insertLayer(0 if anchor is None else group.children().index(anchor) + 1, layer)


def _move_below(node: Any, anchor: Any) -> None:
    """A map would hide the measured points. Results that are points stay on top of them."""
    if node is None or anchor is None or not anchor.layer().isSpatial():
        return
    layer = node.layer()
    if isinstance(layer, core.QgsRasterLayer) or layer.geometryType() != anchor.layer().geometryType():
        _insert_below(None, layer, anchor)
        node.parent().removeChildNode(node)
