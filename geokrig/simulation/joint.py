"""The covariance between targets, given the observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..messages import GeokrigError
from ..targets.features import Features
from ..targets.grid import Grid
from ..targets.points import PointTile
from .conditioning import Conditioning
from .layout import Layout
from .recipe import Recipe

if TYPE_CHECKING:
    from ..field import Field

_MOST_POINTS = 10_000
_MOST_POLYGONS = 2_000
_MOST_NODES = 16_384
_NODES_A_STRIP = 512


def joint_covariance(field: Field, target: Any) -> Array:
    """In the data's units, for listed points or polygons. An empty target's row and column are NaN."""
    if isinstance(target, Grid):
        raise GeokrigError("A joint covariance is for listed points or polygons. Use --at or --blocks.")
    features = Features.of(target, field._process)
    tile, count = features.tile, len(features.table)
    most, noun = (_MOST_POINTS, "points") if isinstance(tile, PointTile) else (_MOST_POLYGONS, "polygons")
    limits.require_at_most(count, most, f"{noun} for a joint covariance", "List fewer, or use simulate.")
    matrix = np.full((count, count), np.nan)
    if not len(tile):
        return matrix
    members = field._members()
    weights = np.array([weight for weight, _ in members])
    layout = Layout.of(tile, members[int(np.argmax(weights))][1]._process, False, _MOST_NODES)
    observations = min(len(field.observations), limits.EXACT_OBSERVATIONS)
    limits.require_memory(
        24 * (count**2 + len(layout) * observations), f"The covariance of {count:,} {noun}", "List fewer."
    )
    total, means = np.zeros((len(tile), len(tile))), np.empty((len(members), len(tile)))
    for row, (weight, member) in enumerate(members):
        means[row] = _add_covariance(total, weight, Conditioning.of(member, layout))
    spread = (means - weights @ means) * np.sqrt(weights)[:, None]
    total += spread.T @ spread
    matrix[np.ix_(features.rows, features.rows)] = np.triu(total) + np.triu(total, 1).T
    return matrix


def _add_covariance(total: Array, weight: float, view: Conditioning) -> Array:
    """Add a plain field's to the upper triangle, and return its means. It is that of the realizations."""
    layout, recipe, between = view.layout, Recipe.of(view), view.error_covariance()
    every, starts = np.arange(len(layout)), layout.starts
    block = np.arange(len(layout.tile)).repeat(layout.counts)
    strips = np.split(every, np.unique(starts[block[_NODES_A_STRIP::_NODES_A_STRIP]]))
    strips, means = [strip for strip in strips if len(strip)], recipe.level

    def covariance(rows: Array, columns: Array) -> Array:
        """Of the nodes' values on the transformed scale."""
        errors = between(rows, columns) * np.outer(recipe.gain[rows], recipe.gain[columns])
        lacking = recipe.lacking[block[rows]] / (
            1 if view.process.lognormal else layout.counts[block[rows]] ** 2
        )
        errors += recipe.slope[:, rows].T @ recipe.slope[:, columns]
        return errors + lacking[:, None] * (block[rows, None] == block[columns])

    if view.process.lognormal:
        means = np.exp(recipe.level + np.concatenate([covariance(s, s).diagonal() for s in strips]) / 2)
    for rows in strips:
        columns, first, last = every[rows[0] :], block[rows[0]], block[rows[-1]] + 1
        pairs = covariance(rows, columns)
        if view.process.lognormal:
            pairs = np.expm1(pairs) * np.outer(means[rows], means[columns])
        pairs = np.add.reduceat(pairs, starts[first:-1] - rows[0], axis=1)
        total[first:last, first:] += weight * np.add.reduceat(pairs, starts[first:last] - rows[0], axis=0)
    return np.where(recipe.empty, np.nan, layout.sums(means))
