"""The prior's double integral over a shape, whose cusp at distance zero no sum over nodes resolves.

Each function returns the mean of the transform's kernel over all pairs of places in a shape.
"""

from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..arrays import Array
from ..model.process import Process
from ..numerics.nodes import squares
from ..numerics.spatial import stretch
from .pieces import corner_signs

_VALUES_AT_ONCE = 200_000  # by judgement: about what stays in the processor's cache
_BOXES_AT_ONCE = {2: 128, 3: 8}  # by dimensions: about a million lags
_MOST_SKEW = 0.95  # the cosine between two sides at 6:1 anisotropy. Past it, `_lag_rule` is over 0.3% off
_PANEL_GROWTH = 2.5  # held variances across a step to 0.3% in every family


def unresolved_in_pieces(process: Process, position: Array, scale: Array | None) -> Array:
    """What each node's diagonal term lacks, for pieces with nodes at `position` (axes, nodes, pieces)."""
    nodes = position.shape[1]
    signs = corner_signs(int(np.log2(nodes)))
    sides = np.nan_to_num(np.einsum("sq,aqp->asp", signs, position) * (np.sqrt(12) / nodes))
    scales = None if scale is None else np.nan_to_num(scale.mean(axis=0) ** 2)
    chosen, kind = _kinds(process, sides, scales)
    sides, sample = sides[:, :, chosen], _some(scales, chosen)
    lags = (signs[:, :, None] - signs[:, None, :]).reshape(len(signs), -1) / np.sqrt(12)
    summed = _lag_mean(process, sides, sample, lags, np.full(nodes**2, 1 / nodes**2))
    lacking = nodes * (parallelogram_mean(process, sides, sample) - summed)[kind]
    if scales is None:
        return lacking
    peak = process.transform.kernel(process.variance(np.sqrt(scales)))
    return lacking * peak / np.where(peak[chosen] > 0, peak[chosen], 1)[kind]


def mean_by_kinds(process: Process, sides: Array) -> Array:
    """`parallelogram_mean` with no scale, for many shapes that are much alike."""
    if sides.shape[2] == 1:
        return _mean_of_one(process, tuple(map(tuple, sides[..., 0])))
    chosen, kind = _kinds(process, sides, None)
    return parallelogram_mean(process, sides[:, :, chosen], None)[kind]


@lru_cache(8)
def _mean_of_one(process: Process, rows: tuple[tuple[float, ...], ...]) -> Array:
    """For sides with these rows. Most maps' tiles all ask the same."""
    return parallelogram_mean(process, np.array(rows)[..., None], None)


def variance_within(process: Process, sides: Array) -> float:
    """Roughly, the field's inside a small cell: the variogram at the root mean square lag. With no scale."""
    lags = [np.linalg.norm(metric @ sides) / np.sqrt(6) for _, metric in process.terms]
    return float(process.variance(None) - process.at_distances(lags))


def _some(scales: Array | None, index: Array | tuple) -> Array | None:
    return None if scales is None else scales[index]


def _kinds(process: Process, sides: Array, scales: Array | None) -> tuple[Array, Array]:
    """Group pieces that agree to 0.1%. Returns one piece of each kind, and each piece's kind."""
    traits = [] if scales is None else [np.log(scales + 1e-300) / 2]
    for _, metric in process.terms:
        stretched = stretch(metric, sides)
        lengths = np.sqrt(squares(stretched)) + 1e-300
        traits += list(np.log(lengths))
        for one, other in combinations((stretched / lengths).swapaxes(0, 1), 2):
            traits.append(np.log((squares(one - other) + 1e-30) / (squares(one + other) + 1e-30)) / 2)
    key = np.zeros(sides.shape[2], np.int64)
    for trait in traits:
        key = key * 1_000_003 + np.rint(trait * 1000).astype(np.int64)
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def parallelogram_mean(process: Process, sides: Array, scales: Array | None) -> Array:
    """For `sides` (axes, sides, shapes), by integrating over the lag between two places."""
    grams = grams_of(process, sides)
    lengths = np.sqrt(np.einsum("cpss->cps", grams))
    levels, means = _levels(lengths.max(axis=(0, 2))), np.empty(sides.shape[2])
    slanting = np.abs(np.triu(grams, 1)) > _MOST_SKEW * lengths[..., None] * lengths[:, :, None]
    skew = slanting.any(axis=(0, 2, 3))
    if skew.any():
        halves = np.full((sides.shape[1], 2, skew.sum()), 0.5)
        means[skew] = between_boxes(process, sides[..., skew], 0 * halves[:, 0], halves, _some(scales, skew))
    for level in np.unique(levels[~skew]):
        alike = (levels == level) & ~skew
        rule = _lag_rule(int(level), sides.shape[1])
        means[alike] = _lag_mean(process, sides[..., alike], _some(scales, alike), *rule)
    return means


