"""Cutting blocks into pieces until four nodes a piece (eight in 3-D) average them accurately.

A piece's error is bounded from the observations near it: how rough their covariance is over the piece,
times how much each one moves the estimate or the variance. Errors are counted in units of the tolerance,
and add in quadrature.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ranges
from ..kriging.accuracy import Accuracy
from ..kriging.farfield import Expansion
from ..kriging.system import System
from ..numerics.nodes import squares
from ..numerics.spatial import distance, stretch, within_reach
from .chart import Chart
from .cusp import grams_of
from .pieces import Pieces
from .roughness import REACH, felt, has_rim, quadrature_error

ESTIMATE_TOLERANCE = 4e-4  # 0.4 of the stated 0.1%: by judgement, as errors are estimated and not bounded
VARIANCE_TOLERANCE = 2.5e-3  # likewise, a quarter of the stated 1%
MOST_NODES = 8192  # in a block; by judgement, as its time grows with the square
_MOST_BEND = 0.15  # of a piece, times the root of its share: a wedge at a pole never straightens
# Of the squared variance in a gap. With less, no cell centred on an exact observation was seen to gain.
_LEAST_LEFT = 0.02
_RIDGE = 0.85  # the cosine between two sides at 3.5:1 anisotropy; under it, they count as square
_FARTHEST = 30  # box sizes; it bounds the pairs, and allows for boxes 40 times longer than wide
_MOST_PAIRS = 2e7  # of boxes and observations, under which a rim is sought at any distance
_PAIRS_AT_ONCE = 1e6  # about 100 MB; most of those within a range are not at its rim


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Pairs of a block and an observation near it.

    `pull` is the observation's weight in the estimate. `gap_variance` is the variance left round it, by
    the spacing of the observations alone. `crowd` is the number of observations in the block.
    In each component's lengths, `sizes` are the block's diagonal and `distances` are from its centre.
    """

    system: System
    block: Array
    observation: Array
    pull: Array
    gap_variance: Array
    crowd: Array
    sizes: Array
    distances: Array

    @classmethod
    def find(cls, system: System, chart: Chart, low: Array, high: Array) -> Neighbours:
        parts, found = system.process.model.covariance.components, []
        for block, observation, inside in _close_pairs(system, chart, low, high):
            sizes, distances = _geometry(system, chart, low, high, block, observation)
            close = np.flatnonzero(np.any(list(map(felt, parts, sizes, distances)), axis=0))
            found.append([each.take(close, -1) for each in (block, observation, inside, sizes, distances)])
        return cls.of(system, *map(np.hstack, zip(*found, strict=True)))

    @classmethod
    def of(
        cls, system: System, block: Array, observation: Array, inside: Array, sizes: Array, distances: Array
    ) -> Neighbours:
        process, crowd = system.process, np.maximum(np.bincount(block, inside), 1)[block]
        variance = _variogram(system, sizes, observation)
        gaps = sizes / crowd ** (1 / (2 + process.frame.vertical)) + np.maximum(distances - sizes / 2, 0)
        # Large weights of opposite signs cancel, so no weight counts for more than the data's own spread.
        residuals = system.residuals
        spread = 4 * max(float(residuals.std()), np.sqrt(system.sill))
        pull = np.minimum(np.abs(system.weights[0, observation]), spread / (variance + 1e-300))
        share = np.minimum(variance / system.sill, 1)
        pull = pull * (1 + 2 * share)  # in a large block, the errors of neighbouring pieces share their sign
        transform = process.transform
        pull = pull / transform.unit(system.sill) + transform.curvature * (share / 2 + 0.5)
        pull = pull * np.exp(transform.curvature * np.clip(residuals[observation], 0, 4) * share)
        gap_variance = _variogram(system, gaps, observation) / 4
        return cls(system, block, observation, pull, gap_variance, crowd, sizes, distances)

    def importance(self, variance_left: Array, accuracy: Accuracy) -> Array:
        """What an error in each pair's covariance costs. `variance_left` is error over prior, by block."""
        system = self.system
        left = np.maximum(variance_left[self.block], 1e-10) * system.sill * self.crowd
        # Under a smooth covariance the error field is smooth too, so a far smaller variance is no harder.
        left = np.maximum(left, _LEAST_LEFT * self.gap_variance**2 / system.sill)
        variance = system.data.noise[self.observation] + system.jitter + np.fmin(self.gap_variance, left)
        cost = np.maximum(self.pull / ESTIMATE_TOLERANCE, 2 / (variance + 1e-300) / VARIANCE_TOLERANCE)
        return cost / accuracy.looseness


