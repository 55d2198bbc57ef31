"""The components of a sum, as a block's nodes carry them.

A component much shorter than the nodes' spacing averages out of the block, but not out of so few nodes. It is
damped by itself, so that the longer components keep their whole covariance between blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.covariance import Sum
from ..model.process import Process
from ..quadrature.cusp import parallelogram_mean
from .discretisation import Discretisation

_RESOLVED = 0.97  # the block's standard deviation over its nodes', above which the nodes are enough


def dampings(process: Process, layout: Discretisation) -> Array:
    """The factor on each component's standard deviation that gives a typical block its true variance."""
    count = len(process.terms)
    if count == 1 or process.model.natural_units:
        return np.ones(count)
    found = resolved_shares(process, *layout.typical_block(process))
    # Too much damping is made up by noise in each block, but too little costs the longer components.
    largest = (
        found
        if layout.divisions is not None
        else resolved_shares(process, *layout.typical_block(process, 0.999))
    )
    return np.where(found < _RESOLVED, np.minimum(found, largest), 1.0)


def resolved_shares(process: Process, sides: Array, divisions: Array) -> Array:
    """For each component, the standard deviation of a parallelogram's average over that of its nodes'."""
    count = len(process.terms)
    nodes = sides @ (np.indices(tuple(divisions)).reshape(len(divisions), -1) / divisions[:, None])
    found = np.ones(count)
    for index, alone in enumerate(with_sills(process, row) for row in np.eye(count)):
        summed = alone.transform.kernel(alone.at_positions(nodes[:, :, None], nodes[:, None])).mean()
        if summed > 0:
            found[index] = np.sqrt(parallelogram_mean(alone, sides[:, :, None], None)[0] / summed)
    return found


def with_sills(process: Process, factors: Sequence[float] | Array) -> Process:
    """Each component's sill times its factor. A factor of 0 leaves the component out."""
    if all(factor == 1 for factor in factors):
        return process
    parts = [
        replace(part, sill=part.sill * factor)
        for (part, _), factor in zip(process.terms, factors, strict=True)
        if factor
    ]
    return replace(process, model=replace(process.model, covariance=Sum(tuple(parts))))
