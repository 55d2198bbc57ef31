"""Predicting measurements that a field has never held."""

from __future__ import annotations

import numpy as np

from ..engine.field import ConditionedField
from ..engine.prediction import moments_of
from ..kriging.moments import moment_rows
from ..messages import Progress, share_of
from ..model.columns import names_in
from ..model.model import columns_among
from ..model.observations import Observations, coordinates_of
from ..quadrature.chart import Chart
from ..targets.points import PointTile
from ..transforms.base import Row
from .forecast import Forecast

_LEAST_VARIANCE = 1e-10  # of the sill: on an exact observation the variance is round-off, and may be 0


def predict_held_out(field: ConditionedField, test: Observations, progress: Progress | None) -> Forecast:
    places = coordinates_of(test)
    known = {
        name: np.asarray(test.columns[name]) for name in columns_among(field.model, names_in(test.columns))
    }
    tile = PointTile(Chart.identity(len(places), test.crs), places, places, known, replicates=True)
    predictions, count = [], len(field.solvers)
    for done, solver in enumerate(field.solvers):
        process, step = solver.process, share_of(progress, done / count, (done + 1) / count)
        moments = moments_of(solver, tile, moment_rows(process, solver.data), step)
        with np.errstate(all="ignore"):
            normals = process.transform.normals(moments[None], [1.0])
        centre, variance = normals.centre[0], normals.sd[0] ** 2
        estimate = moments[Row.CONDITIONAL_MEAN if field.bayesian else Row.ESTIMATE]
        least = _LEAST_VARIANCE * np.mean(process.variance(solver.data.sites.scale))
        variance = np.maximum(variance + process.error_variances(test), least)
        predictions.append(np.stack([centre, variance, estimate]))
    return Forecast.of(field.process.transform, field.weights, predictions)
