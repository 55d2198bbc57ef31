"""Which CRS a set of coordinates is in, and the signs that it is the wrong one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, warn
from ...model.axes import words_of
from ...model.crs import crs_name, same_crs, wgs84
from ...model.observations import require_valid_degrees
from .places import Places, within_area

if TYPE_CHECKING:
    from pyproj import CRS


def observed_crs(name: str, places: Places, own: CRS | None, given: CRS | None) -> CRS | None:
    """`crs` outranks the file's own CRS, because that is how a wrong one is mended."""
    x, y = places.usable_xy
    if places.in_degrees and not (given is not None and given.is_geographic):
        if given is not None and _could_be_degrees(x, y):
            raise GeokrigError(
                f"In {name}, {' and '.join(places.columns)} are degrees, but `crs` is the projected "
                f"{crs_name(given)}. Drop `crs`; `grid_crs` sets the CRS of the map."
            )
        return given or (own if own is not None and own.is_geographic else wgs84())
    if given is not None and not same_crs(own, given):
        warn(
            f"The CRS of {name} is {crs_name(own)}. Its coordinates are taken to be in {crs_name(given)} "
            "instead, as `crs` says; they are not reprojected."
        )
    crs = given or own
    if (crs is None or not crs.is_geographic) and _look_like_degrees(x, y):
        reading = "plane coordinates" if crs is None else crs_name(crs)
        warn(
            f"The coordinates in {name} look like degrees, but are taken as {reading}. If they are longitude "
            "and latitude, give `crs=EPSG:4326`."
        )
    if crs is not None:
        _warn_of_axis_order(name, places, crs)
    return crs


def target_crs(name: str, x: Array, y: Array, own: CRS | None, fallback: CRS | None) -> CRS | None:
    """A target's own CRS, unless that claims degrees for numbers that cannot be, as GeoJSON often does."""
    crs = own or fallback
    if crs is not None and crs.is_geographic and np.abs([x, y]).max(initial=0) > 400:
        if fallback is not None and fallback.is_geographic:
            raise GeokrigError(
                f"The coordinates in {name} look like projected numbers, not degrees. Save it as a "
                "GeoPackage with its projected CRS."
            )
        reading = "the plane of the observations" if fallback is None else crs_name(fallback)
        warn(f"The coordinates in {name} are declared as degrees but cannot be. They are taken as {reading}.")
        return fallback
    if own is None and fallback is not None and not fallback.is_geographic and _look_like_degrees(x, y):
        warn(
            f"The coordinates in {name} look like degrees, but are taken as {crs_name(fallback)}. If they "
            "are degrees, name the columns lon and lat, or give the file a CRS."
        )
    try:
        require_valid_degrees(x, y, crs)
    except GeokrigError as error:
        raise GeokrigError(f"{name}: {error}") from None
    return crs


def _could_be_degrees(x: Array, y: Array) -> bool:
    return bool(len(x)) and np.abs(x).max() <= 360 and np.abs(y).max() <= 180


def _look_like_degrees(x: Array, y: Array) -> bool:
    """In range, and unlike a local grid: not round numbers, and not spreading out from near the origin."""
    if not _could_be_degrees(x, y) or min(np.abs(x).max(), np.abs(y).max()) > 90:
        return False
    from_origin = all(abs(axis.min()) <= 0.25 * np.ptp(axis) for axis in (x, y))
    return not from_origin and bool((x % 1).any() or (y % 1).any())


def _warn_of_axis_order(name: str, places: Places, crs: CRS) -> None:
    x, y = places.usable_xy
    if crs.is_geographic:
        if not within_area(crs, x, y) and within_area(crs, y, x):
            warn(f"The points in {name} lie outside {crs.name}. Longitude and latitude look swapped.")
    elif places.columns and "x" in words_of(places.columns[0]):
        first = crs.axis_info[0]
        if (first.abbrev.upper(), first.direction) == ("X", "north"):
            east, north = places.columns
            warn(
                f"Surveyors using {crs.name} write the northing as X, but {east} is read as the easting. "
                f"If it is the northing, give `x={north}` and `y={east}`."
            )
