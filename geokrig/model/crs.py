"""Coordinate reference systems and lengths with units. x is always east or longitude."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, warn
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


def _transformer(source: CRS | None, target: CRS | None) -> Transformer | None:
    """None where coordinates need no change."""
    return None if source is None or target is None else _between(source.srs, target.srs)


@lru_cache(maxsize=64)
def _between(source: str, target: str) -> Transformer | None:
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
    return _transformer(first, second) is None


def reproject(x: Array, y: Array, source: CRS | None, target: CRS | None) -> tuple[Array, Array]:
    transformer = _transformer(source, target)
    if transformer is None:
        return x, y
    # pyproj takes an array of one element for a scalar, so those go as lists.
    flat: list[Any] = [np.ravel(axis).tolist() if np.size(x) == 1 else np.ravel(axis) for axis in (x, y)]
    east, north = transformer.transform(flat[0], flat[1])
    return np.reshape(east, np.shape(x)), np.reshape(north, np.shape(y))


def warn_of_ballpark(x: Array, y: Array, source: CRS | None, target: CRS | None) -> None:
    """Where PROJ knows no shift between two datums it applies none. `x` and `y` are places in `source`."""
    transformer = _transformer(source, target)
    if transformer is None or _datums_agree(source, target):
        return
    from pyproj.exceptions import ProjError

    for place in zip(x.tolist(), y.tolist(), strict=True):
        if not np.isfinite(transformer.transform(*place)).all():
            continue
        try:
            chosen = transformer.get_last_used_operation()
        except ProjError:  # PROJ had no choice to make for the place
            chosen = transformer
        if "ballpark geo" in chosen.description.lower():
            names = " and ".join(sorted([crs_name(source), crs_name(target)]))
            warn(
                f"PROJ knows no shift between the datums of {names} here, "
                "so none is applied, and places may be off by tens or hundreds of metres. If that matters, "
                "give the inputs and the grid one datum, or a CRS that states its shift (+towgs84)."
            )
            return


def _datums_agree(*systems: Any) -> bool:
    """Whether no shift is the right one, to a metre or two.

    That is so among the satellite datums, which share WGS 84's axis, and the spheres that weather models and
    MODIS put its coordinates on. A datum with no name is taken for the other if they share an ellipsoid.
    """
    axes = [(crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre) for crs in systems]
    unnamed = any(re.search("unknown|not.specified", crs.datum.name.lower()) for crs in systems)
    return all(major in (minor, 6378137) for major, minor in axes) or (unnamed and math.dist(*axes) < 0.01)


def unit_size(crs: CRS) -> float:
    """One unit of the CRS, in metres if it is projected and in degrees if not."""
    factor = crs.axis_info[0].unit_conversion_factor
    return round(math.degrees(factor), 12) if crs.is_geographic else factor


def is_lonlat(crs: CRS | None) -> bool:
    return crs is not None and crs.is_geographic


def full_turn(crs: CRS | None) -> float:
    """Once round the Earth, in the unit of a geographic CRS: 400 in grads, and with no CRS 360."""
    return 360.0 if crs is None else round(360 / unit_size(crs), 9)


def wrap_longitude(longitude: Array, centre: Array | float, crs: CRS | None = None) -> Array:
    """The same meridians, numbered within half a turn of `centre`. One at just half a turn stays."""
    turn = full_turn(crs)
    return longitude - turn * np.round((longitude - centre) / turn * (1 - 1e-12))


def split_length(name: str, value: float | str) -> tuple[float, str]:
    """`"500m"` as (500, "m"). A bare number has the unit ""."""
    if not isinstance(value, str):
        return positive(name, value), ""
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z]*)\s*", value.lower())
    if not match or match[2] not in ("", *METRES, *DEGREES):
        units = ", ".join([*METRES, *DEGREES])
        raise GeokrigError(f"{name} is {value!r}. Give a number, alone or with one of these units: {units}.")
    return positive(name, match[1]), match[2]
