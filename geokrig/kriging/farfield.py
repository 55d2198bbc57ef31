"""Compressing the far observations, so that every one counts at every node for the price of a few.

Over a box, C(X, x) ≈ T φ(x), where φ holds the exact covariances to the near observations and a
polynomial basis. An observation stays near for as long as the polynomials miss its covariance by more
than its influence allows. That one test covers cusps, the spherical model's range and ill-conditioning.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..model.process import Process, Sites
from ..numerics.chebyshev import Basis
from ..numerics.cholesky import suits_single
from ..numerics.nodes import squares
from ..numerics.spatial import outside_box
from .accuracy import EXACT, LARGE, LARGE_IN_DOUBLE, Accuracy
from .inverse import Carried, Factor, Gram, Root
from .near import SmallCell, at_samples, covariances
from .peaks import is_wide, unseen_peaks
from .system import System

Locate = Callable[[Array], Array]
"""Turns the coordinates that boxes are given in into positions in the frame."""

_WORST_CONDITION_FOR_GRAM = 1e5  # by judgement: beyond it, round-off in K⁻¹ nears the tolerance
_LEAST_FOR_GRAM = 1e-6  # of the sill: a variance that round-off in K⁻¹ leaves good to about 0.1%
_SINGLE_ROUND_OFF = 1e-7  # of the sill
LEAST_IN_SINGLE = 0.01  # of the sill: a variance whose round-off is then well within the tolerance
_CROWDED = 10 * LEAST_IN_SINGLE  # of an observation given the others; a tenth of the places may have less
_LEAST_IN_A_PATCH = 2e-3  # of the sill: a variance that a factor in single precision gives to about 0.1%
_NO_VARIANCE = 1e-7  # of the sill; a share of less would be lost in round-off
_DROPPED = 2e-5  # of the least variance, for each feature; together they cost up to about ten times that
_MOST_ROUND_OFF = 10  # times that, in M's terms. VᵀV was seen to err by up to three times their round-off
_PEAK = 3  # a cusp between samples, over what the polynomials miss at those; by judgement
LEAST_DROPPED = 0.2  # of the near observations; by judgement, fewer do not repay narrowing the inverse
_MOST_FITTED_AT_ONCE = 2048  # observations, whose samples then stay in the cache
_NODES_WORTH_A_TRY = 1000  # a few times a box's samples, each of which costs about two nodes
_NIL = 0.1  # of its allowance: a covariance that needs no polynomial either
_BRINK = 0.1  # of a box's side: an observation so close outside it is as hard to follow as one inside
_SLANT = 0.8  # the cosine between a box's sides as the covariance sees them, at 3:1 anisotropy


class NearFit(NamedTuple):
    """The polynomial nearest to each near covariance, and the most that it misses. φ has only what it misses.

    M's entries then cancel no more, so single precision holds them, and their sizes show V's true rank.
    """

    coefficients: Array
    peaks: Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """A system as seen from one box. `linear` is the system's weights times T.

    `allowance` is the error that each observation's covariance may have; None means no compression.
    `variances` are the field's at each observation, and its value's given the others. They tighten that.
    `to_nodes` gives the covariance between observations and nodes, where that is not the system's.
    `shear` turns the chart's coordinates into those of the boxes, where these lean along an anisotropy.
    `exact` gives the rows of `linear` from more observations than the system has, over the same box.
    `numbers` are those that the system's observations have there, and -1 for its knots.
    `of_a_patch` marks one that began as `of_patch`.
    `dropped` is the variance that V may lack. With any, each narrowing makes a `near_fit`.
    """

    system: System
    near: Array
    basis: Basis | None
    inverse: Carried | Factor | Gram | Root
    linear: Array
    allowance: Array | None = None
    accuracy: Accuracy = EXACT
    to_nodes: Process | None = None
    shear: Array | None = None
    exact: Expansion | None = None
    numbers: Array | None = None
    of_a_patch: bool = False
    dropped: float = 0.0
    near_fit: NearFit | None = None
    variances: Array | None = None

    @property
    def process(self) -> Process:
        return self.to_nodes or self.system.process

    @classmethod
    def direct(cls, system: System) -> Expansion:
        return cls(system, np.arange(len(system.data)), None, Factor(system.factor), system.weights)

    @classmethod
    def fast(
        cls, system: System, precision_diagonal: Array | None = None, accuracy: Accuracy = EXACT
    ) -> Expansion:
        """Given the diagonal of K⁻¹, this works from the factor and never inverts K."""
        whole = cls.direct(system)
        if not system.process.separable:
            return whole
        diagonal = np.diagonal(system.precision) if precision_diagonal is None else precision_diagonal
        # Without noise, variances near the observations are tiny, and need a finer tolerance.
        finer = 1 if system.data.noise.min() > 1e-4 * system.sill else 10
        tolerance, large = accuracy.tolerance / finer, accuracy.precision is np.float32
        influence = np.maximum(np.abs(system.weights[0]) / (finer if large else 1), np.sqrt(diagonal))
        # Where observations leave little variance, that sets the tolerance.
        noise, observed = system.observed.noise, diagonal[: len(system.observed)]
        left = np.maximum(1 / observed - noise, _NO_VARIANCE * system.sill)
        left = np.append(left, np.full(len(diagonal) - len(left), np.median(left)))
        allowance = np.minimum(tolerance * np.sqrt(system.sill) / influence, accuracy.share * left)
        at_own = noise - noise**2 * observed  # the field's variance at an observation
        own = np.append(at_own, np.full(len(diagonal) - len(noise), np.inf))
        variances = np.maximum([own, 1 / diagonal], _NO_VARIANCE * system.sill)
        double = replace(accuracy, precision=np.float64)
        whole = replace(whole, allowance=allowance, variances=variances, accuracy=double)
        faint = np.quantile(left, 0.05) < _LEAST_FOR_GRAM * system.sill
        if (
            precision_diagonal is not None
            or faint
            or diagonal.max() * system.sill >= _WORST_CONDITION_FOR_GRAM
        ):
            return replace(whole, accuracy=replace(whole.accuracy, tolerance=EXACT.tolerance))
        scarcity = np.clip(100 * left.min() / system.sill, 1e-3, 1)
        gram = Gram(system.precision, 1e-4 * tolerance * scarcity * min(system.sill, 1 / system.sill))
        least = at_own.min()
        single = tolerance * least > _SINGLE_ROUND_OFF * system.sill and suits_single(system.sill)
        dropped = large * _DROPPED * accuracy.looseness * (least if single else _NO_VARIANCE * system.sill)
        if not single:
            accuracy = LARGE_IN_DOUBLE if accuracy == LARGE else double
        return replace(whole, inverse=gram, accuracy=accuracy, dropped=dropped)

    @classmethod
    def of_patch(cls, system: System, accuracy: Accuracy) -> Expansion | None:
        """From the factor in single precision, for a system that serves too few nodes to repay inverting.

        None unless noise bounds the inverse, and leaves the variances well above round-off.
        """
        noise, sill = system.data.noise, system.sill
        pivots = np.square(system.factor.diagonal()[: len(system.observed)])
        left = np.append(pivots - system.observed.noise, sill)  # given the earlier ones, so rather high
        least = left.min() * noise.min() / (left.min() + noise.min() + 1e-300)
        if not (system.process.separable and suits_single(sill) and least > _LEAST_IN_A_PATCH * sill):
            return None
        influence = np.maximum(np.abs(system.weights[0]), noise**-0.5)
        most = 2 * accuracy.share * np.median(left)
        return replace(
            cls.direct(system),
            inverse=Factor(system.factor.astype(np.float32), _SINGLE_ROUND_OFF * min(sill, 1 / sill)),
            allowance=np.minimum(accuracy.tolerance * np.sqrt(sill) / influence, most),
            accuracy=accuracy,
            of_a_patch=True,
            dropped=_DROPPED * accuracy.looseness * least,
        )

    def no_surer_than(self, variance: float) -> Expansion:
        """For blocks that keep so much, however little an observation leaves at its own place."""
        if self.variances is None:
            return self
        dropped = self.dropped and max(self.dropped, _DROPPED * variance)
        return replace(self, variances=np.maximum(self.variances, [[variance], [0.0]]), dropped=dropped)

    def in_single(self) -> Expansion | None:
        """A leaf's, for variances over `LEAST_IN_SINGLE`. None if those are few, or round-off would tell."""
        sill = self.system.sill
        if self.accuracy != LARGE_IN_DOUBLE or not self.near_fit or not suits_single(sill):
            return None
        crowded = cast(Array, self.variances)[1, self.near] < _CROWDED * sill
        fine = cast(Array, self.allowance)[self.near] < _SINGLE_ROUND_OFF * sill
        if fine.any() or 2 * crowded.sum() >= len(crowded):
            return None
        single = replace(self, accuracy=replace(self.accuracy, precision=np.float32))
        vars(single)["_rows"] = self._rows.astype(np.float32)
        return single

    def aligned(self, locate: Locate, low: Array, high: Array) -> tuple[Expansion, Array, Array]:
        """With a shear if that keeps fewer observations near; and these blocks' bounds under its shear."""
        shear = self.shear
        fresh = self.basis is None and shear is None and self.exact is None
        if fresh and any(part.anisotropic for part, _ in self.process.terms):
            steps = self._unit_steps(locate, low.min(axis=1), high.max(axis=1))
            gram = sum(each.T @ each for each in steps)[:2, :2]  # type: ignore[index]
            if gram[0, 1] ** 2 > _SLANT**2 * gram[0, 0] * gram[1, 1]:
                shear, across = np.eye(len(low)), int(np.argmax(np.diagonal(gram)))
                shear[across, 1 - across] = gram[0, 1] / gram[across, across]
        if shear is None:
            return self, low, high
        centres, halves = shear @ (low + high) / 2, np.abs(shear) @ (high - low) / 2
        return replace(self, shear=shear), centres - halves, centres + halves

    def unit_lengths(self, locate: Locate, low: Array, high: Array) -> Array:
        """How long a step along each axis of a box is, as the covariance measures length."""
        return np.linalg.norm(self._unit_steps(locate, low, high), axis=1).sum(axis=0)

    def _unit_steps(self, locate: Locate, low: Array, high: Array) -> Array:
        """(components, axes of the frame, axes of the box), about its middle."""
        sides = np.where(high > low, high - low, 1.0)
        ends = (low + high)[:, None] / 2 + np.hstack([np.diag(sides), -np.diag(sides)]) / 4
        ahead, behind = np.split(
            locate(ends if self.shear is None else np.linalg.solve(self.shear, ends)), 2, 1
        )
        steps = 2 * (ahead - behind) / sides
        if not np.isfinite(steps).all():  # off the Earth
            steps = np.eye(*steps.shape)
        return np.stack([metric @ steps for _, metric in self.process.terms])

    def narrowed(self, locate: Locate, low: Array, high: Array, nodes: float = np.inf) -> Expansion:
        """The expansion for a box inside this one's, under its shear, where that repays so many nodes."""
        local = self._narrowed(locate, low, high, nodes)
        return replace(local, exact=self.exact.narrowed(locate, low, high)) if self.exact else local

    def _narrowed(self, locate: Locate, low: Array, high: Array, nodes: float) -> Expansion:
        if self.allowance is None or not len(self.near) or nodes < self.least_to_narrow:
            return self
        basis = Basis(low, high, self.accuracy.degrees[len(low) - 2], self.shear)
        position = locate(basis.samples)
        if not np.isfinite(position).all():
            return self
        allowance, least = self._allowance_over(position)
        unseen = unseen_peaks(self.process, self._sites, position, basis.degree)
        count = len(self.near)
        if self.basis is None and is_wide(self.process, position):  # no polynomial helps there
            keep = unseen > _NIL * allowance
            futile = keep.all() or nodes < self._nodes_to_repay(int(keep.sum()))
            return self if futile else self._with(keep, None, np.empty((count, 0)), unseen)
        # The rows after the near observations' are for this box's polynomials.
        mix, worst = np.empty((self.linear.shape[1], basis.size), order="F"), np.empty(count)
        largest = np.full(count, np.inf)
        for start in range(0, count, _MOST_FITTED_AT_ONCE):
            some = slice(start, min(start + _MOST_FITTED_AT_ONCE, count))
            sampled = at_samples(self.process, self._sites[some], position, self.accuracy.precision)
            mix[some], missed = basis.fit(sampled)
            worst[some] = _largest(missed)
            if self.basis is None:
                largest[some] = _largest(sampled)
        keep, hidden = worst > allowance, unseen > allowance
        whole = keep.any() and not hidden.any() and len(missed) == len(keep)
        if whole and self._errors_cancel(basis, sampled, missed, least):
            keep[:] = False
        keep |= hidden
        if nodes < self._nodes_to_repay(int(keep.sum())):
            return self
        if self.basis is None and (largest < _NIL * allowance)[~keep].all():
            return self if keep.all() else self._with(keep, None, mix[:, :0], np.maximum(largest, unseen))
        if (~keep).sum() <= LEAST_DROPPED * len(keep):
            return self
        fit = mix[:count][keep] if self.dropped else mix[:0]
        if not self.dropped:
            mix[:count] *= ~keep[:, None]
        if self.basis is not None:
            mix[count:] = self.basis.in_terms_of(basis)
        if self.near_fit:
            mix[:count] -= (mix[count:].T @ self.near_fit.coefficients.T).T
        local = self._with(keep, basis, mix, np.maximum(worst, unseen))
        if not self.dropped:
            return local
        return replace(local, near_fit=NearFit(fit, np.maximum(_PEAK * worst, unseen)[keep]))

    def _with(self, stays_near: Array, basis: Basis | None, mix: Array, sizes: Array) -> Expansion:
        """`sizes` are those of the near features. Where many are large, M's terms cancel in VᵀV."""
        keep, inverse = np.flatnonzero(stays_near), self.inverse
        linear = np.hstack([self.linear[:, keep], self.linear @ mix])
        single = self.accuracy.precision is np.float32 and self.dropped > 0
        if single:
            terms = np.square(sizes[keep]) / self.system.data.noise[self.near[keep]]
            single = _SINGLE_ROUND_OFF * terms.sum() < _MOST_ROUND_OFF * self.dropped
        if isinstance(inverse, Factor) and not single:
            inverse = replace(inverse, factor=self.system.factor)
        inverse = inverse.narrowed(keep, mix)
        if single and basis and isinstance(inverse, Gram):
            inverse = replace(inverse, matrix=inverse.matrix.astype(np.float32, copy=False))
        return replace(self, near=self.near[keep], basis=basis, inverse=inverse, linear=linear)

    @cached_property
    def _sites(self) -> Sites:
        """Those of the near observations."""
        sites = self.system.data.sites
        scale = None if sites.scale is None else sites.scale[self.near]
        return Sites.bare(sites.position.take(self.near, axis=1), scale)

    def _allowance_over(self, samples: Array) -> tuple[Array, float]:
        """The near observations' in a box, and the least variance there, which is at one of them."""
        allowance = cast(Array, self.allowance)[self.near]
        if self.variances is None:
            return allowance, np.inf
        box, places = self.process.stretched(samples), self.process.stretched(self._sites.position)
        low, high = box.min(axis=1), box.max(axis=1)
        inside = outside_box(places, low, high) <= _BRINK * (high - low).max()
        own, left_out = self.variances[:, self.near]
        least = own.min(where=inside, initial=np.inf)
        # Where so little is left, an observation's weight is about √(least / left_out), unless it is there.
        return np.minimum(allowance, EXACT.share * np.where(inside, own, np.sqrt(least * left_out))), least

    def _errors_cancel(self, basis: Basis, sampled: Array, missed: Array, least: float) -> bool:
        """Whether all observations can go far together, as they can under a very smooth covariance."""
        sill = self.system.sill
        if isinstance(self.inverse, Gram) or self.of_a_patch or np.abs(missed).max() > 1e-4 * sill:
            return False
        missed = np.pad(missed, ((0, self.linear.shape[1] - len(missed)), (0, 0)))
        white = self.inverse.whiten(missed)
        worst = max(np.linalg.norm(white, axis=0).max(), np.abs(self.linear @ missed).max())
        if not worst < self.accuracy.tolerance * np.sqrt(sill):
            return False
        # An error that is slight beside the sill may be all of the variance that is left.
        v = self.inverse.whiten(np.vstack([sampled, *([self.basis.at(basis.samples)] if self.basis else [])]))
        left = np.clip(self.process.variance(None) - squares(v), _NO_VARIANCE * sill, least)
        return bool((np.abs(np.einsum("ks,ks->s", v, white)) < self.accuracy.share * left).all())

    def krige(
        self, sites: Sites, polynomials: Callable[[Basis, Array], Array], cell: SmallCell | None = None
    ) -> Array:
        """For sites of any shape, the rows: kriged residual, g for each trend term, then V.

        `polynomials(basis, coefficients)` evaluates each row of coefficients at the sites. With a `cell`
        round each site, it and the rows are means over that.
        """
        if not self.exact:
            return self._kriged(sites, polynomials, cell)
        own, rest = self._shared
        values = own.krige(sites, polynomials, cell)
        values[: len(self.linear)] += rest.krige(sites, polynomials, cell)
        return values

    @cached_property
    def _shared(self) -> tuple[Expansion, Expansion]:
        """Two whose linear rows add up to the exact ones. A covariance that both have near is found once."""
        exact, linear = cast(Expansion, self.exact), np.zeros(self.linear.shape)
        alike = self.accuracy.precision is exact.accuracy.precision
        if self.numbers is None or not alike or exact.allowance is None:  # with none, no far field is made
            return replace(self, linear=linear, exact=None), exact
        _, here, there = np.intersect1d(self.numbers[self.near], exact.near, return_indices=True)
        linear[:, here] = exact.linear[:, there]
        if self.near_fit:
            linear[:, len(self.near) :] = linear[:, : len(self.near)] @ self.near_fit.coefficients
        near, rest = np.delete(exact.near, there), np.delete(exact.linear, there, axis=1)
        own = replace(self, linear=linear, exact=None)
        return own, replace(exact, near=near, linear=rest, inverse=Carried(rest[:0]))

    @cached_property
    def _rows(self) -> Array:
        if not self.near_fit:
            return np.vstack([self.linear, cast(Root, self.inverse).root], dtype=self.accuracy.precision)
        (fit, peaks), count = self.near_fit, len(self.near)
        root = cast(Gram, self.inverse).leading_root(np.append(peaks, np.ones(fit.shape[1])), self.dropped)
        rows = np.vstack([self.linear, root])
        rows[:, count:] -= rows[:, :count] @ fit
        return rows.astype(self.accuracy.precision, copy=False)

    def _kriged(
        self, sites: Sites, polynomials: Callable[[Basis, Array], Array], cell: SmallCell | None
    ) -> Array:
        process, shape, count = self.process, sites.offset.shape, len(self.near)
        direct = isinstance(self.inverse, Factor)
        if (direct and not self.of_a_patch) or not process.separable:
            covariance = process.covariance(self.system.data.sites, sites.listed())
            return self.from_covariance(covariance).reshape(-1, *shape)
        position = sites.position.reshape(len(sites.position), -1)
        near = covariances(process, self._sites, position, self.accuracy.precision, cell)
        values = self.from_covariance(near) if direct else self._rows[:, :count] @ near
        values = values.reshape(len(values), *shape)
        if self.basis is not None:
            smooth = polynomials(self.basis, self._rows[:, count:])
            values.reshape(smooth.shape)[...] += smooth
        if sites.scale is not None:
            values *= sites.scale
        return values

    def from_covariance(self, covariance: Array) -> Array:
        """The rows of `krige`, from the covariances to all observations. For the direct expansion only."""
        return np.vstack([self.linear.astype(covariance.dtype) @ covariance, self.inverse.whiten(covariance)])

    @property
    def least_to_narrow(self) -> int:
        """The nodes that repay trying."""
        return min(self._nodes_to_repay(len(self.near)), _NODES_WORTH_A_TRY)

    def _nodes_to_repay(self, kept: int) -> int:
        """A square root narrows by a QR, or a patch's by a solve, for each observation that is kept."""
        if not isinstance(self.inverse, Root | Factor):
            return 0
        return kept // 8 if self.of_a_patch else 3 * kept


def _largest(rows: Array) -> Array:
    return np.abs(rows).max(axis=1)
