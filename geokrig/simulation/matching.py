"""How the errors at the nodes become a value for each point or block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..engine.prediction import moments_of
from ..engine.solver import Patch
from ..kriging.farfield import Expansion
from ..kriging.nodes import Rule
from ..kriging.system import System
from ..numerics.hermite import Series
from ..numerics.nodes import PAIRS_AT_ONCE, Nodes, outer, squares
from ..targets.tiles import Tile
from ..transforms.base import Row, Transform
from ..transforms.monotone import Monotone
from .conditioning import Conditioning, Leaf

_MOST_STEPS = 30  # of Newton's method, which mostly needs under five


@dataclass(frozen=True, eq=False)
class MomentMatching:
    """A node's value is `level` + ξ · `slope` + `gain` × error, with ξ standard normal for each trend term.

    A block sums the inverse transforms of its nodes, each times its `share`. A block's few
    nodes do not vary quite as the whole block does: `gain` takes away an excess, and noise of
    variance `lacking`, on the transformed scale, makes up a lack. `empty` marks blocks with no value,
    and `coarse` says that many gains are far from 1. Overlapping polygons are `mixing` times the blocks,
    plus `offset`. Without a closed form, each node's transform is averaged over a normal with the variance
    `smoothing`, which is what a place varies by and its node does not.
    """

    level: Array
    slope: Array
    gain: Array
    share: Array
    lacking: Array
    empty: Array
    coarse: bool = False
    mixing: Any = None
    offset: Array | None = None
    smoothing: Array | float = 0.0

    @classmethod
    def of(cls, view: Conditioning) -> MomentMatching:
        return _for_points(view) if view.layout.points else _for_blocks(view)


def _for_points(view: Conditioning) -> MomentMatching:
    sites, data, trend = view.sites, view.solver.data, view.patches[0].system.trend
    kriged, (point, observation) = np.zeros((1 + len(sites.trend), len(sites))), view.shared
    if sums := view.solver.sums:
        kriged += sums(sites)
        kriged[:, point] += view.process.model.nugget * sums.expansion.linear[:, observation]
    else:
        view.add_kriged(kriged, lambda _, system: system.weights)
    level = sites.offset + trend.coefficients @ sites.trend + kriged[0]
    slope, gain = trend.basis @ sites.trend - kriged[1:], np.ones(len(sites))
    exact = data[observation].settles(view.process, sites[point])
    point, observation = point[exact], observation[exact]
    level[point] = (data.recorded.values + data.sites.offset)[observation]
    slope[:, point], gain[point] = 0, 0
    return MomentMatching(level, slope, gain, np.ones(len(sites)), np.zeros(len(sites)), ~view.usable)


def _for_blocks(view: Conditioning) -> MomentMatching:
    layout, transform = view.layout, view.process.transform
    mean, variance = kriged_moments(view, layout.tile)
    with np.errstate(all="ignore"):
        centre, target = transform.matched(mean, variance) if transform.closed_form else (mean, variance)
    empty = ~np.isfinite(centre + target)
    mean, target = np.where(empty, 1.0, mean), np.where(empty, 0.0, target)
    wanted = np.stack([mean, target])
    # Rows: a node's share of its block, its gain squared, its error's variance, the block's lack, slopes,
    # and under a monotone transform the centre and variance of Z there.
    terms = len(view.sites.trend)
    found = np.zeros((4 + terms + 2 * isinstance(transform, Monotone), len(layout)))

    def prepare(_: Patch, expansion: Expansion) -> tuple[Expansion, Callable[[Leaf], Any]]:
        return expansion, lambda leaf: list(_matched(view, expansion.system, leaf, wanted[:, leaf.blocks]))

    for batches in view.on_leaves(prepare):
        for nodes, rows in batches:
            for total, row in zip(found, rows, strict=True):  # a row at a time is twice as quick
                total[nodes] = total[nodes] + row if len(view.patches) > 1 else row
    (share, gain, spread, lacking), slope = found[:4], found[4 : 4 + terms]
    np.sqrt(gain, out=gain)
    coarse = bool(np.mean(gain[layout.starts[:-1]] < 0.9, where=~empty) > 0.1) if not empty.all() else False
    drawn, smoothing = spread + squares(slope) + lacking, np.zeros(())
    if isinstance(transform, Monotone):
        centres, whole = np.nan_to_num(found[-2]), np.fmax(found[-1], drawn)
        level = _levelled(
            transform, centres, whole, share, mean, layout.sums, partial(np.repeat, repeats=layout.counts)
        )
        smoothing = whole - drawn
    else:
        level = transform.centre(mean.repeat(layout.counts), drawn)
    mixing, offset = (None, None) if layout.targets is None else _mixing(view, layout.targets, mean, empty)
    lacking = lacking[layout.starts[:-1]]
    return MomentMatching(level, slope, gain, share, lacking, empty, coarse, mixing, offset, smoothing)


def _levelled(
    transform: Monotone,
    centres: Array,
    variances: Array,
    share: Array,
    mean: Array,
    by_block: Callable[[Array], Array],
    by_node: Callable[[Array], Array],
) -> Array:
    """The nodes' centres, moved together in each block until they give its mean."""
    reach = np.sqrt(by_block(share * variances)) + 1e-150
    for _ in range(_MOST_STEPS):
        series = transform.series(centres, variances, 1)
        with np.errstate(all="ignore"):
            step = np.nan_to_num((mean - by_block(share * series.mean)) / by_block(share * series.slope))
        centres = centres + by_node(np.clip(step, -reach, reach))
        if not (np.abs(step) > 1e-2 * reach).any():
            break
    return centres