@dataclass(frozen=True, eq=False)
class Mesh:
    """Pieces, and for each link `piece[i]` lies near the observation of the neighbours' `pair[i]`.

    `volume` is each block's, in the chart.
    """

    chart: Chart
    neighbours: Neighbours
    volume: Array
    pieces: Pieces
    piece: Array
    pair: Array

    @classmethod
    def whole(cls, system: System, chart: Chart, blocks: Pieces) -> Mesh:
        near = Neighbours.find(system, chart, *blocks.bounds)
        return cls(chart, near, blocks.shapes.volume, blocks, near.block, np.arange(len(near.block)))

    @staticmethod
    def joined(meshes: list[Mesh]) -> Mesh:
        starts = np.cumsum([0, *(len(mesh.pieces) for mesh in meshes)])
        piece = np.concatenate([mesh.piece + start for mesh, start in zip(meshes, starts, strict=False)])
        pair = np.concatenate([mesh.pair for mesh in meshes])
        pieces = Pieces.joined([mesh.pieces for mesh in meshes])
        return replace(meshes[0], pieces=pieces, piece=piece, pair=pair)

    @property
    def share(self) -> Array:
        return self.pieces.shapes.volume / self.volume[self.pieces.block]

    def by_block(self, values: Array | None = None) -> Array:
        return np.bincount(self.pieces.block, values, minlength=len(self.volume))

    def where(self, chosen: Array) -> Mesh:
        links = chosen[self.piece]
        piece = (np.cumsum(chosen) - 1)[self.piece[links]]
        return replace(self, pieces=self.pieces.where(chosen), piece=piece, pair=self.pair[links])

    def halved(self, chosen: Array, lengths: Array | None = None) -> Mesh:
        """Cut the chosen pieces across their longest side, by the covariance's measure or by `lengths`."""
        if not chosen.any():
            return self
        cut, process = self.where(chosen), self.neighbours.system.process
        if lengths is None:
            sides = self.chart.box_geometry(process.frame, *cut.pieces.bounds)[1]
            reach = sum(np.linalg.norm(stretch(metric, sides), axis=0) for _, metric in process.terms)
            tie_break = 1 - 1e-6 * np.arange(len(sides[0]))[:, None]
            lengths = (reach + 1e-12 * np.linalg.norm(sides, axis=0)) * tie_break
        halves, parent = cut.pieces.halved(np.argmax(lengths, axis=0))
        order = np.argsort(parent, kind="stable")
        link, child = ranges(*np.searchsorted(parent[order], [cut.piece, cut.piece + 1]))
        cut = replace(cut, pieces=halves, piece=order[child], pair=cut.pair[link])
        return Mesh.joined([self.where(~chosen), cut])

    def unbent(self) -> Mesh:
        """The mesh over whose pieces neither the chart nor the trend bends much."""
        system, chart = self.neighbours.system, self.chart
        bend = chart.bend(system.process.frame, self.pieces.shapes.nodes()) * np.sqrt(self.share)
        if (bend > _MOST_BEND).any():
            return self.halved(bend > _MOST_BEND).unbent()
        errors = _trend_errors(system, chart, *self.pieces.bounds)
        curved = (errors.sum(axis=0) > 1) & self.has_room()[self.pieces.block]
        return self.halved(curved, errors[:, curved]).unbent() if curved.any() else self

    def squared_errors(self, importance: Array) -> tuple[Array, Mesh]:
        """Each piece's, and the mesh without the links that no longer matter."""
        system, pieces = self.neighbours.system, self.pieces
        observation = self.neighbours.observation[self.pair]
        geometry = _geometry(system, self.chart, *pieces.bounds, self.piece, observation)
        rough = _roughness(system, *geometry, observation)
        errors = np.bincount(self.piece, (rough * importance[self.pair]) ** 2, minlength=len(pieces))
        # Four nodes lose an order on a lopsided piece, and its cusp integral is a parallelogram's.
        odd, share = np.abs(1 - pieces.shapes.fill), self.share
        errors = errors * (1 + 30 * np.minimum(odd, 0.2)) ** 2
        if odd.max() > 1e-6:
            sizes = _diagonals(system, self.chart.box_geometry(system.process.frame, *pieces.bounds)[1])
            variation = _variogram(system, sizes, None)
            exposure = variation / (variation / np.sqrt(share) + system.data.noise.min() / 2 + 1e-300)
            errors = errors + share * (0.2 * np.minimum(odd, 1) * exposure / VARIANCE_TOLERANCE) ** 2
        return errors * share**2, replace(self, piece=self.piece[rough > 0], pair=self.pair[rough > 0])

    def has_room(self) -> Array:
        return self.by_block() * 2 ** len(self.chart.origin) < MOST_NODES * 2 / 3

    def refined(self, importance: Array) -> Mesh:
        """The mesh that meets the tolerance, as far as `MOST_NODES` allows."""
        mesh, finished = self, []
        while len(mesh.pieces):
            errors, mesh = mesh.squared_errors(importance)
            block, counts, sums = mesh.pieces.block, mesh.by_block(), mesh.by_block(errors)
            unfinished = ((sums > 1) & mesh.has_room())[block]
            finished.append(mesh.where(~unfinished))
            worst = errors >= 0.999 * (np.minimum(sums, 4 + sums / 2) / np.maximum(counts, 1))[block]
            mesh = mesh.where(unfinished).halved(worst[unfinished])
        return Mesh.joined(finished)


