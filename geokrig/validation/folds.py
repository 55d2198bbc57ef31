"""Spatial folds: compact regions, each predicted from the rest."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..messages import GeokrigError, Progress, collecting, counted, share_of
from ..model.observations import subset
from ..numerics.spatial import bisection
from .forecast import Forecast
from .held_out import predict_held_out


def spatial_folds(position: Array, vertical: bool, count: int) -> Array:
    """Each point's fold, from 0. Folds hold equally many places; replicates and boreholes stay whole."""
    places, which = np.unique(position[:-1] if vertical else position, axis=1, return_inverse=True)
    if vertical and places.shape[1] == 1:
        places, which = np.unique(position, axis=1, return_inverse=True)
    if count > places.shape[1]:
        raise GeokrigError(
            f"{count:,} folds cannot be made of {counted(places.shape[1], 'distinct place')}. "
            "Give fewer `folds`, or none for leave-one-out."
        )
    labels = np.empty(places.shape[1], int)
    for fold, index in enumerate(bisection(places, count)):
        labels[index] = fold
    return labels[which.ravel()]


def members_of(labels: Array) -> list[Array]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def condition_without_each(field: ConditionedField, labels: Array, progress: Progress | None) -> Forecast:
    """For fields with no single factor: Bayesian ones, and those with stand-ins or very many observations."""
    folds, parts = members_of(labels), []
    for done, fold in enumerate(folds):
        with collecting(notes=False):  # conditioning on all the observations has said it already
            rest = field.of(field.model, subset(field.observations, np.flatnonzero(labels != done)))
        step = share_of(progress, done / len(folds), (done + 1) / len(folds))
        parts.append(predict_held_out(rest, subset(field.observations, fold), step))
    # The folds' mixtures may differ in size, so the shorter ones repeat a member at no weight.
    size = max(len(part.moments) for part in parts)
    weights, moments = np.zeros((size, len(labels))), np.empty((size, 3, len(labels)))
    for fold, part in zip(folds, parts, strict=True):
        weights[: len(part.moments), fold] = part.weights
        moments[..., fold] = part.moments[np.arange(size) % len(part.moments)]
    return Forecast(field.process.transform, weights, moments)
