"""Predictions at a few made-up places, which stand for all that a map could ask of the posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.moments import block_moments
from ..kriging.system import System
from ..model.covariance import lead_of
from ..model.process import Process
from ..numerics.spatial import distance, stretch
from ..targets.points import point_nodes
from ..transforms.base import POSTERIOR, Row
from .posterior import Posterior

# These are by judgement. More probes and observations stand better for a map, and cost time at every point.
_MOST_OBSERVATIONS = 80
PROBES_IN_A_SET = 200
# In typical lengths. The first set is where most of a map lies, and two more run to the extremes.
_DISTANCES = np.concatenate(
    [np.geomspace(0.01, 30, 32), np.geomspace(0.2, 4, 168), *[np.geomspace(1e-3, 100, PROBES_IN_A_SET)] * 2]
)
_BLOCK_SIZES = np.geomspace(0.1, 10, 5)
_ROWS = [Row.CONDITIONAL_MEAN, Row.CONDITIONAL_VARIANCE, Row.ERROR_VARIANCE]


def at_probes(posterior: Posterior, processes: list[Process]) -> tuple[Array, Array]:
    """What each process predicts at the probes, and the rough variances of its blocks of several sizes.

    The first is (processes, rows, probes). The rows are the transformed mean and variance; the mean, variance
    and error variance in the data's units; and the transformed variance without the nugget, as in blocks.
    Each probe has the mean and trend of an anchor observation, and lies some way from it. Only some of the
    observations are used: a close group and a scatter respond to the parameters as all do.
    """
    sample, typical = posterior.likelihood.sample, posterior.likelihood.process_at(posterior.lattice.mean)
    lead = lead_of(typical.model.covariance)
    position = sample.sites.position
    stretched = stretch(lead.metric(typical.frame.curved, typical.frame.vertical), position)
    # By value, so that neither the order of the rows nor a turn of the plane changes the probes.
    chosen = order = np.lexsort((*position, sample.values))
    if len(order) > _MOST_OBSERVATIONS:
        half = _MOST_OBSERVATIONS // 2
        gaps = distance(stretched[:, order], stretched[:, order[len(order) // 2], None])
        close = np.argsort(gaps, kind="stable")[:half]
        chosen = order[np.union1d(close, np.linspace(0, len(order) - 1, half).astype(int))]
    turn, count = np.arange(len(_DISTANCES)), len(chosen)
    first = (turn * 0.618034 % 1 * count).astype(int)  # irrational steps spread them evenly
    second = first + 1 + (turn * 0.414214 % 1 * (count - 1)).astype(int)
    anchors, others = chosen[first], chosen[second % count]
    gaps = distance(stretched[:, others], stretched[:, anchors])
    toward = (position[:, others] - position[:, anchors]) / np.where(gaps > 0, gaps, 1)
    toward[0, gaps == 0] = lead.length
    places = position[:, anchors] + toward * _DISTANCES
    points, blocks, earlier = [], [], None
    for process in processes:
        model, everywhere = process.model, sample.data_under(process)
        data, probes = everywhere[chosen], replace(everywhere.sites[anchors], position=places)
        if model.covariance != earlier or model.natural_units:  # along a lattice's row, only the noise varies
            earlier, covariance = model.covariance, process.covariance(data.sites, probes)
        system = System.solve(process, data, posterior.trend_prior)
        nodes = point_nodes(system, probes, Expansion.direct(system).from_covariance(covariance))
        unexplained = nodes.unexplained
        rows = block_moments(system, nodes, POSTERIOR)[_ROWS]
        centre = nodes.prior_mean + nodes.residual
        sizes = _BLOCK_SIZES * lead.length / lead_of(model.covariance).length
        points.append(np.vstack([centre, unexplained + model.nugget, rows, unexplained]))
        blocks.append(system.sill / (1 + sizes**2))
    return np.array(points), np.array(blocks)
