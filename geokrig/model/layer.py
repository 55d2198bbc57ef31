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
from .covariates import embedded, stored_path
from .crs import full_turn, is_lonlat, reproject, wrap_longitude

if TYPE_CHECKING:
    from pyproj import CRS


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
        return {name: item for name, item in vars(self).items() if name != "_tree"}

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

    def own_coordinates(self, x: Array, y: Array, crs: CRS | None, home: CRS | None) -> tuple[Array, Array]:
        return reproject(x, y, crs or home, self.crs or home)

    @cached_property
    def _tree(self) -> _Areas:
        return _Areas(self.shapes)

    def holding(self, x: Array, y: Array, crs: CRS | None, home: CRS | None) -> tuple[Array, Array]:
        """Pairs of a place, by its flat index, and a polygon that holds it or has it on its edge."""
        areas, own = self._tree, self.crs or home
        if not len(areas.parts):
            return np.empty(0, int), np.empty(0, int)
        x, y = self.own_coordinates(np.ravel(x), np.ravel(y), crs, home)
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


def segments_of(shapes: Array) -> tuple[Array, Array]:
    """(x and y, 2 ends, segments) of every line and ring, and the shape of each. A point has no length."""
    import shapely

    parts, owner = single_parts(shapes)
    solid = shapely.get_dimensions(parts) == 2
    rings, part = shapely.get_rings(parts[solid], return_index=True)
    lines, owner = np.concatenate([parts[~solid], rings]), np.concatenate([owner[~solid], owner[solid][part]])
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    start, alone = np.flatnonzero(line[1:] == line[:-1]), np.flatnonzero(np.bincount(line)[line] == 1)
    ends = np.stack([np.append(start, alone), np.append(start + 1, alone)])
    return vertices.T[:, ends], owner[line[ends[0]]]


def divided(segments: Array, counts: Array) -> Array:
    """Each segment as that many equal ones."""
    which, step = ranges(np.zeros_like(counts), counts)
    fraction = (step + [[0], [1]]) / counts[which]
    return segments[:, :1, which] * (1 - fraction) + segments[:, 1:, which] * fraction
