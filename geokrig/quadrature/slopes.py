"""Blocks over a source that has no steps, such as a distance: cutting until it is a plane on each piece.

A distance has kinks, on a line and midway between two, and its logarithm rises steeply beside the line. A
kink is cut where the tangent planes on its two sides meet. A steep rise is cut along its contours.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model.covariates import Covariate
from .outlines import cut_at_lines, lines_near
from .pieces import Pieces, Shapes, corner_signs
from .terms import Terms

_TOLERANCE = 1e-3  # of a mean. The errors' signs differ, so that their sum is several times less; measured
_KINK = 0.07  # of how far a corner lies off the tangent: what four nodes miss of a ridge across a square
_DETAIL = 0.02  # of a piece's size: lines are followed this closely whatever the errors; by judgement
_MOST_CORNERS = 8  # that are sampled in a piece
_MOST_ROUNDS = 40
_STEP = 1e-4  # of a piece's size, for slopes
_PROBES = np.array([0, 0.5 - 12**-0.5, 0.5, 0.5 + 12**-0.5, 1])[:, None]  # Simpson's nodes and Gauss's


@dataclass(frozen=True, eq=False)
class Rise:
    """How the mean follows one source between two of its values, as a multiple of `e**(bend * level)`."""

    terms: Terms
    levels: Array

    @classmethod
    def between(cls, terms: Terms, source: Covariate, low: Array, high: Array) -> Rise:
        return cls(terms, terms.sway(source, low + (high - low) * _PROBES) / terms.unit)

    @property
    def bend(self) -> float:
        transform = self.terms.process.transform
        return transform.curvature if transform.closed_form else 1 / 3

    def errors(self, lopsided: Array | float) -> tuple[Array, Array]:
        """Relative to the mean at the middle value: its whole change, and what Gauss's nodes miss."""
        steps = self.levels - self.levels[2]
        low, under, _, over, high = (
            np.expm1(np.minimum(self.bend * steps, 50)) / self.bend if self.bend else steps
        )
        even, odd = (low + high) / 6 - (under + over) / 2, high - low - 3**0.5 * (over - under)
        # Only a lopsided shape feels the odd part. But where a floor makes a kink, the even part may cancel.
        return np.abs(high - low), 0.4 * np.abs(even) + 0.044 * np.abs(odd) * np.maximum(lopsided, 0.5)


def flattened(terms: Terms, pieces: Pieces) -> tuple[Pieces, dict[Covariate, Planes]]:
    """Parts whose `block` is the piece that each came from, and each smooth source on them."""
    low, high = pieces.bounds
    detail = _DETAIL * float(np.median((high - low)[:2].max(axis=0)))
    pieces = replace(pieces, block=np.arange(len(pieces)))
    area, finished, count = pieces.shapes.area, np.zeros(len(pieces)), np.zeros(len(pieces))
    pieces = cut_at_lines(pieces, lines_near(terms, terms.smooth, low.min(axis=1), high.max(axis=1), detail))
    done = []
    for rounds in range(_MOST_ROUNDS, -1, -1):
        surveys = [_Survey.of(terms, source, pieces) for source in terms.smooth]
        level = sum(each.rise.levels[2] * each.rise.bend for each in surveys)
        mass = np.nan_to_num(pieces.shapes.area * np.exp(np.clip(level, -200, 200)))
        total, counts = (
            finished + np.bincount(pieces.block, mass, len(area)),
            count + np.bincount(pieces.block, None, len(area)),
        )
        share, errors = (
            mass / (total[pieces.block] + 1e-300),
            np.array([each.kink + each.steep for each in surveys]),
        )
        rough = (
            share * errors.sum(axis=0) > _TOLERANCE * np.maximum(share / 2.5, 1 / (7 + counts[pieces.block]))
        ) & (rounds > 0)
        finished += np.bincount(pieces.block, mass * ~rough, len(area))
        count += np.bincount(pieces.block, ~rough, len(area))
        done.append(pieces.where(~rough))
        if not rough.any():
            break
        through, normal = np.empty((2, 2, len(pieces)))
        for index, survey in enumerate(surveys):
            chosen = rough & (np.argmax(errors, axis=0) == index)
            through[:, chosen], normal[:, chosen] = survey.cuts(chosen)
        pieces = _split(pieces.where(rough), through[:, rough], normal[:, rough])
    pieces = Pieces.joined(done)
    nodes = pieces.shapes.nodes()[:2, :4]
    return pieces, {each: Planes(pieces.shapes, terms.sample(each, nodes)) for each in terms.smooth}


