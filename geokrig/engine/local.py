"""Kriging from more observations than one dense factor can serve.

Space is divided into patches of a few hundred observations. Each patch has a system of its own observations,
those in a ring round it, and knots, which stand for all the rest. Neighbouring patches overlap and blend.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from .. import limits
from ..arrays import Array
from ..kriging.accuracy import LITTLE_NOISE, ROUGH, Accuracy
from ..kriging.farfield import Expansion
from ..kriging.moments import moment_rows
from ..kriging.sums import Sums
from ..kriging.system import Data, System, TrendPrior
from ..machine import available_memory
from ..messages import warn
from ..model.covariance import is_exponential, screens, varying
from ..model.process import Process
from ..numerics.spatial import bisection, outside_box, random_subset
from ..targets.points import PointTile
from ..targets.tiles import Tile
from ..threads import in_threads, together
from .global_solve import solve_globally
from .knots import Knots
from .partition import Rings, across_gaps, patch_boxes, ring_widths
from .seams import SEAMS
from .solver import Expanded, Patch, Solver, blend
from .summary import Group, KnottedSystem, Summary, Whitening, whitenings

# All by judgement. Larger systems and rings come nearer to exact kriging, and take longer.
_MOST_IN_A_SYSTEM = 8000  # half a gigabyte for its factor
_MOST_IN_A_RING = 450, 240  # observations within the ring's width of one, in 2-D and in 3-D
_FULLER_IF_CLOSE = 2  # along tracks, so many lie too near to give an exact map's variances
_THINNING = 30  # of the observations, to count so many quickly
# Under a smooth covariance, far observations still sharpen a place's variance and its mean.
_WIDER_RINGS = {"gaussian": 3.5, "matern52": 2.0, "matern": 2.0}
_GAPS_PAST_A_WINDOW, _SAMPLES = 3, 200  # times the widest gap at so many of its blocks
_MOST_SOLVED_CHEAPLY = 200_000  # a map then takes about twice as long; at 600,000, four times or more
_MOST_SHARING = 8  # patches that narrow their sums from one box
_PLAIN_SEAM = 2  # times the width that is mended: the blend is then likely to miss its tolerance


@dataclass(frozen=True, eq=False)
class Share:
    """The members of a tile that a patch serves, its weight in each, and the box that holds them."""

    index: Array
    weight: Array
    box: tuple[Array, Array]


class LocalKriging(Solver):
    """With the `accuracy` CLOSE, it has `sums` unless they could not be solved.

    `widening` multiplies the reach of every observation and knot.
    """

    def __init__(
        self,
        process: Process,
        data: Data,
        trend_prior: TrendPrior | None = None,
        accuracy: Accuracy = ROUGH,
        widening: float = 1.0,
    ) -> None:
        super().__init__(process, data)
        self.accuracy = accuracy
        self.places = process.stretched(data.sites.position)
        rows = self.places.T.copy()  # as a k-d tree takes them
        shuffled = random_subset(data.sites.position, data.values, len(data))
        knots, (self.low, self.high, self.overlap, members), self.tree = together(
            lambda: Knots.among(process, data, shuffled, accuracy == ROUGH),
            lambda: patch_boxes(self.places),
            lambda: KDTree(rows, balanced_tree=False),
        )
        self.overlap *= SEAMS[accuracy].overlap
        knots = replace(knots, reach=widening * knots.reach)
        few = rows[shuffled[: len(data) // _THINNING + 1]]
        wider = max(_WIDER_RINGS.get(part.family, 1.0) for part, _ in process.terms)
        most = _MOST_IN_A_RING[process.frame.vertical] // _THINNING
        most *= 1 if accuracy == ROUGH else _FULLER_IF_CLOSE
        by_patch = np.concatenate(members)  # in which order a search keeps to the cache
        ordered = rows[by_patch]

        def gaps(tree: KDTree, *ranks: int) -> Array:
            found = np.empty((len(ranks), len(data)))
            found[:, by_patch] = tree.query(ordered, np.minimum(ranks, tree.n), workers=-1)[0].T
            return found

        broad, widest = gaps(KDTree(few), most, int(most * max(wider - 1, widening)))
        # As on a plane; along lines, the nearest say too little.
        spacing = np.maximum(gaps(self.tree, 9)[0] / 1.6, broad / 12)
        between_knots = gaps(KDTree(knots.places.T), 4)[0]
        reach = np.minimum(widening * ring_widths(process, data, spacing, between_knots, wider), widest)
        if accuracy == ROUGH and not process.frame.vertical:  # in boreholes, every sample faces a gap
            reach = across_gaps(self.tree, shuffled, reach, between_knots)
        self.spacing = float(np.median(spacing))
        self.rings = Rings.of(self.places, reach, members)
        groups = [
            (own, np.sort(self.rings.reaching(low, high, before=patch)), knots.near(low, high))
            for patch, (own, low, high) in enumerate(
                zip(members, self.rings.low, self.rings.high, strict=True)
            )
        ]
        self.summary, self._sums = _solved(process, data, knots, groups, trend_prior, accuracy)

    @property
    def sums(self) -> Sums | None:
        return self._sums

    def neighbourhood(self, low: Array, high: Array, widening: float = 1.0) -> Array:
        """The observations that count one by one for a box."""
        found = self.rings.reaching(
            np.maximum(low, self.tree.mins), np.minimum(high, self.tree.maxes), widening
        )
        if len(found) > _MOST_IN_A_SYSTEM and self.accuracy == ROUGH:
            if widening > 1:
                return self.neighbourhood(low, high)
            warn(
                f"Some blocks or places hold over {_MOST_IN_A_SYSTEM:,} observations, of which a random "
                "selection of that many count in full, and the rest only for the broad pattern. Their "
                "variances allow for it. Smaller blocks use them all."
            )
            there = self.data[found]
            found = found[random_subset(there.sites.position, there.values, _MOST_IN_A_SYSTEM)]
        return np.sort(found)

    def patches(self, tile: Tile) -> Iterator[Patch]:
        return map(self._patch, self._shares(tile))

    def _patch(self, share: Share, widening: float = 1.0) -> Patch:
        solve = partial(self.summary.system, self.summary.knots.near(*share.box, widening))
        return Patch(share.index, share.weight, self.neighbourhood(*share.box, widening), solve)

    def _shares(self, tile: Tile) -> list[Share]:
        centres = self.process.stretched(tile.chart.position(self.process.frame, (tile.low + tile.high) / 2))
        if not np.isfinite(centres).all(axis=0).any():
            return []
        first, last = np.fmin.reduce(centres, axis=1), np.fmax.reduce(centres, axis=1)
        margin, narrower = self.overlap[:, None], SEAMS[self.accuracy].overlap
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
            ramp = np.clip(0.5 + depth / (2 * np.fmin(0.8 * narrower * gap[index], overlap) + 1e-300), 0, 1)
            inside = np.flatnonzero(ramp > 0)[np.argsort(index[ramp > 0])]
            if len(inside):
                weight = ramp[inside] ** 2 * (3 - 2 * ramp[inside])
                total[index[inside]] += weight
                shares.append((patch, index[inside], weight))
        return [
            Share(index, weight / total[index], self._box(patch, tile.take(index), centres.take(index, 1)))
            for patch, index, weight in shares
        ]

    def whitener(self, values: Array) -> Callable[[Patch, System], Array]:
        at_knots = self.summary.at_knots(values)
        return lambda patch, system: cast(KnottedSystem, system).whiten(values[patch.observations], at_knots)

    def _box(self, patch: int, tile: Tile, centres: Array) -> tuple[Array, Array]:
        """The patch, grown to hold those of its blocks that are large beside the observations' spacing.

        Where a step at a window's edge is too small to matter, it ends soon after the window does.
        """
        low, high = self.low[patch], self.high[patch]
        if self.accuracy != ROUGH:
            gap = self.tree.query(centres[:, :: len(tile) // _SAMPLES + 1].T, [4])[0].max()
            margin = max(self.overlap[patch] / SEAMS[self.accuracy].overlap, _GAPS_PAST_A_WINDOW * gap)
            low = np.maximum(low, centres.min(axis=1) - margin)
            high = np.minimum(high, centres.max(axis=1) + margin)
        unlike = slice(None) if np.ptp(tile.high - tile.low, axis=1).any() else slice(1)
        sides = tile.chart.box_geometry(self.process.frame, tile.low[:, unlike], tile.high[:, unlike])[1]
        half = np.nan_to_num(np.abs(self.process.stretched(sides)).sum(axis=1) / 2)
        if half.max() < self.spacing / 2:
            return low, high
        return np.minimum(low, (centres - half).min(axis=1)), np.maximum(high, (centres + half).max(axis=1))

    def for_job(self, count: int, listed_points: bool, blocks: Tile | None = None) -> LocalKriging:
        return self

    def moments(self, tile: Tile, estimator: str) -> Array:
        """Patches that disagree where they overlap are kriged again, from wider rings."""
        shares, seam = self._shares(tile), SEAMS[self.accuracy]
        sums = _narrowed_towards(self.sums.expansion, tile, shares) if self.sums and shares else {}

        def solved(at: int, widening: float) -> Array:
            own, patch = tile.take(shares[at].index), self._patch(shares[at], widening)
            # Those that stay near come last, where their columns of the factor's inverse are short.
            gaps = outside_box(self.places.take(patch.observations, axis=1), *shares[at].box)
            system = patch.solve(order := patch.observations[np.argsort(-gaps, kind="stable")])
            single = self.summary.knots.precision is np.float32
            expansion = Expansion.of_patch(system, self.accuracy) if single else None
            if expansion is None:
                listed = isinstance(tile, PointTile)
                expansion = Expanded.for_job(system, len(own), listed, self.accuracy).expansion
            if sums:
                numbers = np.pad(order, (0, len(system.data) - len(order)), constant_values=-1)
                exact = own.narrow(sums[at])
                expansion = replace(expansion, exact=exact, numbers=numbers, shear=sums[at].shear)
            return Expanded(expansion).moments(own, estimator)

        found: dict[int, Array] = {}
        widths = np.full(len(shares), np.inf)
        unchecked = len(shares) == 1 and self.accuracy != ROUGH  # no neighbour can show its ring too narrow
        for widening in seam.widenings if unchecked else (1.0, *seam.widenings):
            pending = np.flatnonzero(widths > 1).tolist()
            if found and not pending:
                break
            found.update(zip(pending, in_threads(partial(solved, widening=widening), pending), strict=True))
            parts = [(share.index, share.weight, found[at]) for at, share in enumerate(shares)]
            moments = blend(parts, moment_rows(self.process, self.data), len(tile))
            for at, (index, weight, own) in enumerate(parts):
                widths[at] = seam.width(self.process.transform, own, moments.take(index, axis=1), weight)
        if (widths > _PLAIN_SEAM).any():
            warn(
                "Neighbouring patches disagree, so the approximation is poor in places, most in gaps, and "
                f"the map may show seams. For an exact map, give at most {limits.EXACT_OBSERVATIONS:,} "
                "observations and list the targets; a rougher `covariance` helps too."
            )
        return moments


def _narrowed_towards(sums: Expansion, tile: Tile, shares: list[Share]) -> dict[int, Expansion]:
    """For each share, the sums over a few shares round it. Narrowing by quarters does the far work once."""
    found: dict[int, Expansion] = {}
    centres = np.transpose([tile.low.take(share.index, axis=1).mean(axis=1) for share in shares])

    def narrowed(outer: Expansion, group: Array) -> Expansion:
        return tile.take(np.concatenate([shares[at].index for at in group])).narrow(outer)

    pending = [(tile.narrow(sums), np.arange(len(shares)))]
    while pending:
        outer, group = pending.pop()
        if len(group) <= _MOST_SHARING:
            found |= dict.fromkeys(group.tolist(), outer)
        else:
            parts = bisection(centres, 4, group)
            pending += zip(in_threads(partial(narrowed, outer), parts), parts, strict=True)
    return found


def _means_solved_whole(process: Process, data: Data) -> bool:
    """Whether far observations tell of fine detail, which knots cannot carry.

    In three dimensions they do under any covariance, as so few knots lie far apart. Under a sum, or a smooth
    covariance with little noise, they tell a little of it, which is sought only while that is cheap.
    """
    covariance = process.model.covariance
    if process.frame.vertical or not screens(covariance):
        return True
    if is_exponential(covariance) or len(data) > _MOST_SOLVED_CHEAPLY:
        return False
    quiet = np.median(data.recorded.noise) < LITTLE_NOISE * np.mean(process.variance(data.sites.scale))
    return bool(quiet) or len(varying(covariance)) > 1


def _solved(
    process: Process,
    data: Data,
    knots: Knots,
    groups: list[Group],
    prior: TrendPrior | None,
    accuracy: Accuracy,
) -> tuple[Summary, Sums | None]:
    whitened: Callable[[], Iterable[Whitening]] = partial(whitenings, process, data, knots, groups)
    if accuracy == ROUGH and not _means_solved_whole(process, data):
        return Summary.of(process, data, knots, groups, prior, whitened()), None
    if 8 * sum(len(group[0]) * sum(map(len, group)) for group in groups) < available_memory() / 4:
        whitened = list(whitened()).copy  # else each round factors the groups again
    summary = Summary.of(process, data, knots, groups, prior, whitened())
    trend, sums = solve_globally(summary, whitened, prior, accuracy) or (summary.trend, None)
    return replace(summary, trend=trend), sums
