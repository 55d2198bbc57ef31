"""Comparing forecasts with what was measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..likelihood.propagation import NORMAL_MEDIAN_SIZE, truncation
from ..model.censoring import sides_of, with_limits
from ..model.model import ModelSpec
from ..model.observations import Observations
from .forecast import Forecast

LEVELS = (50, 80, 90, 95)
_FALSE_ALARM = 0.05  # the chance that any observation of a sound data set is called suspect


def compare(
    forecast: Forecast, model: ModelSpec, observations: Observations, folds: Array | None
) -> tuple[dict[str, Any], Any]:
    """The scores, and a GeoDataFrame with a row for each observation."""
    import geopandas

    observations = with_limits(model, observations)
    values, sides = observations.values, sides_of(model, observations)
    limited = sides * (observations.below | observations.above)  # a zero or a bound is still a value
    # An automatic fit, which sets `censored`, keeps the lognormal's columns whatever it chooses.
    logarithmic = model.transform != "none" or model.censored

    def at_least(residual: Array) -> Array:
        """Against a limit, the least that the error can be."""
        return np.where(limited * residual < 0, 0.0, residual)

    with np.errstate(all="ignore"):
        edges, crps = forecast.standardised(values), forecast.crps(values)
        standardised, hidden = _within_tails(edges, sides)
        if len(at := np.flatnonzero(limited * ~np.isnan(edges))):
            crps[at] = forecast.taken(at).crps_beyond(values[at], sides[at])
        columns = {
            "observed": values,
            **({"censored": sides} if sides.any() else {}),
            "estimate": forecast.estimate,
            "residual": at_least(values - forecast.estimate),
            "lower_90": forecast.quantile(0.05),
            "upper_90": forecast.quantile(0.95),
            **({"log_residual": at_least(_log_residual(forecast, values))} if logarithmic else {}),
            "standardised": standardised,
            "crps": crps,
        }
        residual, spread = columns["residual"], float(values.var())
        scores = {
            "count": len(observations),
            "rmse": _root_mean_square(residual),
            "mae": float(np.abs(residual).mean()),
            "bias": float(-residual.mean()),
            "log_rmse": _root_mean_square(columns["log_residual"]) if logarithmic else math.nan,
            "crps": float(columns["crps"].mean()),
            "r_squared": 1 - float(np.mean(residual**2)) / spread if spread else math.nan,
            **{f"coverage_{level}": _coverage(edges, sides, level / 100) for level in LEVELS},
            "standardised_mean": float(np.nanmean(standardised)),
            "standardised_sd": math.sqrt(np.nanvar(standardised) + np.nanmean(hidden)),
        }
    axes = {"x": observations.x, "y": observations.y}
    axes |= {} if observations.z is None else {"z": observations.z}
    table = {"row": observations.rows, **axes, **({} if folds is None else {"fold": folds + 1}), **columns}
    table["suspect"] = (np.where(sides, sides * edges, np.abs(edges))) > suspect_limit(standardised)
    geometry = geopandas.points_from_xy(observations.x, observations.y, observations.z)
    return scores, geopandas.GeoDataFrame(table, geometry=geometry, crs=observations.crs)


def _log_residual(forecast: Forecast, values: Array) -> Array:
    """Against the median, which for a lognormal is the exponential of its centre."""
    transform = forecast.transform
    if transform.logarithmic:
        return transform.forward(values) - forecast.centre
    value, median = values + transform.shift, transform.shifted(forecast.centre)
    return np.where((value > 0) & (median > 0), np.log(value / median), np.nan)


def _within_tails(edges: Array, sides: Array) -> tuple[Array, Array]:
    """The mean and variance of each normal score. That of a limit or a bound lies somewhere past its edge."""
    pull, lost = truncation(-sides * edges)
    return np.where(sides, sides * pull, edges), np.where(sides, 1 - lost, 0.0)


def _coverage(edges: Array, sides: Array, level: float) -> float:
    """A limit or a bound counts by the share of its tail that the central interval holds."""
    from scipy.special import ndtr, ndtri

    tail, outside = ndtr(-sides * edges), (1 - level) / 2
    share = np.nan_to_num(np.clip(tail - outside, 0, level) / tail)
    return float(np.mean(np.where(sides, share, np.abs(edges) <= ndtri(0.5 + level / 2))))


def suspect_limit(standardised: Array) -> float:
    """The size of residual that chance does not explain. It widens if the model is too sure of all points."""
    from scipy.special import ndtri

    typical = float(np.nanmedian(np.abs(standardised))) / NORMAL_MEDIAN_SIZE
    return max(3.0, -float(ndtri(_FALSE_ALARM / 2 / len(standardised)))) * max(1.0, typical)


def _root_mean_square(values: Array) -> float:
    return math.nan if np.isnan(values).all() else float(np.sqrt(np.nanmean(values**2)))
