"""A raster's cells, or a stack of voxels, as a target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .. import limits
from ..aliases import FilePath, ShapesLike
from ..arrays import Array
from ..messages import GeokrigError, warn
from ..model.checks import finite, positive
from ..model.crs import as_crs, full_turn, is_lonlat, same_crs, warn_of_ballpark
from ..model.observations import Observations, frame_of, require_valid_degrees
from ..model.raster import as_template
from ..quadrature.chart import Chart

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely.geometry.base import BaseGeometry
    from xarray import DataArray


class Template(Protocol):
    def has_value(self, rows: slice, columns: slice) -> Array: ...


@dataclass(frozen=True)
class GridSpec:
    """`geokrig.Grid` explains the first fields. Cells are empty where `template` is, and outside `mask`.

    `given_masks` are the masks as they came, while the grid has no CRS to put them in.
    """

    transform: tuple[float, ...]
    shape: tuple[int, int]
    crs: CRS | None
    levels: tuple[float, float, int] | None
    template: Template | None = None
    mask: BaseGeometry | None = None
    given_masks: tuple[ShapesLike, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        require_size(math.prod(full_shape(self)), math.hypot(self.transform[0], self.transform[3]), self.crs)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(xmin, ymin, xmax, ymax)"""
        x, y = to_world(self, *np.meshgrid([0, self.shape[1]], [0, self.shape[0]]))
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def to_world(grid: GridSpec, columns: Array, rows: Array) -> tuple[Array, Array]:
    a, b, c, d, e, f = grid.transform
    return a * columns + b * rows + c, d * columns + e * rows + f


def grid_like(
    given: FilePath | DataArray, z_extent: Sequence[float] | None, cell_height: float | None
) -> GridSpec:
    raster = as_template(given)
    pixels = raster.edges
    return GridSpec(pixels.transform, pixels.shape, pixels.crs, stacked(z_extent, cell_height), raster)


def masked(grid: GridSpec, polygons: ShapesLike) -> GridSpec:
    from .longitudes import renumbered, valid_union

    area = united(polygons, grid.crs)
    if is_lonlat(grid.crs):
        left, _, right, _ = grid.bounds
        ends = [(left + right) / 2] if right - left <= full_turn(grid.crs) else [left, right]
        area = valid_union(np.array([renumbered(area, end, grid.crs) for end in ends]))
    mask = area if grid.mask is None else area.intersection(grid.mask)
    given = (*grid.given_masks, polygons) if grid.crs is None else ()
    return GridSpec(grid.transform, grid.shape, grid.crs, grid.levels, grid.template, mask, given)


def located(grid: GridSpec, crs: CRS | None) -> GridSpec:
    """The grid, with its masks, in `crs` if it has none of its own."""
    if grid.crs is not None or crs is None:
        return grid
    bare = GridSpec(grid.transform, grid.shape, crs, grid.levels, grid.template)
    return reduce(masked, grid.given_masks or ([] if grid.mask is None else [grid.mask]), bare)


def placed(grid: GridSpec, observations: Observations) -> GridSpec:
    """The grid as these observations need it: in their CRS if it has none, and with levels if they have z."""
    if observations.z is None and grid.levels is not None:
        raise GeokrigError("The grid has levels, but the observations have no z. Name their column with `z`.")
    if observations.z is not None and grid.levels is None:
        raise GeokrigError("The observations have a z, so the grid needs levels. Give it `z_extent`.")
    grid = located(grid, observations.crs)
    frame, size = frame_of(observations), np.array(grid.shape[::-1])
    frame.meet(grid.crs)
    places = chart_of(grid).flat.places(frame, np.stack([observations.x, observations.y]), size / 2)
    if not ((size + 1e-6 >= places.T).any(axis=0) & (places.T >= -1e-6).any(axis=0)).all():
        warn(
            "The grid lies outside the points' area, so the whole map is extrapolated. Check the extent "
            "and each CRS."
        )
    return grid