def rough_boxes(expansion: Expansion, chart: Chart, low: Array, high: Array, variance_left: Array) -> Array:
    """Whether each box needs more than one piece."""
    system = expansion.system
    near = Neighbours.find(system, chart, low, high)
    importance = near.importance(variance_left, expansion.accuracy)
    errors = _roughness(system, near.sizes, near.distances, near.observation) * importance
    few = slice(None, None, max(1, low.shape[1] // 16))  # a tile's cells are much alike on the ground
    curved = (_trend_errors(system, chart, low[:, few], high[:, few]).sum(axis=0) > 1).any()
    return curved | (np.bincount(near.block, errors**2, minlength=low.shape[1]) > 1)


def _trend_errors(system: System, chart: Chart, low: Array, high: Array) -> Array:
    """Along each axis of each box, the error in tolerances from the bend of a polynomial trend.

    Two nodes see a slope but no bend. On (-1, 1) they miss 4/45 of t⁴, which comes from the square of the
    bend in the exponential, and from the variance of the bend's estimate.
    """
    process, trend = system.process, system.trend
    if not process.transform.bends or process.model.trend in ("none", "constant"):
        return np.zeros(low.shape)
    sides = np.nan_to_num(chart.box_geometry(process.frame, low, high)[1])
    position = process.centre[:, None, None, None] + sides[..., None] * [-0.5, 0, 0.5]
    terms = process.sites(position, dict.fromkeys(process.covariates, np.ones(position.shape[1:]))).trend
    slope, bend = terms @ [-0.5, 0, 0.5], terms @ [0.5, -1, 0.5]
    slope_variance, bend_variance = (squares(stretch(trend.basis, each)) for each in (slope, bend))
    unit = process.transform.unit(system.sill)
    size = np.abs(np.tensordot(trend.coefficients, bend, axes=1)) + slope_variance / 2 / unit
    return 2 / 45 * (size**2 + bend_variance) / unit**2 / ESTIMATE_TOLERANCE


def observed_places(system: System, chart: Chart, low: Array, high: Array) -> tuple[Array, Array]:
    """In the chart, with their observations. Boxes that go round the Earth meet one at the seam twice."""
    frame = system.process.frame
    west, east = (chart.places(frame, system.observed.coordinates, end) for end in (low.min(1), high.max(1)))
    twice = np.flatnonzero((np.abs(west - east) > 0).any(axis=0))
    return np.hstack([west, east[:, twice]]), np.append(np.arange(west.shape[1]), twice)


def _close_pairs(system: System, chart: Chart, low: Array, high: Array) -> Iterator[tuple[Array, ...]]:
    """In batches: boxes, the observations that may be within reach of them, and whether those are inside."""
    places, source = observed_places(system, chart, low, high)
    reach = _practical_range(system, chart, low, high)
    centre, boxes = (low + high) / 2, np.arange(low.shape[1])
    each_meets = np.fmin(np.prod(2 * reach.mean(axis=1) / (high - low).mean(axis=1)), len(boxes))
    for some in np.array_split(boxes, min(int(each_meets * len(source) / _PAIRS_AT_ONCE) + 1, len(boxes))):
        block, observation = within_reach(centre.take(some, axis=1), reach.take(some, axis=1), places)
        block, there = some[block], places.take(observation, axis=1)
        inside = (there >= low.take(block, axis=1)) & (there <= high.take(block, axis=1))
        yield block, source[observation], np.asarray(inside.all(axis=0))


def _practical_range(system: System, chart: Chart, low: Array, high: Array) -> Array:
    """Along each axis of the chart, how far from each box's centre an observation can be rough over it."""
    size, first, last = high - low, low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
    typical = size.mean(axis=1, keepdims=True)
    frame = system.process.frame
    samples = first + (last - typical - first) * ([0] if chart.is_affine_in(frame) else [0, 0.5, 1])
    sides = chart.box_geometry(frame, samples, samples + typical)[1]
    off_earth = np.isnan(sides).any(axis=(0, 1))
    sides = np.where(off_earth, np.eye(*sides.shape[:2])[..., None], sides)
    reach, rim, relative = np.zeros_like(size), np.zeros_like(size), size / typical
    for (part, _), grams in zip(system.process.terms, grams_of(system.process, sides), strict=True):
        for whole in grams:
            gram = whole * (whole**2 > _RIDGE**2 * np.outer(np.diagonal(whole), np.diagonal(whole)))
            reach = np.maximum(reach, _steps_in_a_length(gram) * _diagonal(gram, relative))
            if np.any(rimmed := has_rim(part, diagonal := _diagonal(whole, relative))):
                rim = np.maximum(rim, _steps_in_a_length(whole) * (1 + diagonal / 2) * rimmed)
    farthest = _FARTHEST * (size + typical)
    many = size.shape[1] * len(system.observed) > _MOST_PAIRS
    return np.maximum(
        np.minimum(REACH * reach * typical, farthest), np.minimum(rim * typical, farthest if many else np.inf)
    )


def _steps_in_a_length(gram: Array) -> Array:
    return np.sqrt(np.abs(np.diagonal(np.linalg.pinv(gram))))[:, None]


def _diagonal(gram: Array, relative: Array) -> Array:
    return np.sqrt((relative * (np.abs(gram) @ relative)).sum(axis=0))


def _diagonals(system: System, sides: Array) -> Array:
    """The longest diagonal of each box, in each component's lengths."""
    return np.sqrt(np.abs(grams_of(system.process, sides)).sum(axis=(2, 3)))


def _geometry(
    system: System, chart: Chart, low: Array, high: Array, box: Array, observation: Array
) -> tuple[Array, Array]:
    """For each pair and in each component's lengths: the box's diagonal, and the distance from its centre."""
    used = np.bincount(box, minlength=low.shape[1]) > 0
    box = (np.cumsum(used) - 1)[box]
    centre, sides = chart.box_geometry(system.process.frame, low.compress(used, 1), high.compress(used, 1))
    centre, observed = centre.take(box, axis=1), system.data.sites.position.take(observation, axis=1)
    distances = [distance(metric @ centre, metric @ observed) for _, metric in system.process.terms]
    return np.nan_to_num(_diagonals(system, sides)).take(box, axis=1), np.array(distances)


def _roughness(system: System, sizes: Array, distances: Array, observation: Array) -> Array:
    process, scale = system.process, system.data.sites.scale
    parts = process.model.covariance.components
    sills = np.array([part.sill for part in parts])
    errors = sills @ np.array(list(map(quadrature_error, parts, sizes, distances))) / (sills.sum() or 1.0)
    return errors * process.variance(None if scale is None else scale[observation])


def _variogram(system: System, distances: Array, observation: Array | None) -> Array:
    process, scale = system.process, system.data.sites.scale
    if scale is not None:
        scale = np.sqrt(np.mean(scale**2)) if observation is None else scale[observation]
    return process.variance(scale) - process.at_distances([*distances], None if scale is None else scale**2)
