"""Polygons to average over, or to mask with."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import CrsLike
from ..arrays import Array
from ..messages import GeokrigError, warn
from ..model.crs import as_crs
from .reading.files import existing_file
from .reading.reference import target_crs
from .reading.table import listed_rows
from .reading.vectors import declared_crs, framed, geometry_name, read_vector

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7  # shapely's type ids


def read_polygons(
    source: Any, *, crs: CrsLike | None = None, layer: str | None = None, encoding: str | None = None
) -> GeoDataFrame:
    """Valid, flat polygons with their attributes, a row for each feature. `crs` is only a fall-back."""
    import geopandas
    import shapely

    name, frame = _frame(source, layer, encoding)
    shapes = np.array(frame.geometry.array, object)
    vertices = int(shapely.get_num_coordinates(shapes).sum())
    limits.require_at_most(vertices, limits.POLYGON_VERTICES, f"vertices in {name}", "Simplify the polygons.")
    shapes[shapely.is_missing(shapes) | shapely.is_empty(shapes)] = shapely.Polygon()
    shapes = _only_polygons(name, shapely.force_2d(shapes))

    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    broken = np.bincount(owners, ~np.isfinite(corners).all(axis=1)) > 0
    if broken.any():
        raise GeokrigError(
            f"A coordinate is missing or infinite in {_listed(broken)} of {name}. Mend or remove them."
        )
    found = target_crs(name, corners[:, 0], corners[:, 1], declared_crs(frame), as_crs(crs))

    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        reason = shapely.is_valid_reason(shapes[invalid][0])
        # "structure" joins overlapping parts, where the default would cut the overlap out.
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        warn(f"Invalid rings in {_listed(invalid)} of {name} were repaired ({reason}).")
    empty = shapely.is_empty(shapes)
    if empty.all():
        raise GeokrigError(f"There is no polygon with an area in {name}. Give at least one.")
    if empty.any():
        shapes[empty] = shapely.Polygon()
        warn(f"There is no area in {_listed(empty)} of {name}. Those rows are kept, with empty results.")
    result = frame.copy()
    result[geometry_name(frame)] = geopandas.array.from_shapely(shapes)
    return result.set_crs(found, allow_override=True)


def _listed(chosen: Array) -> str:
    return listed_rows(np.flatnonzero(chosen) + 1, "feature")


def _frame(source: Any, layer: str | None, encoding: str | None) -> tuple[str, Any]:
    name = "the polygons"
    if isinstance(source, str | os.PathLike):
        path = existing_file(source)
        name, source = path.name, read_vector(path, layer, "Polygon", encoding)
    source = framed(source)
    if geometry_name(source) is None:
        raise GeokrigError(
            f"There is no geometry in {name}. Give a vector file, a GeoDataFrame or a shapely polygon."
        )
    return name, source


def _only_polygons(name: str, shapes: Array) -> Array:
    import shapely

    # Clipping leaves collections of polygons with stray lines, which have no area to lose.
    for index in np.flatnonzero(shapely.get_type_id(shapes) == _COLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[index]))
        areas = parts[shapely.get_type_id(parts) == _POLYGON]
        if len(areas) and (shapely.get_type_id(parts) != _COLLECTION).all():
            shapes[index] = shapely.multipolygons(areas)
    wrong = ~np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON))
    if wrong.any():
        raise GeokrigError(
            f"Expected polygons in {name}, but found a {shapes[wrong][0].geom_type} "
            f"({_listed(wrong)}). Give polygons; points belong with `at`."
        )
    return shapes
