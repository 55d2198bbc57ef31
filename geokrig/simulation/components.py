"""The components of a sum, as a block's nodes carry them.

A component much shorter than the nodes' spacing averages out of the block, but not out of so few nodes. It is
damped by itself, so that the longer components keep their whole covariance between blocks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.covariance import Sum
from ..model.process import Process
from ..quadrature.cusp import parallelogram_mean
from .discretisation import Discretisation

# By judgement, the nodes are enough where the block's standard deviation is this share of theirs.
_RESOLVED = 0.97


def dampings(process: Process, layout: Discretisation) -> Array:
    """The factor on each component's standard deviation that gives a typical block its true variance."""
    count = len(process.terms)
    if count == 1 or process.model.natural_units:
        return np.ones(count)
    # Too much damping is made up by noise in each block, but too little costs the longer components.
    ranks = [0.5, 0.999] if layout.divisions is None else [0.5]
    found = [resolved_shares(process, *layout.typical_block(process, rank)) for rank in ranks]
    return np.where(found[0] < _RESOLVED, np.min(found, axis=0), 1.0)


def resolved_shares(process: Process, sides: Array, divisions: Array) -> Array:
    """For each component, the standard deviation of a parallelogram's average over that of its nodes'."""
    nodes = sides @ (np.indices(tuple(divisions)).reshape(len(divisions), -1) / divisions[:, None])

    def share(alone: Process) -> float:
        summed = alone.transform.kernel(alone.at_positions(nodes[:, :, None], nodes[:, None])).mean()
        return np.sqrt(parallelogram_mean(alone, sides[:, :, None], None)[0] / summed) if summed > 0 else 1.0

    return np.array([share(with_sills(process, row)) for row in np.eye(len(process.terms))])


def with_sills(process: Process, factors: Array) -> Process:
    """Each component's sill times its factor. A factor of 0 leaves the component out."""
    if (factors == 1).all():
        return process
    pairs = zip(process.model.covariance.components, factors, strict=True)
    parts = tuple(replace(part, sill=part.sill * factor) for part, factor in pairs if factor)
    return replace(process, model=replace(process.model, covariance=Sum(parts)))
