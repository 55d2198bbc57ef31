"""The posterior less its highest variances, which lognormal moments need: exp(sill) may have no mean.

Those moments grow as exp(2 v), with v the sill plus the nugget. Where v is uncertain they come from the very
edge of the region, and from parameters too unlikely for the posterior's own lattice to reach. The region is
then integrated afresh in slices of constant v, with Gauss's rule from slice to slice.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..arrays import Array
from ..messages import GeokrigError
from .lattice import explore
from .posterior import Posterior

# By judgement: the cut, and a nearer one that shows how much the cut matters.
REGION, SMALLER_REGION = 0.999, 0.99
_MOST_LOG_VARIANCE = 100.0  # beyond it a lognormal variance soon overflows
_NEGLIGIBLE = 1e-7  # by judgement: a point of less weight is not worth trying at the probes
# These were set against dense quadrature, as in tests/bayes/test_heavy_tails.py.
_MOST_AT_THE_EDGE = 0.1  # of the mean of exp(2 v), between the two regions' ends, for the lattice to serve
_SLICES_FOR_THE_END, _SLICES = 11, 14
_STEP, _DEPTH, _MOST_DEPTH = 1.0, 6.0, 24.0


def credible(posterior: Posterior) -> tuple[Array, Array, Array]:
    """Points as rows of normal scores, their weights in the region, and those in the smaller region."""
    points, weights = posterior.lattice.points, posterior.lattice.weights
    parts = [name for name in posterior.values if name in ("sill", "nugget")]
    if not parts or not posterior.likelihood.process.transform.curvature:
        return points, weights * (weights > _NEGLIGIBLE), weights
    variances = np.sum([posterior.values[name] for name in parts], axis=0)
    inside, smaller = (_lowest(variances, weights, share) for share in (REGION, SMALLER_REGION))
    if (most := variances[inside > 0].max()) > _MOST_LOG_VARIANCE:
        raise GeokrigError(
            f"The posterior lets the variance of ln(value) reach {most:,.0f}, where lognormal moments "
            "overflow. Give a tighter `prior_sill`, check that the priors are on the log scale, or use "
            "`transform=none`."
        )
    growth = np.exp(2 * np.minimum(variances, most))
    if smaller @ growth > (1 - _MOST_AT_THE_EDGE) * (inside @ growth):
        return points, inside * (inside > _NEGLIGIBLE), smaller
    points, variances, weights = _in_slices(posterior, parts)
    matters = weights * np.exp(2 * np.maximum(variances - weights @ variances, 0)) > 100 * _NEGLIGIBLE
    return points, weights * matters, _lowest(variances, weights, SMALLER_REGION / REGION)


def _lowest(variances: Array, weights: Array, share: float) -> Array:
    order, inside = np.argsort(variances, kind="stable"), np.empty(len(weights))
    inside[order] = np.diff(np.minimum(np.cumsum(weights[order]), share), prepend=0)
    return inside / share


def _in_slices(posterior: Posterior, parts: list[str]) -> tuple[Array, Array, Array]:
    """The region's scores, v and weights.

    A slice's level is its ln v. A place in it is the probit of the sill's share of v, if the nugget is
    uncertain too, and then the other parameters' scores.
    """
    from scipy.interpolate import CubicSpline

    likelihood, weights, shared = posterior.likelihood, posterior.lattice.weights, len(parts) - 1
    summed, gammas = np.isin(list(posterior.values), parts), [likelihood.gammas[name] for name in parts]
    values = np.array([posterior.values[name] for name in parts])
    levels = np.log(values.sum(axis=0))
    probits = ndtri(np.clip(values[:-1] / values.sum(axis=0), 1e-15, 1 - 1e-15))
    # Where a slice's peak is, and how wide, is guessed by regression on ln v over the posterior's lattice.
    guide = np.vstack([levels, probits, posterior.lattice.points.T[~summed]])
    mean, spread = guide @ weights, np.atleast_2d(np.cov(guide, aweights=weights, ddof=0))
    slope = spread[1:, 0] / spread[0, 0]
    within = spread[1:, 1:] - np.outer(slope, spread[0, 1:])

    def density(level: float, place: Array) -> tuple[float, ...]:
        logs = level + (log_ndtr([place[0], -place[0]]) if shared else np.zeros(1))
        pairs, scores = list(zip(gammas, logs, strict=True)), np.empty(len(summed))
        scores[summed], scores[~summed] = [gamma.score(math.exp(log)) for gamma, log in pairs], place[shared:]
        # The priors of the scores give way to those of the values, times the Jacobian.
        height = likelihood.at(scores)[0] + np.square(scores[summed]).sum() / 2
        height += sum((gamma.shape - 1) * log - math.exp(log) / gamma.scale for gamma, log in pairs)
        height += 2 * level / 3 + (level - place[0] ** 2 / 2 if shared else 0)
        return height, height, *scores

    def slice_at(root: float, depth: float) -> tuple[Array, Array]:
        """Scores in the slice where v is `root` cubed, and their log-masses for a unit of `root`."""
        level = 3 * math.log(root)
        start = mean[1:] + slope * (level - mean[0])
        lattice = explore(partial(density, level), start, within, _STEP, depth, None)
        return lattice.extras[:, 1:], lattice.extras[:, 0] + np.linalg.slogdet(lattice.steps)[1]

    low, high = levels[_lowest(-levels, weights, 1 - 1e-4) > 0].min(), levels.max() + 0.2
    # In the cube root of v, a gamma distribution is nearly normal.
    roots = np.linspace(math.exp(low / 3), math.exp(high / 3), _SLICES_FOR_THE_END)
    masses = [np.logaddexp.reduce(slice_at(root, _DEPTH)[1]) for root in roots]
    fine = np.linspace(roots[0], roots[-1], 4000)
    below = np.cumsum(np.exp(CubicSpline(roots, masses)(fine) - max(masses)))
    half = (np.interp(REGION * below[-1], below, fine) - roots[0]) / 2
    nodes, widths = np.polynomial.legendre.leggauss(_SLICES)
    roots = roots[0] + half * (nodes + 1)
    slices = [slice_at(root, min(_DEPTH + 2 * root**3, _MOST_DEPTH)) for root in roots]
    scores, heights = zip(*slices, strict=True)
    counts, height = list(map(len, heights)), np.concatenate(heights)
    found = widths.repeat(counts) * np.exp(height - height.max())
    return np.vstack(scores), roots.repeat(counts) ** 3, found / found.sum()
