"""Predicting measurements that a field has never held."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..kriging.layers import Layers
from ..kriging.moments import Row
from ..messages import Progress, share_of
from ..model.model import known_level
from ..model.observations import Observations
from ..quadrature.chart import Chart
from ..targets.points import PointTile
from ..targets.tiles import compact_groups
from ..threads import in_threads
from .forecast import Forecast

if TYPE_CHECKING:
    from ..field import Field

_LEAST_VARIANCE = 1e-10  # of the sill: on an exact observation the variance is round-off, and may be 0
_POINTS_AT_ONCE = 4096


def predict_held_out(field: Field, test: Observations, progress: Progress | None) -> Forecast:
    members, predictions = field._members(), []
    for done, (_, member) in enumerate(members):
        step = share_of(progress, done / len(members), (done + 1) / len(members))
        predictions.append(_by_member(member, test, member is not field, step))
    return Forecast.of(field.model, [weight for weight, _ in members], predictions)


def _by_member(member: Field, test: Observations, posterior: bool, progress: Progress | None) -> Array:
    process, level = member._process, known_level(member.model)
    places = np.stack([test.x, test.y, *([test.z] if test.z is not None else [])])
    columns = process.covariates(test.x, test.y, test.crs, test.columns)
    known = {level: columns[level]} if isinstance(level, str) else {}
    whole = PointTile(Chart.identity(len(places), test.crs), places, places, known, replicates=True)
    job = member._job(Layers(), "unbiased", len(test), True)

    def predicted(group: Array) -> Array:
        mixture = job.mixture(whole.take(group))
        with np.errstate(all="ignore"):
            centre, sd = mixture._normals()
        estimate = mixture.moments[0, Row.CONDITIONAL_MEAN if posterior else Row.ESTIMATE]
        return np.stack([centre[0], sd[0] ** 2, estimate])

    # A patchwork has threads of its own, and solves a patch again for each group that touches it.
    groups = compact_groups(places, _POINTS_AT_ONCE * (32 if member._patchwork else 1))
    rows = np.empty((3, len(test)))
    for done, (group, found) in enumerate(zip(groups, in_threads(predicted, groups), strict=True), 1):
        rows[:, group] = found
        if progress:
            progress(done / len(groups))
    centre, variance, estimate = rows
    least = _LEAST_VARIANCE * np.mean(process.variance(member._data.sites.scale))
    return np.stack([centre, np.maximum(variance + process.error_variances(test), least), estimate])
