"""Kriging from more observations than one dense factor can serve.

Space is divided into patches of a few hundred observations. Each patch has its own exact system: all its
observations, all those just outside, and ever sparser ones farther out, which carry the long-range part.
The trend is estimated once from all the data. Neighbouring patches overlap and are blended, so the map is
continuous.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from .. import limits
from ..arrays import Array
from ..kriging.farfield import ROUGH
from ..kriging.moments import moment_rows
from ..kriging.system import Data, System
from ..likelihood.trend import settled_trend
from ..messages import warn
from ..model.covariance import lead_of
from ..model.process import Process
from ..numerics.spatial import along_widest
from ..targets.points import PointTile
from ..targets.tiles import Tile
from ..transforms.base import Row
from .solver import Expanded, Patch, Solver

# All by judgement. Larger patches, rings and overlaps come nearer to exact kriging, and take longer.
_MOST_IN_A_PATCH = 300
_MOST_IN_A_SYSTEM = 8000  # half a gigabyte for its factor
_SPREAD_OUT = 500  # observations that give the trend its first estimate
_RING = 3.0  # local spacings outside a patch within which every observation counts
_REACH = 2.0  # how many of its own spacings each thinned set of observations extends
_WIDEST_OVERLAP = 0.15  # of a patch's side
_WIDEST_SEAM = 1.0  # standard deviations between a patch and the blend
_SLIGHT = 1e-3  # of the mean: the tolerance of exact kriging


class LocalKriging(Solver):
    def __init__(self, process: Process, data: Data) -> None:
        super().__init__(process, data, None)
        self.places = process.stretched(data.sites.position).T.copy()
        self.tree = KDTree(self.places, balanced_tree=False)
        self.low, self.high, self.overlap = _patches(self.places.T)
        spacing = self.tree.query(self.places, [9], workers=-1)[0][:, 0] / 1.6
        # Noise is averaged over more neighbours, so the ring is wider where there is more of it.
        length = lead_of(process.model.covariance).length  # the unit of the places
        apart = [spacing * length / part.length for part, _ in process.terms]
        variation = process.variance(None) - process.at_distances(apart)
        widening = np.clip(np.cbrt(data.recorded.noise / (4 * variation + 1e-300)), 1, 2)
        scales = _thinning_scales(self.places, data.recorded.values)
        self.reach = np.maximum(_RING * spacing * widening, _REACH * scales)
        spread_out = np.lexsort((self.places[:, 0] * 1e6 % 1, -scales))[:_SPREAD_OUT]
        self.trend_prior = settled_trend(process, data, spread_out)
        self.spacing = float(np.median(spacing))
        octave = np.ceil(np.log2(self.reach / self.reach.max() + 1e-9))
        groups = [np.flatnonzero(octave == level) for level in np.unique(octave)]
        self.octaves = [
            (group, KDTree(self.places[group], balanced_tree=False), self.reach[group].max())
            for group in groups
        ]

    def neighbourhood(self, low: Array, high: Array) -> Array:
        """The observations that count for a box."""
        low, high = np.maximum(low, self.tree.mins), np.minimum(high, self.tree.maxes)
        centre, radius = (low + high) / 2, np.abs(high - low).max() / 2
        found = np.concatenate(
            [group[tree.query_ball_point(centre, radius + far, np.inf)] for group, tree, far in self.octaves]
        )
        places = self.places[found]
        outside = np.linalg.norm(np.maximum(np.maximum(low - places, places - high), 0), axis=1)
        found = found[outside <= self.reach[found]]
        if len(found) > _MOST_IN_A_SYSTEM:
            warn(
                f"Some blocks or places hold over {_MOST_IN_A_SYSTEM:,} observations, and are kriged from "
                "an evenly spread selection of that many. Their variances allow for it. Smaller blocks use "
                "them all."
            )
            found = found[np.argsort(-self.reach[found], kind="stable")[:_MOST_IN_A_SYSTEM]]
        return np.sort(found)

    def patches(self, tile: Tile) -> Iterator[Patch]:
        centres = self.process.stretched(tile.chart.position(self.process.frame, (tile.low + tile.high) / 2))
        placed = np.isfinite(centres).all(axis=0)
        if not placed.any():
            return
        first, last = centres[:, placed].min(axis=1), centres[:, placed].max(axis=1)
        margin = self.overlap[:, None]
        touched = np.flatnonzero(((self.low - margin < last) & (self.high + margin > first)).all(axis=1))
        order = np.argsort(centres[0], kind="stable")
        ordered = centres.take(order, axis=1)
        gap, total, shares = np.full(len(tile), np.nan), np.zeros(len(tile)), []
        for patch in touched.tolist():
            low, high, overlap = self.low[patch, :, None], self.high[patch, :, None], self.overlap[patch]
            strip = slice(*np.searchsorted(ordered[0], [low[0, 0] - overlap, high[0, 0] + overlap]))
            depth = np.minimum(ordered[:, strip] - low, high - ordered[:, strip]).min(axis=0)
            index, depth = order[strip][depth > -overlap], depth[depth > -overlap]
            # The overlap is as wide as the gaps between observations: narrow where they are dense.
            unknown = index[(depth < overlap) & np.isnan(gap[index])]
            gap[unknown] = self.tree.query(centres[:, unknown].T, [4])[0][:, 0]
            ramp = np.clip(0.5 + depth / (2 * np.fmin(0.8 * gap[index], overlap) + 1e-300), 0, 1)
            inside = np.flatnonzero(ramp > 0)[np.argsort(index[ramp > 0])]
            if len(inside):
                weight = ramp[inside] ** 2 * (3 - 2 * ramp[inside])
                total[index[inside]] += weight
                shares.append((patch, index[inside], weight))
        for patch, index, weight in shares:
            near = self.neighbourhood(*self._box(patch, tile.take(index), centres[:, index]))
            yield Patch(index, weight / total[index], near, self._solve)

    def _solve(self, observations: Array) -> System:
        return System.solve(self.process, self.data[observations], self.trend_prior)

    def _box(self, patch: int, tile: Tile, centres: Array) -> tuple[Array, Array]:
        """The patch, grown to hold those of its blocks that are large beside the observations' spacing."""
        low, high = self.low[patch], self.high[patch]
        sizes = (tile.high - tile.low).sum(axis=0)
        largest = slice(None) if np.ptp(sizes) > 0 else slice(1)
        sides = tile.chart.box_geometry(self.process.frame, tile.low[:, largest], tile.high[:, largest])[1]
        half = np.nan_to_num(np.abs(self.process.stretched(sides)).sum(axis=1) / 2)
        if half.max() < self.spacing / 2:
            return low, high
        return np.minimum(low, (centres - half).min(axis=1)), np.maximum(high, (centres + half).max(axis=1))

    def for_job(self, count: int, listed_points: bool) -> LocalKriging:
        return self

    def moments(self, tile: Tile, estimator: str) -> Array:
        means: list[tuple[Array, Array]] = []

        def solved(patch: Patch) -> Array:
            solver = Expanded.for_job(patch.system, len(patch.index), isinstance(tile, PointTile), ROUGH)
            moments = solver.moments(tile.take(patch.index), estimator)
            means.append((patch.index, moments[Row.CONDITIONAL_MEAN].copy()))
            return moments

        moments = self.blended(tile, moment_rows(self.process, self.data), solved)
        mean, variance = moments[[Row.CONDITIONAL_MEAN, Row.CONDITIONAL_VARIANCE]]
        allowed = _WIDEST_SEAM * np.sqrt(variance) + _SLIGHT * np.abs(mean)
        if any((np.abs(own - mean[index]) > allowed[index]).any() for index, own in means):
            warn(
                "Neighbouring patches disagree by more than the map's own standard deviation, so the "
                "approximation is poor in places, most in gaps, and the map may show seams. For an exact "
                f"map, average the observations down to {limits.EXACT_OBSERVATIONS:,}; a rougher "
                "`covariance` helps too."
            )
        return moments


