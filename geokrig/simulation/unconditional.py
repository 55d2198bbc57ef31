"""A model before any observation, as a field that realizations and covariances can be taken from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..messages import GeokrigError, note
from ..model.columns import columns_at
from ..model.crs import as_crs
from ..model.frame import Frame
from ..model.model import ModelSpec, known_level, transform_of
from ..model.observations import Observations, subset
from ..model.process import Process
from ..targets.coordinates import as_table
from ..targets.features import columns_read
from ..targets.grid import GridSpec, to_world

_TRIED, _KEPT = 40, 8  # places along each side of a grid, and how many of all stand for the target
# Times the field's own standard deviation. Such an observation moves no variance by more than 1e-14 of it.
_USELESS = 1e7


def prior_field(model: ModelSpec, target: Any) -> ConditionedField:
    """Conditioned on a few observations on the target that say nothing. They only place the model's frame."""
    model, places = _with_level(model), _places_on(target, model)
    process = Process.around(model, places)
    if process.flat_terms:
        raise GeokrigError(
            "With no observations the trend is unknown. Give the model a `mean` or a `median` and no other "
            "trend, or condition it on observations."
        )
    x, y, crs = places.x, places.y, places.crs
    sites = process.sites(process.frame.position(x, y, places.z), process.sample(x, y, crs, places.columns))
    usable = np.flatnonzero(sites.complete)
    if not len(usable):
        raise GeokrigError("A raster or column of the model has no value on the target. Check each CRS.")
    kept = usable[np.unique(np.linspace(0, len(usable) - 1, _KEPT).astype(int))]
    spread = np.sqrt(np.max(process.variance(sites[kept].scale)) + model.nugget) or 1.0
    values = process.transform.inverse(sites.offset[kept])
    silent = replace(subset(places, kept), values=values, error_sd=np.full(len(kept), _USELESS * spread))
    return ConditionedField.of(replace(model, outliers="report"), silent)


def _with_level(model: ModelSpec) -> ModelSpec:
    """A fitted constant is taken as known."""
    if model.priors is not None:
        raise GeokrigError("A model with priors has no one covariance. State its numbers, or condition it.")
    terms = (model.fit and model.fit.trend) or []
    plain = known_level(model) is None and not any(effect.width for effect in model.effects)
    if not (plain and model.trend == "constant" and len(terms) == 1) or terms[0]["coefficient"] is None:
        return model
    median = float(transform_of(model).inverse(np.array(terms[0]["coefficient"])))
    if median in transform_of(model).limits:
        return model
    note(f"The fitted median, {median:.4g}, is taken as known.")
    return replace(model, median=median, trend="none", coefficient_priors=())


def _places_on(target: Any, model: ModelSpec) -> Observations:
    """With values that mean nothing."""
    z: Array | None = None
    if isinstance(target, GridSpec):
        rows, columns = (np.unique(np.linspace(0, size - 1, _TRIED).round()) + 0.5 for size in target.shape)
        x, y = (each.ravel() for each in to_world(target, *np.meshgrid(columns, rows)))
        if target.levels is not None:
            z = np.full(len(x), target.levels[0])
        return Observations(x, y, np.ones(len(x)), z=z, crs=target.crs)
    import shapely

    vertical = any(part.vertical_length for part in model.covariance.components)
    table = as_table(target, Frame.around(np.zeros(1), np.zeros(1), None, vertical), model)
    inside = shapely.point_on_surface(np.asarray(table.geometry.values))
    places, index = shapely.get_coordinates(inside, return_index=True)
    if not len(index):
        raise GeokrigError("No target has a place. Give points or polygons.")
    z = np.zeros(len(index)) if vertical else None
    read = columns_at(columns_read(table, model), index)
    return Observations(
        places[:, 0], places[:, 1], np.ones(len(index)), z=z, crs=as_crs(table.crs), columns=read
    )
