"""C - G between the nodes of a target: the covariance of their errors, were the trend known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import limits
from ..arrays import Array
from ..kriging.accuracy import LITTLE_NOISE
from ..numerics.cholesky import cholesky
from ..numerics.lapack import lower_solve
from ..threads import in_threads
from .conditioning import Conditioning

# By judgement. More earlier nodes come nearer to exact kriging. Their blur keeps the weights small under a
# smooth covariance, and on an observation: it is of each one's variance, and at least of the prior's.
_NEAREST, _MOST_EARLIER = 200, 2000
_BLUR, _LEAST_BLUR = 1e-4, 1e-12
_BLUR_IN_NOISE = 2e-5  # the least where a patch may be factored in single precision


def error_covariance(view: Conditioning) -> Callable[[Array, Array], Array]:
    """Between two runs of nodes."""
    if view.solver.approximate:
        matrix = _across_patches(view)
        return lambda first, second: matrix[np.ix_(first, second)]
    rows = view.whitened(view.patches[0], np.arange(len(view.layout)))

    def between(first: Array, second: Array) -> Array:
        one, other = (rows[run[0] : run[-1] + 1] for run in (first, second))
        return view.prior_covariance(first, second) - one @ other.T

    return between


def _across_patches(view: Conditioning) -> Array:
    """Patch by patch, a patch's own nodes are regressed on the nearest earlier ones, under its system.

    This is Vecchia's approximation, so it is positive semidefinite. The variances are blended, as a map's.
    """
    layout, patches, count = view.layout, view.patches, len(view.layout)
    limits.require_memory(10 * count**2, f"The covariance of {count:,} nodes", "List fewer targets.")
    owner, most = np.full(len(layout.tile), len(patches)), np.zeros(len(layout.tile))
    for number, patch in enumerate(patches):
        owner[patch.index[patch.weight > most[patch.index]]] = number
        most[patch.index] = np.maximum(most[patch.index], patch.weight)
    owner, places = owner.repeat(layout.counts), view.process.stretched(view.sites.position).T
    data = view.solver.data
    sill = np.mean(view.process.variance(data.sites.scale))
    least = sill * (_BLUR_IN_NOISE if data.noise.min() > LITTLE_NOISE * sill else _LEAST_BLUR)

    def regressed(number: int) -> tuple[Array, ...]:
        patch, own = patches[number], np.flatnonzero(owner == number)
        earlier = _nearest(places, np.flatnonzero((owner < number) & view.usable), own)
        block, served = layout.nodes_of(patch.index)
        every = np.union1d(served, earlier)
        white = view.whitened(patch, every)
        known = view.prior_covariance(every, every) - white @ white.T
        blend = patch.weight[block] * known.diagonal()[every.searchsorted(served)]
        before, after = every.searchsorted(earlier), every.searchsorted(own)
        fresh, weights = known[np.ix_(after, after)], np.zeros((len(own), len(earlier)))
        if len(earlier):
            given = known[np.ix_(before, before)]
            given.flat[:: len(given) + 1] += _BLUR * np.abs(given.diagonal()) + least + 1e-300
            factor = cholesky(given.copy)[0]
            shared = lower_solve(factor, known[np.ix_(before, after)])
            fresh, weights = fresh - shared.T @ shared, lower_solve(factor, shared, transposed=True).T
        return served, blend, own, earlier, weights, fresh

    matrix, variances = np.zeros((count, count)), np.zeros(count)
    for served, blend, own, earlier, weights, fresh in in_threads(regressed, range(len(patches))):
        variances[served] += blend
        rows = weights @ matrix[earlier]
        rows[:, own] = rows[:, earlier] @ weights.T + fresh
        matrix[own], matrix[:, own] = rows, rows.T
    found = matrix.diagonal()
    scale = np.sqrt(np.divide(variances.clip(0), found, np.zeros(count), where=found > 0))
    matrix *= scale
    matrix *= scale[:, None]
    return matrix


def _nearest(places: Array, candidates: Array, own: Array) -> Array:
    """The candidates that are among the nearest to any own place, those of the first ranks first."""
    from scipy.spatial import KDTree

    if not (len(candidates) and len(own)):
        return candidates[:0]
    ranks = range(1, min(_NEAREST, len(candidates)) + 1)
    found, first = np.unique(KDTree(places[candidates]).query(places[own], ranks)[1].T, return_index=True)
    return candidates[np.sort(found[np.argsort(first)[:_MOST_EARLIER]])]
