"""Predictions at a few made-up places, which stand for all that a map could ask of the posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.moments import block_moments
from ..kriging.system import Data, System, TrendPrior
from ..model.covariance import lead_of
from ..model.process import Process
from ..numerics.nodes import squares
from ..numerics.spatial import distance, stretch
from ..targets.points import point_nodes
from ..transforms.base import POSTERIOR, Row
from .marginal_likelihood import MarginalLikelihood

_MOST_OBSERVATIONS = 80
PROBES_IN_A_SET = 200
# In typical lengths. The first set is where most of a map lies, and two more run to the extremes.
_DISTANCES = np.concatenate(
    [np.geomspace(0.01, 30, 32), np.geomspace(0.2, 4, 168), *[np.geomspace(1e-3, 100, PROBES_IN_A_SET)] * 2]
)
_BLOCK_SIZES = np.geomspace(0.1, 10, 5)


@dataclass(frozen=True, eq=False)
class Probes:
    """Each probe has the mean and trend of its `anchor` observation, and lies some way from it.

    Only the `chosen` observations are used: a close group and a scatter respond to the parameters as all do.
    """

    likelihood: MarginalLikelihood
    trend_prior: TrendPrior | None
    chosen: Array
    anchors: Array
    position: Array
    length: float

    @classmethod
    def around(
        cls, likelihood: MarginalLikelihood, trend_prior: TrendPrior | None, typical: Process
    ) -> Probes:
        sample, lead = likelihood.sample, lead_of(typical.model.covariance)
        position = sample.sites.position
        stretched = stretch(lead.metric(typical.frame.curved, typical.frame.vertical), position)
        # By value, so that neither the order of the rows nor a turn of the plane changes the probes.
        order = np.lexsort((*position, sample.values))
        chosen = order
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
        return cls(
            likelihood, trend_prior, chosen, anchors, position[:, anchors] + toward * _DISTANCES, lead.length
        )

    def predict(self, process: Process) -> tuple[Array, Array]:
        """Rows of probes: transformed mean and variance, then mean, variance and error variance in the
        data's units. Also the rough variances of blocks of several sizes, which leave the nugget out."""
        sample, model = self.likelihood.sample, process.model
        everywhere = sample.sites_under(process)
        sites, probes = everywhere[self.chosen], replace(everywhere[self.anchors], position=self.position)
        noise = sample.errors[self.chosen] + model.nugget + model.error_sd**2
        data = Data(sites.position, sites, sample.values[self.chosen] - sites.offset, noise)
        system = System.solve(process, data, self.trend_prior)
        kriged = Expansion.direct(system).from_covariance(process.covariance(sites, probes))
        nodes = point_nodes(system, probes, kriged)
        unexplained = nodes.prior_variance - nodes.explained + squares(nodes.d)
        rows = block_moments(system, nodes, POSTERIOR)[
            [Row.CONDITIONAL_MEAN, Row.CONDITIONAL_VARIANCE, Row.ERROR_VARIANCE]
        ]
        blocks = system.sill / (1 + (_BLOCK_SIZES * self.length / lead_of(model.covariance).length) ** 2)
        points = np.vstack([nodes.prior_mean + nodes.residual, unexplained + model.nugget, rows, unexplained])
        return points, blocks
