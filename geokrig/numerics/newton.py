"""Newton's method for a likelihood that comes with its information matrix.

From a fair start it needs about five evaluations, a fraction of what a general optimiser takes, and its
path does not depend on how the plane is turned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

Objective = Callable[[Array], tuple[float, Array, Array]]
"""The value, gradient and information at a vector. The value is -inf where there is none."""

_MOST_STEPS = 60  # by judgement: a dozen times what a fair start needs
_LONGEST_STEP = 2.0  # by judgement: a factor of 7 in a parameter that is searched by its logarithm


@dataclass(frozen=True)
class Peak:
    vector: Array
    value: float
    gradient: Array
    information: Array
    converged: bool
    trace: list[tuple[Array, float]]


def maximise(objective: Objective, start: Array, bounds: Array, variances: Array, tolerance: float) -> Peak:
    """Climb until less than `tolerance` is left to gain.

    `variances` marks logarithms of variances that may vanish. These fall as the variance itself would.
    """
    vector, (value, gradient, information) = start, objective(start)
    curvature, radius, trace = information, 1.0, [(start, value)]
    converged = not len(start)
    for _ in range(_MOST_STEPS if np.isfinite(value) and len(start) else 0):
        lower, upper = bounds[0] - vector, bounds[1] - vector
        lower = np.where(variances, np.maximum(np.expm1(lower), -min(0.99, radius)), lower)
        upper = np.where(variances, np.minimum(upper, 2 * radius), upper)
        step = _step(gradient, curvature, lower, upper, radius, ~variances)
        expected = gradient @ step - step @ curvature @ step / 2
        reviving = (variances & (step > 0.5)).any()  # a variance near nothing gains little at first
        if radius < 1e-7 or (expected < tolerance and not reviving):
            converged = True
            break
        move = np.where(variances & (step < 0), np.log1p(np.clip(step, -0.99, 0)), step)
        trial = np.clip(vector + move, *bounds)
        new_value, new_gradient, new_information = objective(trial)
        gain, length = new_value - value, float(np.linalg.norm(step))
        if gain > 0.5 * expected:
            radius = min(max(radius, 2 * length), _LONGEST_STEP)
        elif not gain > 0.1 * expected:
            radius = min(radius, length) / 3
        if gain > 0:
            curvature = _corrected(new_information, move, gradient - new_gradient)
            vector, value, gradient, information = trial, new_value, new_gradient, new_information
            trace.append((vector, value))
    return Peak(vector, value, gradient, information, converged, trace)


def _step(
    gradient: Array, curvature: Array, lower: Array, upper: Array, radius: float, limited: Array
) -> Array:
    """The best step within the bounds, damped until its `limited` part is within the radius."""
    damping = 1e-9 * (1 + curvature.diagonal().max())
    while True:
        damped = curvature + np.diag(np.where(limited, damping, 1e-14))
        step = np.zeros(len(gradient))
        free = ~(((lower >= 0) & (gradient < 0)) | ((upper <= 0) & (gradient > 0)))
        while free.any():
            direction = np.zeros(len(step))
            direction[free] = np.linalg.solve(damped[np.ix_(free, free)], (gradient - damped @ step)[free])
            gap = np.where(direction > 0, upper, lower) - step
            room = np.divide(gap, direction, out=np.full(len(step), np.inf), where=direction != 0)
            step += min(room.min(), 1.0) * direction
            if room.min() >= 1:
                break
            free[room.argmin()] = False
        if not np.linalg.norm(step[limited]) > radius:
            return step
        damping = max(2 * damping, 0.01 * float(np.linalg.norm(gradient[limited])) / radius)


def _corrected(information: Array, move: Array, change: Array) -> Array:
    """The information is the curvature only if the model is true: mend it along the last, short move."""
    along = information @ move
    seen, assumed = change @ move, along @ move
    if np.linalg.norm(move) > 0.7 or not 0.05 * assumed < seen < 20 * assumed:
        return information
    return information - np.outer(along, along) / assumed + np.outer(change, change) / seen
