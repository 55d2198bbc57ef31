"""Points: blocks of one node, which carry the nugget."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.moments import blank_moments, block_moments
from ..kriging.nodes import Rule
from ..kriging.system import System
from ..model.columns import columns_at
from ..model.process import Sites
from ..model.repeats import coinciding
from ..numerics.chebyshev import on_places
from ..numerics.nodes import Nodes
from ..transforms.base import Row
from .tiles import Tile


@dataclass(frozen=True, eq=False)
class PointTile(Tile):
    """`low` and `high` are both the points. `columns` are their attributes; None for a grid's centres."""

    columns: Mapping[str, Array] | None = None
    replicates: bool = False  # new measurements, so that one on an observation has a nugget of its own

    def take(self, index: Array) -> PointTile:
        return replace(super().take(index), columns=self.columns and columns_at(self.columns, index))

    def moments(self, expansion: Expansion, estimator: str) -> Array:
        system, process = expansion.system, expansion.system.process
        moments = blank_moments(system, len(self))
        sites = self.chart.sites(process, self.low, self.columns)
        for local, index in self.leaves(expansion, np.ones(len(self), int)):
            kriged = local.krige(sites[index], partial(on_places, self.low[:, index]))
            moments[:, index] = block_moments(system, point_nodes(system, sites[index], kriged), estimator)
        if self.replicates:
            return moments
        point, observation = coinciding(process, sites.position, system.observed.sites.position)
        for start in range(0, len(point), 1024):
            here, there = point[start : start + 1024], observation[start : start + 1024]
            moments[:, here] = _on_observations(expansion, sites[here], self.low[:, here], there, estimator)
        return moments


def point_nodes(system: System, sites: Sites, kriged: Array) -> Nodes:
    process, sites = system.process, sites[None, :]
    variance = process.variance(sites.scale)
    nugget = process.transform.kernel(variance + process.model.nugget) - process.transform.kernel(variance)
    return Rule(sites, np.ones((1, 1)), np.atleast_2d(nugget)).nodes(system, kriged[:, None])


def _on_observations(
    expansion: Expansion, sites: Sites, places: Array, observation: Array, estimator: str
) -> Array:
    """A point on an observation shares its nugget, so without measurement error it is that observation."""
    system, process, data = expansion.system, expansion.system.process, expansion.system.data
    covariance = process.covariance(data.sites, sites)
    exact, polynomials = expansion.exact, partial(on_places, places)
    missed = exact.krige(sites, polynomials) - system.weights @ covariance if exact else None
    covariance[observation, np.arange(len(sites))] += process.model.nugget + system.jitter
    kriged = Expansion.direct(system).from_covariance(covariance)
    if missed is not None:  # the nugget's share of the noise makes up for as much of what the system misses
        noise = data.noise[observation]
        kriged[: len(missed)] += missed * (noise - process.model.nugget) / np.where(noise > 0, noise, 1)
    moments = block_moments(system, point_nodes(system, sites, kriged), estimator)
    observed = data.recorded.values[observation] + data.sites.offset[observation]
    known = data[observation].settles(process, sites)
    moments[[[Row.ESTIMATE], [Row.CONDITIONAL_MEAN]], known] = process.transform.shifted(observed[known])
    moments[[[Row.ERROR_VARIANCE], [Row.CONDITIONAL_VARIANCE]], known] = 0
    if process.transform.extra_rows:
        moments[-2, known], moments[-1, known] = observed[known], 0
    return moments
