"""The posterior less its highest variances, which lognormal moments need: exp(sill) may have no mean.

Those moments grow as exp(2 v), with v the sill plus the nugget. Where v is uncertain they come from the very
edge of the region, and from parameters too unlikely for the posterior's own lattice to reach. The region is
then integrated afresh in slices of constant v, with Gauss's rule from slice to slice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..arrays import Array
from ..messages import GeokrigError
from .lattice import explore
from .posterior import Posterior

REGION, SMALLER_REGION = 0.999, 0.99
_MOST_LOG_VARIANCE = 100.0  # beyond it a lognormal variance soon overflows
_NEGLIGIBLE = 1e-7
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
    points, variances, weights = _Slices.of(posterior, parts).region()
    matters = weights * np.exp(2 * np.maximum(variances - weights @ variances, 0)) > 100 * _NEGLIGIBLE
    return points, weights * matters, _lowest(variances, weights, SMALLER_REGION / REGION)


def _lowest(variances: Array, weights: Array, share: float) -> Array:
    order, inside = np.argsort(variances, kind="stable"), np.empty(len(weights))
    inside[order] = np.diff(np.minimum(np.cumsum(weights[order]), share), prepend=0)
    return inside / share


@dataclass(frozen=True, eq=False)
class _Slices:
    """A place in a slice is the probit of the sill's share of v, if the nugget is uncertain too, and then the
    other parameters' scores. `guide` holds ln v and the place for each point of the posterior's lattice."""

    posterior: Posterior
    summed: Array
    guide: Array

    @classmethod
    def of(cls, posterior: Posterior, parts: list[str]) -> _Slices:
        summed = np.isin(list(posterior.values), parts)
        values = np.array([posterior.values[name] for name in parts])
        probits = ndtri(np.clip(values[:-1] / values.sum(axis=0), 1e-15, 1 - 1e-15))
        others = posterior.lattice.points.T[~summed]
        return cls(posterior, summed, np.vstack([np.log(values.sum(axis=0)), probits, others]))

    def region(self) -> tuple[Array, Array, Array]:
        """Scores, v and weights."""
        from scipy.interpolate import CubicSpline

        weights, logs = self.posterior.lattice.weights, self.guide[0]
        low, high = logs[_lowest(-logs, weights, 1 - 1e-4) > 0].min(), logs.max() + 0.2
        # In the cube root of v, a gamma distribution is nearly normal.
        roots = np.linspace(math.exp(low / 3), math.exp(high / 3), _SLICES_FOR_THE_END)
        masses = [np.logaddexp.reduce(self._at(root, _DEPTH)[1]) for root in roots]
        fine = np.linspace(roots[0], roots[-1], 4000)
        below = np.cumsum(np.exp(CubicSpline(roots, masses)(fine) - max(masses)))
        half = (np.interp(REGION * below[-1], below, fine) - roots[0]) / 2
        nodes, widths = np.polynomial.legendre.leggauss(_SLICES)
        roots = roots[0] + half * (nodes + 1)
        scores, heights = zip(
            *(self._at(root, min(_DEPTH + 2 * root**3, _MOST_DEPTH)) for root in roots), strict=True
        )
        counts, height = list(map(len, heights)), np.concatenate(heights)
        weights = widths.repeat(counts) * np.exp(height - height.max())
        return np.vstack(scores), roots.repeat(counts) ** 3, weights / weights.sum()

    def _at(self, root: float, depth: float) -> tuple[Array, Array]:
        """Scores in the slice where v is `root` cubed, and their log-masses for a unit of `root`."""
        likelihood, level, shared = self.posterior.likelihood, 3 * math.log(root), self.summed.sum() - 1
        gammas = [
            gamma for gamma, summed in zip(likelihood.gammas.values(), self.summed, strict=True) if summed
        ]

        def density(place: Array) -> tuple[float, ...]:
            logs = level + (log_ndtr([place[0], -place[0]]) if shared else np.zeros(1))
            scores = np.empty(len(self.summed))
            scores[self.summed] = [
                gamma.score(math.exp(log)) for gamma, log in zip(gammas, logs, strict=True)
            ]
            scores[~self.summed] = place[shared:]
            # The priors of the scores give way to those of the values, times the Jacobian.
            height = likelihood.at(scores)[0] + np.square(scores[self.summed]).sum() / 2
            height += sum(
                (g.shape - 1) * x - math.exp(x) / g.scale for g, x in zip(gammas, logs, strict=True)
            )
            height += 2 * level / 3 + (level - place[0] ** 2 / 2 if shared else 0)
            return height, height, *scores

        weights = self.posterior.lattice.weights
        mean, spread = self.guide @ weights, np.atleast_2d(np.cov(self.guide, aweights=weights, ddof=0))
        slope = spread[1:, 0] / spread[0, 0]
        start, within = mean[1:] + slope * (level - mean[0]), spread[1:, 1:] - np.outer(slope, spread[0, 1:])
        lattice = explore(density, start, within, _STEP, depth, None)
        return lattice.extras[:, 1:], lattice.extras[:, 0] + np.linalg.slogdet(lattice.steps)[1]
