"""Listed points to predict at."""

from __future__ import annotations

from typing import Any

from .files import existing_file


def read_points(
    source: Any,
    *,
    x: Any = None,
    y: Any = None,
    z: Any = None,
    crs: Any = None,
    layer: Any = None,
    encoding: Any = None,
    decimal: Any = None,
) -> Any:
    import geopandas
    import numpy as np
    import pandas

    if isinstance(source, np.ndarray | list):
        source = pandas.DataFrame(source, columns=list("xyz")[: np.shape(source)[1]])
    if not isinstance(source, pandas.DataFrame):
        path = existing_file(source)
        source = pandas.read_csv(path) if path.suffix == ".csv" else geopandas.read_file(path, layer=layer)
    if isinstance(source, geopandas.GeoDataFrame):
        return source
    if "lon" in source:
        x, y, crs = "lon", "lat", 4326
    points = geopandas.points_from_xy(source[x or "x"], source[y or "y"], source[z] if z else None)
    return geopandas.GeoDataFrame(source, geometry=points, crs=crs)
