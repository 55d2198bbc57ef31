"""A plain field seen from a target's nodes: kriging any values there, and the covariance of its errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..engine.solver import Expanded, Patch, Solver, accuracy_for
from ..kriging.farfield import Expansion
from ..kriging.inverse import Carried
from ..kriging.leaves import leaves
from ..kriging.system import System
from ..model.process import Process, Sites
from ..model.repeats import coinciding, place_labels
from ..numerics.lapack import lower_solve
from ..threads import in_threads
from .components import with_sills
from .discretisation import Discretisation
from .neighbours import SupportCorrection

Found = TypeVar("Found")

# By judgement: enough to outweigh a task's set-up, and few enough to share among threads.
_NODES_A_TASK, _TASKS = (32_768, 131_072), 15
_LONG_RUN = 500  # values at consecutive nodes, which are added more quickly as a slice
_LOOSER = 5  # by judgement, so many times a map's tolerance, which has to leave variances accurate as well


@dataclass(frozen=True, eq=False)
class Leaf:
    """Some of a patch's blocks, their weights in it, their nodes, and the rows of `Expansion.krige` there."""

    blocks: Array
    weight: Array
    nodes: Array
    kriged: Array


@dataclass(frozen=True, eq=False)
class Conditioning:
    """`usable` marks the nodes that have every covariate.

    `among_nodes` has the damped covariance of two nodes, and `to_nodes` that of an observation and a node.
    """

    solver: Solver
    layout: Discretisation
    sites: Sites
    usable: Array
    neighbours: SupportCorrection
    patches: list[Patch]
    process: Process
    among_nodes: Process
    to_nodes: Process

    @classmethod
    def of(cls, solver: Solver, layout: Discretisation) -> Conditioning:
        process, patches = solver.process, list(solver.patches(layout.tile))
        correction = SupportCorrection.of(process, layout)
        damped = with_sills(process, correction.damping**2), with_sills(process, correction.damping)
        return cls(solver, layout, *layout.sites(process), correction, patches, process, *damped)

    @cached_property
    def shared(self) -> tuple[Array, Array]:
        """The points that lie on an observation and so share its nugget, and that observation."""
        if not self.layout.points:
            return np.empty(0, int), np.empty(0, int)
        return coinciding(self.process, self.sites.position, self.solver.data.sites.position)

    @cached_property
    def congruent(self) -> bool:
        """Whether the nodes of every block have one covariance matrix."""
        alike = self.layout.divisions is not None and self.layout.tile.chart.is_affine_in(self.process.frame)
        return bool(alike and self.sites.scale is None and self.usable.all())

    @cached_property
    def labels(self) -> Array:
        """Points with one label are one place, with one nugget."""
        if self.layout.divisions is not None:
            return np.arange(len(self.layout))
        return place_labels(self.process, self.sites.position)

    @cached_property
    def _groups(self) -> dict[Patch, list[Array]]:
        """Each patch's blocks, in tasks."""
        tile, counts = self.layout.tile, self.layout.counts
        most = np.clip(len(self.layout) / _TASKS, *_NODES_A_TASK)
        return {
            patch: tile.take(patch.index).groups(max(1, int(most / counts[patch.index].mean())))
            for patch in self.patches
        }

    def on_leaves(
        self, prepare: Callable[[Patch, Expansion], tuple[Expansion, Callable[[Leaf], Found]]]
    ) -> Iterator[Found]:
        """For each patch, `prepare` gives the expansion to krige with and the work to do on each leaf."""
        layout, tile, groups = self.layout, self.layout.tile, self._groups

        def in_patch(patch: Patch, mapping: Callable[..., Iterator[list[Found]]]) -> Iterator[Found]:
            low, high, counts = (
                tile.low[:, patch.index],
                tile.high[:, patch.index],
                layout.counts[patch.index],
            )
            count = int(counts.sum())
            expansion = Expanded.for_job(
                patch.system, -(-count // 4), False, accuracy_for(len(tile))
            ).expansion
            expansion, work = prepare(patch, replace(expansion, to_nodes=self.to_nodes))
            # Without variances a node costs less, so larger leaves pay.
            share = 0.25 if isinstance(expansion.inverse, Carried) and expansion.allowance is not None else 1

            def on_leaf(local: Expansion, index: Array) -> Found:
                blocks = patch.index[index]
                nodes = layout.nodes_of(blocks)[1]
                kriged = local.krige(self.sites.take(nodes), layout.polynomials(blocks, nodes))
                return work(Leaf(blocks, patch.weight[index], nodes, kriged))

            def on_group(group: Array) -> list[Found]:
                locate = tile.locator(expansion)
                found = leaves(expansion, locate, low[:, group], high[:, group], counts[group] * share)
                return [on_leaf(local, group[index]) for local, index in found]

            return chain.from_iterable(mapping(on_group, groups[patch]))

        if len(self.patches) == 1:
            return in_patch(self.patches[0], in_threads)
        return chain.from_iterable(in_threads(lambda patch: list(in_patch(patch, map)), self.patches))

    def add_kriged(self, total: Array, weights_in: Callable[[Patch, System], Array]) -> None:
        """Add to each row of `total` that row of a patch's weights times C(X, nodes). These may have more."""

        def add(nodes: Array, kriged: Array) -> None:
            ends = [0, *(np.flatnonzero(np.diff(nodes) != 1) + 1).tolist(), len(nodes)]
            if kriged.size < _LONG_RUN * len(ends):
                total[:, nodes] += kriged
                return
            for start, stop in pairwise(ends):
                total[:, nodes[start] : nodes[stop - 1] + 1] += kriged[:, start:stop]

        def prepare(patch: Patch, expansion: Expansion) -> tuple[Expansion, Callable[[Leaf], Any]]:
            weights = weights_in(patch, expansion.system)

            def work(leaf: Leaf) -> tuple[Array, Array] | None:
                kriged = leaf.kriged[-len(weights) :][: len(total)]
                point, observation = self._shared_among(patch, leaf.nodes)
                kriged[:, point] += self.process.model.nugget * weights[: len(total), observation]
                if (leaf.weight != 1).any():
                    kriged *= leaf.weight.repeat(self.layout.counts[leaf.blocks])
                kriged = kriged.astype(total.dtype, copy=False)
                if len(self.patches) > 1:  # they share nodes, so they are added in order
                    return leaf.nodes, kriged
                add(leaf.nodes, kriged)
                return None

            return _carrying(expansion, weights), work

        for found in filter(None, self.on_leaves(prepare)):
            add(*found)

    def _shared_among(self, patch: Patch, nodes: Array) -> tuple[Array, Array]:
        """Indices into `nodes` and into the patch's observations, which ascend."""
        point, observation = self.shared
        if not len(point):
            return point, observation
        pair = np.searchsorted(point, nodes) % len(point)
        there = np.searchsorted(patch.observations, observation[pair]) % len(patch.observations)
        here = np.flatnonzero((point[pair] == nodes) & (patch.observations[there] == observation[pair]))
        return here, there[here]

    def whitened(self, patch: Patch, nodes: Array) -> Array:
        """V under a patch's system, with a row for each node."""
        system = patch.system
        covariance = self.to_nodes.covariance(self.sites[nodes], system.data.sites)
        covariance[self._shared_among(patch, nodes)] += self.process.model.nugget
        return lower_solve(system.factor, covariance.T).T

    def prior_covariance(self, first: Array, second: Array) -> Array:
        prior = self.among_nodes.covariance(self.sites[first], self.sites[second])
        if self.layout.points:
            prior += self.process.model.nugget * (self.labels[first, None] == self.labels[second])
        return prior


def _carrying(expansion: Expansion, weights: Array) -> Expansion:
    """An expansion whose last rows are `weights` times C(X, x). One row never alters another's result."""
    carried = Carried(weights[:0] if expansion.allowance is None else weights)
    if expansion.allowance is None:
        return replace(expansion, linear=weights, inverse=carried)
    normals = np.random.default_rng(0).standard_normal((weights.shape[1], 2))
    typical = lower_solve(expansion.system.factor, normals, transposed=True).T
    linear = np.vstack([expansion.linear[:1], typical])
    looser = replace(expansion, allowance=_LOOSER * expansion.allowance, variances=None, dropped=0.0)
    return replace(looser, linear=linear, inverse=carried)
