"""The weight of each observation in the kriging of listed targets, on the transformed scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine.field import ConditionedField
from ..kriging.system import System
from ..messages import GeokrigError
from ..model.columns import columns_at
from ..model.process import Process, Sites
from ..model.repeats import coinciding, repeat_labels
from ..numerics.lapack import lower_solve
from ..targets.features import Features
from ..targets.grid import GridSpec
from ..targets.points import PointTile
from ..targets.tiles import Tile
from .discretisation import halved_polygons

_HALVINGS = 10  # of a polygon, into a thousand pieces of four nodes


def kriging_weights(field: ConditionedField, target: Any) -> Array:
    """(targets, observations). Those of a Bayesian field are averaged over its posterior."""
    if isinstance(target, GridSpec):
        raise GeokrigError(
            "Weights are for listed points or polygons. Give those, such as the cells' centres."
        )
    features, count = Features.of(target, field.process), len(field.observations)
    limits.require_memory(40 * len(features.table) * count, "A matrix of weights", "List fewer targets.")
    weights = np.full((len(features.table), count), np.nan)
    weights[features.rows] = 0
    for share, solver in field.members if len(features.rows) else ():
        if solver.system is None:
            raise GeokrigError(
                f"With over {limits.EXACT_OBSERVATIONS:,} observations there is no one set of weights. "
                "Condition the model on those near the targets."
            )
        # Repeats that were merged into their mean share its weight.
        labels = repeat_labels(solver.process, field.observations)
        _, merged, repeats = np.unique(labels, return_inverse=True, return_counts=True)
        weights[features.rows] += share * (_solved(solver.system, features.tile) / repeats)[:, merged]
    return weights


def _solved(system: System, tile: Tile) -> Array:
    covariance, terms = _right_hand_sides(system, tile)
    usable = np.isfinite(covariance).all(axis=0) & np.isfinite(terms).all(axis=0)
    white, trend, basis = (
        lower_solve(system.factor, np.nan_to_num(covariance)),
        system.whitened[:, 1:],
        system.trend.basis,
    )
    white += trend @ basis.T @ (basis @ (np.nan_to_num(terms) - trend.T @ white))
    return np.where(usable, lower_solve(system.factor, white, transposed=True), np.nan).T


def _right_hand_sides(system: System, tile: Tile) -> tuple[Array, Array]:
    """Each target's covariance with the observations, and its trend's terms."""
    process, observed = system.process, system.data.sites
    if isinstance(tile, PointTile):
        sites = tile.chart.sites(process, tile.low, tile.columns)
        covariance = process.covariance(observed, sites)
        point, observation = coinciding(process, sites.position, observed.position)
        covariance[observation, point] += process.model.nugget + system.jitter
        return np.where(sites.complete, covariance, np.nan), sites.trend
    covariance, terms = np.empty((len(observed), len(tile))), np.empty((len(observed.trend), len(tile)))
    for at in range(len(tile)):
        sites, shares = _nodes(process, tile.take(np.array([at])))
        strips = np.array_split(np.arange(len(observed)), len(observed) // 256 + 1)
        covariance[:, at] = np.concatenate(
            [process.covariance(observed[some], sites) @ shares for some in strips]
        )
        terms[:, at] = sites.trend @ shares
    return covariance, terms


def _nodes(process: Process, polygon: Any) -> tuple[Sites, Array]:
    """Those where the model has every covariate, and their shares of the area. NaN if there are none."""
    pieces = halved_polygons(polygon, np.array([_HALVINGS]), polygon.high - polygon.low)
    places = pieces.shapes.nodes().swapaxes(1, 2).reshape(2, -1)
    columns = polygon.columns and columns_at(polygon.columns, np.zeros(places.shape[1], int))
    sites = polygon.chart.sites(process, places, columns)
    areas = pieces.shapes.area.repeat(4) * polygon.chart.ground_area(process.frame, places)
    if not sites.complete.any():
        return sites[:1], np.array([np.nan])
    return sites[sites.complete], areas[sites.complete] / areas[sites.complete].sum()
