"""What nodes miss of the covariance between neighbouring parts of a block that are long beside it.

A uniform block has its total in closed form. Where rasters step, or the chart bends, each pair of parts is
integrated over the lag between them instead, as two boxes of the chart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..kriging.nodes import Rule
from ..model.process import Process, Sites
from ..numerics.nodes import Nodes, squares
from ..numerics.spatial import distance, stretch
from ..transforms.base import Row
from .chart import Chart
from .cusp import between_boxes
from .parts import Parts
from .pieces import corner_signs

_COARSE = 0.15  # of its variance that a part averages out, as one of a third of an exponential length does
_NEIGHBOURS = 1.4  # times the sum of two radii: the eight squares round a square, and no more
_OUT_OF_REACH = 12  # lengths, at which the slowest family, matern52, is down to 4e-4


@dataclass(frozen=True, eq=False)
class Contacts:
    """`part` is (parts, blocks), and numbers the `parts` that a batch of `nodes` lie in."""

    process: Process
    rule: Rule
    nodes: Nodes
    chart: Chart
    parts: Parts
    part: Array

    def _by_part(self, values: Array) -> Array:
        """From (..., nodes, blocks) to (..., parts, their nodes, blocks)."""
        *leading, _, blocks = values.shape
        return values.reshape(*leading, len(self.part), 2 ** len(self.chart.origin), blocks)

    def _masses(self, log_mean: Array) -> Array:
        """What the kernel at each node is multiplied by."""
        return self._by_part(self.rule.weights * np.exp(log_mean * self.process.transform.curvature))

    @cached_property
    def _sites(self) -> Sites:
        return self.rule.sites.map(self._by_part)

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        """The kernel's mean inside each part, and the share of its peak that is lost in that."""
        process, sites = self.process, self._sites
        pairs = process.transform.kernel(process.paired(sites[:, None, :], sites[None, :, :]))
        mean = pairs.mean(axis=(1, 2)) + self._by_part(self.rule.unresolved)[:, 0] / pairs.shape[1]
        return mean, (pairs[:, 0, 0] - mean) / (pairs[:, 0, 0] + 1e-300)

    def _pairs(self, present: Array, coarse: Array) -> tuple[Array, Array]:
        """The two parts of each close pair that has a coarse one, and its block."""
        close = np.zeros((len(coarse), *coarse.shape), bool)
        for _, metric in self.process.terms:
            nodes = stretch(metric, self._sites.position)
            centre = nodes.mean(axis=2)
            radius = np.sqrt(3) * distance(nodes, centre[:, :, None]).max(axis=1)
            radii = radius[:, None] + radius
            reach = np.minimum(_NEIGHBOURS * radii, radii + _OUT_OF_REACH)
            close |= distance(centre[:, :, None], centre[:, None]) < reach
        pairs = np.array(np.nonzero(close & (coarse[:, None] | coarse) & present[:, None] & present))
        pairs = pairs[:, pairs[0] < pairs[1]]
        return pairs[:2], pairs[2]

    def unresolved(self, blocks: Array) -> Array:
        """What each node's diagonal term lacks for the parts round its own, in the chosen blocks."""
        process, scale, shapes = self.process, self._sites.scale, self.parts.shapes
        masses = self._masses(self.nodes.log_prior_mean)
        mass, lacking = masses.sum(axis=1), np.zeros(self.part.shape)
        pair = self._pairs(mass > 1e-9 * mass.sum(axis=0), (self._own[1] > _COARSE) & blocks)
        if len(pair[1]):
            centres, halves = (each[:, self.part[pair]] for each in shapes.boxes)
            jacobian = self.chart.jacobian(process.frame, centres.mean(axis=1))
            scales = None if scale is None else scale[:, 0][pair].prod(axis=0)
            lag, signs = centres[:, 1] - centres[:, 0], corner_signs(len(centres)) / np.sqrt(3)
            nodes = signs[:, :, None, None] * halves[:, None]
            steps = lag[:, None, None] + nodes[:, :, None, 1] - nodes[:, None, :, 0]
            steps = np.einsum("asp,sqrp->aqrp", jacobian, steps)
            kernel = process.transform.kernel(process.at_positions(steps, np.zeros((len(steps), 1)), scales))
            missed = between_boxes(process, jacobian, lag, halves, scales) - kernel.mean(axis=(0, 1))
            np.add.at(lacking, pair, np.tile(missed * mass[pair].prod(axis=0), (2, 1)))
        return (lacking / (np.square(masses).sum(axis=1) + 1e-300)).repeat(masses.shape[1], axis=0)

    def errors(self, moments: Array) -> tuple[Array, Array]:
        """Each part's relative error in the variances, from being no box and from lumping unlike pixels."""
        nodes, parts, part, (mean, lost) = self.nodes, self.parts, self.part, self._own
        given = nodes.log_conditional_mean + (squares(nodes.d) - nodes.explained) / 2
        masses = np.array([self._masses(each).sum(axis=1) for each in (nodes.log_prior_mean, given)])
        variances = np.abs(moments[[Row.ERROR_VARIANCE, Row.CONDITIONAL_VARIANCE], None])
        with np.errstate(divide="ignore", invalid="ignore"):
            exposure = mean * (masses**2 / variances).max(axis=0)
        # A long triangle is 13% off its parallelogram, and a sector of 45° is 4% off, or more across a ridge.
        bend = self.chart.bend(self.process.frame, parts.shapes.nodes()[..., part])
        ratios = [np.linalg.cond(metric[:2, :2]) for _, metric in self.process.terms if metric.any()]
        bend *= max(ratios, default=1) ** 0.5
        odd = (parts.slack[part] ** 2 / 2 + bend**2 / 5) * lost**4
        # A mean that is heaped along a road lies closer together than its second moments tell; measured.
        heaped = 0.4 * np.minimum(parts.patchiness[part], 1) ** 1.5 * lost
        return exposure * odd, exposure * ((parts.patchiness + parts.unevenness)[part] * lost**2 + heaped)