def _mixing(view: Conditioning, targets: Tile, means: Array, empty: Array) -> tuple[Any, Array]:
    """Parts count by the area that has every covariate. Each target gets its own kriged mean, or NaN."""
    layout, wanted = view.layout, kriged_moments(view, targets)[0]
    areas = layout.parts * (layout.sizes * layout.sums(layout.weights * view.usable) * ~empty)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = view.process.transform.slope
        factor = slope(wanted) / (areas @ np.broadcast_to(slope(means), means.shape))
        mixing = (areas * factor[:, None]).tocsr()
    return mixing, wanted - mixing @ means


def kriged_moments(view: Conditioning, tile: Tile) -> Array:
    """Each block's conditional mean, with the shift still in it, and variance."""
    return moments_of(view.solver, tile, Row.BLOCK_VARIANCE)[Row.CONDITIONAL_MEAN :]


def _matched(view: Conditioning, system: System, leaf: Leaf, target: Array) -> Iterator[tuple[Array, Array]]:
    """Nodes, and the part's weighted share of their rows."""
    counts = view.layout.counts[leaf.blocks]
    first = np.cumsum(counts) - counts
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for batch in np.array_split(alike, min(len(alike), -(-len(alike) * count**2 // PAIRS_AT_ONCE))):
            slots = first[batch] + np.arange(count)[:, None]
            own = leaf.nodes[slots]
            weights = view.layout.weights[own] * view.usable[own]
            rule = Rule(view.sites.take(own), weights, np.zeros(1), congruent=view.congruent)
            with np.errstate(all="ignore"):
                rows = _match(view, rule, rule.nodes(system, leaf.kriged.take(slots, 1)), target[:, batch])
            yield own.ravel(), (rows * leaf.weight[batch]).reshape(len(rows), -1)


def _match(view: Conditioning, rule: Rule, nodes: Nodes, wanted: Array) -> Array:
    """`wanted` is each block's mean and variance: with a closed form, that on the transformed scale."""
    process, neighbours, every = view.among_nodes, view.neighbours, slice(None)
    share, blind = rule.weights, ~rule.weights.any(axis=0)
    logs = np.where(share > 0, process.transform.curvature * process.transform.surface(nodes), -np.inf)
    share = share * np.exp(logs - logs.max(axis=0))
    share = np.where(blind, 1 / len(share), share / share.sum(axis=0))
    pairs, slope = share[:, None] * share, nodes.d * ~blind
    prior = rule.covariance(process, every)
    errors = (prior - nodes.gram(every)) * ~blind
    trend = outer(slope, slope, every) + np.zeros_like(errors)
    (mean, target), transform = wanted, process.transform
    more, fit = [], partial(_fraction, transform)
    if isinstance(transform, Monotone):
        centres, whole = np.nan_to_num([transform.surface(nodes), nodes.conditional_variance])
        centres = _levelled(transform, centres, whole, share, mean, partial(np.sum, axis=0), np.atleast_2d)
        more, fit = [centres, whole], partial(_fraction_by_series, transform.series(centres, whole))
    # The trend's uncertainty is shared with far blocks, so it is the last to be reduced.
    slight = transform.closed_form and (squares(slope) <= target).all()
    kept = 1.0 if slight else fit(pairs, np.zeros(1), trend, target)[0]
    gain, lacking = fit(pairs, kept * trend, errors, target)
    if neighbours.given:
        # The noise knows nothing of the observations, nor of cells that need it less than the typical one.
        need = (_total(pairs * errors) / _total(pairs * prior)) ** 2 * np.minimum(
            (1 - gain) / neighbours.excess, 1
        )
        gain = gain * (1 - neighbours.given * np.nan_to_num(need).clip(0, 1))
        lacking = fit(pairs, kept * trend + gain * errors, np.zeros(1), target)[1]
    spread = gain * np.einsum("qqb->qb", errors)
    return np.stack(np.broadcast_arrays(share, gain, spread, lacking, *(slope * np.sqrt(kept)), *more))


def _fraction(
    transform: Transform, pairs: Array, fixed: Array, varying: Array, target: Array
) -> tuple[Array, Array]:
    """How much of `varying`, from 0 to 1, brings each block to its target; and what it lacks.

    By Newton's method, which falls steadily from 1 because the block's variance is convex in the fraction.
    """
    curvature = transform.curvature
    ceiling = 600 / curvature if curvature else np.inf  # short of overflow
    fraction, lacking = np.ones(len(target)), None
    for _ in range(_MOST_STEPS):
        terms = pairs * transform.kernel(np.minimum(fixed + fraction * varying, ceiling))
        total = _total(terms)
        excess = transform.inverse_kernel(total) - target
        lacking = np.maximum(-excess, 0) if lacking is None else lacking
        pending = (excess > 1e-3 * target) & (fraction > 0)
        rate = _total((curvature * terms + pairs) * varying) / (1 + curvature * total)
        fraction = np.where(
            excess > 0, np.where(rate > 0, np.maximum(fraction - excess / rate, 0), 0), fraction
        )
        if not pending.any():
            break
    return fraction, cast(Array, lacking)


def _fraction_by_series(
    series: Series, pairs: Array, fixed: Array, varying: Array, target: Array
) -> tuple[Array, Array]:
    """The same for a target in the data's units, with a series for each node."""
    covariance = partial(series[:, None].covariance, series[None])

    def solved(base: Array, direction: Array | float, start: float, most: Array | float) -> Array:
        amount = np.full(len(target), start)
        for _ in range(_MOST_STEPS):
            gaussian = base + amount * direction
            excess = _total(pairs * covariance(gaussian)) - target
            step = np.nan_to_num(excess / _total(pairs * covariance(gaussian, rate=True) * direction))
            earlier, amount = amount, np.clip(amount - step, 0, most)
            if not ((np.abs(excess) > 1e-2 * target) & (amount != earlier)).any():
                break
        return amount

    return solved(fixed, varying, 1.0, 1.0), solved(
        fixed + varying, 1.0, 0.0, np.square(series.sd).max(axis=0)
    )


def _total(pairs: Array) -> Array:
    return pairs.sum(axis=(0, 1))
