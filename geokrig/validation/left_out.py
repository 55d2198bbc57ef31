"""Predicting observations from the others, in closed form from the factor that the field already has.

With Q = K⁻¹ - K⁻¹F H FᵀK⁻¹, a set S that is left out has errors Q_SS⁻¹ (Q y)_S with covariance Q_SS⁻¹.
That is the same as kriging without them, with the trend estimated afresh.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..engine.field import ConditionedField
from ..engine.solver import Patch, Solver
from ..kriging.system import System
from ..likelihood.propagation import INDISPENSABLE
from ..messages import GeokrigError, Progress, share_of
from ..numerics.nodes import squares
from ..quadrature.chart import Chart
from ..targets.points import PointTile
from .forecast import CENTRE, VARIANCE, Forecast


def leave_one_out(field: ConditionedField, progress: Progress | None) -> Forecast:
    """One column for each of the field's data."""
    predictions, log_weights, count = [], [], len(field.solvers)
    for done, (weight, solver) in enumerate(field.members):
        data = solver.data.recorded
        rows = _by_patches(solver, field.bayesian, share_of(progress, done / count, (done + 1) / count))
        # Without a point, a member's weight loses the density that it gave that point.
        error = data.values + data.sites.offset - rows[CENTRE]
        surprise = (error**2 / rows[VARIANCE] + np.log(rows[VARIANCE])) / 2
        if data.sides is not None and count > 1:
            from scipy.special import log_ndtr

            surprise = np.where(
                data.sides, -log_ndtr(-data.sides * error / np.sqrt(rows[VARIANCE])), surprise
            )
        log_weights.append(np.log(weight) + surprise)
        predictions.append(rows)
    if field.model.priors is not None and field.model.priors.as_posterior:  # no point gave any weight
        return Forecast.of(field.process.transform, field.weights, predictions)
    return Forecast.of(
        field.process.transform, np.exp(log_weights - np.max(log_weights, axis=0)), predictions
    )


def leave_folds_out(system: System, folds: Sequence[Array], progress: Progress | None) -> Forecast:
    root, rows = _inverse_factor(system), np.empty((3, len(system.data)))
    for done, fold in enumerate(folds, 1):
        columns, weights = root[:, fold], system.weights[:, fold]
        precision = columns.T @ columns
        leverage = weights[1:] @ np.linalg.solve(precision, weights[1:].T)
        _require_dispensable(1 - np.linalg.eigvalsh(leverage), "one of the folds")
        covariance = np.linalg.inv(precision - weights[1:].T @ weights[1:])
        flat = weights[1 : 1 + system.process.flat_terms]
        leaning = np.linalg.solve(precision - flat.T @ flat, flat.T).T
        rows[:, fold] = _predictions(
            system, fold, weights[0] @ covariance, leaning, covariance.diagonal(), False
        )
        if progress:
            progress(done / len(folds))
    return Forecast.of(system.process.transform, [1.0], [rows])


def _inverse_factor(system: System) -> Array:
    return lapack.dtrtri(system.factor, lower=True)[0]


def _one_at_a_time(system: System, index: Array, posterior: bool, weights: Array | None = None) -> Array:
    """`weights` are those of these observations among all, where the system has only some."""
    precision = squares(_inverse_factor(system))[index]
    weights = system.weights[:, index] if weights is None else weights
    flat = weights[1 : 1 + system.process.flat_terms]
    if system.trend_prior and system.trend_prior.settled:  # the trend stays as all the points set it
        solved = weights / precision
        return _predictions(
            system, index, solved[0], flat / precision, 1 / precision + squares(solved[1:]), posterior
        )
    remaining = precision - squares(weights[1:])
    _require_dispensable(remaining / precision, "one of the observations")
    leaning = flat / (precision - squares(flat))
    return _predictions(system, index, weights[0] / remaining, leaning, 1 / remaining, posterior)


def _predictions(
    system: System, index: Array, errors: Array, leaning: Array, variance: Array, posterior: bool
) -> Array:
    """`leaning` is H d of the flat terms alone, for the observations that remain."""
    data = system.data[index]
    centre = data.values + data.sites.offset - errors
    variance = variance - (data.noise - data.recorded.noise)  # a new measurement is no stand-in
    error_variance = data.recorded.noise - system.process.model.nugget
    conditional = posterior or not system.process.transform.closed_form  # the estimate is then that mean
    bias = (
        0.0 if conditional else (system.trend.basis[: len(leaning)] @ data.sites.trend * leaning).sum(axis=0)
    )
    return np.stack(
        [centre, variance, system.process.transform.mean(centre, variance - error_variance - 2 * bias)]
    )


def _by_patches(solver: Solver, posterior: bool, progress: Progress | None) -> Array:
    """Each patch leaves out its own points, and the patches are blended as the map's are."""
    places = solver.data.coordinates

    def solved(patch: Patch) -> Array:
        used = np.union1d(patch.observations, patch.index)  # an overlap may reach past a patch's own
        weights = solver.sums.expansion.linear[:, patch.index] if solver.sums else None
        return _one_at_a_time(patch.solve(used), np.searchsorted(used, patch.index), posterior, weights)

    whole = PointTile(Chart.identity(len(places), solver.process.frame.crs), places, places)
    return solver.blended(whole, 3, solved, progress)


def _require_dispensable(shares: Array, what: str) -> None:
    if (shares < INDISPENSABLE).any():
        raise GeokrigError(
            f"Without {what}, the rest cannot settle the trend and drift, so it cannot be predicted. "
            "Use a simpler `trend`, fewer `drift` or more observations."
        )
