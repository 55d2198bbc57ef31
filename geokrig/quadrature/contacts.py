"""What nodes miss of the covariance between neighbouring parts of a block that are long beside it.

A uniform block has its total in closed form. Where rasters step, or the chart bends, each pair of parts is
integrated over the lag between them instead, as two boxes of the chart.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kriging.nodes import pair_kernel
from ..model.process import Process, distance, stretch
from .pieces import corner_signs

_NEIGHBOURS = 0.7  # of the sum of two diagonals: the eight squares round a square, and no more
_OUT_OF_REACH = 12  # lengths, at which the slowest family, matern52, is down to 4e-4
_PANEL_GROWTH = 2.5  # three Gauss nodes a panel then integrate each family to about 1e-4
_PAIRS_AT_ONCE = 256


def neighbouring(process: Process, position: Array, coarse: Array) -> tuple[Array, Array, Array]:
    """Each close pair with a coarse part, and its block. `position` is (axes, parts, nodes, blocks)."""
    close = np.zeros((len(coarse), *coarse.shape), bool)
    for _, metric in process.terms:
        nodes = stretch(metric, position)
        centre = nodes.mean(axis=2)
        radius = np.sqrt(3) * distance(nodes, centre[:, :, None]).max(axis=1)
        radii = radius[:, None] + radius
        reach = np.minimum(2 * _NEIGHBOURS * radii, radii + _OUT_OF_REACH)
        close |= distance(centre[:, :, None], centre[:, None]) < reach
    first, second, block = np.nonzero(close & (coarse[:, None] | coarse))
    return first[first < second], second[first < second], block[first < second]


def unresolved_between(process: Process, jacobian: Array, lag: Array, halves: Array, scales: Array) -> Array:
    """The mean of `pair_kernel` between two boxes, less its mean between their nodes.

    `lag` (axes, pairs) joins their centres and `halves` (2, axes, pairs) are their half sides, in a chart
    with this `jacobian`. `scales` is the product of their scales.
    """
    stretched = [stretch(metric, jacobian) for _, metric in process.terms]
    grams = np.stack([np.einsum("asp,atp->pst", each, each) for each in stretched])
    signs = corner_signs(len(lag))[:, :, None] / np.sqrt(3)
    between = (lag[:, None] + signs * halves[1][:, None])[:, None] - (signs * halves[0][:, None])[:, :, None]
    between = between.reshape(len(lag), -1, lag.shape[1])

    def kernel(lags: Array, pair: Array) -> Array:
        squares = [np.einsum("s...,...st,t...->...", lags, gram[pair], lags) for gram in grams]
        return pair_kernel(process, process.at_distances(np.sqrt(np.abs(squares)), scales[pair]))

    every = np.arange(lag.shape[1])
    missed = -kernel(between, every).mean(axis=0)
    for some in np.array_split(every, len(every) // _PAIRS_AT_ONCE + 1):
        pair, lags, weights = _lag_rule(grams[:, some].sum(axis=0), lag[:, some], halves[..., some])
        missed[some] += np.bincount(pair, weights * kernel(lags, some[pair]), minlength=len(some))
    return missed


def _lag_rule(gram: Array, lag: Array, halves: Array) -> tuple[Array, Array, Array]:
    """For each node its pair, its lag and its weight.

    Along each axis, the lag's density is a trapezium. Panels end at its corners, and narrow toward the
    covariance's ridge, which the lag along the earlier axes places.
    """
    outer, inner = halves.sum(axis=0), np.abs(halves[0] - halves[1])
    root = np.linalg.cholesky(np.linalg.inv(gram + np.eye(len(lag)) * 1e-6 / outer.T[:, None] ** 2))
    nodes, gauss = np.polynomial.legendre.leggauss(3 if len(lag) == 2 else 2)
    pair, lags, weights = np.arange(len(gram)), np.empty((0, len(gram))), np.ones(len(gram))
    for axis in range(len(lag)):
        slopes = (root[:, axis, None, :axis] @ np.linalg.inv(root[:, :axis, :axis]))[pair, 0]
        ridge, length = np.einsum("ps,sp->p", slopes, lags), root[pair, axis, axis]
        centre, wide, narrow = lag[axis, pair], outer[axis, pair], inner[axis, pair]
        count = np.log(np.max(2 * wide / length, initial=1)) / np.log(_PANEL_GROWTH)
        steps = _PANEL_GROWTH ** np.arange(-1, count)
        ends = ridge - centre + np.concatenate([-steps, [0], steps])[:, None] * length
        ends = np.sort(np.vstack([np.clip(ends, -wide, wide), -wide, -narrow, narrow, wide]), axis=0)
        panel, parent = np.nonzero(np.diff(ends, axis=0) > 1e-9 * wide)
        start, half = ends[panel, parent], (ends[panel + 1, parent] - ends[panel, parent]) / 2
        at, parent = (start + half * (1 + nodes[:, None])).ravel(), np.tile(parent, len(nodes))
        overlap = np.minimum(wide[parent] - np.abs(at), (wide - narrow)[parent])
        pair, lags = pair[parent], np.vstack([lags[:, parent], centre[parent] + at])
        weights = (
            weights[parent]
            * (half * gauss[:, None]).ravel()
            * overlap
            / (4 * halves[:, axis].prod(axis=0))[pair]
        )
    return pair, lags, weights
