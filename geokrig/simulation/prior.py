"""The field before conditioning, drawn jointly at a target's nodes and at the observations."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from .. import limits
from ..arrays import Array
from ..kriging.farfield import Locate
from ..kriging.system import Data
from ..model.process import Process, Sites
from ..numerics.spatial import distance
from ..threads import in_threads
from .circulant import Torus, lattice_range
from .discretisation import SMALLER_JOB, Discretisation
from .roots import Precision
from .sequential import SequentialPath

# By judgement, the error allowed in any distance where a lattice stands for a grid not quite regular.
_MOST_DISTORTION = 0.005
_TORUS_NODES_A_NODE = 30  # beyond about this, the sequential method is the quicker
_TORUS_BOUNDS = 300_000, 2**28  # by judgement: so few nodes cost nothing, and so many take over 10 GB
_SURROUNDINGS = 3  # lattice nodes on each side of an observation: 7 × 7 hold the 32 that it is drawn given


def plan_prior(
    process: Process, layout: Discretisation, sites: Sites, data: Data
) -> CirculantSampler | SequentialPath:
    """Where the scale is a plain factor, the draws are those of a field whose scale is 1."""
    precision = Precision.of(process, data.noise)
    if process.separable and (on_lattice := _on_lattice(process, layout, data, precision)):
        return on_lattice
    count = len(sites) + len(data)
    limits.require_memory(900 * count, f"Simulating {count:,} nodes and observations", SMALLER_JOB)
    every = Sites.joined([sites, data.sites])
    every = replace(every, scale=None) if process.separable else every
    return SequentialPath.plan(process, every, precision, leading=len(data))


@dataclass(frozen=True, eq=False)
class CirculantSampler:
    """`nodes` and `surroundings` index the lattice. The observations are drawn given their surroundings."""

    torus: Torus
    nodes: Array
    surroundings: Array
    sequence: SequentialPath
    method = "circulant embedding"

    def add(
        self, randoms: Sequence[Generator], damping: float, at_nodes: Array | None, observed: Array
    ) -> Array:
        """As `SequentialPath.add`."""
        given = len(self.surroundings)
        values = np.zeros((given + observed.shape[1], len(observed)))
        total = np.empty((len(randoms), len(self.nodes)), np.float32) if at_nodes is None else at_nodes

        def one(row: int) -> None:
            lattice = self.torus.draw(randoms[row]).ravel("F")
            values[:given, row] = lattice[self.surroundings]
            values[given:, row] = randoms[row].standard_normal(len(values) - given)
            if damping != 1:
                lattice *= damping
            if at_nodes is None:
                lattice.astype(np.float32, copy=False).take(self.nodes, out=total[row], mode="clip")
            else:
                total[row] += lattice.take(self.nodes)

        list(in_threads(one, range(len(randoms))))
        self.sequence.fill(values)
        observed += values[given:].T
        return total


def _on_lattice(
    process: Process, layout: Discretisation, data: Data, precision: Precision
) -> CirculantSampler | None:
    if layout.divisions is None:
        return None
    chart, frame, divisions = layout.tile.chart, process.frame, layout.divisions[:, None]

    def position(index: Array) -> Array:
        return chart.position(frame, (index + 0.5) / divisions)

    index = np.rint(layout.places * divisions - 0.5).astype(int)
    low, high = index.min(axis=1, keepdims=True), index.max(axis=1, keepdims=True)
    middle = (low + high + 1) / 2 / divisions
    steps = chart.box_geometry(frame, middle - 0.5 / divisions, middle + 0.5 / divisions)[1][..., 0]
    if not np.isfinite(steps).all():
        return None
    # The lattice grows to take in every observation that is correlated with the target.
    places = np.floor(chart.places(frame, data.coordinates, middle[:, 0]) * divisions)
    margin = lattice_range(process, steps, 1e-3)[:, None] + _SURROUNDINGS
    near = places[:, ((places >= low - margin) & (places <= high + margin)).all(axis=0)]
    low = np.hstack([low, near - _SURROUNDINGS]).min(axis=1, keepdims=True)
    high = np.hstack([high, near + _SURROUNDINGS]).max(axis=1, keepdims=True)
    most, shape = np.clip(_TORUS_NODES_A_NODE * len(layout), *_TORUS_BOUNDS), (high - low + 1)[:, 0]
    if shape.prod() > most or not _is_regular(process, position, steps, low, high):
        return None
    if not (torus := Torus.embedding(process, steps, shape.astype(int), most, precision.dtype)):
        return None
    wanted, beside = np.zeros(torus.shape, bool), (near - low).T.astype(int)
    wanted.flat[0] = True  # a constant component reaches the far observations through this node
    for offset in itertools.product(range(-_SURROUNDINGS, _SURROUNDINGS + 1), repeat=len(low)):
        wanted[tuple((beside + offset).T)] = True
    around = np.argwhere(wanted).T
    given = position(around + low)
    every = Sites.bare(np.hstack([given, data.sites.position]))
    sequence = SequentialPath.plan(process, every, precision, given.shape[1])
    nodes, surroundings = (
        np.ravel_multi_index(tuple(each), torus.shape, order="F")
        for each in (index - low.astype(int), around)
    )
    return CirculantSampler(torus, nodes, surroundings, sequence)


def _is_regular(process: Process, position: Locate, steps: Array, low: Array, high: Array) -> bool:
    """Whether the lattice's distances are the frame's, for short and long steps in every direction."""
    random = np.random.default_rng(0)
    first, second = low + (high - low) * random.beta(0.3, 0.3, (2, len(low), 500))
    second[:, ::2] = first[:, ::2] + random.normal(size=(len(low), 250))
    ends = position(first), position(second)
    for _, metric in process.terms:
        true = distance(metric @ ends[0], metric @ ends[1])
        taken = np.linalg.norm(metric @ steps @ (first - second), axis=0)
        if not (np.abs(true - taken) <= _MOST_DISTORTION * true).all():
            return False
    return True
