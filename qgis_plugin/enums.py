"""The enum members whose spelling differs between QGIS 3.22 and 4."""

from __future__ import annotations

from operator import attrgetter
from typing import Any

from qgis import core


def _member(newer: str, older: str) -> Any:
    try:
        return attrgetter(newer)(core.Qgis)
    except AttributeError:
        return attrgetter(older)(core)


ADVANCED = _member("ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.FlagAdvanced")
HIDDEN = _member("ProcessingParameterFlag.Hidden", "QgsProcessingParameterDefinition.FlagHidden")
DOUBLE = _member("ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Double")
INTEGER = _member("ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Integer")
POINTS = _member("ProcessingSourceType.VectorPoint", "QgsProcessing.TypeVectorPoint")
POLYGONS = _member("ProcessingSourceType.VectorPolygon", "QgsProcessing.TypeVectorPolygon")
POINT_LAYERS = _member("LayerFilter.PointLayer", "QgsMapLayerProxyModel.PointLayer")
ANY_GEOMETRY = _member("ProcessingSourceType.VectorAnyGeometry", "QgsProcessing.TypeVectorAnyGeometry")
TABLES = _member("ProcessingSourceType.Vector", "QgsProcessing.TypeVector")
RASTERS = _member("ProcessingSourceType.Raster", "QgsProcessing.TypeRaster")
SKIP_VALIDITY_CHECKS = _member(
    "ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks",
)
RASTER_WRITTEN = _member("RasterFileWriterResult.Success", "QgsRasterFileWriter.NoError")
WKT2 = _member("CrsWktVariant.Preferred", "QgsCoordinateReferenceSystem.WKT_PREFERRED")