def full_shape(grid: GridSpec) -> tuple[int, ...]:
    """([levels,] rows, columns)"""
    return grid.shape if grid.levels is None else (grid.levels[2], *grid.shape)


def chart_of(grid: GridSpec) -> Chart:
    """Its coordinates are (column, row[, level])."""
    a, b, c, d, e, f = grid.transform
    bottom, height, _ = grid.levels or (0.0, 1.0, 1)
    size = 2 if grid.levels is None else 3
    matrix = np.array([[a, b, 0], [d, e, 0], [0, 0, height]])
    return Chart(matrix[:size, :size], np.array([c, f, bottom])[:size], grid.crs)


def united(polygons: Any, crs: Any) -> BaseGeometry:
    """One valid geometry in `crs`."""
    import shapely

    from .longitudes import rejoined, reprojected, valid_union

    source = as_crs(getattr(polygons, "crs", None))
    parts = np.asarray(polygons.geometry.values) if hasattr(polygons, "crs") else np.atleast_1d(polygons)
    if not all(part is None or isinstance(part, shapely.Geometry) for part in parts):
        raise GeokrigError(f"A {type(polygons).__name__} cannot be a mask. Give a GeoDataFrame or a polygon.")
    area = valid_union(parts)
    if not area.area > 0:
        raise GeokrigError("The mask has no area. Give it at least one polygon.")
    together = rejoined(np.array([area]), source or crs)[0]
    if same_crs(source, crs):
        return area
    inside = shapely.get_coordinates(area.representative_point())
    warn_of_ballpark(inside[:, 0], inside[:, 1], source, crs)
    if (moved := reprojected(together, source, crs)) is None:
        raise GeokrigError(f"The mask lies outside the area that {crs.name} can map. Check its CRS.")
    return moved


def checked_extent(extent: Sequence[float], crs: CRS | None) -> tuple[float, float, float, float]:
    if np.shape(extent) != (4,):
        raise GeokrigError(f"The extent is {extent!r}. Give four numbers: XMIN YMIN XMAX YMAX.")
    left, bottom, right, top = (finite("The extent", number) for number in extent)
    turn = full_turn(crs) if is_lonlat(crs) else math.inf
    if left > 0 > right and is_lonlat(crs):
        right += turn  # across the antimeridian
    elif left > turn / 2 >= right:
        left -= turn  # across Greenwich, in longitudes from 0 to 360
    if not (left < right and bottom < top):
        raise GeokrigError(
            f"The extent {tuple(extent)} has no area. Give it in the order XMIN YMIN XMAX YMAX."
        )
    # Longitudes may be counted on past 360, as from 354 to 364.
    ends = [left, right] if right - left > turn + 1e-9 else [min(left, right, key=abs)]
    require_valid_degrees(np.array(ends), np.array([bottom, top]), crs)
    return left, bottom, right, top


def cells_in(count: float) -> int:
    return max(1, math.ceil(count - 1e-6))


def stacked(z_extent: Sequence[float] | None, cell_height: float | None) -> tuple[float, float, int] | None:
    if z_extent is None:
        if cell_height is not None:
            raise GeokrigError("A cell height needs three dimensions. Name the column of z with `z`.")
        return None
    if np.shape(z_extent) != (2,) or not finite("ZMIN", z_extent[0]) < finite("ZMAX", z_extent[1]):
        raise GeokrigError(f"The z extent is {z_extent!r}. Give two numbers, ZMIN below ZMAX.")
    span = float(z_extent[1]) - float(z_extent[0])
    height = span if cell_height is None else positive("The cell height", cell_height)
    limits.require_at_most(span / height, limits.LEVELS, "levels", "Give a larger `cell_height`.")
    return float(z_extent[0]), height, cells_in(span / height)


def require_size(cells: float, size: float, crs: CRS | None) -> None:
    unit = "" if crs is None else f" {crs.axis_info[0].unit_name}"
    remedy = f"Each is {size:g}{unit} wide: check the unit of `cell_size`, or give a smaller `extent`."
    limits.require_at_most(cells, limits.CELLS, "cells", remedy)
