"""From some hundreds of lattice points to the few weighted models that a map is made with.

The few are chosen so that their mixture predicts at the probes what the whole lattice predicts.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..messages import GeokrigError, counted, note, warn
from ..model.model import Model
from .posterior import Posterior
from .probes import Probes

MOST_NODES = 22
_BYTES_FOR_NODES = 2.5e9  # each node holds a factor and an inverse
_TOLERANCE = 2e-3  # of a variance, or of a standard deviation for a mean
_TRIALS = 8  # rows to try in a round before giving up
_LEVELS = np.array([-2.6, -1.65, -0.7, 0.0, 0.7, 1.65, 2.6])  # where probabilities are matched
_REGION, _SMALLER_REGION = 0.999, 0.99
_MOST_LOG_VARIANCE = 100.0  # beyond it a lognormal variance soon overflows


def reduced(posterior: Posterior) -> list[tuple[float, Model]]:
    """Weights that sum to 1 and plain models, the heaviest first."""
    from threadpoolctl import threadpool_limits

    evidence, lattice = posterior.evidence, posterior.lattice
    if len(lattice.weights) == 1:
        return [(1.0, evidence.process_at(lattice.points[0]).model)]
    weights = _credible(posterior, _REGION)
    kept = np.flatnonzero(weights > 1e-7)
    weights, processes = (
        weights[kept] / weights[kept].sum(),
        [*map(evidence.process_at, lattice.points[kept])],
    )
    probes = Probes.around(evidence, posterior.belief, evidence.process_at(lattice.mean))
    most = int(np.clip(_BYTES_FOR_NODES / (16 * len(evidence.sample) ** 2), 1, MOST_NODES))
    with threadpool_limits(1), np.errstate(all="ignore"):
        points, blocks = (np.stack(rows) for rows in zip(*map(probes.predict, processes), strict=True))
        mismatches = _mismatches(points, blocks, weights)
        chosen, shares = _matching(mismatches, weights, most)
        if evidence.process.lognormal:
            _warn_of_region(points, weights, _credible(posterior, _SMALLER_REGION)[kept])
    worst = _TOLERANCE * max(np.abs(shares @ mismatches[chosen]).max(initial=0), 1)
    note(
        f"The posterior is reduced to {counted(len(chosen), 'weighted model')}, within {worst:.1%} of the "
        "whole at probe points."
    )
    return [(float(shares[at]), processes[chosen[at]].model) for at in np.argsort(-shares, kind="stable")]


def _credible(posterior: Posterior, probability: float) -> Array:
    """The weights, less the highest variances under the log transform: exp(sill) may have no mean."""
    weights = posterior.lattice.weights
    parts = [values for name, values in posterior.values.items() if name in ("sill", "nugget")]
    if not parts or not posterior.evidence.process.lognormal:
        return weights
    variances = np.sum(parts, axis=0)
    order, inside = np.argsort(variances, kind="stable"), np.empty(len(weights))
    inside[order] = np.diff(np.minimum(np.cumsum(weights[order]), probability), prepend=0)
    if (most := variances[inside > 0].max()) > _MOST_LOG_VARIANCE:
        raise GeokrigError(
            f"The posterior lets the variance of ln(value) reach {most:,.0f}, where lognormal moments "
            "overflow. Give a tighter --prior-sill, check that the priors are on the log scale, or use "
            "--transform none."
        )
    return inside / probability


def _warn_of_region(points: Array, weights: Array, smaller: Array) -> None:
    def layers(shares: Array) -> Array:
        mean = shares @ points[:, 2]
        return np.stack([mean, shares @ points[:, 4], shares @ (points[:, 3] + (points[:, 2] - mean) ** 2)])

    names = ("the estimate far from them", "error_variance", "conditional_variance far from them")
    falls = np.nan_to_num(1 - layers(smaller) / layers(weights)).max(axis=1)
    if found := [
        f"{name} by up to {fall:.0%}" for name, fall in zip(names, falls, strict=True) if fall > 0.2
    ]:
        warn(
            "The observations leave room for a very large sill, so lognormal moments depend on where the "
            f"posterior is cut off. A cut at {_SMALLER_REGION:.0%} instead of {_REGION:.1%} would lower "
            f"{', and '.join(found)}. Read the median, quantiles and exceedance, which hardly depend on it, "
            "or give a tighter --prior-sill."
        )


def _mismatches(points: Array, blocks: Array, weights: Array) -> Array:
    """For each point (a row), how far its predictions are from their averages, in units of `_TOLERANCE`."""
    centre, variance, mean, spread, error, without_nugget = points.transpose(1, 0, 2)
    columns = [error / (weights @ error), blocks / (weights @ blocks) / 4]
    columns.append(without_nugget / (weights @ without_nugget) / 2)
    for first, second in ((mean, spread), (centre, variance)):
        gap = first - weights @ first
        total = weights @ (second + gap**2)
        columns += [gap / np.sqrt(total), (second + gap**2) / total]
    columns.append(2 * mean / np.maximum(np.abs(weights @ mean), np.sqrt(weights @ spread)))
    for level in _LEVELS:  # probabilities in the tails count for more
        below = ndtr((level * np.sqrt(total) - gap) / np.sqrt(variance))
        columns.append(below / np.sqrt(ndtr(level) * ndtr(-level)) / 2)
    blurred = variance + total / 20  # the density's peak, which a sill near zero would make a spike
    columns.append(np.sqrt(total / blurred) * np.exp(-(gap**2) / blurred / 2) / 3)
    table = np.hstack(columns)
    table = table[:, np.isfinite(table).all(axis=0)]
    return (table - weights @ table) / _TOLERANCE


def _matching(mismatches: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """At most so many rows, and positive shares with which their mismatches cancel.

    Each round adds the row that helps most once the others have adjusted to it, and drops one if it must.
    """
    from scipy.optimize import nnls

    if not mismatches.size:
        return np.array([np.argmax(weights)]), np.ones(1)
    unity = 100 * np.sqrt(weights @ np.square(mismatches).sum(axis=1)) + 1  # makes the shares sum to 1
    table = np.vstack([mismatches.T, np.full(len(weights), unity)])
    goal = np.append(np.zeros(len(table) - 1), unity)
    chosen, shares = np.array([np.square(mismatches).sum(axis=1).argmin()]), np.ones(1)

    def balanced(rows: Array) -> tuple[float, Array, Array]:
        found, misfit = nnls(table[:, rows], goal, maxiter=1000)
        return misfit, rows[found > 0], found[found > 0]

    def with_row(row: int) -> tuple[float, Array, Array]:
        misfit, rows, found = balanced(np.append(chosen, row))
        if len(rows) <= most:
            return misfit, rows, found
        # The row that the others can best stand in for makes room.
        losses = found / np.linalg.norm(np.linalg.pinv(table[:, rows]), axis=1)
        return balanced(np.delete(rows, losses.argmin()))

    best = math.inf
    for _ in range(4 * most):
        left = goal - table[:, chosen] @ shares
        if np.abs(left[:-1]).max() < 1:
            break
        basis = np.linalg.qr(table[:, chosen])[0]
        fresh = table - basis @ (basis.T @ table)
        gains = left @ fresh / (np.linalg.norm(fresh, axis=0) + 1e-6)
        gains[chosen] = 0
        trials = (with_row(row) for row in np.argsort(-gains, kind="stable")[:_TRIALS])
        better = next((trial for trial in trials if trial[0] < 0.99 * best), None)
        if better is None:
            break
        best, chosen, shares = better
    return chosen, shares / shares.sum()
