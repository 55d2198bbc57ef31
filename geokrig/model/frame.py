"""The Cartesian space in which distances are measured."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .crs import (
    DEGREES,
    METRES,
    full_turn,
    is_lonlat,
    reproject,
    split_length,
    unit_size,
    warn_of_ballpark,
    wgs84,
    wrap_longitude,
)

if TYPE_CHECKING:
    from pyproj import CRS

_EQUATORIAL_RADIUS = 6378137.0  # metres. This and the next are WGS 84's
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# By judgement: UTM zones stay planes, and Web Mercator away from the equator does not.
_MOST_SCALE_ERROR = 0.01


@dataclass(frozen=True)
class Frame:
    """A plane in the units of its CRS or, when `curved`, the Earth's surface in metres.

    Positions have the axes (x, y) on a plane, and (east, north, up) from `origin` on the Earth, where
    distance is the chord: that keeps every covariance valid at any extent. A z axis comes last.
    `outermost` is the (x, y) of the observations that lie farthest each way.
    """

    crs: CRS | None
    origin: tuple[float, float]
    curved: bool = False
    vertical: bool = False
    outermost: Array = field(default_factory=lambda: np.empty((2, 0)), compare=False, repr=False)
    _checked: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def around(cls, x: Array, y: Array, crs: CRS | None, vertical: bool = False) -> Frame:
        outermost = np.stack([x, y])[:, [x.argmin(), x.argmax(), y.argmin(), y.argmax()]]
        if crs is None or (crs.is_projected and _scale_error(outermost, crs) <= _MOST_SCALE_ERROR):
            return cls(crs, (_middle(x), _middle(y)), False, vertical, outermost)
        longitude, latitude = reproject(x, y, crs, _lonlat(crs))
        # Rounded, so that north stays put when a few observations are added.
        centre = round(2 * central_longitude(longitude)) / 2, round(2 * _middle(latitude)) / 2
        return cls(crs, centre, True, vertical, outermost)

    def first_check(self, topic: str) -> bool:
        """True once for each topic, so that a warning about these observations is given once."""
        first = topic not in self._checked
        self._checked.add(topic)
        return first

    def meet(self, crs: CRS | None) -> None:
        """Warn if places in that CRS cannot be matched well with the observations."""
        if crs is None or not self.first_check(crs.srs):
            return
        # One datum comes in many spellings and projections.
        datum = " ".join(getattr(part, "name", "") for part in (crs.geodetic_crs, crs.ellipsoid))
        if self.first_check(datum):
            warn_of_ballpark(self.outermost[0], self.outermost[1], self.crs, crs)

    @property
    def unit(self) -> str:
        """The unit of lengths; "" when there is no CRS."""
        if self.crs is None:
            return ""
        return "m" if self.curved or unit_size(self.crs) == 1 else self.crs.axis_info[0].unit_name

    def position(self, x: Array, y: Array, z: Array | None = None, crs: CRS | None = None) -> Array:
        """Place coordinates, which are in `crs` or else the frame's own. The result is (axes, ...)."""
        self.meet(crs)
        if self.curved:
            axes = _east_north_up(*reproject(x, y, crs or self.crs, _lonlat(self.crs)), *self.origin)
        else:
            x, y = reproject(x, y, crs, self.crs)
            axes = [x - self.origin[0], y - self.origin[1]]
        if self.vertical:
            if z is None:
                raise GeokrigError("The observations have a z, so the target needs one too. Give it a z.")
            axes.append(z)
        return np.stack(axes)

    def moved(self, position: Array, steps: Array) -> Array:
        """Positions plus steps. On the Earth they keep to its surface."""
        moved = position + steps
        if self.curved:
            centre = np.array([[0], [0], [-_EQUATORIAL_RADIUS]])
            before, after = (np.linalg.norm(each[:3] - centre, axis=0) for each in (position, moved))
            moved[:3] = centre + (moved[:3] - centre) * before / after
        return moved

    def compasses(self, x: Array, y: Array) -> dict[str, Array]:
        """For each meaning of north, unit steps east and north at these places of a curved frame.

        Each array is (places, 3 axes, 2 steps).
        """
        lonlat = _lonlat(self.crs)

        def place(longitude: Array, latitude: Array) -> Array:
            return np.stack(_east_north_up(longitude, latitude, *self.origin), axis=1)

        longitude, latitude = reproject(x, y, self.crs, lonlat)
        latitude = np.clip(latitude, -89.999, 89.999)  # a pole has no east
        here = place(longitude, latitude)
        north = place(longitude, latitude + 1e-6) - here
        up = np.cross(place(longitude + 1e-3, latitude) - place(longitude - 1e-3, latitude), north)
        norths = {"true north": north}
        if not is_lonlat(self.crs):
            ahead, behind = (place(*reproject(x, y + step, self.crs, lonlat)) for step in (1, -1))
            norths["the y axis"] = ahead - behind
        steps = {name: np.stack([np.cross(step, up), step], axis=2) for name, step in norths.items()}
        return {name: pair / np.linalg.norm(pair, axis=1, keepdims=True) for name, pair in steps.items()}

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


def central_longitude(longitude: Array, crs: CRS | None = None) -> float:
    """The middle of the shortest span that holds every longitude, across the antimeridian if need be."""
    turn = full_turn(crs)
    ordered = np.sort(np.ravel(longitude) % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    widest = int(np.argmax(gaps))
    return float(wrap_longitude(ordered[widest] + (gaps[widest] + turn) / 2, 0.0, crs))


def side_by_side(x: Array, crs: CRS | None) -> Array:
    """Longitudes on both sides of a seam, renumbered to run across it: 179 to 181, or -6 to 4.

    Those that go most of the way round the Earth keep their numbers, as do coordinates of other kinds.
    """
    if not is_lonlat(crs) or np.ptp(x) <= (turn := full_turn(crs)) / 2:
        return x
    together = wrap_longitude(x, central_longitude(x, crs) % turn, crs)
    if np.ptp(together) >= 0.8 * np.ptp(x):
        return x
    return together - turn * (together.max() > turn)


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


def _scale_error(outermost: Array, crs: CRS) -> float:
    """How far a step on the map differs from the step on the ground, at the outermost points."""
    step = 10 / unit_size(crs)
    east, north = outermost[0] + [[0], [step], [0]], outermost[1] + [[0], [0], [step]]
    with np.errstate(invalid="ignore"):
        ground = np.stack(_east_north_up(*reproject(east, north, crs, _lonlat(crs)), 0.0, 0.0))
    if not np.isfinite(ground).all():
        raise GeokrigError(f"Some points lie outside the area that {crs.name} can map. Check `crs`.")
    jacobians = (ground[:, 1:] - ground[:, :1]).T / 10
    return float(np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max())
