"""The boxes of patches, and the width of the ring of observations round each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, ranges
from ..kriging.system import Data
from ..model.covariance import lead_of
from ..model.process import Process
from ..numerics.spatial import along_widest, outside_box

# All by judgement. Larger patches, rings and overlaps come nearer to exact kriging, and take longer.
_MOST_IN_A_PATCH = 200
_WIDEST_OVERLAP = 0.15  # of a patch's side
_RING_IN_SPACINGS = 4.0
_RING_IN_KNOTS = 2.3
_RING_IN_DECAYS = 2.0
_RING_IN_GAPS = 4.0  # radii of an empty circle
_OBSERVATIONS_A_PLACE, _SCATTER_IN_KNOTS, _FACING = 4, (0.2, 1.5), 16  # in the search for gaps
_FAINT = 0.05  # of the noise: detail between the knots that is not worth a wide ring


def patch_boxes(places: Array) -> tuple[Array, Array, Array, list[Array]]:
    """A k-d tree's boxes, the outer ones unbounded; the most that each may overlap others; and its places."""
    infinite, outer = np.full(len(places), np.inf), (places.min(axis=1), places.max(axis=1))
    pending, boxes, members = [(np.arange(places.shape[1]), -infinite, infinite)], [], []
    while pending:
        inside, low, high = pending.pop()
        axis, ordered = along_widest(places, inside)
        along, patches = places[axis, ordered], -(-len(inside) // _MOST_IN_A_PATCH)
        steps = np.flatnonzero(np.diff(along) > 0) + 1  # a cut parts no equal coordinates
        if patches == 1 or not len(steps):
            sides = np.minimum(high, outer[1]) - np.maximum(low, outer[0])
            boxes.append((low, high, _WIDEST_OVERLAP * max(np.sort(sides)[-2], sides.max() / 20, 1e-12)))
            members.append(inside)
            continue
        cut = steps[np.argmin(np.abs(steps - len(along) * (patches // 2) / patches))]
        at, on_axis = (along[cut - 1] + along[cut]) / 2, np.arange(len(low)) == axis
        pending += [(ordered[:cut], low, np.where(on_axis, at, high))]
        pending += [(ordered[cut:], np.where(on_axis, at, low), high)]
    low, high, overlap = map(np.array, zip(*boxes, strict=True))
    return low, high, overlap, members


@dataclass(frozen=True, eq=False)
class Rings:
    """The `observations` patch by patch, from `starts`, with their `places` and their `reach`.

    `low` and `high` bound each patch's places, and `farthest` is its longest reach.
    """

    observations: Array
    starts: Array
    places: Array
    reach: Array
    low: Array
    high: Array
    farthest: Array

    @classmethod
    def of(cls, places: Array, reach: Array, members: list[Array]) -> Rings:
        order, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
        places, reach, firsts = places.take(order, axis=1), reach[order], starts[:-1]
        low, high = (each.reduceat(places, firsts, axis=1).T for each in (np.minimum, np.maximum))
        return cls(order, starts, places, reach, low, high, np.maximum.reduceat(reach, firsts))

    def reaching(self, low: Array, high: Array, widening: float = 1.0, before: int | None = None) -> Array:
        """The observations that reach a box, of all patches or of those `before` one."""
        gaps = np.maximum(self.low[:before] - high, low - self.high[:before]).max(axis=1)
        patches = np.flatnonzero(gaps <= widening * self.farthest[:before])
        some = ranges(self.starts[patches], self.starts[patches + 1])[1]
        reached = outside_box(self.places.take(some, axis=1), low, high) <= widening * self.reach[some]
        return self.observations[some[reached]]


def ring_widths(process: Process, data: Data, spacing: Array, between_knots: Array, wider: float) -> Array:
    """How far outside a patch each observation counts: as far as it says more than the knots can."""
    if not process.variance(None):  # pure nugget
        return _RING_IN_SPACINGS * spacing
    length = lead_of(process.model.covariance).length  # the unit of the places
    steps, dimensions = np.geomspace(1e-6, 1e3, 300), 2 + process.frame.vertical
    lags = [np.outer(np.arange(4), steps * length / part.length) for part, _ in process.terms]
    # The variance of a third difference is the detail that a smooth surface at that step leaves out.
    detail = np.array([1, -1.5, 0.6, -0.1]) @ process.at_distances(lags) / process.variance(None)
    signal = np.log(np.maximum.accumulate(np.maximum(detail, 1e-14)) * steps**dimensions)
    share = data.recorded.noise / (process.variance(data.sites.scale) + 1e-300)
    noise = np.log(share * spacing**dimensions + 1e-300)
    bandwidth = np.interp(noise, signal, steps)  # over which noise is averaged down to the detail
    # Kriging weights then fall off like a spline's, more slowly as its order rises.
    order = np.clip(np.gradient(signal, np.log(steps)), dimensions + 1, None)
    decay = bandwidth / np.sin(np.pi / np.interp(bandwidth, steps, order))
    missed = np.exp(np.minimum(np.interp(between_knots, steps, signal) - noise - np.log(_FAINT), 0) / 2)
    rings = np.minimum(_RING_IN_KNOTS * between_knots * missed, _RING_IN_DECAYS * decay)
    return np.maximum(wider * rings, _RING_IN_SPACINGS * spacing)


def across_gaps(tree: KDTree, shuffled: Array, reach: Array, between_knots: Array) -> Array:
    """`reach`, made longer for the observations that face a gap, across which nothing screens them.

    They are the nearest to places that are scattered beside the observations and turn out to be empty.
    """
    draw, some = np.random.default_rng(0), shuffled[: len(shuffled) // _OBSERVATIONS_A_PLACE + 1]
    steps: Array = draw.standard_normal((len(some), tree.m))
    lengths = between_knots[some] * draw.uniform(*_SCATTER_IN_KNOTS, len(some))
    places = tree.data[some] + steps * (lengths / np.linalg.norm(steps, axis=1))[:, None]
    gaps, nearest = tree.query(places, workers=-1)
    empty = _RING_IN_GAPS * gaps > reach[nearest]
    facing = tree.query(places[empty], range(1, min(_FACING, tree.n) + 1), workers=-1)[1]
    wanted, reach = _RING_IN_GAPS * gaps[empty, None], reach.copy()
    np.maximum.at(reach, facing, np.minimum(wanted, _RING_IN_KNOTS * between_knots[facing]))
    return reach
