"""The shapes of a vector source, where they came from, and their straight segments."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import FilePath
from ..arrays import Array, ranges
from .crs import full_turn, is_lonlat, reproject, same_crs, unit_size, wrap_longitude
from .files import embedded, stored_path

if TYPE_CHECKING:
    from pyproj import CRS

_LONGEST_CHORD = 250.0  # metres. It sags by about a millimetre
_MOST_ADDED = 500_000  # segments, by dividing long ones; by judgement, memory against the bend of a continent


@dataclass(frozen=True, repr=False)
class Layer:
    """Valid flat shapes. With no `crs` they are in the observations'. With no `path` they have no file."""

    shapes: Array = field(compare=False)
    crs: CRS | None
    path: str | None = None
    title: str | None = None
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", hashlib.sha256(self._packed).hexdigest())

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, object]:
        return {name: item for name, item in vars(self).items() if not name.startswith("_")}

    @property
    def _packed(self) -> bytes:
        import shapely

        return shapely.GeometryCollection(list(self.shapes)).wkb

    @property
    def name(self) -> str:
        return ":".join(filter(None, [os.path.basename(self.path or ""), self.title]))

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        crs = self.crs and self.crs.to_string()
        if self.path is None:
            return {"shapes": embedded(self._packed, folder), "layer": self.title, "crs": crs}
        return {"file": stored_path(self.path, folder), "layer": self.title, "crs": crs}

    @cached_property
    def _drawn(self) -> dict[str, tuple[Array, Array, Array]]:
        """By a pair of CRSs: the segments, and their least and greatest coordinates."""
        return {}

    def segments_in(self, box: tuple[float, ...], crs: CRS | None, home: CRS | None) -> Array:
        """(x and y, 2 ends, segments) in `crs`, of those that may touch (west, south, east, north)."""
        crs, own = crs or home, self.crs or home
        key = " ".join(each.srs for each in (own, crs) if each is not None)
        if key not in self._drawn:
            ends = segments_of(self.shapes, own)
            if own is not None and not same_crs(own, crs):
                ends = divided(ends, chords(ends, own))
                ends = np.array(reproject(ends[0], ends[1], own, crs))
                ends = ends[..., np.isfinite(ends).all(axis=(0, 1))]
                if is_lonlat(crs):
                    ends[0, 1] = wrap_longitude(ends[0, 1], ends[0, 0], crs)
            self._drawn[key] = ends, ends.min(axis=1), ends.max(axis=1)
        (ends, low, high), found = self._drawn[key], []
        level = np.flatnonzero((high[1] >= box[1]) & (low[1] <= box[3]))
        for shift in full_turn(crs) * np.arange(-1, 2) if is_lonlat(crs) else [0]:
            near = level[(high[0, level] + shift >= box[0]) & (low[0, level] + shift <= box[2])]
            found.append(ends[..., near] + [[[shift]], [[0]]])
        return np.concatenate(found, axis=2)

    @cached_property
    def _tree(self) -> _Areas:
        return _Areas(self.shapes)

    def holding(self, x: Array, y: Array, crs: CRS | None, home: CRS | None) -> tuple[Array, Array]:
        """Pairs of a place, by its flat index, and a polygon that holds it or has it on its edge."""
        areas, own = self._tree, self.crs or home
        if not len(areas.parts):
            return np.empty(0, int), np.empty(0, int)
        x, y = reproject(np.ravel(x), np.ravel(y), crs or home, own)
        copies = [x]
        if is_lonlat(own):
            west, _, east, _ = areas.bounds
            with np.errstate(invalid="ignore"):
                first = wrap_longitude(x, west + full_turn(own) / 2, own)
            copies = [first, first + full_turn(own)] if east - west >= full_turn(own) else [first]
        place, shape = np.hstack([areas.holding(each, y) for each in copies])
        return place, shape


class _Areas:
    def __init__(self, shapes: Array) -> None:
        import shapely

        parts, owner = single_parts(shapes)
        solid = shapely.get_dimensions(parts) == 2
        self.parts, self.owner = parts[solid], owner[solid]
        self.tree = shapely.STRtree(self.parts)
        self.bounds = shapely.total_bounds(self.parts) if solid.any() else np.zeros(4)
        # GEOS builds each index on its first uses, which threads must not do at once.
        shapely.prepare(self.parts)
        corners = shapely.bounds(self.parts).T
        for _ in range(3):
            shapely.intersects_xy(self.parts, *(corners[:2] + corners[2:]) / 2)

    def holding(self, x: Array, y: Array) -> Array:
        import shapely

        west, south, east, north = self.bounds
        near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        place, part = self.tree.query(shapely.points(x[near], y[near]))
        place = near[place]
        inside = shapely.intersects_xy(self.parts[part], x[place], y[place])
        return np.stack([place[inside], self.owner[part[inside]]])


def single_parts(shapes: Array) -> tuple[Array, Array]:
    """The points, lines and polygons in shapes of any kind, and which shape each is from."""
    import shapely

    owner = np.arange(len(shapes))
    while True:
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owner = owner[index]
        if (shapely.get_type_id(shapes) < 4).all():
            kept = ~shapely.is_empty(shapes)
            return shapes[kept], owner[kept]


def segments_of(shapes: Array, crs: CRS | None) -> Array:
    """(x and y, 2 ends, segments) of every line and ring. A point has no length."""
    import shapely

    parts = single_parts(shapes)[0]
    solid = shapely.get_dimensions(parts) == 2
    lines = np.concatenate([parts[~solid], shapely.get_rings(parts[solid])])
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    start, alone = np.flatnonzero(line[1:] == line[:-1]), np.flatnonzero(np.bincount(line)[line] == 1)
    ends = np.stack([np.append(start, alone), np.append(start + 1, alone)])
    segments = vertices.T[:, ends]
    if is_lonlat(crs):  # a line from 179 to -179 crosses the seam, and one from -180 to 180 is a parallel
        turns = (segments[0, 1] - segments[0, 0]) / full_turn(crs)
        crossing = (np.abs(turns) < 1 - 1e-9) & (line[ends[0]] < (~solid).sum())
        segments[0, 1] -= np.round(turns) * crossing * full_turn(crs)
    return segments


def chords(segments: Array, crs: CRS | None, longest: float = np.inf) -> Array:
    """Into how many to divide each, so that none is over `longest`, and each is straight in any other CRS."""
    lengths = np.hypot(*(segments[:, 1] - segments[:, 0]))
    if crs is not None:
        longest = min(longest, _LONGEST_CHORD / unit_size(crs) / (111e3 if is_lonlat(crs) else 1))
    return np.maximum(np.ceil(lengths / max(longest, lengths.sum() / _MOST_ADDED)), 1).astype(int)


def divided(segments: Array, counts: Array) -> Array:
    """Each segment as that many equal ones."""
    which, step = ranges(np.zeros_like(counts), counts)
    fraction = (step + [[0], [1]]) / counts[which]
    return segments[:, :1, which] * (1 - fraction) + segments[:, 1:, which] * fraction
