"""The size on the ground of cells and polygons."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..model.crs import as_crs, unit_size
from ..model.frame import Frame
from ..quadrature.chart import Chart
from ..targets.grid import GridSpec, chart_of
from .discretisation import halved_polygons

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_CELLS_AT_ONCE = 250_000  # by judgement: it bounds the memory, and changes no area
_HALVINGS = 6  # by judgement: 64 pieces to a polygon, which trades time against the error over a large one


def cell_sizes(grid: GridSpec) -> tuple[Array, str]:
    """(rows, columns), and the unit. A voxel's size is its area times its height."""
    centres = np.indices(grid.shape).reshape(2, -1)[::-1] + 0.5
    sizes, unit = _in_chart(chart_of(grid).flat, centres, np.broadcast_to(1.0, centres.shape))
    if grid.levels is not None:
        sizes, unit = sizes * grid.levels[1], f"{unit} × units of z"
    return sizes.reshape(grid.shape), unit


def polygon_sizes(table: GeoDataFrame) -> tuple[Array, str] | None:
    """For each row of a GeoDataFrame, and the unit. None if it has no polygons."""
    import shapely

    from ..targets.polygons import PolygonTile

    geometries = np.asarray(table.geometry.values)
    rows = np.flatnonzero(shapely.area(geometries) > 0)
    if not len(rows):
        return None
    valid = shapely.make_valid(geometries[rows], method="structure", keep_collapsed=False)
    tile = PolygonTile.of(valid, as_crs(table.crs))
    # In pieces, because a degree's size changes over a large polygon.
    halvings = np.full(len(rows), _HALVINGS if len(rows) < 2000 else 0)
    pieces = halved_polygons(tile, halvings, tile.high - tile.low)
    low, high = pieces.bounds
    sides = (high - low) / 8
    boxes, unit = _in_chart(tile.chart, pieces.shapes.centroid, sides)
    areas = pieces.shapes.area * boxes / sides.prod(axis=0)
    return np.bincount(rows[pieces.block], areas, minlength=len(table)), unit


def _in_chart(chart: Chart, centres: Array, sides: Array) -> tuple[Array, str]:
    """The area of boxes. A projection that is true to 1% is taken as it is, like everywhere else."""
    x, y = chart.world(centres)
    frame = Frame.around(x, y, chart.crs)
    if not frame.curved:
        size, unit = (1.0, "square units") if chart.crs is None else (unit_size(chart.crs) / 1000, "km²")
        (a, b), (d, e) = chart.matrix
        return abs(a * e - b * d) * size**2 * sides.prod(axis=0), unit
    areas = np.empty(len(x))
    for some in np.array_split(np.arange(len(x)), len(x) // _CELLS_AT_ONCE + 1):
        centre, half = centres[:, some], sides[:, some] / 2
        edges = chart.box_geometry(frame, centre - half, centre + half)[1]
        areas[some] = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1], axis=0), axis=0)
    return np.nan_to_num(areas, posinf=0.0) / 1e6, "km²"
