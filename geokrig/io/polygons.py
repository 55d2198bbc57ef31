"""Polygons to average over, or to mask with."""

from __future__ import annotations

from typing import Any

from .files import existing_file


def read_polygons(source: Any, *, crs: Any = None, layer: str | None = None) -> Any:
    import geopandas
    import shapely

    if isinstance(source, shapely.Geometry):
        source = geopandas.GeoSeries([source])
    if isinstance(source, geopandas.GeoSeries):
        source = geopandas.GeoDataFrame(geometry=source)
    if not isinstance(source, geopandas.GeoDataFrame):
        source = geopandas.read_file(existing_file(source), layer=layer)
    return source.set_crs(crs) if source.crs is None and crs is not None else source
