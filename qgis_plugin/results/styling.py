"""Renderers for one quantity of a raster or a vector layer."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis import core
from qgis.PyQt.QtXml import QDomDocument

from .bands import band_names, quantity_of
from .scales import scale_for, with_unit

CONTOURS = "label"
"""The field that names each band of contours."""
_MOST_OUTLINES = 300  # by judgement: with more polygons, dark outlines hide the colours
_SAMPLES_ACROSS = 120  # by judgement: enough for the quantiles of a legend, and quick to read in Python


def sample_of(*sources: str) -> list[float]:
    """Of the first band of each, about as many values as one map alone would give."""
    values: list[float] = []
    for source in sources:
        dataset = gdal.Open(source)
        width, height = (min(side, _SAMPLES_ACROSS) for side in (dataset.RasterXSize, dataset.RasterYSize))
        band = dataset.GetRasterBand(1)
        cells = array("d", band.ReadRaster(buf_xsize=width, buf_ysize=height, buf_type=gdal.GDT_Float64))
        ordered = sorted(filter(math.isfinite, cells))  # nodata is NaN
        values += [*ordered[: -1 : len(sources)], *ordered[-1:]]
    return values


def style_band(layer: core.QgsRasterLayer, quantity: str, unit: str, sample: Sequence[float] = ()) -> None:
    """The legend suits the layer's own values, or a `sample` that several maps share."""
    values = sample or sample_of(layer.source())
    layer.setRenderer(_band_renderer(layer.dataProvider(), values, quantity, unit))


def write_default_style(path: str, data: str, unit: str, sample: Sequence[float] = ()) -> None:
    """Or QGIS would take a GeoTIFF's first three bands for red, green and blue. A user's own style is kept.

    `data` is where the file is meanwhile.
    """
    style, names = Path(path).with_suffix(".qml"), band_names(data)
    with suppress(OSError):  # the map is whole without it
        if style.exists() and b' writtenBy="geokrig"' not in style.read_bytes():
            return
        document = QDomDocument()
        root, pipe = document.createElement("qgis"), document.createElement("pipe")
        root.setAttribute("version", core.Qgis.version())
        root.setAttribute("writtenBy", "geokrig")
        document.appendChild(root).appendChild(pipe)
        _band_renderer(None, sample or sample_of(data), quantity_of(names[0]), unit).writeXml(document, pipe)
        style.write_text(document.toString(), encoding="utf-8")


def _band_renderer(provider: Any, values: Sequence[float], quantity: str, unit: str) -> Any:
    stops, positions, ramp = scale_for(quantity, values)

    labels = [with_unit(stop, quantity, unit) for stop in stops]
    if values and min(values) < stops[0]:
        labels[0] += " or less"
    if values and max(values) > stops[-1]:
        labels[-1] += " or more"

    colours = core.QgsColorRampShader(stops[0], stops[-1], ramp.clone())
    items = map(core.QgsColorRampShader.ColorRampItem, stops, map(ramp.color, positions), labels)
    colours.setColorRampItemList(list(items))
    legend = core.QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(False)  # the continuous one is linear, and labels only its ends
    colours.setLegendSettings(legend)
    shader = core.QgsRasterShader(stops[0], stops[-1])
    shader.setRasterShaderFunction(colours)
    renderer = core.QgsSingleBandPseudoColorRenderer(provider, 1, shader)
    renderer.setClassificationMin(stops[0])
    renderer.setClassificationMax(stops[-1])
    return renderer


def _values(layer: core.QgsVectorLayer, field: str) -> list[float]:
    request = core.QgsFeatureRequest().setSubsetOfAttributes([field], layer.fields())
    # NULL is a QVariant in Qt 5 and None in Qt 6.
    return [row[field] for row in layer.getFeatures(request) if isinstance(row[field], (int, float))]


def take_every_feature(layer: core.QgsVectorLayer) -> None:
    """Classes that are kept from an earlier result widen, since a feature in no class is not drawn."""
    renderer = layer.renderer()
    if not isinstance(renderer, core.QgsGraduatedSymbolRenderer):
        return
    field, classes = renderer.classAttribute(), renderer.ranges()
    if not (classes and field in layer.fields().names() and (values := _values(layer, field))):
        return
    if min(values) < classes[0].lowerValue():
        renderer.updateRangeLowerValue(0, min(values))
        renderer.updateRangeLabel(0, re.sub(r"^\S+ to ", "up to ", classes[0].label()))
    if max(values) > classes[-1].upperValue():
        renderer.updateRangeUpperValue(len(classes) - 1, max(values))
        renderer.updateRangeLabel(
            len(classes) - 1, re.sub(r"^(\S+) to \S+", r"above \1", classes[-1].label())
        )


def style_contours(layer: core.QgsVectorLayer, unit: str) -> None:
    """The bands come from low to high."""
    labels, ramp = [row[CONTOURS] for row in layer.getFeatures()], scale_for("estimate", []).ramp
    classes = []
    for index, words in enumerate(labels):
        symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(ramp.color(index / max(len(labels) - 1, 1)))
        classes.append(core.QgsRendererCategory(words, symbol, f"{words} {unit}".strip()))
    layer.setRenderer(core.QgsCategorizedSymbolRenderer(CONTOURS, classes))


def style_field(layer: core.QgsVectorLayer, field: str, unit: str) -> None:
    values = _values(layer, field)
    stops, _, ramp = scale_for(field, values)
    # The outer classes widen to take every feature, since one in no class is not drawn.
    edges = [min([stops[0], *values]), *stops[1:-1], max([stops[-1], *values])]
    classes, last = [], len(stops) - 2
    for index in range(last + 1):
        symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(ramp.color(index / last if last else 0.5))
        if isinstance(symbol, core.QgsFillSymbol) and len(values) > _MOST_OUTLINES:
            symbol.symbolLayer(0).setStrokeColor(symbol.color())
        low, high = stops[index : index + 2]
        text = f"{with_unit(low, field, '')} to {with_unit(high, field, unit)}"
        if edges[index] < low:
            text = f"up to {with_unit(high, field, unit)}"
        elif edges[index + 1] > high:
            text = f"above {with_unit(low, field, unit)}"
        classes.append(core.QgsRendererRange(edges[index], edges[index + 1], symbol, text))
    renderer = core.QgsGraduatedSymbolRenderer(field, classes)
    renderer.setSourceColorRamp(ramp.clone())
    layer.setRenderer(renderer)
