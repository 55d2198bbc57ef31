"""Weighted sums of the covariances to all observations, at any sites, with the far ones compressed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..model.covariance import Spherical
from ..model.process import Process, Sites
from ..numerics.chebyshev import Basis, on_places
from ..numerics.cholesky import suits_single
from ..numerics.nodes import squares
from ..numerics.spatial import distance
from .accuracy import Accuracy
from .farfield import LEAST_DROPPED, Expansion, Locate
from .inverse import Carried
from .leaves import leaves
from .near import at_samples
from .peaks import unseen_peaks
from .system import Data, System

_NODE_COST = 0.25  # beside a node with variances; by judgement
_MANY = 1000  # observations: about ten for each trial site. Their samples also stay in the cache
# By judgement: the rings in a box's radii, the outer samples by their ranks, and room for other directions.
_RINGS, _RANKS, _MARGIN = 1.15 ** np.r_[:12, 12:100:4], np.tile([0, 0.01, 0.03, 0.2], 4), 1.5
_VEERING = np.linspace(0.02, 1, len(_RANKS))
_CHECKED = 24  # one far observation in so many is tried itself
_FINE_DEGREE = 12  # in 2-D; measured


@dataclass(frozen=True, eq=False)
class Sums:
    """The boxes are in the frame."""

    expansion: Expansion

    @classmethod
    def of(
        cls, process: Process, data: Data, weights: Array, allowance: Array, degrees: tuple[int, ...]
    ) -> Sums:
        """`weights` has a row for each sum. `allowance` is the error that each covariance may have."""
        unsolved = System(process, data, np.empty((0, 0)), np.empty((0, 0)))
        tolerance = float(allowance.min()) / unsolved.sill
        single = tolerance > 1e-6 and suits_single(unsolved.sill)
        kind = _ByDistance if _ByDistance.suits(process) else Expansion
        if kind is _ByDistance:
            degrees = _FINE_DEGREE, *degrees[1:]
        accuracy = Accuracy(tolerance, degrees, 1, np.float32 if single else np.float64)
        given = allowance if process.separable else None
        return cls(kind(unsolved, np.arange(len(data)), None, Carried(weights[:0]), weights, given, accuracy))

    def __call__(self, sites: Sites) -> Array:
        """(rows, *the sites' shape)"""
        listed = sites.listed()
        placed = np.flatnonzero(np.isfinite(listed.position).all(axis=0))
        position = listed.position.take(placed, axis=1)
        found = np.full((len(self.expansion.linear), len(listed)), np.nan)
        for local, index in leaves(
            self.expansion, np.asarray, position, position, np.full(len(placed), _NODE_COST)
        ):
            found[:, placed[index]] = local.krige(
                listed[placed[index]], partial(on_places, position[:, index])
            )
        return found.reshape(len(found), *sites.offset.shape)


@dataclass(frozen=True, eq=False)
class _ByDistance(Expansion):
    """A sum needs no polynomial for each far observation. Among many, distance alone tells which are far."""

    @staticmethod
    def suits(process: Process) -> bool:
        """Not with a rim, nor with components that measure distance in different ways."""
        shapes = [metric / np.abs(metric).max() for _, metric in process.terms if metric.any()]
        rim = any(isinstance(part, Spherical) for part, _ in process.terms)
        return process.separable and not rim and all(np.allclose(each, shapes[0]) for each in shapes)

    def _narrowed(self, locate: Locate, low: Array, high: Array, nodes: float) -> Expansion:
        if self.allowance is None or (count := len(self.near)) < _MANY:
            return super()._narrowed(locate, low, high, nodes)
        basis = Basis(low, high, self.accuracy.degrees[len(low) - 2], self.shear)
        samples = locate(basis.samples)
        if not np.isfinite(samples).all():
            return self
        unseen = unseen_peaks(self.process, self._sites, samples, basis.degree)
        keep = np.maximum(self._missed(basis, samples), unseen) > self.allowance[self.near]
        if (far := np.flatnonzero(~keep)).size <= LEAST_DROPPED * count:
            return self
        sums = np.zeros((len(self.linear), samples.shape[1]))
        for some in np.array_split(far, len(far) // _MANY + 1):
            sampled = at_samples(self.process, self._sites.take(some), samples, self.accuracy.precision)
            tried = np.abs(basis.fit(sampled[::_CHECKED])[1]).max(axis=1)
            if (tried > self.allowance[self.near[some[::_CHECKED]]]).any():
                return super()._narrowed(locate, low, high, nodes)
            sums += self.linear.take(some, axis=1).astype(sampled.dtype) @ sampled
        smooth = basis.fit(sums)[0]
        if self.basis is not None:
            smooth += self.linear[:, count:] @ self.basis.in_terms_of(basis)
        linear = np.hstack([self.linear[:, :count].compress(keep, axis=1), smooth])
        return replace(self, near=self.near[keep], basis=basis, linear=linear, inverse=Carried(linear[:0]))

    def _missed(self, basis: Basis, samples: Array) -> Array:
        """Of each near covariance: the most that the polynomials miss for a trial site as far, or farther.

        The trial sites lie on rings, mostly beyond the box's outer samples, where they are hardest to follow.
        They veer off, because straight along a thin box an exponential covariance has no bend to miss.
        """
        process, sites, centre = self.process, self._sites, samples.mean(axis=1, keepdims=True)
        middle = process.stretched(centre)
        gaps, radii = (
            distance(process.stretched(each), middle) + 1e-100 for each in (sites.position, samples)
        )
        rings = radii.max() * _RINGS
        rings = rings[: np.searchsorted(rings, gaps.max()) + 1]
        outer = np.argsort(-radii, kind="stable")[(_RANKS * len(radii)).astype(int)]
        veering = _VEERING * np.random.default_rng(0).standard_normal((len(centre), len(outer)))
        steps = process.stretched(samples[:, outer] - centre) / radii[outer] + veering
        steps = np.linalg.solve(process.stretched(np.eye(len(centre))), steps / np.sqrt(squares(steps)))
        trials = Sites.bare(centre + np.kron(rings, steps))
        missed = basis.fit(at_samples(process, trials, samples, self.accuracy.precision))[1]
        worst = np.abs(missed).max(axis=1).reshape(len(rings), -1).max(axis=1).astype(float)
        logs = np.log(_MARGIN * np.maximum.accumulate(worst[::-1])[::-1] + 1e-300)
        found = np.exp(np.interp(np.log(gaps), np.log(rings), logs, left=np.inf))
        return found if sites.scale is None else found * sites.scale
