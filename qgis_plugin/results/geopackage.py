"""A result in a GeoPackage that holds other layers too."""

from __future__ import annotations

import os

from osgeo import gdal, ogr
from qgis.core import QgsDataSourceUri, QgsProcessingException

_NEWEST_RESULT = """SELECT table_name FROM gpkg_contents
    WHERE description = 'Written by geokrig' AND (SELECT count(*) FROM gpkg_contents) > 1
    ORDER BY last_change DESC"""


def source_of(path: str) -> str:
    """The path alone, unless QGIS would take that for another layer."""
    package = ogr.Open(path) if path.lower().endswith(".gpkg") else None
    if package is None:
        return path
    rows = package.ExecuteSQL(_NEWEST_RESULT)
    names = [row.GetField(0) for row in rows]
    package.ReleaseResultSet(rows)
    return f"{path}|layername={names[0]}" if names else path


def named_table(destination: str) -> tuple[str, str] | None:
    """The file and the table of ogr:dbname='FILE' table="NAME" (geom), or of FILE|layername=NAME."""
    file, _, table = destination.partition("|layername=")
    if destination.startswith("ogr:"):
        address = QgsDataSourceUri(destination[4:])
        file, table = address.database(), address.table()
    elif not table:
        return None
    if not (table and file.lower().endswith(".gpkg")):
        raise QgsProcessingException(f"{destination} is no table of a GeoPackage. Name one, or a file.")
    return os.path.abspath(os.path.expanduser(file)), table


def first_table(path: str) -> str:
    package = ogr.Open(path)
    return package.GetLayer(0).GetName() if package and package.GetLayerCount() else ""


def copy_to_table(source: str, file: str, table: str) -> None:
    """It replaces a table of that name, as QGIS's own algorithms do, and leaves the others."""
    mode = "overwrite" if os.path.exists(file) else None
    try:
        gdal.ErrorReset()
        if not gdal.VectorTranslate(file, source, format="GPKG", accessMode=mode, layerName=table):
            raise OSError(gdal.GetLastErrorMsg())
    except (OSError, RuntimeError) as error:
        raise QgsProcessingException(
            f"The table {table} cannot be written to {file} ({error}). Until QGIS closes, the result is in "
            f"{source}."
        ) from None
