"""Coordinate reference systems and lengths with units. x is always east or longitude."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .checks import positive

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "mi": 1609.344}
DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}


def as_crs(value: Any) -> CRS | None:
    if value is None:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(value)
    except CRSError:
        raise GeokrigError(f"{value!r} is not a known CRS. Give a code such as EPSG:4326, or WKT.") from None
    if crs.is_engineering:
        return None
    if not (crs.is_geographic or crs.is_projected):
        raise GeokrigError(f"{crs.name} is not a map CRS. Give a projected or a longitude/latitude one.")
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


@lru_cache(maxsize=1)
def wgs84() -> CRS:
    from pyproj import CRS

    return CRS("EPSG:4326")


def crs_name(crs: CRS | None) -> str:
    if crs is None:
        return "no CRS"
    code = crs.to_authority(min_confidence=90)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer | None:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if CRS(source).equals(CRS(target), ignore_axis_order=True):
        return None
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise GeokrigError(
            f"There is no transformation from {CRS(source).name} to {CRS(target).name}. Check each CRS."
        ) from None


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Coordinates with no CRS are taken to be in the other's."""
    return first is None or second is None or _transformer(first.srs, second.srs) is None


def reproject(x: Array, y: Array, source: CRS | None, target: CRS | None) -> tuple[Array, Array]:
    transformer = None if source is None or target is None else _transformer(source.srs, target.srs)
    if transformer is None:
        return x, y
    # pyproj takes an array of one element for a scalar, so those go as lists.
    flat: list[Any] = [np.ravel(axis).tolist() if np.size(x) == 1 else np.ravel(axis) for axis in (x, y)]
    east, north = transformer.transform(flat[0], flat[1])
    return np.reshape(east, np.shape(x)), np.reshape(north, np.shape(y))


def unit_size(crs: CRS) -> float:
    """One unit of the CRS, in metres if it is projected and in degrees if not."""
    factor = crs.axis_info[0].unit_conversion_factor
    return round(math.degrees(factor), 12) if crs.is_geographic else factor


def wrap_longitude(longitude: Array, centre: float) -> Array:
    """The same meridians, numbered within 180 degrees of `centre`."""
    return longitude - 360 * np.round((longitude - centre) / 360)


def split_length(name: str, value: float | str) -> tuple[float, str]:
    """`"500m"` as (500, "m"). A bare number has the unit ""."""
    if not isinstance(value, str):
        return positive(name, value), ""
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z]*)\s*", value.lower())
    if not match or match[2] not in ("", *METRES, *DEGREES):
        units = ", ".join([*METRES, *DEGREES])
        raise GeokrigError(f"{name} is {value!r}. Give a number, alone or with one of these units: {units}.")
    return positive(name, match[1]), match[2]