def _patches(places: Array) -> tuple[Array, Array, Array]:
    """The boxes of a k-d tree, whose outer ones are unbounded, and the most that each may overlap others."""
    infinite, outer = np.full(len(places), np.inf), (places.min(axis=1), places.max(axis=1))
    pending, boxes = [(np.arange(places.shape[1]), -infinite, infinite)], []
    while pending:
        inside, low, high = pending.pop()
        axis, ordered = along_widest(places, inside)
        along, patches = places[axis, ordered], -(-len(inside) // _MOST_IN_A_PATCH)
        steps = np.flatnonzero(np.diff(along) > 0) + 1  # a cut parts no equal coordinates
        if patches == 1 or not len(steps):
            sides = np.minimum(high, outer[1]) - np.maximum(low, outer[0])
            boxes.append((low, high, _WIDEST_OVERLAP * max(np.sort(sides)[-2], sides.max() / 20, 1e-12)))
            continue
        cut = steps[np.argmin(np.abs(steps - len(along) * (patches // 2) / patches))]
        at, on_axis = (along[cut - 1] + along[cut]) / 2, np.arange(len(low)) == axis
        pending += [(ordered[:cut], low, np.where(on_axis, at, high))]
        pending += [(ordered[cut:], np.where(on_axis, at, low), high)]
    low, high, overlap = map(np.array, zip(*boxes, strict=True))
    return low, high, overlap


def _thinning_scales(places: Array, values: Array) -> Array:
    """For each place, the side of the largest lattice cell that it stands for in nested, even thinnings."""
    shifted, side = places - places.min(axis=0), float(np.ptp(places, axis=0).max()) or 1.0
    # A scramble that depends on the places and not on the order of the rows.
    alive = np.lexsort((values, (shifted / side) @ np.sqrt([2e8, 3e8, 5e8, 7e8])[: places.shape[1]] % 1))
    scales = np.zeros(len(places))
    for level in range(15, -1, -1):
        size = 1.000001 * side / 2**level
        keys = (shifted[alive] // size).astype(np.int64) @ (2**15) ** np.arange(places.shape[1])
        alive = alive[np.sort(np.unique(keys, return_index=True)[1])]
        scales[alive] = size
    return scales
