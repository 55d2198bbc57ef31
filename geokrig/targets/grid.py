"""A raster's cells, or a stack of voxels, as a target."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from .. import limits
from ..messages import GeokrigError, note, warn
from ..model.checks import finite, positive
from ..model.crs import as_crs, crs_name, full_turn, is_lonlat, same_crs, warn_of_ballpark
from ..model.observations import Observations, frame_of, require_valid_degrees
from ..model.raster import Raster
from ..quadrature.chart import Chart


@dataclass(frozen=True, init=False)
class Grid:
    """Cells that cover `extent`, (xmin, ymin, xmax, ymax), from its top left corner.

    `cell_size` is in the units of `crs`, or carries its own: "500m", "1km", "30arcsec". With no `crs` the
    grid is in that of the observations. `z_extent` and `cell_height` stack the cells into voxels.

    `shape` is (rows, columns). `transform` is (a, b, c, d, e, f), with x = a column + b row + c and
    y = d column + e row + f. `levels` is (bottom, height, count), or None.
    """

    transform: tuple[float, ...]
    shape: tuple[int, int]
    crs: Any
    levels: tuple[float, float, int] | None
    _template: Any  # a raster, whose nodata is masked
    _mask: Any
    # The masks as they were given, while the grid has no CRS to put them in.
    _drawn: tuple[Any, ...] = field(compare=False)

    def __init__(
        self,
        extent: Sequence[float],
        cell_size: float | str,
        crs: Any = None,
        *,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> None:
        from .layout import size_in

        crs = as_crs(crs)
        left, bottom, right, top = checked_extent(extent, crs)
        size = size_in(cell_size, crs)
        counts = (top - bottom) / size, (right - left) / size
        _require_size(counts[0] * counts[1], size, crs)
        rows, columns = (_covering(count) for count in counts)
        if not np.allclose([rows, columns], counts, rtol=1e-6):
            note(f"The extent is no whole number of cells, so it grows to {columns:,} × {rows:,} cells.")
        self._fill((size, 0.0, left, 0.0, -size, top), (rows, columns), crs, _levels(z_extent, cell_height))

    def _fill(
        self, transform: Any, shape: Any, crs: Any, levels: Any, template: Any = None, mask: Any = None
    ) -> Grid:
        fields = {"transform": tuple(transform), "shape": tuple(shape), "crs": crs, "levels": levels}
        for name, value in {**fields, "_template": template, "_mask": mask, "_drawn": ()}.items():
            object.__setattr__(self, name, value)
        _require_size(math.prod(full_shape(self)), math.hypot(transform[0], transform[3]), crs)
        return self

    @classmethod
    def like(
        cls,
        raster: str | os.PathLike[str],
        *,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> Grid:
        """A raster's own grid. Its nodata cells are left empty."""
        template = Raster(os.fspath(raster))
        return grid_from(
            template.transform, template.shape, template.crs, _levels(z_extent, cell_height), template
        )

    @classmethod
    def around(
        cls,
        observations: Observations,
        cell_size: float | str | None = None,
        *,
        extent: Sequence[float] | None = None,
        crs: Any = None,
        mask: Any = None,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> Grid:
        """A grid over the observations, or over `extent` or the polygons of `mask`.

        The default cell size is a round number that gives about 500 cells on the longer side. A metric size
        on longitude and latitude picks a projected CRS.
        """
        from .layout import lay_out

        return lay_out(observations, cell_size, extent, as_crs(crs), mask, z_extent, cell_height)

    def masked(self, polygons: Any) -> Grid:
        """Leave empty the cells whose centres lie outside these polygons (a GeoDataFrame or a geometry)."""
        from .longitudes import renumbered, valid_union

        area = united(polygons, self.crs)
        if is_lonlat(self.crs):
            left, _, right, _ = self.bounds
            ends = [(left + right) / 2] if right - left <= full_turn(self.crs) else [left, right]
            area = valid_union([renumbered(area, end, self.crs) for end in ends])
        mask = area if self._mask is None else area.intersection(self._mask)
        grid = grid_from(self.transform, self.shape, self.crs, self.levels, self._template, mask)
        object.__setattr__(grid, "_drawn", (*self._drawn, polygons) if self.crs is None else ())
        return grid

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(xmin, ymin, xmax, ymax)"""
        a, b, c, d, e, f = self.transform
        columns, rows = np.meshgrid([0, self.shape[1]], [0, self.shape[0]])
        x, y = a * columns + b * rows + c, d * columns + e * rows + f
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def __repr__(self) -> str:
        size = " × ".join(f"{count:,}" for count in full_shape(self)[::-1])
        width = math.hypot(self.transform[0], self.transform[3])
        return f"Grid({size} cells of {width:g}, {crs_name(self.crs)})"


def grid_from(
    transform: Any, shape: Any, crs: Any, levels: Any, template: Any = None, mask: Any = None
) -> Grid:
    return object.__new__(Grid)._fill(transform, shape, crs, levels, template, mask)


def located(grid: Grid, crs: Any) -> Grid:
    """The grid, with its masks, in `crs` if it has none of its own."""
    if grid.crs is not None or crs is None:
        return grid
    bare = grid_from(grid.transform, grid.shape, crs, grid.levels, grid._template)
    return reduce(Grid.masked, grid._drawn or ([] if grid._mask is None else [grid._mask]), bare)


def placed(grid: Grid, observations: Observations) -> Grid:
    """The grid as these observations need it: in their CRS if it has none, and with levels if they have z."""
    if observations.z is None and grid.levels is not None:
        raise GeokrigError("The grid has levels, but the observations have no z. Name their column with --z.")
    if observations.z is not None and grid.levels is None:
        raise GeokrigError("The observations have a z, so the grid needs levels. Give it a z_extent.")
    grid = located(grid, observations.crs)
    frame_of(observations).meet(grid.crs)
    half = np.array(grid.shape[::-1]) / 2
    places = chart_of(grid).flat.places(
        frame_of(observations), np.stack([observations.x, observations.y]), half
    )
    if not (
        (np.fmin.reduce(places, axis=1) <= 2 * half + 1e-6) & (np.fmax.reduce(places, axis=1) >= -1e-6)
    ).all():
        warn(
            "The grid lies outside the points' area, so the whole map is extrapolated. Check the extent "
            "and each CRS."
        )
    return grid


def full_shape(grid: Grid) -> tuple[int, ...]:
    """([levels,] rows, columns)"""
    return grid.shape if grid.levels is None else (grid.levels[2], *grid.shape)


def chart_of(grid: Grid) -> Chart:
    """Its coordinates are (column, row[, level])."""
    a, b, c, d, e, f = grid.transform
    bottom, height, _ = grid.levels or (0.0, 1.0, 1)
    size = 2 if grid.levels is None else 3
    matrix = np.array([[a, b, 0], [d, e, 0], [0, 0, height]])
    return Chart(matrix[:size, :size], np.array([c, f, bottom])[:size], grid.crs)


def united(polygons: Any, crs: Any) -> Any:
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
    if (area := reprojected(together, source, crs)) is None:
        raise GeokrigError(f"The mask lies outside the area that {crs.name} can map. Check its CRS.")
    return area


def checked_extent(extent: Sequence[float], crs: Any) -> tuple[float, float, float, float]:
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


def _covering(count: float) -> int:
    return max(1, math.ceil(count - 1e-6))


def _levels(z_extent: Sequence[float] | None, cell_height: float | None) -> tuple[float, float, int] | None:
    if z_extent is None:
        if cell_height is not None:
            raise GeokrigError("A cell height needs three dimensions. Name the column of z with --z.")
        return None
    if np.shape(z_extent) != (2,) or not finite("ZMIN", z_extent[0]) < finite("ZMAX", z_extent[1]):
        raise GeokrigError(f"The z extent is {z_extent!r}. Give two numbers, ZMIN below ZMAX.")
    span = float(z_extent[1]) - float(z_extent[0])
    height = span if cell_height is None else positive("The cell height", cell_height)
    limits.require_at_most(span / height, limits.LEVELS, "levels", "Give a larger --cell-height.")
    return float(z_extent[0]), height, _covering(span / height)


def _require_size(cells: float, size: float, crs: Any) -> None:
    unit = "" if crs is None else f" {crs.axis_info[0].unit_name}"
    remedy = f"Each is {size:g}{unit} wide: check the unit of --cell-size, or give a smaller --extent."
    limits.require_at_most(cells, limits.CELLS, "cells", remedy)
