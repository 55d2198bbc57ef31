"""The coordinates in which a target is described: cell indices for a grid, its own CRS otherwise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..model.crs import is_lonlat, reproject, same_crs, wrap_longitude
from ..model.frame import Frame
from ..model.process import Process, Sites
from ..numerics.spatial import stretch

if TYPE_CHECKING:
    from pyproj import CRS

STRAIGHT = 1e-3
"""Up to this `Chart.bend` between its nodes, weighting a block by ground area moves no mean by 0.01%."""


@dataclass(frozen=True, eq=False)
class Chart:
    """(x, y[, z]) in `crs` = matrix @ chart coordinates + origin."""

    matrix: Array
    origin: Array
    crs: CRS | None

    @classmethod
    def identity(cls, dimensions: int, crs: CRS | None) -> Chart:
        return cls(np.eye(dimensions), np.zeros(dimensions), crs)

    @property
    def flat(self) -> Chart:
        """Without z."""
        return Chart(self.matrix[:2, :2], self.origin[:2], self.crs)

    def world(self, places: Array) -> Array:
        world = stretch(self.matrix, places)
        world += self.origin.reshape(-1, *[1] * (places.ndim - 1))
        return world

    def position(self, frame: Frame, places: Array) -> Array:
        """NaN for places off the Earth."""
        return self._located(frame, *self.world(places))

    def sites(self, process: Process, places: Array, columns: Mapping[str, Array] | None = None) -> Sites:
        x, y, *z = self.world(places)
        return process.sites(self._located(process.frame, x, y, *z), process.sample(x, y, self.crs, columns))

    def _located(self, frame: Frame, x: Array, y: Array, z: Array | None = None) -> Array:
        with np.errstate(invalid="ignore"):
            position = frame.position(x, y, z, self.crs)
        return position if self.is_affine_in(frame) else np.where(np.isinf(position), np.nan, position)

    def is_affine_in(self, frame: Frame) -> bool:
        return not frame.curved and same_crs(self.crs, frame.crs)

    def jacobian(self, frame: Frame, places: Array) -> Array:
        """The step in the frame for a unit step along each axis of the chart: (axes, chart's axes, ...)."""
        world, size = self.world(places), 1e-4 if is_lonlat(self.crs or frame.crs) else 10.0
        steps = -np.copysign(size, world)  # about ten metres, and away from the poles and the map's edge
        moved = world[:, None] + np.einsum("ij,j...->ij...", np.eye(len(world)), steps)
        slopes = (self._located(frame, *moved) - self._located(frame, *world)[:, None]) / steps
        return np.einsum("aw...,wc->ac...", slopes, self.matrix)

    def ground_area(self, frame: Frame, places: Array) -> Array:
        """In proportion to the area on the ground of a unit of the chart, at each place."""
        if self.is_affine_in(frame):
            return np.ones(places.shape[1:])
        along, across = self.jacobian(frame, places).swapaxes(0, 1)[:2]
        return np.sqrt(np.abs((along**2).sum(0) * (across**2).sum(0) - (along * across).sum(0) ** 2))

    def bend(self, frame: Frame, nodes: Array) -> Array:
        """The relative range of the Jacobian over `nodes`, (axes, nodes, ...): 0 for an affine chart."""
        if self.is_affine_in(frame):
            return np.zeros(nodes.shape[2:])
        sides = self.jacobian(frame, nodes)
        change = np.linalg.norm(np.ptp(sides, axis=2), axis=0) / np.linalg.norm(sides, axis=0).mean(axis=1)
        return np.nan_to_num(change.max(axis=0))

    def places(self, frame: Frame, coordinates: Array, near: Array) -> Array:
        """Chart coordinates of (x, y[, z]) given in the frame's CRS. Longitudes wrap toward `near`."""
        x, y = reproject(coordinates[0], coordinates[1], frame.crs, self.crs)
        crs = self.crs or frame.crs
        with np.errstate(invalid="ignore"):
            if is_lonlat(crs):
                x = wrap_longitude(x, float(self.world(near[:, None])[0, 0]), crs)
            world = np.vstack([x, y, coordinates[2:]])
            return stretch(np.linalg.inv(self.matrix), world - self.origin[:, None])

    def box_geometry(self, frame: Frame, low: Array, high: Array) -> tuple[Array, Array]:
        """Each box's centre in the frame, (axes, boxes), and its sides there, (axes, sides, boxes)."""
        if self.is_affine_in(frame):
            centre = self.position(frame, (low + high) / 2)
            return centre, np.multiply(self.matrix[: len(centre), :, None], high - low, order="C")
        centre, quarter = (low + high)[:, None] / 2, np.eye(len(low))[:, :, None] * (high - low) / 4
        ahead, behind = self.position(frame, centre + quarter), self.position(frame, centre - quarter)
        return (ahead + behind).mean(axis=1) / 2, 2 * (ahead - behind)
