"""Spatial folds: compact regions, each predicted from the rest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, Progress, counted, share_of
from ..model.observations import subset
from .forecast import Forecast
from .held_out import predict_held_out
from .quiet import quietly

if TYPE_CHECKING:
    from ..field import Field


def spatial_folds(position: Array, vertical: bool, count: int) -> Array:
    """Each point's fold, from 0. Folds hold equally many places; replicates and boreholes stay whole."""
    places, which = np.unique(position[:-1] if vertical else position, axis=1, return_inverse=True)
    if vertical and places.shape[1] == 1:
        places, which = np.unique(position, axis=1, return_inverse=True)
    if count > places.shape[1]:
        raise GeokrigError(
            f"{count:,} folds cannot be made of {counted(places.shape[1], 'distinct place')}. "
            "Give fewer --folds, or none for leave-one-out."
        )
    labels, pending = np.empty(places.shape[1], int), [(np.arange(places.shape[1]), 0, count)]
    while pending:
        index, first, folds = pending.pop()
        if folds == 1:
            labels[index] = first
            continue
        widest = np.argmax(np.ptp(places[:, index], axis=1))
        index, half = index[np.argsort(places[widest, index], kind="stable")], folds // 2
        cut = len(index) * half // folds
        pending += [(index[:cut], first, half), (index[cut:], first + half, folds - half)]
    return labels[which.ravel()]


def members_of(labels: Array) -> list[Array]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def condition_without_each(field: Field, labels: Array, progress: Progress | None) -> Forecast:
    """For fields with no single factor: Bayesian ones, and those of very many observations."""
    folds, parts = members_of(labels), []
    for done, fold in enumerate(folds):
        with quietly():  # conditioning on all the observations has said it already
            rest = field.model.condition(subset(field.observations, np.flatnonzero(labels != done)))
        step = share_of(progress, done / len(folds), (done + 1) / len(folds))
        parts.append(predict_held_out(rest, subset(field.observations, fold), step))
    # The folds' mixtures may differ in size, so the shorter ones repeat a member at no weight.
    size = max(len(part.moments) for part in parts)
    weights, moments = np.zeros((size, len(labels))), np.empty((size, 3, len(labels)))
    for fold, part in zip(folds, parts, strict=True):
        weights[: len(part.moments), fold] = part.weights
        moments[..., fold] = part.moments[np.arange(size) % len(part.moments)]
    return Forecast(field.model, weights, moments)
