"""Validating a field: by leaving out each observation, by spatial folds, or on held-out observations."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..messages import GeokrigError, Progress, counted, first_few, share_of, spelt, warn
from ..model.model import transformed_values
from ..model.observations import Observations
from ..model.repeats import place_labels, repeat_labels
from .advice import better_transform
from .folds import condition_without_each, members_of, spatial_folds
from .held_out import predict_held_out
from .left_out import leave_folds_out, leave_one_out
from .result import Validation
from .scores import compare


def validate(
    field: ConditionedField,
    folds: int | None = None,
    test: Observations | None = None,
    progress: Progress | None = None,
    advise: bool = True,
) -> Validation:
    """The advice on another transform takes longer than all the rest."""
    require_one_method(folds, test)
    observations, step, labels = field.observations, share_of(progress, 0, 0.9), None
    if test is not None:
        _require_comparable(field, test)
        forecast = predict_held_out(field, test, step)
        method, cautions = "test", _oddly_placed(field, test) + _impossible(field, test)
    elif len(field.data) < 2:
        raise GeokrigError("Cross-validation needs observations at two places or more. Give more, or `test`.")
    elif folds is None:
        forecast = leave_one_out(field, step).taken(_data_index(field))
        method, cautions = "leave-one-out", _with_replicates(field)
    else:
        method, cautions, index = "folds", [], _data_index(field)
        of_data = spatial_folds(field.data.sites.position, field.process.frame.vertical, int(folds))
        labels = of_data[index]
        if field.system is not None and field.data.original is None:  # stand-ins have seen every fold
            forecast = leave_folds_out(field.system, members_of(of_data), step).taken(index)
        else:
            forecast = condition_without_each(field, labels, step)
    if not np.isfinite(forecast.moments).all():
        raise GeokrigError(
            "Some predictions are too large to store, because the trend is carried far beyond the "
            "observations. Use a simpler `trend` or more `folds`, and check the coordinates and CRS."
        )
    scores, table = compare(forecast, field.model, observations if test is None else test, labels)

    data, transform = field.data.recorded, field.process.transform
    # The advice would take limits for values.
    advice = better_transform(field.process, data) if advise and data.sides is None else None
    if advice:
        shifted = f" with a shift of {field.model.shift:g}" if field.model.shift else ""
        options = advice.options + " with no `shift`" * bool(field.model.shift and not advice.shift)
        cautions.append(
            f"The values are not {transform.distribution}{shifted}: {options} describes them "
            f"better (log-likelihood higher by {advice.gain:,.0f} on {advice.count:,} observations). "
            "Validate with it too, and compare."
        )
    for caution in cautions:
        warn(caution)
    if progress:
        progress(1.0)
    return Validation(method, scores, table, _design(field, folds, test), advice, tuple(map(spelt, cautions)))


def require_one_method(folds: Any, test: Any) -> None:
    if folds is not None and test is not None:
        raise GeokrigError("`folds` and `test` are two ways to validate. Give one of them.")
    if folds is not None and not (isinstance(folds, Integral) and int(folds) >= 2):
        raise GeokrigError(
            f"`folds` is {folds!r}. Give a whole number, 2 or more, or none for leave-one-out."
        )


def _require_comparable(field: ConditionedField, test: Observations) -> None:
    if not isinstance(test, Observations):
        raise GeokrigError(
            f"Expected Observations to test on, not a {type(test).__name__}. Use read_observations."
        )
    if (test.z is None) != (field.observations.z is None):
        raise GeokrigError(
            "Only one of the observations and the test points has a z. Give both one, or neither."
        )
    try:
        if _without_logarithm(field, test).all():
            transformed_values(field.model, test)
        field.process.observed_sites(test)
    except GeokrigError as error:
        raise GeokrigError(f"In the test points, {error}") from None


def _without_logarithm(field: ConditionedField, test: Observations) -> Array:
    return np.isnan(field.process.transform.forward(test.values))


def _impossible(field: ConditionedField, test: Observations) -> list[str]:
    rows = test.rows[_without_logarithm(field, test)]
    if not len(rows):
        return []
    if not field.process.transform.logarithmic:
        return [
            f"The model cannot give the values of {counted(len(rows), 'test point')} (rows "
            f"{first_few(rows)}), which lie past its floor or `bounds`. They count in RMSE, MAE, bias and "
            "CRPS and as outside every interval, but not in the standardised residuals."
        ]
    return [
        f"The model cannot give the values of {counted(len(rows), 'test point')} (rows {first_few(rows)}), "
        "which have no logarithm. They count in RMSE, MAE, bias and CRPS and as outside every interval, "
        "but not in log RMSE or the standardised residuals. A `shift` would allow them."
    ]


def _data_index(field: ConditionedField) -> Array:
    """For each observation, its place in the field's data, where exact repeats are one."""
    return np.unique(repeat_labels(field.process, field.observations), return_inverse=True)[1]


def _with_replicates(field: ConditionedField) -> list[str]:
    labels = place_labels(field.process, field.data.sites.position)
    shared = (np.bincount(labels)[labels] > 1)[_data_index(field)]
    if not shared.any():
        return []
    return [
        f"{counted(int(shared.sum()), 'observation')} (rows {first_few(field.observations.rows[shared])}) "
        "share their place with another, which stays in when they are left out and flatters the scores. "
        "`folds` leaves them out together."
    ]


def _oddly_placed(field: ConditionedField, test: Observations) -> list[str]:
    process, observed = field.process, field.data.sites.position
    position = process.frame.position(test.x, test.y, test.z, test.crs)
    low, high = observed.min(axis=1, keepdims=True), observed.max(axis=1, keepdims=True)
    beyond = np.linalg.norm(position - np.clip(position, low, high), axis=0)
    if beyond.min() > np.linalg.norm(high - low) > 0:
        return [
            "Every test point lies far from all the observations. Check the test file's coordinates and CRS."
        ]
    labels = place_labels(process, np.concatenate([observed, position], axis=1))
    shared = labels[observed.shape[1] :] < observed.shape[1]
    if not shared.any():
        return []
    return [
        f"{int(shared.sum()):,} of the {len(test):,} test points (rows {first_few(test.rows[shared])}) lie "
        "on an observation, and are scored as repeated measurements. If they are the same measurements, "
        "remove them: they flatter the scores."
    ]


def _design(field: ConditionedField, folds: int | None, test: Observations | None) -> str:
    these = f"{counted(len(field.observations), 'observation')} of {field.observations.name}"
    if test is not None:
        return f"Held-out test: {counted(len(test), 'point')} predicted from {these}."
    if folds is None:
        words = f"Leave-one-out: each of {these} is predicted from the others."
    else:
        words = f"Spatial folds: {these} are split into {folds:,} regions, each predicted from the others."
    if field.bayesian:
        return f"{words} The posterior omits the points left out; default priors are scaled to them all."
    record = field.model.fit
    if not (record and record.fitted):
        return f"{words} The model was given."
    if record.observations != len(field.observations):
        return f"{words} The model was fitted beforehand, and is not fitted again."
    return f"{words} The model was fitted on all the points, so the scores are slightly optimistic."
