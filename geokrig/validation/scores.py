"""Comparing forecasts with what was measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.observations import Observations
from .forecast import Forecast

LEVELS = (50, 80, 90, 95)
_FALSE_ALARM = 0.05  # the chance that any observation of a sound data set is called suspect
_NORMAL_MEDIAN_SIZE = 0.6745  # the normal's 75% point


def compare(
    forecast: Forecast, observations: Observations, folds: Array | None
) -> tuple[dict[str, Any], Any]:
    """The scores, and a GeoDataFrame with a row for each observation."""
    import geopandas
    from scipy.special import ndtri

    values, logarithmic = observations.values, forecast.transform.logarithmic
    with np.errstate(all="ignore"):
        columns = {
            "observed": values,
            "estimate": forecast.estimate,
            "residual": values - forecast.estimate,
            "lower_90": forecast.quantile(0.05),
            "upper_90": forecast.quantile(0.95),
            **({"log_residual": forecast.transform.forward(values) - forecast.centre} if logarithmic else {}),
            "standardised": forecast.standardised(values),
            "crps": forecast.crps(values),
        }
        residual, standardised = columns["residual"], columns["standardised"]
        spread = float(values.var())
        scores = {
            "count": len(observations),
            "rmse": _root_mean_square(residual),
            "mae": float(np.abs(residual).mean()),
            "bias": float(-residual.mean()),
            "log_rmse": _root_mean_square(columns["log_residual"]) if logarithmic else math.nan,
            "crps": float(columns["crps"].mean()),
            "r_squared": 1 - float(np.mean(residual**2)) / spread if spread else math.nan,
            **{
                f"coverage_{level}": float(np.mean(np.abs(standardised) <= ndtri(0.5 + level / 200)))
                for level in LEVELS
            },
            "standardised_mean": float(np.nanmean(standardised)),
            "standardised_sd": float(np.nanstd(standardised)),
        }
    axes = {"x": observations.x, "y": observations.y}
    axes |= {} if observations.z is None else {"z": observations.z}
    table = {"row": observations.rows, **axes, **({} if folds is None else {"fold": folds + 1}), **columns}
    table["suspect"] = np.abs(standardised) > suspect_limit(standardised)
    geometry = geopandas.points_from_xy(observations.x, observations.y, observations.z)
    return scores, geopandas.GeoDataFrame(table, geometry=geometry, crs=observations.crs)


def suspect_limit(standardised: Array) -> float:
    """The size of residual that chance does not explain. It widens if the model is too sure of all points."""
    from scipy.special import ndtri

    typical = float(np.nanmedian(np.abs(standardised))) / _NORMAL_MEDIAN_SIZE
    return max(3.0, -float(ndtri(_FALSE_ALARM / 2 / len(standardised)))) * max(1.0, typical)


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
