"""Points and polygons as Python programs hold them: rows of numbers, named columns, or geometries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, first_few, warn
from ..model.axes import coordinate_pairs
from ..model.crs import is_lonlat, wgs84
from ..model.frame import Frame
from ..model.model import ModelSpec, columns_among
from ..model.observations import floats

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame


def as_table(target: Any, frame: Frame, model: ModelSpec) -> GeoDataFrame:
    """Coordinates go by their names if they have any, and otherwise by their order.

    Of a plain table only the columns that the model reads are kept.
    """
    import geopandas

    if isinstance(target, geopandas.GeoDataFrame) and target.active_geometry_name in target.columns:
        return target
    if isinstance(target, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=target)
    table = named_frame(target)
    if table is None:
        table = unnamed_frame(target, frame.vertical)
        if isinstance(table, geopandas.GeoDataFrame):
            return table if table.crs or frame.crs is None else table.set_crs(frame.crs)
        return geopandas.GeoDataFrame(geometry=_points(floats(table), frame), crs=frame.crs)
    geographic = is_lonlat(frame.crs)
    pairs = coordinate_pairs(table.columns)
    pairs = [pair for pair in pairs if (pair.kind == "degrees") == geographic] or pairs
    if len(pairs) > 1:
        raise GeokrigError(
            f"The coordinates could be {first_few(f'{pair.x} and {pair.y}' for pair in pairs)}. Give a "
            "table with one pair."
        )
    names = [pairs[0].x, pairs[0].y]
    if frame.vertical:
        rest = [name for name in table.columns if name not in names]
        heights = [name for name in rest if str(name).casefold() == "z"] or rest
        if len(heights) != 1:
            raise GeokrigError("The observations have a z, so each target point needs one. Add a column z.")
        names += heights
    try:
        numbers = floats(table[names])
    except (TypeError, ValueError):
        raise GeokrigError(f"{first_few(names)} hold something other than numbers. Give numbers.") from None
    degrees = pairs[0].kind == "degrees" and not (np.abs(numbers[:, :2]) > 360).any()
    crs = wgs84() if degrees and not geographic and frame.crs is not None else frame.crs
    kept = table[columns_among(model, table.columns)]
    return geopandas.GeoDataFrame(kept.reset_index(drop=True), geometry=_points(numbers, frame), crs=crs)


def _points(numbers: Array, frame: Frame) -> Array:
    import shapely

    points = np.asarray(shapely.points(numbers))
    points[np.isnan(numbers[:, : 2 + frame.vertical]).any(axis=1)] = None
    return points


def named_frame(source: Any) -> DataFrame | None:
    """A DataFrame, if the source has columns or labels that name the coordinates."""
    import pandas as pd

    if hasattr(source, "dims") and getattr(source, "ndim", 0) in (1, 2):
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        source = source.head(1000).to_dict()  # perhaps one row of a table
    elif isinstance(source, list | tuple) and len(source) in (2, 3):
        source = {getattr(axis, "name", None): axis for axis in source}
    elif isinstance(source, np.ndarray):
        source = {name: source[name] for name in source.dtype.names or ()}
    elif hasattr(source, "columns") and not isinstance(source, pd.DataFrame):
        source = {name: source[name] for name in source.columns if isinstance(name, str)}
    if not isinstance(source, dict | pd.DataFrame) or not coordinate_pairs(source):
        return None
    try:
        if isinstance(source, dict):
            return pd.DataFrame({name: np.atleast_1d(column) for name, column in source.items()})
    except ValueError:
        raise GeokrigError("The targets' columns differ in shape. Give each one number a point.") from None
    return source


def unnamed_frame(source: Any, vertical: bool) -> DataFrame:
    """Geometries as a GeoDataFrame, or rows of numbers as the columns x, y and perhaps z."""
    import geopandas
    import pandas as pd
    import shapely

    try:
        items = np.atleast_1d(np.asarray(source))
        if items.dtype == object and items.ndim == 1 and shapely.is_valid_input(items).all():
            return geopandas.GeoDataFrame(geometry=list(items), crs=getattr(source, "crs", None))
        rows = pd.DataFrame(np.atleast_2d(items)) if items.dtype == object else source
        numbers = np.atleast_2d(floats(rows))
    except (TypeError, ValueError):
        raise GeokrigError(
            f"A {type(source).__name__} cannot be a target. Give a row (x, y) of numbers for each point, a "
            "GeoDataFrame of points or polygons, or a Grid. For a file, use krige(..., at=) or "
            "krige(..., blocks=)."
        ) from None
    remedy = "For a list of x and one of y, give numpy.column_stack([xs, ys])."
    if numbers.ndim != 2 or numbers.shape[1] not in (2, 3):
        raise GeokrigError(
            f"The points have shape {numbers.shape}. Give a row (x, y) or (x, y, z) for each. {remedy}"
        )
    like_axes = isinstance(source, tuple) and not isinstance(source[0], tuple)
    if len(numbers) == 2 + vertical and (like_axes or numbers.shape == (2, 3)):
        first = ", ".join(f"{number:g}" for number in numbers[0, : len(numbers)])
        warn(f"The targets are read as {len(numbers)} rows, the first of them the point ({first}). {remedy}")
    return pd.DataFrame(numbers, columns=list("xyz"[: numbers.shape[1]]))
