"""Kriging cells that all have the same nodes, which spares cutting them into pieces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..kriging.leaves import Leaf, bundles
from ..kriging.near import SmallCell
from ..kriging.nodes import Rule
from ..kriging.system import System
from ..model.process import Process
from ..numerics.nodes import Nodes, pair_sum
from ..quadrature.cusp import mean_by_kinds
from ..quadrature.needles import CellRule
from .gauss_nodes import on_gauss_nodes, on_nodes
from .tiles import Tile


def kriged_by(
    own: CellRule,
    tile: Tile,
    system: System,
    leaves: list[Leaf],
    chosen: Array,
    half: SmallCell | None = None,
) -> Iterator[tuple[Array, Nodes]]:
    """Groups of the `chosen` cells, and their nodes. For no covariates, and a tile with little bend.

    With `half`, the nodes are the middles of a cell's halves each way, and their covariances are averaged.
    The far field is then taken at Gauss's nodes, which lie beside those and give its mean over the cell.
    """
    process, offsets, cusp = system.process, own.nodes + 0.5, None
    polynomials = on_gauss_nodes if half else partial(on_nodes, offsets)
    affine = tile.chart.is_affine_in(process.frame)
    found = [Leaf(local, kept) for local, cells in leaves if len(kept := cells[chosen[cells]])]
    for bundle in bundles(found, np.broadcast_to(len(own.weights), len(tile))):
        cells = tile.low.take(bundle.blocks, axis=1)
        sites = tile.chart.sites(process, cells[:, None] + offsets[..., None])
        rule = Rule(sites, own.weights[:, None], np.zeros(1), congruent=True)
        if cusp is None or not affine:
            unlike = cells[:, : 1 if affine else None]
            sides = tile.chart.box_geometry(process.frame, unlike, unlike + 1)[1]
            cusp = cache(partial(_unresolved, process, rule, sides))
        kriged = bundle.krige(sites, cells, polynomials=polynomials, cell=half)
        yield bundle.blocks, replace(rule, unresolved=cusp(1), cusp=cusp).nodes(system, kriged)


def _unresolved(process: Process, rule: Rule, sides: Array, order: int) -> Array:
    """What gives each cell's prior its own total, though all have the first one's covariances."""
    process, every = process.of_order(order), slice(None)
    summed = pair_sum(rule.weights, process.transform.kernel(rule.covariance(process, every)), every)
    return (mean_by_kinds(process, sides) - summed)[None] / np.square(rule.weights).sum()
