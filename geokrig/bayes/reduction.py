"""From some hundreds of lattice points to the few weighted models that a map is made with.

The few are chosen so that their mixture predicts at the probes what the whole lattice predicts.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from .. import limits
from ..arrays import Array
from ..messages import counted, note, warn
from ..model.model import ModelSpec
from ..numerics.nodes import squares
from ..threads import one_blas_thread
from .marginal_likelihood import MANY
from .posterior import Posterior
from .probes import PROBES_IN_A_SET, at_probes
from .region import REGION, SMALLER_REGION, credible

# These are by judgement. A map takes one kriging for each model that is kept, so accuracy costs time.
_MOST_IN_PATCHES = 8  # each then costs a map and little memory; enough for so narrow a posterior
_MOST_NODES = (22, 44)  # at the first try, and at a second if that is not close enough
_CLOSE_ENOUGH, _ROUGH = 0.03, 0.05  # in `_relative_errors`
_BYTES_FOR_NODES = 2.5e9  # each node holds a factor and an inverse
_TOLERANCE = 2e-3  # of a variance, or of a standard deviation for a mean
_TRIALS = 8  # rows to try in a round before giving up
_LEVELS = np.array([-2.6, -1.65, -0.7, 0.0, 0.7, 1.65, 2.6])  # where probabilities are matched


def reduced(posterior: Posterior) -> list[tuple[float, ModelSpec]]:
    """Weights that sum to 1 and plain models, the heaviest first."""
    likelihood, lattice = posterior.likelihood, posterior.lattice
    if len(lattice.weights) == 1:
        return [(1.0, likelihood.process_at(lattice.points[0]).model)]
    curvature = likelihood.process.transform.curvature
    with one_blas_thread():
        scores, weights, smaller = credible(posterior)
    kept = np.flatnonzero(weights)
    weights, processes = weights[kept] / weights[kept].sum(), [*map(likelihood.process_at, scores[kept])]
    room = max(1, int(_BYTES_FOR_NODES / (16 * len(likelihood.sample) ** 2)))
    if len(likelihood.sample) > limits.EXACT_OBSERVATIONS:
        room = _MOST_IN_PATCHES
    with one_blas_thread(), np.errstate(all="ignore"):
        points, blocks = at_probes(posterior, processes)
        errors = _relative_errors(points, weights, curvature)
        mismatches = _mismatches(points[..., :PROBES_IN_A_SET], blocks, weights)
        for most in _MOST_NODES:
            chosen, shares = _matching(mismatches, weights, min(most, room))
            if len(likelihood.sample) > MANY:  # a model then costs more than a search for fewer
                chosen, shares = _fewest(mismatches, weights, chosen, shares)
            worst = np.abs(np.tensordot(shares, errors[chosen], 1)).max()
            if worst <= _CLOSE_ENOUGH or most >= min(room, _MOST_NODES[-1]):
                break
            # The last set of probes is never matched, so that it tells the error at any other place.
            second = errors[..., PROBES_IN_A_SET : 2 * PROBES_IN_A_SET].reshape(len(weights), -1)
            mismatches = np.hstack([mismatches, second / _TOLERANCE]) / 4  # content with 0.8%
        if curvature:
            _warn_of_region(points, weights, smaller[kept])
    outcome = (
        f"The posterior is reduced to {counted(len(chosen), 'weighted model')}, whose means and variances at "
        f"trial points differ from its own by up to {worst:.1%}."
    )
    if worst > _ROUGH:
        warn(f"{outcome} Give tighter priors, or fix `length` or `nugget`.")
    else:
        note(outcome)
    return [(float(shares[at]), processes[chosen[at]].model) for at in np.argsort(-shares, kind="stable")]


def _warn_of_region(points: Array, weights: Array, smaller: Array) -> None:
    def layers(shares: Array) -> Array:
        mean = shares @ points[:, 2]
        return np.stack([mean, shares @ points[:, 4], shares @ (points[:, 3] + (points[:, 2] - mean) ** 2)])

    names = ("the estimate far from them", "error_variance", "conditional_variance")
    falls = np.nan_to_num(1 - layers(smaller) / layers(weights)).max(axis=1)
    found = [f"{name} by up to {fall:.0%}" for name, fall in zip(names, falls, strict=True) if fall > 0.2]
    if found:
        warn(
            "The observations leave room for a very large sill, so lognormal moments depend on where the "
            f"posterior is cut off. A cut at {SMALLER_REGION:.0%} instead of {REGION:.1%} would lower "
            f"{', and '.join(found)}. Even for this cut they can be tens of percent off. Read the median, "
            "quantiles and exceedance, which hardly depend on it, or give a tighter `prior_sill`."
        )


def _relative_errors(points: Array, weights: Array, curvature: float) -> Array:
    """(points, 3, probes): a mixture of these rows is the error in its mean and in each of its variances."""
    mean, spread, error = points.transpose(1, 0, 2)[2:5]
    gap = mean - weights @ mean
    table = np.stack([mean, spread + gap**2, error], axis=1)
    whole = np.tensordot(weights, table, 1)
    scale = whole if curvature else np.vstack([np.sqrt(whole[1]), whole[1:]])
    return np.nan_to_num((table - whole) / scale, posinf=0, neginf=0)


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


def _fewest(mismatches: Array, weights: Array, chosen: Array, shares: Array) -> tuple[Array, Array]:
    """Fewer rows than those chosen, as long as they still match."""
    found = chosen, shares
    while np.abs(shares @ mismatches[chosen]).max(initial=0) < 1:
        found = chosen, shares
        if len(chosen) == 1:
            break
        chosen, shares = _matching(mismatches, weights, len(chosen) - 1)
    return found


def _matching(mismatches: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """At most so many rows, and positive shares with which their mismatches cancel.

    Each round adds the row that helps most once the others have adjusted to it, and drops one if it must.
    """
    from scipy.optimize import nnls

    if not mismatches.size:
        return np.array([weights.argmax()]), np.ones(1)
    sizes = squares(mismatches.T)
    unity = 100 * np.sqrt(weights @ sizes) + 1  # makes the shares sum to 1
    table = np.vstack([mismatches.T, np.full(len(weights), unity)])
    goal = np.append(np.zeros(len(table) - 1), unity)
    chosen, shares = np.array([sizes.argmin()]), np.ones(1)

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

    best = np.inf
    for _ in range(4 * most):
        left = goal - table[:, chosen] @ shares
        if np.abs(left[:-1]).max() < 1:
            break
        basis = np.linalg.qr(table[:, chosen])[0]
        fresh = np.sqrt(np.maximum(sizes + unity**2 - squares(basis.T @ table), 1e-14 * unity**2))
        gains = (left - basis @ (left @ basis)) @ table / fresh
        gains[chosen] = 0
        trials = (with_row(row) for row in np.argsort(-gains, kind="stable")[:_TRIALS])
        better = next((trial for trial in trials if trial[0] < 0.99 * best), None)
        if better is None:
            break
        best, chosen, shares = better
    return chosen, shares / shares.sum()
