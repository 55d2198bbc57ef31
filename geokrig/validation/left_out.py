"""Predicting observations from the others, in closed form from the factor that the field already has.

With Q = K⁻¹ - K⁻¹F H FᵀK⁻¹, a set S that is left out has errors Q_SS⁻¹ (Q y)_S with covariance Q_SS⁻¹.
That is the same as kriging without them, with the trend estimated afresh.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..kriging.nodes import squares
from ..kriging.system import System
from ..messages import GeokrigError, Progress
from ..quadrature.chart import Chart
from ..targets.points import PointTile
from ..threads import in_threads
from .forecast import CENTRE, VARIANCE, Forecast

if TYPE_CHECKING:
    from ..field import Field
    from ..running.patchwork import Part

_INDISPENSABLE = 1e-9  # the share of a point's precision that is left once the trend has taken its own


def leave_one_out(field: Field, progress: Progress | None) -> Forecast:
    """One column for each of `field._data`."""
    members, predictions, log_weights = field._members(), [], []
    for done, (weight, member) in enumerate(members):
        posterior, data = member is not field, member._data
        if member._system is None:
            rows = _by_patches(member, progress)
        else:
            rows = _one_at_a_time(member._system, np.arange(len(data)), posterior)
        # Without a point, a member's weight loses the density that it gave that point.
        error = data.values + data.sites.offset - rows[CENTRE]
        log_weights.append(np.log(weight) + (error**2 / rows[VARIANCE] + np.log(rows[VARIANCE])) / 2)
        predictions.append(rows)
        if progress:
            progress((done + 1) / len(members))
    if field.model.priors is not None and field.model.priors.as_posterior:  # no point gave any weight
        return Forecast.of(field.model, [weight for weight, _ in members], predictions)
    return Forecast.of(field.model, np.exp(log_weights - np.max(log_weights, axis=0)), predictions)


def leave_folds_out(system: System, folds: Sequence[Array], progress: Progress | None) -> Forecast:
    root, rows = _inverse_factor(system), np.empty((3, len(system.data)))
    for done, fold in enumerate(folds, 1):
        columns, weights = root[:, fold], system.weights[:, fold]
        precision = columns.T @ columns
        leverage = weights[1:] @ np.linalg.solve(precision, weights[1:].T)
        _require_dispensable(1 - np.linalg.eigvalsh(leverage), "one of the folds")
        covariance = np.linalg.inv(precision - weights[1:].T @ weights[1:])
        rows[:, fold] = _predictions(system, fold, weights @ covariance, np.diagonal(covariance), False)
        if progress:
            progress(done / len(folds))
    return Forecast.of(system.process.model, [1.0], [rows])


def _inverse_factor(system: System) -> Array:
    return lapack.dtrtri(system.factor, lower=True)[0]


def _one_at_a_time(system: System, index: Array, posterior: bool) -> Array:
    precision, weights = squares(_inverse_factor(system))[index], system.weights[:, index]
    if system.belief is not None and system.belief.settled:  # the trend stays as all the points set it
        solved = weights / precision
        return _predictions(system, index, solved, 1 / precision + squares(solved[1:]), posterior)
    remaining = precision - squares(weights[1:])
    _require_dispensable(remaining / precision, "one of the observations")
    return _predictions(system, index, weights / remaining, 1 / remaining, posterior)


def _predictions(system: System, index: Array, solved: Array, variance: Array, posterior: bool) -> Array:
    """`solved` is `system.weights` times Q_SS⁻¹: the errors, then H d for the observations that remain."""
    data = system.data[index]
    centre = data.values + data.sites.offset - solved[0]
    if not system.process.lognormal:
        return np.stack([centre, variance, centre])
    error_variance = data.noise - system.process.model.nugget
    bias = 0.0 if posterior else (system.trend.basis @ data.sites.trend * solved[1:]).sum(axis=0)
    return np.stack([centre, variance, np.exp(centre + (variance - error_variance) / 2 - bias)])


def _by_patches(field: Field, progress: Progress | None) -> Array:
    """Each patch leaves out its own points, and the patches are blended as the map's are."""
    places, patchwork = field._data.coordinates, field._patchwork
    whole = PointTile(Chart.identity(len(places), field._process.frame.crs), places, places)

    def solved(part: Part) -> tuple[Array, Array, Array]:
        used = np.union1d(part.observations, part.index)  # an overlap may reach past a patch's own
        system = System.solve(field._process, field._data[used], patchwork.belief)
        return part.index, part.weight, _one_at_a_time(system, np.searchsorted(used, part.index), False)

    rows, done = np.zeros((3, len(whole))), 0.0
    for index, weight, found in in_threads(solved, patchwork.parts(whole)):
        rows[:, index] += weight * found
        done += weight.sum()
        if progress:
            progress(min(done / len(whole), 1.0))
    return rows


def _require_dispensable(shares: Array, what: str) -> None:
    if (shares < _INDISPENSABLE).any():
        raise GeokrigError(
            f"Without {what}, the rest cannot settle the trend and drift, so it cannot be predicted. "
            "Use a simpler --trend, fewer --drift or more observations."
        )
