"""The Cartesian space in which distances are measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .crs import DEGREES, METRES, reproject, split_length, unit_size, wgs84, wrap_longitude

if TYPE_CHECKING:
    from pyproj import CRS

_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MOST_SCALE_ERROR = 0.01


@dataclass(frozen=True)
class Frame:
    """A plane in the units of its CRS or, when `curved`, the Earth's surface in metres.

    Positions have the axes (x, y) on a plane, and (east, north, up) from `origin` on the Earth, where
    distance is the chord: that keeps every covariance valid at any extent. A z axis comes last.
    """

    crs: CRS | None
    origin: tuple[float, float]
    curved: bool = False
    vertical: bool = False

    @classmethod
    def around(cls, x: Array, y: Array, crs: CRS | None, vertical: bool = False) -> Frame:
        if crs is None or (crs.is_projected and _scale_error(x, y, crs) <= _MOST_SCALE_ERROR):
            return cls(crs, (_middle(x), _middle(y)), False, vertical)
        longitude, latitude = reproject(x, y, crs, _lonlat(crs))
        # Rounded, so that north stays put when a few observations are added.
        centre = round(2 * central_longitude(longitude)) / 2, round(2 * _middle(latitude)) / 2
        return cls(crs, centre, True, vertical)

    @property
    def unit(self) -> str:
        """The unit of lengths; "" when there is no CRS."""
        if self.crs is None:
            return ""
        return "m" if self.curved or unit_size(self.crs) == 1 else self.crs.axis_info[0].unit_name

    def position(self, x: Array, y: Array, z: Array | None = None, crs: CRS | None = None) -> Array:
        """Place coordinates, which are in `crs` or else the frame's own. The result is (axes, ...)."""
        if self.curved:
            source = crs or self.crs
            axes = _east_north_up(*reproject(x, y, source, _lonlat(self.crs)), *self.origin)
        else:
            x, y = reproject(x, y, crs, self.crs)
            axes = [x - self.origin[0], y - self.origin[1]]
        if self.vertical:
            if z is None:
                raise GeokrigError("The observations have a z, so the target needs one too. Give it a z.")
            axes.append(z)
        return np.stack(axes)

    def length(self, name: str, value: float | str) -> float:
        """A length such as 400 or "10km", in the frame's units. With no CRS those are taken as metres."""
        number, unit = split_length(name, value)
        if unit in DEGREES:
            raise GeokrigError(
                f"{name} is {value!r}, but it is a distance on the ground. Give it in m or km."
            )
        if not unit:
            return number
        return number * METRES[unit] / (1.0 if self.curved or self.crs is None else unit_size(self.crs))


def central_longitude(longitude: Array) -> float:
    """The middle of the shortest span that holds every longitude, across the antimeridian if need be."""
    ordered = np.sort(np.ravel(longitude) % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(np.argmax(gaps))
    return float(wrap_longitude(ordered[widest] + gaps[widest] / 2 + 180, 0.0))


def _middle(values: Array) -> float:
    return float(values.min() + values.max()) / 2


def _lonlat(crs: CRS | None) -> CRS:
    """Longitude and latitude in degrees, on the same datum where that avoids a transformation."""
    return crs if crs is not None and crs.is_geographic and unit_size(crs) == 1 else wgs84()


def _east_north_up(longitude: Array, latitude: Array, origin_east: float, origin_north: float) -> list[Array]:
    def meridian_plane(degrees: Array | float) -> tuple[Array, Array]:
        sine = np.sin(np.radians(degrees))
        radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
        return radius * np.cos(np.radians(degrees)), radius * (1 - _ECCENTRICITY_SQUARED) * sine

    turn = np.radians(longitude - origin_east)
    from_axis, along_axis = meridian_plane(latitude)
    origin_from_axis, origin_along_axis = meridian_plane(origin_north)
    outward, upward = from_axis * np.cos(turn) - origin_from_axis, along_axis - origin_along_axis
    sine, cosine = np.sin(np.radians(origin_north)), np.cos(np.radians(origin_north))
    return [from_axis * np.sin(turn), cosine * upward - sine * outward, cosine * outward + sine * upward]


def _scale_error(x: Array, y: Array, crs: CRS) -> float:
    """How far a step on the map differs from the step on the ground, at the outermost points."""
    outermost = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    step = 10 / unit_size(crs)
    east, north = x[outermost] + [[0], [step], [0]], y[outermost] + [[0], [0], [step]]
    with np.errstate(invalid="ignore"):
        ground = np.stack(_east_north_up(*reproject(east, north, crs, _lonlat(crs)), 0.0, 0.0))
    if not np.isfinite(ground).all():
        raise GeokrigError(f"Some points lie outside the area that {crs.name} can map. Check --crs.")
    jacobians = (ground[:, 1:] - ground[:, :1]).T / 10
    return float(np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max())
