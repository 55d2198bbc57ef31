"""Finding the result in a GeoPackage that holds other layers too."""

from __future__ import annotations

from osgeo import ogr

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
