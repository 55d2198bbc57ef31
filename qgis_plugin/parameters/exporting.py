"""Layers as files for the library, holding what QGIS shows: selections, filters, joins and edits."""

from __future__ import annotations

import os
import re
from functools import partial
from typing import Any

from qgis import core

from .. import enums
from ..engine.child import stop_if_cancelled
from .job import Job, scratch_file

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


def unit_of(layer: core.QgsVectorLayer | None, field: str) -> str:
    """What the field's name or alias ends in, as in zinc (mg/kg)."""
    index = -1 if layer is None else layer.fields().indexOf(field)
    names = [field] if layer is None or index < 0 else [layer.attributeDisplayName(index), field]
    return next((found[1] for name in names if (found := re.search(r"[(\[（](.+?)[)\]）]$", name))), "")


def note_as_read(job: Job, layer: core.QgsVectorLayer) -> None:
    """So that no result is written over it, or over a table that is joined to it."""
    layers = [layer, *(join.joinLayer() for join in layer.vectorJoins())]
    read = [file_of(each) for each in layers if each is not None]
    job.tables_read += read
    job.sources += [path for path, _ in read]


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


class Snapshot:
    """The features of a layer or of a parameter's source, for another thread to read."""

    def __init__(self, source: Any) -> None:
        self.name, self.fields = source.sourceName(), source.fields()
        self.kind, self.crs = source.wkbType(), source.sourceCrs()
        if isinstance(source, core.QgsVectorLayer):
            self.features = partial(
                core.QgsVectorLayerFeatureSource(source).getFeatures, core.QgsFeatureRequest()
            )
        else:  # the library repairs invalid rings, and says so
            self.features = partial(source.getFeatures, core.QgsFeatureRequest(), enums.SKIP_VALIDITY_CHECKS)


def feature_file(job: Job, source: Any) -> str:
    path = scratch_file(source.sourceName(), ".gpkg")
    job.exports.append(partial(write_features, Snapshot(source), path, job.context.transformContext()))
    return path


def vector_file(job: Job, layer: core.QgsVectorLayer) -> str:
    """The layer's own file where it can be, because a saved model names it."""
    note_as_read(job, layer)
    if is_as_saved(layer, observed=True):
        path, name = file_of(layer)
        return os.path.abspath(path) + f"|layername={name}" * bool(name)
    _warn_of_copy(job, layer)
    return feature_file(job, layer)


def _warn_of_copy(job: Job, layer: core.QgsMapLayer) -> None:
    warning = (
        f"{layer.name()} is read from a copy that lasts until QGIS closes. If the saved model or state is to "
        "be used later, export the layer to a file and choose that."
    )
    if job.has("OUTPUT" if job.algorithm.command == "fit" else "STATE") and warning not in job.warnings:
        job.warnings.append(warning)


def write_features(source: Snapshot, path: str, transforms: Any, feedback: Any) -> list[int]:
    """Returns the id of each row's feature."""
    ids = []
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "features", "UTF-8"
    # Under their usual names these two would clash with fields, such as a fid that repeats after a merge.
    options.layerOptions = ["FID=exported_fid", "GEOMETRY_NAME=exported_geometry", "SPATIAL_INDEX=NO"]
    fields = core.QgsFields()
    for field in source.fields:  # the writer would round each value to its field's declared precision
        fields.append(core.QgsField(field.name(), field.type(), subType=field.subType()))
    writer = core.QgsVectorFileWriter.create(path, fields, source.kind, source.crs, transforms, options)
    try:
        for count, feature in enumerate(source.features()):
            if not writer.addFeature(feature):
                break
            ids.append(feature.id())
            if count % 1000 == 0:  # by judgement: often enough for Cancel, at no cost to the copy
                stop_if_cancelled(feedback)
        fault = writer.errorMessage()
    finally:
        del writer  # which closes the file
    if fault:
        raise core.QgsProcessingException(f"The layer {source.name} could not be copied: {fault}")
    return ids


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
    path, pipe = scratch_file(layer.name(), ".tif"), core.QgsRasterPipe()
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

    _warn_of_copy(job, layer)
    job.exports.append(write)
    return path
