"""Lumps under a transform with no closed form, whose moments take the centres in a lump to be normal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..numerics.nodes import Nodes
from ..transforms import Monotone, Transform

_SLIGHT = 0.002  # of the conditional variance: less mottle cannot move a mean by 0.01%, even beyond a floor


def unskewed(transform: Transform, nodes: Nodes, skew: Array) -> tuple[Nodes, Array]:
    """Nodes moved by the first term of Edgeworth's series, and each lump's error in its block's mean.

    `skew` is (lumps, blocks): the third moment of the centres, beyond that of the lump's own nodes.
    """
    errors = np.zeros(skew.shape)
    if not isinstance(transform, Monotone) or not np.any(nodes.mottle):
        return nodes, errors

    def by_lump(values: Array | float) -> Array:
        return np.broadcast_to(values, nodes.residual.shape).reshape(len(skew), -1, skew.shape[1])

    centres, mottle = by_lump(transform.surface(nodes)), by_lump(nodes.mottle)[:, 0]
    variance = by_lump(nodes.conditional_variance).mean(axis=1) + mottle
    blocks = np.flatnonzero((mottle > _SLIGHT * variance).any(axis=0))
    if not len(blocks):
        return nodes, errors
    centres, mottle, variance = centres[..., blocks], mottle[:, blocks], variance[:, blocks] + 1e-300
    series = transform.series(centres.mean(axis=1), variance, 5)
    first, _, third, fourth, fifth = series.coefficients[:5]
    shift, skewness, spread = np.zeros(skew.shape), skew[:, blocks] / variance**1.5, mottle / variance
    shift[:, blocks] = np.clip(skewness * third / np.sqrt(6) / (first + 1e-300), -0.5, 0.5) * series.sd
    # Two classes in equal parts have the least kurtosis, -2, and a rare class has the square of its skewness.
    kurtosis = 2 * spread * (spread + centres.var(axis=1) / variance) + skewness**2 / (spread + 1e-300)
    missed = kurtosis * (np.abs(fourth) / np.sqrt(24) + np.sqrt(spread) * np.abs(fifth) / np.sqrt(120))
    share = by_lump(nodes.weights)[..., blocks].sum(axis=1)
    errors[:, blocks] = share * missed / ((share * (np.abs(series.mean) + 0.1 * first)).sum(axis=0) + 1e-300)
    moved = nodes.prior_mean + shift.repeat(len(nodes.residual) // len(skew), axis=0)
    return replace(nodes, prior_mean=moved), errors
