"""Distances as covariates: on the ground to points, lines or polygons, and through it to a rupture."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError
from ..numerics.nearest import Segments, Triangles
from ..numerics.nodes import squares
from .covariates import Columns, Covariate
from .crs import same_crs, unit_size, wgs84
from .frame import Frame
from .layer import Layer, chords, divided, segments_of

if TYPE_CHECKING:
    from pyproj import CRS

_EARTH = 6_371_000.0  # its mean radius in metres


@dataclass(frozen=True, repr=False)
class Distance(Covariate):
    """To the nearest shape, and 0 inside a polygon. In metres, or with no CRS in the coordinates' units."""

    layer: Layer
    _searches: dict[Frame, Segments] = field(default_factory=dict, compare=False, init=False)

    def __reduce__(self) -> tuple[type, tuple[Layer]]:
        return Distance, (self.layer,)

    def __repr__(self) -> str:
        return repr(self.name)

    @property
    def name(self) -> str:
        return f"distance to {self.layer.name or 'the shapes'}"

    @property
    def outlines(self) -> Layer:
        return self.layer

    @property
    def path(self) -> str | None:
        return self.layer.path

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns = None) -> Array:
        return self.sample_closely(np.ravel(x)[None], np.ravel(y)[None], crs, frame).reshape(np.shape(x))

    def sample_closely(self, x: Array, y: Array, crs: CRS | None, frame: Frame) -> Array:
        frame = replace(frame, vertical=False)
        with np.errstate(invalid="ignore"):
            places = frame.position(x, y, crs=crs)
        distances = np.where(np.isfinite(places).all(axis=0), 1.0, np.nan)
        distances[:, self.layer.holding(x[0], y[0], crs, frame.crs)[0]] = 0
        outside = np.flatnonzero((distances > 0).all(axis=0))
        places = places.take(outside, axis=2)
        steps = self._search(frame).steps(places[:, 0])[:, None]
        distances[:, outside] = np.sqrt(squares(steps + (places - places[:, :1])))
        if frame.curved:
            distances = 2 * _EARTH * np.arcsin(np.minimum(distances / (2 * _EARTH), 1))
        elif frame.crs is not None:
            distances *= unit_size(frame.crs)
        return distances

    def _search(self, frame: Frame) -> Segments:
        if (found := self._searches.get(frame)) is None:
            if len(self._searches) > 8:  # each fold of a validation has a frame of its own
                self._searches.clear()
            found = self._searches[frame] = Segments(self._in_frame(frame))
        return found

    def _in_frame(self, frame: Frame) -> Array:
        """Short segments, which follow the lines that are straight in the layer's own coordinates."""
        crs = self.layer.crs or frame.crs
        segments = segments_of(self.layer.shapes, crs)
        lengths = np.hypot(*(segments[:, 1] - segments[:, 0]))
        longest = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        straight = not frame.curved and same_crs(crs, frame.crs)
        x, y = divided(segments, chords(segments, None if straight else crs, 1.001 * longest))
        with np.errstate(invalid="ignore"):
            ends = frame.position(x, y, crs=crs)
        ends = ends[..., np.isfinite(ends).all(axis=(0, 1))]
        if not ends.size:
            raise GeokrigError(f"The {self.name} cannot be measured in the points' CRS. Check each CRS.")
        return ends

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        return {"distance_to": self.layer.as_data(folder)}


Corner = tuple[float, float, float]


@dataclass(frozen=True, repr=False)
class Rupture(Covariate):
    """The straight distance in km to the nearest triangle of (longitude, latitude, depth in km).

    A fault's trace and a hypocentre are triangles that have collapsed.
    """

    triangles: tuple[tuple[Corner, Corner, Corner], ...]
    title: str = field(default="", compare=False)

    def __hash__(self) -> int:
        return hash(self.triangles[0])

    def __repr__(self) -> str:
        return repr(self.name)

    @property
    def is_point(self) -> bool:
        return len({corner for triangle in self.triangles for corner in triangle}) == 1

    @property
    def name(self) -> str:
        return f"distance to the {'hypocentre' if self.is_point else 'rupture'} {self.title}".strip()

    @cached_property
    def _search(self) -> tuple[Frame, Triangles]:
        longitude, latitude, depth = np.transpose(self.triangles)
        earth = Frame(wgs84(), (longitude[0, 0], latitude[0, 0]), curved=True)
        surface = earth.position(longitude, latitude)
        up = surface + np.reshape([0, 0, _EARTH], (3, 1, 1))
        return earth, Triangles(surface / 1000 - depth * up / np.linalg.norm(up, axis=0))

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns = None) -> Array:
        if (crs or frame.crs) is None:
            raise GeokrigError("An earthquake lies at a longitude and latitude, so the points need a `crs`.")
        frame.meet(wgs84())
        earth, triangles = self._search
        with np.errstate(invalid="ignore"):
            places = earth.position(np.ravel(x), np.ravel(y), crs=crs or frame.crs) / 1000
        found, distances = np.isfinite(places).all(axis=0), np.full(np.size(x), np.nan)
        distances[found] = np.linalg.norm(triangles.steps(places[:, found]), axis=0)
        return distances.reshape(np.shape(x))

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        return {"rupture": np.array(self.triangles).tolist(), "name": self.title}
