"""Layers as files for the library, holding what QGIS shows: selections, filters, joins and edits."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

from qgis import core

from .. import enums
from ..engine.child import stop_if_cancelled
from .job import Job

_WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz", *_WORKBOOKS)


def is_table_file(value: Any) -> bool:
    return isinstance(value, str) and value.lower().endswith(_TABLES) and os.path.isfile(value)


def layer_of(job: Job, name: str) -> tuple[Any, bool]:
    """The layer behind a parameter, if there is one, and whether the parameter takes all of its features."""
    value, whole = job.parameters.get(name), True
    if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        limited = value.selectedFeaturesOnly or value.featureLimit != -1
        value, whole = value.source, not (limited or getattr(value, "filterExpression", ""))
    return job.algorithm.parameterAsVectorLayer({name: value}, name, job.context), whole


def file_of(layer: core.QgsMapLayer) -> tuple[str, str]:
    """A layer's path and its name in that file. Either may be empty."""
    parts = core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = parts.get("path") or ""
    return path, parts.get("layerName") or "" if path.lower().endswith((".gpkg", *_WORKBOOKS)) else ""


def is_as_saved(layer: core.QgsMapLayer, observed: bool) -> bool:
    """Whether the library may read the layer's own file, in place of a copy.

    It knows encodings, title rows and decimal commas better than QGIS does, and a report can then name a
    file that lasts. Targets with geometry are always copied, so that they keep every field that QGIS shows.
    """
    provider, (path, name) = layer.dataProvider(), file_of(layer)
    joined = layer.fields().names() != provider.fields().names()
    changed = layer.subsetString() or layer.isModified() or joined
    if changed or layer.providerType() != "ogr" or (name and not observed):
        return False
    if not layer.isSpatial():
        return is_table_file(path)
    # A Shapefile's other names depend on the encoding chosen in QGIS.
    plain = "".join(layer.fields().names()).isascii() and layer.source() in (path, f"{path}|layername={name}")
    known = path.lower().endswith((".gpkg", ".shp", ".geojson")) and os.path.isfile(path)
    return observed and plain and known and layer.crs() == provider.crs()


def feature_file(job: Job, source: Any) -> str:
    path = job.scratch_file(source.sourceName(), ".gpkg")
    job.exports.append(partial(_write_features, source, path, job.context.transformContext()))
    return path


def _write_features(source: Any, path: str, transforms: Any, feedback: Any) -> None:
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "features", "UTF-8"
    # Under their usual names these two would clash with fields, such as a fid that repeats after a merge.
    options.layerOptions = ["FID=exported_fid", "GEOMETRY_NAME=exported_geometry", "SPATIAL_INDEX=NO"]
    fields = core.QgsFields()
    for field in source.fields():  # the writer would round each value to its field's declared precision
        fields.append(core.QgsField(field.name(), field.type(), subType=field.subType()))
    writer = core.QgsVectorFileWriter.create(
        path, fields, source.wkbType(), source.sourceCrs(), transforms, options
    )
    try:
        # The library repairs invalid rings, and says so.
        features = source.getFeatures(core.QgsFeatureRequest(), enums.SKIP_VALIDITY_CHECKS)
        for count, feature in enumerate(features):
            if not writer.addFeature(feature):
                break
            if count % 1000 == 0:  # by judgement: often enough for Cancel, at no cost to the copy
                stop_if_cancelled(feedback)
        fault = writer.errorMessage()
    finally:
        del writer  # which closes the file
    if fault:
        raise core.QgsProcessingException(f"The layer {source.sourceName()} could not be copied: {fault}")


def raster_file(job: Job, layer: core.QgsMapLayer) -> str:
    """The layer's own file, unless it has none or QGIS overrides its CRS or nodata."""
    provider = layer.dataProvider()
    job.sources.append(layer.source())
    as_saved = layer.crs() == provider.crs() and not provider.userNoDataValues(1)
    if layer.providerType() == "gdal" and os.path.isfile(layer.source()) and as_saved:
        return os.path.abspath(layer.source())
    if not provider.xSize():
        raise core.QgsProcessingException(
            f"The layer {layer.name()} has no fixed grid of values. Export the part you need as a GeoTIFF."
        )
    path, pipe = job.scratch_file(layer.name(), ".tif"), core.QgsRasterPipe()
    nuller = core.QgsRasterNuller()
    nuller.setNoData(1, provider.userNoDataValues(1))
    pipe.set(provider.clone())
    pipe.insert(1, nuller)
    grid = provider.xSize(), provider.ySize(), provider.extent(), layer.crs(), job.context.transformContext()
    name = os.path.basename(path)

    def write(feedback: Any) -> None:
        if core.QgsRasterFileWriter(path).writeRaster(pipe, *grid) != enums.RASTER_WRITTEN:
            raise core.QgsProcessingException(
                f"The raster {name} could not be copied. Export it as a GeoTIFF."
            )
        feedback.pushWarning(
            f"{name} is a copy that lasts until QGIS closes. If a saved model or state is to use that raster "
            "later, export it as a GeoTIFF and choose that."
        )

    job.exports.append(write)
    return path
