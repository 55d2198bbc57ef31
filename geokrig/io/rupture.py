"""An earthquake's source, from a ShakeMap rupture, a layer of faults or a hypocentre."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, note
from ..model.crs import reproject, wgs84, wrap_longitude
from ..model.distance import Rupture
from ..model.files import file_and_parts
from ..model.layer import single_parts
from .layers import numbers_in, read_shapes
from .reading.decoding import decode
from .reading.files import existing_file, read_bytes

_DEPTHS = (-10.0, 800.0)  # km: from above the highest summit to below the deepest earthquake
_LONGEST_TRACE = 0.1  # degrees. A straight line of that length sags 2 m under the ground
_MOST_TRIANGLES = 20_000  # by judgement: a detailed slip model has a few thousand
_REMEDY = "Give `earthquake` a ShakeMap rupture, a layer of faults, or LON,LAT,DEPTH_KM."


def as_rupture(given: object) -> Rupture:
    if isinstance(given, Rupture):
        return given
    if (numbers := numbers_in(given)) is not None:
        if len(numbers) != 3:
            raise GeokrigError(f"A hypocentre has three numbers, not {len(numbers)}. {_REMEDY}")
        return checked_rupture([[numbers] * 3], ",".join(f"{number:g}" for number in numbers))
    if isinstance(given, str | os.PathLike):
        path = existing_file(file_and_parts(given)[0])
        if path.suffix.lower() in (".json", ".geojson") and (hypocentre := _hypocentre(path)):
            return checked_rupture([[hypocentre] * 3], path.name)
    return _from_layer(given)


def checked_rupture(triangles: Any, name: str) -> Rupture:
    corners = np.array(triangles, float).reshape(-1, 3, 3)
    longitude, latitude, depth = corners.T
    if not (corners.size and (np.abs(longitude) <= 540).all() and (np.abs(latitude) <= 90).all()):
        raise GeokrigError(
            f"The earthquake {name} lies at no longitude and latitude. Give the longitude first."
        )
    if not ((depth >= _DEPTHS[0]) & (depth <= _DEPTHS[1])).all():
        worst = depth.flat[np.argmax(np.abs(depth))]
        raise GeokrigError(
            f"The earthquake {name} has a depth of {worst:g}. Give it in km, positive downward."
        )
    if len(corners) > _MOST_TRIANGLES:
        raise GeokrigError(
            f"{name} has {len(corners):,} pieces of fault. Keep those that broke, or simplify it."
        )
    return Rupture(tuple(tuple(map(tuple, triangle)) for triangle in corners.tolist()), name)  # type: ignore[misc]


def _hypocentre(path: Path) -> list[float] | None:
    """That of a ShakeMap rupture with no fault, or of a plain record of an event."""
    try:
        data = json.loads(decode(read_bytes(path), path.name).text)
        shapes = [each["geometry"] for each in data.get("features", []) if each["geometry"]]
        if any(each["type"] != "Point" or len(each["coordinates"]) > 2 for each in shapes):
            return None
        event = data.get("metadata", data)
        return [float(event[key]) for key in ("lon", "lat", "depth" if "depth" in event else "depth_km")]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None  # the reader of layers will say what is wrong


def _from_layer(given: object) -> Rupture:
    import shapely

    found = read_shapes(given, wgs84())
    name, parts = found.name, single_parts(found.shapes)[0]
    kinds = shapely.get_dimensions(parts)
    if kinds.max() > 0:  # a point beside a fault is its hypocentre
        parts, kinds = parts[kinds > 0], kinds[kinds > 0]
    elif len(parts) > 1 or not shapely.has_z(parts[0]):
        raise GeokrigError(f"{name} has no fault, and is not one point with a depth. {_REMEDY}")
    heights = shapely.get_coordinates(parts, include_z=True)[:, 2]
    to_km = _depth_factor(np.nan_to_num(heights), name)
    if kinds.max() > 0 and not np.nan_to_num(heights).any():
        note(f"{name} has no depths, so distances are measured to it along the ground.")

    def corners(shape: Any) -> Array:
        x, y, z = shapely.get_coordinates(shape, include_z=True).T
        x, y = reproject(x, y, found.crs, wgs84())
        return np.column_stack([wrap_longitude(x, x[0]), y, np.nan_to_num(z) * to_km])

    triangles = []
    for part, kind in zip(parts, kinds, strict=True):
        if kind == 0:
            triangles.append(corners(part)[None, [0, 0, 0]])
        elif kind == 1:
            triangles.append(_trace(corners(part)))
        else:  # in a ShakeMap rupture each ring is a segment of the fault, not a hole
            triangles += [_surface(corners(ring)) for ring in shapely.get_rings(part)]
    return checked_rupture(np.concatenate(triangles), name)


def _depth_factor(heights: Array, name: str) -> float:
    """ShakeMap has depths in km. A GIS has heights in metres."""
    extreme = heights[np.argmax(np.abs(heights))]
    factor = (1e-3 if abs(extreme) > _DEPTHS[1] else 1.0) * (-1 if extreme < 0 else 1)
    if factor != 1:
        meaning, unit = "height" if factor < 0 else "depth", "km" if factor == -1 else "m"
        note(f"The z of {name} is read as {meaning} in {unit}.")
    return factor


def _trace(corners: Array) -> Array:
    import shapely

    line = shapely.get_coordinates(
        shapely.segmentize(shapely.linestrings(corners), _LONGEST_TRACE), include_z=True
    )
    return np.stack([line[:-1], line[1:], line[1:]], axis=1)


def _surface(ring: Array) -> Array:
    """ShakeMap's rings run along the top edge and back along the bottom. Any other is taken to be flat."""
    import shapely

    half = (len(ring) - 1) // 2
    top, bottom = ring[:half], ring[-2 : half - 1 : -1]
    if len(top) == len(bottom) and half > 1 and (top[:, 2] < bottom[:, 2]).all():
        strips = [top[:-1], top[1:], bottom[1:]], [top[:-1], bottom[1:], bottom[:-1]]
        return np.concatenate([np.stack(each, axis=1) for each in strips])
    local = (ring - ring.mean(axis=0)) * [111 * np.cos(np.radians(ring[0, 1])), 111, 1]  # about km
    flat = local @ np.linalg.svd(local, full_matrices=False)[2][:2].T
    outline = shapely.make_valid(shapely.polygons(flat), method="structure", keep_collapsed=False)
    pieces = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outline)).reshape(-1, 4, 2)[:, :3]
    index = np.linalg.norm(pieces[:, :, None] - flat, axis=3).argmin(axis=2)
    return ring[index] if len(index) else _trace(ring)
