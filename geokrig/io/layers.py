"""Shapes of any kind that a covariate comes from: a file, a GeoDataFrame or shapely geometries."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..arrays import Array
from ..messages import GeokrigError, warn
from ..model.files import file_and_parts
from ..model.layer import Layer, single_parts
from .points import read_points
from .reading.files import existing_file
from .reading.reference import target_crs
from .reading.table import listed_rows
from .reading.vectors import declared_crs, framed, geometry_name, read_vector

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

VECTOR_SUFFIXES = (
    *(".gpkg", ".parquet", ".shp", ".geojson", ".json", ".fgb", ".gml", ".kml", ".kmz", ".tab", ".mif"),
    *(".gdb", ".sqlite", ".zip", ".dxf", ".gpx"),
)


@dataclass(frozen=True)
class Shapes:
    """The features that have a geometry, as they came. `part` is what followed the file's name."""

    table: GeoDataFrame
    crs: CRS | None
    path: str | None
    title: str | None
    part: str | None

    @property
    def name(self) -> str:
        return os.path.basename(self.path or "the layer")

    @property
    def shapes(self) -> Array:
        return np.array(self.table.geometry.array, object)

    def layer(self, kept: Array | slice = slice(None)) -> Layer:
        import shapely

        from ..targets.longitudes import rejoined

        shapes = shapely.force_2d(self.shapes[kept])
        invalid = ~shapely.is_valid(shapes)
        if (rings := invalid & (shapely.get_dimensions(shapes) == 2)).any():
            features = listed_rows(self.table.index.to_numpy()[kept][rings] + 1, "feature")
            warn(f"Invalid rings in {features} of {self.name} were repaired.")
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
        solid = shapely.get_dimensions(shapes) == 2
        shapes[solid] = rejoined(shapes[solid], self.crs)
        return Layer(shapes, self.crs, self.path, self.title)


def read_shapes(given: object, crs: CRS | None, kind: str = "Shape") -> Shapes:
    """`crs` is only a fall-back. With `kind` "Polygon", a file's only layer of those is the one meant."""
    import shapely

    path = title = part = None
    table = framed(given)
    if isinstance(given, str | os.PathLike):
        file, parts = file_and_parts(given)
        titles = [each.removeprefix("layername=") for each in parts if each.startswith("layername=")]
        parts = [each for each in parts if not each.startswith("layername=")]
        part = parts.pop() if parts and kind == "Polygon" else None
        path, title = str(existing_file(file).absolute()), ":".join(titles + parts) or None
        if path.lower().endswith(VECTOR_SUFFIXES):
            table = read_vector(existing_file(path), title, kind)
        else:
            table = read_points(path, crs=crs, layer=title)
    name = os.path.basename(path or f"the {type(given).__name__}")
    if geometry_name(table) is not None:
        table = table.reset_index(drop=True)
        drawn = np.isin(table.index, single_parts(np.array(table.geometry.array, object))[1])
        if drawn.any() and not drawn.all():
            features = listed_rows(np.flatnonzero(~drawn) + 1, "feature")
            warn(f"There is no geometry in {features} of {name}. Those are left out.")
        table = table[drawn]
    if geometry_name(table) is None or not len(table):
        raise GeokrigError(f"There is no geometry in {name}. Give a vector file, a GeoDataFrame or a shape.")
    x, y = corners = shapely.get_coordinates(table.geometry.array).T
    limits.require_at_most(len(x), limits.POLYGON_VERTICES, f"vertices in {name}", "Simplify or clip it.")
    if not np.isfinite(corners).all():
        raise GeokrigError(f"A coordinate is missing or infinite in {name}. Mend or remove that feature.")
    return Shapes(table, target_crs(name, x, y, declared_crs(table), crs), path, title, part)


def numbers_in(given: object) -> list[float] | None:
    """Those of a text such as "135.2,34.6", or of a sequence of numbers. None for anything else."""
    if isinstance(given, str) and not os.path.exists(given):
        given = re.split(r"\s*[,;]\s*|\s+", given.replace("−", "-").strip("()[] "))
    if not isinstance(given, list | tuple | np.ndarray):
        return None
    try:
        return [float(each) for each in given] or None
    except (TypeError, ValueError):
        return None
