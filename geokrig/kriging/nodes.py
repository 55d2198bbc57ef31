"""A quadrature rule for a batch of blocks. Arrays end in (nodes, blocks)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..model.process import Process, Sites
from ..numerics.nodes import Nodes
from .system import System


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes and their weights, which sum to 1 in each block.

    `unresolved` is added to the diagonal of the prior's kernel, to make up for what a sum over pairs
    of nodes misses: the cusp at distance zero for a block, and the nugget for a point. `scatter` is the
    variance of the trend's terms over the pixels that a node stands for, and `mottle` that of their prior
    centres. `cusp(n)` is `unresolved` for the covariance to the power n. When `congruent`, all blocks have
    one covariance matrix.
    """

    sites: Sites
    weights: Array
    unresolved: Array
    scatter: Array | float = 0.0
    congruent: bool = False
    mottle: Array | float = 0.0
    cusp: Callable[[int], Array] | None = None
    flat_scatter: Array | float | None = None  # the part of `scatter` from the terms with no prior

    def covariance(self, process: Process, rows: slice, precision: type = np.float64) -> Array:
        sites = self.sites[:, :1] if self.congruent else self.sites
        if precision is not np.float64:
            sites = replace(sites, position=sites.position - sites.position[:, :1])
        return process.paired(sites[rows, None, :], sites[None, :, :], precision)

    def nodes(self, system: System, kriged: Array) -> Nodes:
        """`kriged` holds the rows that `Expansion.krige` returns."""
        process, sites, trend = system.process, self.sites, system.trend
        return Nodes(
            kriged,
            sites.trend,
            np.einsum("ij,j...->i...", trend.basis, sites.trend),
            sites.offset + np.einsum("j,j...->...", trend.coefficients, sites.trend),
            process.variance(sites.scale),
            process.model.nugget,
            partial(self.covariance, process),
            self.weights,
            self.unresolved,
            self.scatter,
            self.mottle,
            self.cusp or (lambda _: self.unresolved),
            process.flat_terms,
            self.scatter * bool(process.model.drift) if self.flat_scatter is None else self.flat_scatter,
        )
