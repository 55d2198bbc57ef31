"""Polygons where longitudes wrap. Their edges are straight in their own coordinates, as in any GIS."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from ..arrays import Array
from ..messages import warn
from ..model.crs import full_turn, is_lonlat, reproject, wrap_longitude
from ..model.frame import central_longitude

if TYPE_CHECKING:
    from pyproj import CRS

_STEPS = 200  # across an area: short enough to follow the bend of a straight edge in another CRS


def rejoined(geometries: Array, crs: CRS | None) -> Array:
    """The same ground, with the parts that were split at the seam of the longitudes put side by side."""
    if not is_lonlat(crs):
        return geometries
    turn, bounds, geometries = full_turn(crs), shapely.bounds(geometries), geometries.copy()
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > turn / 2):
        area = geometries[index]
        _warn_of_long_edges(area, turn)
        x = shapely.get_coordinates(densified(area))[:, 0]
        centre = central_longitude(x, crs)
        if np.ptp(wrap_longitude(x, centre, crs)) < np.ptp(x) - 2 * turn / _STEPS:
            geometries[index] = renumbered(area, centre, crs)
    return geometries


def renumbered(area: BaseGeometry, centre: float, crs: CRS | None) -> BaseGeometry:
    """The same ground, numbered within half a turn of `centre`, and cut if it crosses the far side."""
    turn = full_turn(crs)
    first, last = np.round((np.array(area.bounds[::2]) - centre) / turn + [1e-12, -1e-12])
    band = shapely.box(centre - turn / 2, -turn, centre + turn / 2, turn)
    copies = [translate(area, -turns * turn) for turns in np.arange(first, last + 1)]
    return copies[0] if first == last else valid_union(shapely.intersection(_valid(np.array(copies)), band))


def reprojected(area: BaseGeometry, source: CRS | None, crs: CRS | None) -> BaseGeometry | None:
    """The area in another CRS, or None if that cannot map it."""
    area = densified(area)
    if is_lonlat(source):  # a world map tears at the antimeridian, so nothing may run across it
        area = renumbered(area, 0.0, source)
    area = shapely.transform(area, lambda xy: np.column_stack(reproject(xy[:, 0], xy[:, 1], source, crs)))
    if not np.isfinite(area.bounds).all():
        return None
    if not is_lonlat(crs):
        return valid_union(area)
    parts = shapely.get_parts(area)
    for index in np.flatnonzero(np.ptp(shapely.bounds(parts)[:, ::2], axis=1) > full_turn(crs) / 2):
        shell, *holes = (_enclosed(ring, crs) for ring in shapely.get_rings(parts[index]))
        parts[index] = shell.difference(shapely.union_all(holes))
    return valid_union(parts)


def densified(area: BaseGeometry) -> BaseGeometry:
    return shapely.segmentize(area, np.ptp(np.reshape(area.bounds, (2, 2)), axis=0).max() / _STEPS)


def valid_union(parts: BaseGeometry | Array) -> BaseGeometry:
    """One geometry, without the lines and points that have no area."""
    parts = shapely.get_parts(_valid(parts))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _valid(parts: BaseGeometry | Array) -> Array:
    return shapely.make_valid(np.atleast_1d(np.asarray(parts)), method="structure", keep_collapsed=False)


def _enclosed(ring: BaseGeometry, crs: CRS | None) -> BaseGeometry:
    """What a ring of short edges encloses, though its longitudes jump at the seam or go round a pole."""
    (x, y), turn = shapely.get_coordinates(ring).T, full_turn(crs)
    x = np.unwrap(x, period=turn)
    if abs(x[-1] - x[0]) > turn / 2:
        x, y = np.append(x, x[[-1, 0]]), np.append(y, [np.copysign(turn / 4, y.mean())] * 2)
    return renumbered(_valid(shapely.Polygon(np.column_stack([x, y])))[0], 0.0, crs)


def _warn_of_long_edges(area: BaseGeometry, turn: float) -> None:
    """An edge of a whole turn is a parallel. One of nearly that was most likely meant to cross the seam."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(area)), return_index=True)
    steps = np.abs(np.diff(corners[:, 0])) * (np.diff(ring) == 0) / turn
    for edge in np.flatnonzero((steps > 0.75) & (steps < 1 - 1e-6))[:1]:
        west, east = np.sort(corners[edge : edge + 2, 0])
        warn(
            f"A polygon has an edge from longitude {west:g} to {east:g}, which is taken the long way round "
            f"the Earth. For the short way, write {west:g} as {west + turn:g}, or {east:g} as "
            f"{east - turn:g}, or split the polygon."
        )
