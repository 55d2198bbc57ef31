"""Renderers for one quantity of a raster or a vector layer."""

from __future__ import annotations

import math

from qgis import core

from .scales import label, scale_for

_SAMPLES_ACROSS = 120  # by judgement: enough for the quantiles of a legend, and quick to read in Python


def style_band(layer: core.QgsRasterLayer, band: int, quantity: str) -> None:
    provider = layer.dataProvider()
    width, height = min(layer.width(), _SAMPLES_ACROSS), min(layer.height(), _SAMPLES_ACROSS)
    block = provider.block(band, layer.extent(), width, height)
    values = list(filter(math.isfinite, map(block.value, range(width * height))))  # nodata is NaN
    stops, positions, ramp = scale_for(quantity, values)

    labels = list(map(label, stops))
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
    renderer = core.QgsSingleBandPseudoColorRenderer(provider, band, shader)
    renderer.setClassificationMin(stops[0])
    renderer.setClassificationMax(stops[-1])
    layer.setRenderer(renderer)


def style_field(layer: core.QgsVectorLayer, field: str) -> None:
    request = core.QgsFeatureRequest().setSubsetOfAttributes([field], layer.fields())
    # NULL is a QVariant in Qt 5 and None in Qt 6.
    values = [row[field] for row in layer.getFeatures(request) if isinstance(row[field], (int, float))]
    stops, _, ramp = scale_for(field, values)
    # The outer classes widen to take every feature, since one in no class is not drawn.
    edges = [min([stops[0], *values]), *stops[1:-1], max([stops[-1], *values])]
    classes, last = [], len(stops) - 2
    for index in range(last + 1):
        symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(ramp.color(index / last if last else 0.5))
        low, high = stops[index : index + 2]
        text = f"{label(low)} to {label(high)}"
        if edges[index] < low:
            text = f"up to {label(high)}"
        elif edges[index + 1] > high:
            text = f"above {label(low)}"
        classes.append(core.QgsRendererRange(edges[index], edges[index + 1], symbol, text))
    renderer = core.QgsGraduatedSymbolRenderer(field, classes)
    renderer.setSourceColorRamp(ramp.clone())
    layer.setRenderer(renderer)
