"""Polygon averages: wards, catchments and parcels, with holes and in several parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..arrays import Array, ranges
from ..kriging.farfield import Expansion
from ..model.columns import columns_at
from ..model.covariates import Columns
from ..model.process import Process
from ..quadrature.blocks import average_blocks
from ..quadrature.chart import Chart
from ..quadrature.cusp import outline_mean
from ..quadrature.pieces import Pieces
from .tiles import Tile

if TYPE_CHECKING:
    from pyproj import CRS

_MOST_OUTLINE_EDGES = 400  # by judgement: the double sum grows with the square


@dataclass(frozen=True, eq=False)
class PolygonTile(Tile):
    """`columns` are the attributes that the model reads."""

    geometries: Array
    columns: Columns = None

    @classmethod
    def of(cls, geometries: Array, crs: CRS | None, columns: Columns = None) -> PolygonTile:
        bounds = shapely.bounds(geometries).T
        return cls(
            Chart.identity(2, crs), bounds[:2], bounds[2:], shapely.orient_polygons(geometries), columns
        )

    def take(self, index: Array) -> PolygonTile:
        columns = self.columns and columns_at(self.columns, index)
        return replace(super().take(index), geometries=self.geometries[index], columns=columns)

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        def whole_mean(process: Process, polygons: Array, scales: Array | None) -> Array:
            outlines = (self._outline(process, polygon) for polygon in polygons)
            pairs = zip(outlines, repeat(None) if scales is None else scales, strict=False)
            return np.array([outline_mean(process, *outline, scale) for outline, scale in pairs])

        pieces = as_pieces(self.geometries)
        return average_blocks(self.narrow(expansion), self.chart, pieces, whole_mean, estimator, self.columns)

    def _outline(self, process: Process, polygon: int) -> tuple[Array, Array]:
        """Gauss points on the outline and their weighted normals, in the plane that touches its centre."""
        low, high = self.low[:, polygon, None], self.high[:, polygon, None]
        jacobian = self.chart.box_geometry(process.frame, low, high)[1][..., 0] / (high - low).T
        plane, flatten = np.linalg.qr(jacobian)
        edges = as_pieces(_simplified(self.geometries[polygon])).edges
        start, end = np.einsum("ij,jek->eik", flatten, edges - low[:, None])
        along = end - start
        lengths = np.linalg.norm(along, axis=0)
        width = abs((start[0] * end[1] - start[1] * end[0]).sum()) / lengths.sum()
        shortest = 1 / max(np.linalg.norm(metric @ plane, 2) for _, metric in process.terms)
        # A ridge in the covariance makes the integrand narrow too. Up to 4:1, 24 steps resolve it.
        ridge = max([4, *(np.linalg.cond(metric @ plane) for _, metric in process.terms if metric.any())]) / 4
        spacing = min(max(width, shortest), lengths.sum() / 24) / ridge
        spacing = max(spacing, lengths.sum() / _MOST_OUTLINE_EDGES)
        counts = np.ceil(lengths / spacing).astype(int)
        edge, step = ranges(np.zeros_like(counts), counts)
        fractions = (step + 0.5 + np.array([[-1], [1]]) / np.sqrt(12)) / counts[edge]
        points = (start[:, None, edge] + along[:, None, edge] * fractions).reshape(2, -1)
        normals = np.tile(np.stack([along[1], -along[0]])[:, edge] / counts[edge] / 2, 2)
        return plane @ points, plane @ normals


def _simplified(geometry: shapely.Polygon | shapely.MultiPolygon) -> Array:
    """With few enough edges for a double sum, unless that would change the area."""
    tolerance = geometry.area / geometry.length / 256
    for _ in range(8):
        if shapely.get_num_coordinates(geometry) <= _MOST_OUTLINE_EDGES:
            break
        simpler = shapely.simplify(geometry, tolerance)
        if abs(simpler.area / geometry.area - 1) > 1e-3:
            break
        geometry, tolerance = simpler, 2 * tolerance
    return shapely.orient_polygons(np.array([geometry]))


def as_pieces(geometries: Array) -> Pieces:
    """One piece for each oriented polygon."""
    parts, geometry = shapely.get_parts(geometries, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    start = np.flatnonzero(ring[1:] == ring[:-1])
    edges = np.stack([vertices[start].T, vertices[start + 1].T], axis=1)
    count = len(geometries)
    return Pieces(np.arange(count), geometry[part[ring[start]]], edges, np.empty((0, count)))