@dataclass(frozen=True, eq=False)
class _Survey:
    """One source over each piece: its tangent plane at the centroid, and the corner farthest off it."""

    terms: Terms
    source: Covariate
    centre: Array
    size: Array
    value: Array
    slope: Array
    corner: Array
    ends: Array
    rise: Rise
    kink: Array
    steep: Array

    @classmethod
    def of(cls, terms: Terms, source: Covariate, pieces: Pieces) -> _Survey:
        centre, size = pieces.shapes.centroid, np.sqrt(pieces.shapes.area)
        value, slope = _tangent(terms, source, centre, size)
        counts = np.bincount(pieces.owner)
        rank = np.arange(len(pieces.owner)) - (np.cumsum(counts) - counts)[pieces.owner]
        sampled = rank % -(-counts // _MOST_CORNERS)[pieces.owner] == 0
        owner, starts = pieces.owner[sampled], np.flatnonzero(rank[sampled] == 0)
        steps = 0.999 * (pieces.edges[:2, 0, sampled] - centre[:, owner])  # a corner may be on a kink
        found, plane = (
            terms.sample(source, centre[:, owner] + steps),
            value[owner] + (slope[:, owner] * steps).sum(axis=0),
        )
        off = np.nan_to_num(np.abs(found - plane))
        worst = np.maximum.reduceat(off, starts)
        corner = centre.copy()
        corner[:, owner[off == worst[owner]]] += steps[:, off == worst[owner]]
        # A plane that dips under zero, while the source does not, shows that it touches zero.
        least = np.minimum(np.minimum.reduceat(found, starts), value)
        low = np.clip(np.minimum.reduceat(plane, starts), np.minimum(least, 0), least)
        high = np.maximum(np.maximum.reduceat(found, starts), value)
        rise, width = Rise.between(terms, source, low, high), high - low + 1e-300
        change, steep = rise.errors(np.minimum(6 * np.abs(value - (low + high) / 2) / width, 1))
        kink = _KINK * change * np.minimum(worst / width, 2)
        return cls(
            terms,
            source,
            centre,
            size,
            value,
            slope,
            corner,
            np.stack([low, high]),
            rise,
            *np.nan_to_num([kink, steep]),
        )

    def cuts(self, chosen: Array) -> tuple[Array, Array]:
        """A point on each cut, and its normal."""
        centre, normal, (low, high) = self.centre[:, chosen], self.slope[:, chosen], self.ends[:, chosen]
        levels = self.rise.levels[:, chosen]
        halfway = 1 + np.argmin(np.abs(levels[1:-1] - (levels[0] + levels[-1]) / 2), axis=0)
        gap = low + (high - low) * _PROBES[halfway, 0] - self.value[chosen]
        # A contour can be followed only where it is straight.
        kinked = (self.kink > np.minimum(self.steep, _KINK / 8 * self.rise.errors(0)[0]))[chosen]
        corner = self.corner[:, chosen][:, kinked]
        value, slope = _tangent(self.terms, self.source, corner, self.size[chosen][kinked])
        gap[kinked] = value + (slope * (centre[:, kinked] - corner)).sum(axis=0) - self.value[chosen][kinked]
        normal[:, kinked] -= slope
        return centre + normal * gap / (np.square(normal).sum(axis=0) + 1e-300), normal


def _tangent(terms: Terms, source: Covariate, places: Array, size: Array) -> tuple[Array, Array]:
    x, y = terms.chart.flat.world(places[:, None] + _STEP * size * np.eye(3)[1:, :, None])
    values = source.sample_closely(x, y, terms.chart.crs, terms.process.frame)
    return values[0], (values[1:] - values[0]) / (_STEP * size)


def _split(pieces: Pieces, through: Array, normal: Array) -> Pieces:
    """Along these lines, or across the middle where a line would take next to nothing off."""
    side = (normal[:, pieces.owner] * (pieces.edges[:2, 0] - through[:, pieces.owner])).sum(axis=0)
    starts = np.searchsorted(pieces.owner, np.arange(len(pieces)))
    under, over = -np.minimum.reduceat(side, starts), np.maximum.reduceat(side, starts)
    useful = np.minimum(under, over) > 2e-3 * (under + over)
    xx, xy, yy = pieces.shapes.spread
    angle = np.arctan2(2 * xy, xx - yy) / 2
    through = np.where(useful, through, pieces.shapes.centroid)
    normal = np.where(useful, normal, np.stack([np.cos(angle), np.sin(angle)]))
    return pieces.cut_across(through, normal)[0]


@dataclass(frozen=True, eq=False)
class Planes:
    """On each shape, the plane with the mean and the slopes of a source's `values` at its four nodes."""

    shapes: Shapes
    values: Array

    def at(self, places: Array, index: Array) -> Array:
        values = self.values[:, index]
        steps = self.shapes.whitened(places - self.shapes.centroid[:, None, index], index)
        plane = values.mean(axis=0) + np.einsum("ap,aqp->qp", corner_signs(2) @ values / 4, steps)
        return np.where(values.min(axis=0) < 0, plane, np.maximum(plane, 0))
