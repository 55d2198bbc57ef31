"""Compressing the far observations, so that every one counts at every node for the price of a few.

Over a box, C(X, x) ≈ T φ(x), where φ holds the exact covariances to the near observations and a
polynomial basis. An observation stays near for as long as the polynomials miss its covariance by more
than its influence allows. That one test covers cusps, the spherical model's range and ill-conditioning.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model.process import Process, Sites
from ..numerics.chebyshev import Basis
from ..numerics.nodes import squares
from ..numerics.spatial import distance
from .inverse import Factor, Gram, Root
from .system import System

Locate = Callable[[Array], Array]
"""Turns the coordinates that boxes are given in into positions in the frame."""


@dataclass(frozen=True)
class Accuracy:
    """`tolerance` is each observation's error, in standard deviations of the field.

    `degrees` are the polynomials' in 2-D and in 3-D. `looseness` multiplies the quadrature's tolerances.
    `precision` is the type that nodes are kriged in, where noise keeps the weights small.
    """

    tolerance: float
    degrees: tuple[int, int]
    looseness: float
    precision: type = np.float64


# The degrees are by judgement: higher ones leave fewer observations near, but cost more at every node.
EXACT = Accuracy(1e-5, (10, 6), 1)
ROUGH = Accuracy(5e-4, (6, 4), 5, np.float32)
"""For a system that is itself an approximation."""

_WORST_CONDITION_FOR_GRAM = 1e5  # by judgement: beyond it, round-off in K⁻¹ nears the tolerance
_MOST_NODES_AT_ONCE = 16_384  # by judgement: memory against the overhead of each call
_WORK_WORTH_SPLITTING = 1e8  # multiplications; by judgement, about what narrowing the parts costs


@dataclass(frozen=True, eq=False)
class Expansion:
    """A system as seen from one box. `linear` is the system's weights times T.

    `allowance` is the error that each observation's covariance may have; None means no compression.
    `to_nodes` gives the covariance between observations and nodes, where that is not the system's.
    """

    system: System
    near: Array
    basis: Basis | None
    inverse: Factor | Gram | Root
    linear: Array
    allowance: Array | None = None
    accuracy: Accuracy = EXACT
    to_nodes: Process | None = None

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
        tolerance = accuracy.tolerance / (1 if system.data.noise.min() > 1e-4 * system.sill else 10)
        influence = np.maximum(np.abs(system.weights[0]), np.sqrt(diagonal))
        if system.data.noise.min() < 0.02 * system.sill or not 1e-6 < system.sill < 1e6:
            accuracy = replace(accuracy, precision=np.float64)
        whole = replace(whole, allowance=tolerance * np.sqrt(system.sill) / influence, accuracy=accuracy)
        if precision_diagonal is None and diagonal.max() * system.sill < _WORST_CONDITION_FOR_GRAM:
            negligible = 1e-4 * tolerance * min(system.sill, 1 / system.sill)
            return replace(whole, inverse=Gram(system.precision, negligible))
        return whole

    def narrowed(self, locate: Locate, low: Array, high: Array) -> Expansion:
        """The expansion for a box inside this one's."""
        if self.allowance is None:
            return self
        basis = Basis(low, high, self.accuracy.degrees[len(low) - 2])
        samples = basis.samples
        position = locate(samples)
        if not np.isfinite(position).all():
            return self
        sampled = self._near_covariance(position)
        mix, missed = basis.fit(sampled)
        unseen = self._unseen_peaks(position)
        allowance = self.allowance[self.near]
        keep = np.maximum(np.abs(missed).max(axis=1, initial=0), unseen) > allowance
        if keep.any() and (unseen <= allowance).all() and self._errors_cancel(missed):
            keep[:] = False
        if self.basis is None and (np.abs(sampled[~keep]).max(axis=1) < allowance[~keep] / 10).all():
            return self if keep.all() else self._with(keep, None, mix[:, :0])
        if self.basis is None and (~keep).sum() <= basis.size:
            return self
        mix[keep] = 0
        if self.basis is not None:
            mix = np.vstack([mix, basis.fit(self.basis.at(samples))[0]])
        return self._with(keep, basis, mix)

    def _with(self, stays_near: Array, basis: Basis | None, mix: Array) -> Expansion:
        keep = np.flatnonzero(stays_near)
        linear = np.hstack([self.linear[:, keep], self.linear @ mix])
        inverse = self.inverse.narrowed(keep, mix)
        return replace(self, near=self.near[keep], basis=basis, inverse=inverse, linear=linear)

    def _near_covariance(self, position: Array, precision: type = np.float64) -> Array:
        """To positions in a box, whose own scale is 1.

        Squared distances come from one matrix product. About the box's middle, that is accurate enough.
        """
        process, sites = self.process, self.system.data.sites
        covariance: Array = np.empty((len(self.near), position.shape[1]), precision)
        if not len(self.near):
            return covariance
        middle = np.nan_to_num(position[:, [position.shape[1] // 2]], posinf=0, neginf=0)
        near, here = sites.position[:, self.near] - middle, position - middle
        factors = []
        for _, metric in process.terms:
            first, second = metric @ near, metric @ here
            left = np.vstack([-2 * first, squares(first), np.ones(len(self.near))]).T
            factors.append((left, np.vstack([second, np.ones(position.shape[1]), squares(second)])))
        step = max(1, 32_768 // position.shape[1])  # strips that stay in the processor's cache
        for start in range(0, len(self.near), step):
            strip = slice(start, start + step)
            squared = [left[strip] @ right for left, right in factors]
            distances = [np.sqrt(np.abs(each, out=each), dtype=precision) for each in squared]
            scales = None if sites.scale is None else sites.scale[self.near[strip], None]
            covariance[strip] = process.at_distances(distances, scales)
        return covariance

    def _unseen_peaks(self, samples: Array) -> Array:
        """The most that a component too short for the samples to resolve can add inside the box."""
        process, sites = self.process, self.system.data.sites
        distances = []
        for _, metric in process.terms:
            stretched, near = metric @ samples, metric @ sites.position[:, self.near]
            centre = stretched.mean(axis=1, keepdims=True)
            radius = distance(stretched, centre).max()
            distances.append(np.maximum(distance(near, centre) - radius if radius > 3 else 1e3, 0.0))
        constant = process.at_distances([np.where(metric.any(), 1e3, 0.0) for _, metric in process.terms])
        peaks = np.broadcast_to(process.at_distances(distances) - constant, self.near.shape)
        return peaks if sites.scale is None else peaks * sites.scale[self.near]

    def _errors_cancel(self, missed: Array) -> bool:
        """Whether all observations can go far together, as they can under a very smooth covariance."""
        sill = self.system.sill
        if isinstance(self.inverse, Gram) or np.abs(missed).max() > 1e-4 * sill:
            return False
        missed = np.pad(missed, ((0, self.linear.shape[1] - len(missed)), (0, 0)))
        whitened = np.linalg.norm(self.inverse.whiten(missed), axis=0)
        worst = max(whitened.max(), np.abs(self.linear @ missed).max())
        return bool(worst < self.accuracy.tolerance * np.sqrt(sill))

    def krige(self, sites: Sites, polynomials: Callable[[Basis, Array], Array]) -> Array:
        """For a list of sites, the rows: kriged residual, g for each trend term, then V.

        `polynomials(basis, coefficients)` evaluates each row of coefficients at the sites.
        """
        process = self.process
        if isinstance(self.inverse, Factor) or not process.separable:
            return self.from_covariance(process.covariance(self.system.data.sites, sites))
        precision = self.accuracy.precision if isinstance(self.inverse, Gram) else np.float64
        rows: Array = np.vstack([self.linear, self.inverse.root], dtype=precision)
        values = rows[:, : len(self.near)] @ self._near_covariance(sites.position, precision)
        if self.basis is not None:
            far = polynomials(self.basis, rows[:, len(self.near) :])
            shaped = values.reshape(far.shape)
            shaped += far
        if sites.scale is not None:
            values *= sites.scale
        return values

    def from_covariance(self, covariance: Array) -> Array:
        """The rows of `krige`, from the covariances to all observations. For the direct expansion only."""
        return np.vstack([self.linear @ covariance, self.inverse.whiten(covariance)])

    @property
    def least_to_narrow(self) -> int:
        """The nodes that repay narrowing. For a square root that is a QR, and may drop nothing."""
        return 3 * len(self.near) if isinstance(self.inverse, Root | Factor) else 0

    def leaves(
        self, locate: Locate, low: Array, high: Array, nodes: Array
    ) -> Iterator[tuple[Expansion, Array]]:
        """Split blocks with these bounds and node counts into groups, each with its own expansion."""
        pending = [(self, np.arange(len(nodes)), low, high)] if len(nodes) else []
        while pending:
            parent, index, low, high = pending.pop()
            box = low.min(axis=1), high.max(axis=1)
            count = int(nodes[index].sum())
            local = parent.narrowed(locate, *box) if count >= parent.least_to_narrow else parent
            near = len(local.near)
            work = 0 if local.allowance is None else count * near * (near + 150)
            worth_it = work > _WORK_WORTH_SPLITTING and count > max(200, 4 * local.least_to_narrow)
            too_many = count > min(_MOST_NODES_AT_ONCE, 4_000_000 // max(near, 1))
            if len(index) == 1 or not (worth_it or too_many):
                yield local, index
                continue
            for part in _quarters(self.process, locate, low + high, *box):
                pending.append((local, index[part], low.take(part, axis=1), high.take(part, axis=1)))


def _quarters(process: Process, locate: Locate, twice_centres: Array, low: Array, high: Array) -> list[Array]:
    """Halve a box along each axis that is long, as the covariance measures length."""
    ends = locate(np.column_stack([low, low[:, None] + np.diag(high - low)]))
    steps = ends[:, 1:] - ends[:, :1]
    lengths = sum(np.linalg.norm(metric @ steps, axis=0) for _, metric in process.terms)
    first, last = twice_centres.min(axis=1), twice_centres.max(axis=1)
    lengths = np.where(last > first, np.nan_to_num(lengths) + 1e-300, 0.0)
    side = np.zeros(twice_centres.shape[1], np.int8)
    for axis in np.flatnonzero(lengths > lengths.max() / 2):
        side = 2 * side + (twice_centres[axis] > (first[axis] + last[axis]) / 2)
    parts = [part for label in range(side.max() + 1) if len(part := np.flatnonzero(side == label))]
    return parts if len(parts) > 1 else np.array_split(parts[0], 2)