def between_boxes(
    process: Process, jacobian: Array, lag: Array, halves: Array, scales: Array | None
) -> Array:
    """With one place in each of two boxes, in a chart with this `jacobian`, (axes, sides, pairs).

    `lag` joins their centres, `halves` (sides, 2, pairs) are their half sides, and `scales` their product.
    """
    grams, means = grams_of(process, jacobian), np.empty(lag.shape[1])
    for some in np.array_split(np.arange(len(means)), len(means) // _BOXES_AT_ONCE[len(lag)] + 1):
        pair, lags, weights = _ridge_rule(grams[:, some].sum(axis=0), lag[:, some], halves[..., some])
        squared = [np.einsum("sq,qst,tq->q", lags, gram[some[pair]], lags) for gram in grams]
        covariance = process.at_distances(list(np.sqrt(np.abs(squared))), _some(scales, some[pair]))
        means[some] = np.bincount(pair, weights * process.transform.kernel(covariance), minlength=len(some))
    return means


def grams_of(process: Process, sides: Array) -> Array:
    """(components, shapes, sides, sides): the sides' inner products, in each component's lengths."""
    stretched = (stretch(metric, sides) for _, metric in process.terms)
    return np.moveaxis(np.stack([np.einsum("asp,atp->stp", each, each) for each in stretched]), 3, 1)


def outline_mean(process: Process, points: Array, normals: Array, scales: Array | None) -> float:
    """For any plane shape, from a quadrature of its outline: `normals` are as long as their weights.

    Both are (axes, n) in the frame. Applying the divergence theorem twice gives
    ∬ k = -∮∮ (h·n)(h·n') ∫₀¹ k(s h) s (1 - s) ds, with h the step from one point to the other. The same sum
    for k = 1 is the area squared. `scales` is the square of the shape's scale.
    """
    span = max(np.linalg.norm(np.ptp(metric @ points, axis=1)) for _, metric in process.terms)
    fractions, weights = _graded(int(_levels(np.array(span))))
    weights = weights * fractions * (1 - fractions)
    total = area_squared = 0.0
    step = max(1, _VALUES_AT_ONCE // (points.shape[1] * len(fractions)))
    for start in range(0, points.shape[1], step):
        rows = slice(start, start + step)
        lag = points[:, rows, None] - points[:, None, :]
        flux = (lag * normals[:, rows, None]).sum(axis=0) * (lag * normals[:, None, :]).sum(axis=0)
        lengths = [np.linalg.norm(stretch(metric, lag), axis=0) for _, metric in process.terms]
        covariance = process.at_distances([each[..., None] * fractions for each in lengths], scales)
        total += float((flux * (process.transform.kernel(covariance) @ weights)).sum())
        area_squared += float(flux.sum() * weights.sum())
    return total / area_squared


def _lag_mean(process: Process, sides: Array, scales: Array | None, lags: Array, weights: Array) -> Array:
    means = np.empty(sides.shape[2])
    products = (lags[:, None] * lags[None, :]).reshape(-1, lags.shape[1])
    step = max(1, _VALUES_AT_ONCE // len(weights))
    for start in range(0, len(means), step):
        some = slice(start, start + step)
        grams = grams_of(process, sides[:, :, some])
        distances = [np.sqrt(np.maximum(gram.reshape(len(gram), -1) @ products, 0)) for gram in grams]
        covariance = process.at_distances(distances, _some(scales, (some, None)))
        means[some] = process.transform.kernel(covariance) @ weights
    return means


def _levels(lengths: Array) -> Array:
    """Halvings that bring the first panel down to a small part of a correlation length."""
    return np.clip(np.ceil(np.log2(lengths + 1e-300)) + 3, 2, 40).astype(int)


@cache
def _graded(levels: int) -> tuple[Array, Array]:
    """Gauss panels on (0, 1) that halve toward 0."""
    ends = np.concatenate([[0], 0.5 ** np.arange(levels, -1, -1)])
    nodes, weights = leggauss(3)
    widths = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()


@cache
def _lag_rule(levels: int, dimensions: int) -> tuple[Array, Array]:
    """Lags as fractions of the sides, weighted by how often each occurs. Opposite lags are alike."""
    lags, weights = _graded(levels)
    weights = weights * (1 - lags)
    all_lags = np.meshgrid(lags, *[np.append(lags, -lags)] * (dimensions - 1))
    all_weights = np.meshgrid(2 * weights, *[np.tile(weights, 2)] * (dimensions - 1))
    return np.reshape(all_lags, (dimensions, -1)), np.prod(all_weights, axis=0).ravel()


def _ridge_rule(gram: Array, lag: Array, halves: Array) -> tuple[Array, Array, Array]:
    """For each node its pair, its lag and its weight.

    Along each axis, the lag's density is a trapezium. Panels end at its corners, and narrow toward the
    covariance's ridge, which the lag along the earlier axes places.
    """
    outer, inner = halves.sum(axis=1), np.abs(halves[:, 0] - halves[:, 1])
    root = np.linalg.cholesky(np.linalg.inv(gram + np.eye(len(lag)) * 1e-6 / outer.T[:, None] ** 2))
    # A box's own mean needs more digits, as the data may leave only a hundredth of it.
    even = np.linspace(-1, 1, 2 if lag.any() else 17 if len(lag) == 2 else 7)[:, None]
    nodes, gauss = leggauss(3 if len(lag) == 2 or not lag.any() else 2)
    pair, lags, weights = np.arange(len(gram)), np.empty((0, len(gram))), np.ones(len(gram))
    for axis in range(len(lag)):
        slopes = (root[:, axis, None, :axis] @ np.linalg.inv(root[:, :axis, :axis]))[pair, 0]
        ridge, length = np.einsum("ps,sp->p", slopes, lags), root[pair, axis, axis]
        centre, wide, narrow = lag[axis, pair], outer[axis, pair], inner[axis, pair]
        count = np.log(np.max(2 * wide / length, initial=1)) / np.log(_PANEL_GROWTH)
        steps = _PANEL_GROWTH ** np.arange(-1, count)
        ends = ridge - centre + np.concatenate([-steps, [0], steps])[:, None] * length
        ends = np.sort(np.vstack([np.clip(ends, -wide, wide), even * wide, -narrow, narrow]), axis=0)
        panel, parent = np.nonzero(np.diff(ends, axis=0) > 1e-9 * wide)
        start, half = ends[panel, parent], (ends[panel + 1, parent] - ends[panel, parent]) / 2
        at, parent = (start + half * (1 + nodes[:, None])).ravel(), np.tile(parent, len(nodes))
        overlap = np.minimum(wide[parent] - np.abs(at), (wide - narrow)[parent])
        pair, lags = pair[parent], np.vstack([lags[:, parent], centre[parent] + at])
        density = overlap / (4 * halves[axis].prod(axis=0))[pair]
        weights = weights[parent] * (half * gauss[:, None]).ravel() * density
    return pair, lags, weights
