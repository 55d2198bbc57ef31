"""Listed points to predict at, with every row and column kept."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import CrsLike
from ..arrays import Array
from ..messages import GeokrigError, counted, note, warn
from ..model.crs import as_crs, crs_name, wgs84
from ..model.nodata import USUAL_CODES
from ..targets.coordinates import named_frame, unnamed_frame
from .reading.headers import is_identifier
from .reading.missing import has_code
from .reading.numerals import is_missing, shapes_of
from .reading.places import Places, coordinate_columns, geometry_of, places_of_columns, places_of_geometry
from .reading.reference import target_crs
from .reading.sources import read_table
from .reading.table import Table, listed_rows
from .reading.vectors import geometry_name

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

# A leading zero or plus, or more digits than a float holds, marks a code and not a quantity.
_CODE = re.compile(r"\s*(0\d|\+\d+\s*$|\d{16,}\s*$|\d+E\d+\s*$)", re.IGNORECASE)


def read_points(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: CrsLike | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> GeoDataFrame:
    """Points from a file, a (Geo)DataFrame or an (n, 2 or 3) array.

    `x`, `y`, `z` and `crs` are the settings of the observations, and serve where the source lacks its own.
    """
    import geopandas

    fallback = as_crs(crs)
    if (frame := named_frame(source)) is not None:
        source = frame
    elif isinstance(source, list | tuple) or (hasattr(source, "shape") and not hasattr(source, "iloc")):
        source, x, y = unnamed_frame(source, z is not None), "x", "y"
        z = "z" if z is not None or "z" in source else None
    table = read_table(source, x=x, y=y, layer=layer, encoding=encoding, decimal=decimal)
    places = _places(table, x, y, fallback)
    places.x[(places.x == places.y) & has_code(places.x, USUAL_CODES)] = np.nan
    heights = None if z is None else _heights(table, places, z)
    usable = places.usable if heights is None else places.usable & np.isfinite(heights)
    if not usable.any():
        raise GeokrigError(f"No row of {table.name} has usable coordinates. Check its coordinate columns.")
    if not usable.all():
        warn(
            f"There are no usable coordinates in {counted(int((~usable).sum()), 'row')} of {table.name} "
            f"({listed_rows(table.rows[~usable])}). Those rows are kept, with empty results."
        )
    own = table.crs
    if places.in_degrees:
        # The observations' datum, so that one file given as both is in one place.
        own = fallback if fallback is not None and fallback.is_geographic else wgs84()
    found = target_crs(table.name, places.x[usable], places.y[usable], own, fallback)
    geometry = geopandas.points_from_xy(places.x, places.y, heights, crs=found)
    geometry[~usable] = None  # type: ignore[assignment]
    if places.columns and table.frame is None:
        note(f"In {table.name}, x is {places.columns[0]} and y is {places.columns[1]}; {crs_name(found)}.")
    return _joined(table, places, geometry)


def _places(table: Table, x: str | None, y: str | None, fallback: CRS | None) -> Places:
    if x is None or y is None or not (table.lookup(x) and table.lookup(y)):
        x = y = None
    geometry = geometry_of(table) if x is None else table.geometry
    if geometry is None:
        geographic = fallback is not None and fallback.is_geographic
        columns = coordinate_columns(table, x, y, fallback, prefer_degrees=geographic)
        return places_of_columns(table, *columns, fallback)
    places = places_of_geometry(table, geometry)
    several = np.bincount(places.index) > 1
    if several.any():
        raise GeokrigError(
            f"There are several points in {listed_rows(table.rows[several], 'feature')} of {table.name}, and "
            "a row can hold one result. Split multipart features into single points."
        )
    return places


def _heights(table: Table, places: Places, z: str) -> Array:
    column = None if z == "geometry" else table.lookup(z)
    if column is None and places.z is not None:
        return places.z
    column = column or table.lookup("z")
    if column is None:
        wanted = "z" if z == "geometry" else z
        raise GeokrigError(f"The observations have a z, and {table.name} has none. Add a column {wanted!r}.")
    return table.numbers(column).announced().values


def _joined(table: Table, places: Places, geometry: Any) -> GeoDataFrame:
    import geopandas
    import pandas

    if table.frame is None:
        degrees = places.columns if geometry.crs is not None and geometry.crs.is_geographic else ()
        frame = pandas.DataFrame({name: _typed(table, name, name in degrees) for name in table.columns})
    else:
        active = geometry_name(table.frame)
        frame = pandas.DataFrame(table.frame if active is None else table.frame.drop(columns=active))
    return geopandas.GeoDataFrame(frame.rename(columns={"geometry": "geometry_text"}), geometry=geometry)


def _typed(table: Table, column: str, small: bool) -> Any:
    """The column as numbers if nothing is lost by that, and otherwise as it was written."""
    import pandas

    cells = table.columns[column].tolist()
    shapes = set(shapes_of([cell for cell in cells if isinstance(cell, str)]))
    codes = any(_CODE.match(shape) for shape in shapes)
    # Sample 1.10 is not sample 1.1.
    codes |= is_identifier(column) and table.headed and any("." in shape or "," in shape for shape in shapes)
    if table.is_numeric(column) and (small or not codes):
        try:
            numbers = table.numbers(column, small=small)
        except GeokrigError as error:
            warn(f"{error} The column is kept as text.")
        else:
            unread, limited = np.isnan(numbers.values), numbers.below | numbers.above
            if not limited.any() and all(map(is_missing, table.columns[column][unread])):
                values = numbers.announced().values
                known = values[~unread]
                marked = any(re.search(r"[.,]0+\s*$", shape) for shape in shapes)
                if marked or (known % 1).any() or (np.abs(known) > 2**53).any():
                    return values
                return pandas.array(values, "Int64") if unread.any() else values.astype(np.int64)
    kinds = {type(cell) for cell in cells if cell is not None}
    return cells if len(kinds) <= 1 else [None if cell is None else str(cell) for cell in cells]
