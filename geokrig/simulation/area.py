"""The size on the ground of cells and polygons."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..model.crs import as_crs, unit_size
from ..model.frame import Frame
from ..quadrature.chart import Chart
from ..targets.grid import GridSpec, chart_of
from .discretisation import halved_polygons

_CELLS_AT_ONCE = 250_000
_HALVINGS = 6


def cell_sizes(grid: GridSpec) -> tuple[Array, str]:
    """(rows, columns), and the unit. A voxel's size is its area times its height."""
    chart = chart_of(grid).flat
    sizes, unit = _in_chart(chart, np.indices(grid.shape).reshape(2, -1)[::-1] + 0.5, np.ones((2, 1)))
    if grid.levels is not None:
        sizes, unit = sizes * grid.levels[1], f"{unit} × units of z"
    return sizes.reshape(grid.shape), unit


def polygon_sizes(table: Any) -> tuple[Array, str] | None:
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
    boxes, unit = _in_chart(tile.chart, pieces.shapes.centroid, (high - low) / 8)
    areas = pieces.shapes.area * boxes / ((high - low) / 8).prod(axis=0)
    return np.bincount(rows[pieces.block], areas, minlength=len(table)), unit


def _in_chart(chart: Chart, centres: Array, sides: Array) -> tuple[Array, str]:
    """The area of boxes. A projection that is true to 1% is taken as it is, like everywhere else."""
    x, y = chart.world(centres)
    frame, sides = Frame.around(x, y, chart.crs), np.broadcast_to(sides, centres.shape)
    if not frame.curved:
        unit = 1.0 if chart.crs is None else unit_size(chart.crs) / 1000
        (a, b), (d, e) = chart.matrix
        areas = abs(a * e - b * d) * unit**2 * sides.prod(axis=0)
        return areas, "square units" if chart.crs is None else "km²"
    areas = np.empty(len(x))
    for start in range(0, len(x), _CELLS_AT_ONCE):
        centre, half = (
            centres[:, start : start + _CELLS_AT_ONCE],
            sides[:, start : start + _CELLS_AT_ONCE] / 2,
        )
        edges = chart.box_geometry(frame, centre - half, centre + half)[1]
        areas[start : start + _CELLS_AT_ONCE] = np.linalg.norm(
            np.cross(edges[:, 0], edges[:, 1], axis=0), axis=0
        )
    return np.nan_to_num(areas, posinf=0.0) / 1e6, "km²"
