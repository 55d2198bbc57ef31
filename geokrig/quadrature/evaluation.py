"""Kriging the nodes of a mesh, and summing them into each block's moments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, ranges
from ..kriging.chebyshev import on_places
from ..kriging.farfield import Expansion
from ..kriging.moments import block_moments
from ..kriging.nodes import FEW_NODES, Nodes, Rule, pair_kernel, pair_sum
from ..messages import warn
from ..model.process import Process, Sites, stretch
from .cusp import unresolved_in_pieces
from .mesh import ESTIMATE_TOLERANCE, Mesh
from .pixels import Parts

WholeMean = Callable[[Array, "Array | None"], Array]
"""Given blocks and the square of each one's scale, the exact mean of `pair_kernel` over each."""

_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """Each piece's error, in tolerances, from a steep result and from lumping pixels of unlike scales."""

    steep: Array
    uneven: Array


def steepness_error(log_range: Array) -> Array:
    """The error, in tolerances, for an exponential whose logarithm spans this much over the nodes.

    Gauss has a 480th of the fourth power on a straight slope. The rest allows for a curved one.
    """
    return np.square(np.square(np.where(log_range < 50, log_range, 0))) / (40 * ESTIMATE_TOLERANCE)


def runs_wild(nodes: Nodes) -> bool:
    """Whether the kriged surface is nonsense here, which more nodes would only polish. Warns if so."""
    wild = bool((np.abs(nodes.residual) > nodes.system.widest_residual).any())
    if wild:
        warn(
            "The kriged surface swings far beyond the observed values, because the covariance is too smooth "
            "for these data. Give a --nugget, or let it be fitted."
        )
    return wild


def evaluate(
    expansion: Expansion, mesh: Mesh, parts: Parts, whole_mean: WholeMean, estimator: str, moments: Array
) -> Shortfalls:
    """Fill in the columns of `moments` for the mesh's blocks."""
    system, process = expansion.system, expansion.system.process
    shortfalls = Shortfalls(*np.zeros((2, len(mesh.pieces))))
    block = mesh.pieces.block[parts.piece]
    covered = np.bincount(block, parts.shapes.volume, minlength=len(mesh.volume))
    usable, whole = covered >= (0.5 - 1e-9) * mesh.volume, covered > 0.999 * mesh.volume
    if (usable & ~whole).any():
        warn(
            "A raster of the model covers only part of some blocks. Those are averaged over the covered "
            "part, and left empty if that is under half."
        )
    order = np.flatnonzero(usable[block])[np.argsort(block[usable[block]], kind="stable")]
    if not len(order):
        return shortfalls
    blocks, starts, counts = np.unique(block[order], return_index=True, return_counts=True)

    places = parts.shapes.nodes()
    per_part, locate = places.shape[1], partial(mesh.chart.position, process.frame)
    covariates = {
        source: np.broadcast_to(values, places.shape[1:]) for source, values in parts.covariates.items()
    }
    sites = process.sites(locate(places), covariates)
    sites = replace(sites, offset=sites.offset + parts.offset)
    unresolved = unresolved_in_pieces(process, sites.position, sites.scale)
    share, coarseness = parts.shapes.volume / covered[block], _coarseness(process, sites) * whole[block]
    low = np.minimum.reduceat(places.min(axis=1)[:, order], starts, axis=1)
    high = np.maximum.reduceat(places.max(axis=1)[:, order], starts, axis=1)

    for local, members in expansion.leaves(locate, low, high, counts * per_part):
        here = order[ranges(starts[members], (starts + counts)[members])[1]]
        listed = sites.map(partial(_part_by_part, here))
        kriged = local.krige(listed, partial(on_places, _part_by_part(here, places)))
        for batch, node, real in _batches(
            np.cumsum(counts[members]) - counts[members], counts[members], per_part
        ):
            part, gather, done = here[node // per_part], partial(_gather, node), blocks[members[batch]]
            rule = Rule(
                listed.map(gather), share[part] * real / per_part, unresolved[part], parts.scatter[part]
            )
            nodes = Nodes(system, _matched(process, rule, coarseness[part], done, whole_mean), gather(kriged))
            moments[:, done] = block_moments(nodes, estimator)
            if not runs_wild(nodes):
                _add_shortfalls(shortfalls, nodes, parts, part[::per_part])
    return shortfalls


def _add_shortfalls(shortfalls: Shortfalls, nodes: Nodes, parts: Parts, part: Array) -> None:
    """`part` is (parts, blocks)."""

    def by_part(values: Array) -> Array:
        return np.broadcast_to(values, nodes.residual.shape).reshape(len(part), -1, part.shape[1])

    share, lognormal = by_part(nodes.rule.weights).sum(axis=1), nodes.system.process.lognormal
    span = np.ptp(
        by_part(nodes.log_conditional_mean if lognormal else nodes.residual / np.sqrt(nodes.system.sill)),
        axis=1,
    )
    if lognormal:
        np.add.at(shortfalls.steep, parts.piece[part], share * steepness_error(span))
    if nodes.rule.sites.scale is not None:
        exposure = (
            by_part(np.square(1 + np.abs(nodes.residual)) + nodes.prior_variance).max(axis=1)
            if lognormal
            else 1
        )
        error = parts.unevenness[part] * exposure / 2 + np.sqrt(parts.unevenness[part]) * span / 3
        np.add.at(shortfalls.uneven, parts.piece[part], np.nan_to_num(share * error) / ESTIMATE_TOLERANCE)


def _coarseness(process: Process, sites: Sites) -> Array:
    """Zero for a part that is short beside every correlation length, and more for longer ones."""
    extents = [
        np.linalg.norm(np.ptp(stretch(metric, sites.position), axis=1), axis=0) for _, metric in process.terms
    ]
    return np.clip(np.max(extents, axis=0) - 0.5, 0, 2) ** 2


def _part_by_part(parts: Array, array: Array) -> Array:
    """From (..., nodes, parts) to one list of the nodes of these parts."""
    return array[..., parts].swapaxes(-1, -2).reshape(*array.shape[:-2], len(parts) * array.shape[-2])


def _gather(node: Array, array: Array) -> Array:
    """array[..., node], stored in the order that `node` is."""
    if node.flags.c_contiguous:
        return array.take(node, axis=-1)
    return array.take(node.T, axis=-1).swapaxes(-1, -2)


def _batches(first: Array, counts: Array, per_part: int) -> Iterator[tuple[Array, Array, Array]]:
    """Blocks with about as many parts, their nodes as (nodes, blocks), and which of those are no padding."""
    step = 2 ** np.maximum(np.floor(np.log2(counts)).astype(int) - 1, 0)
    padded = np.where(counts > 128, counts, -(-counts // step) * step)
    for size in np.unique(padded):
        alike, slots = np.flatnonzero(padded == size), np.arange(size * per_part)
        for batch in np.array_split(
            alike, min(len(alike), -(-len(alike) * len(slots) ** 2 // _PAIRS_AT_ONCE))
        ):
            limit = counts[batch, None] * per_part
            node, real = (first[batch, None] * per_part + slots % limit).T, (slots < limit).T
            yield (batch, node.copy(), real.copy()) if len(slots) <= FEW_NODES else (batch, node, real)


def _matched(process: Process, rule: Rule, coarseness: Array, blocks: Array, whole_mean: WholeMean) -> Rule:
    """Give each block's prior its exact total. Pieces longer than the covariance miss their neighbours."""
    bearers = rule.weights * coarseness
    chosen = np.flatnonzero(bearers.sum(axis=0) > 0)
    if not len(chosen):
        return rule
    sites, weights, unresolved = rule.sites[:, chosen], rule.weights[:, chosen], rule.unresolved[:, chosen]
    scales, relative = None, np.ones(())
    if sites.scale is not None:
        scales = (weights * sites.scale**2).sum(axis=0)
        even = np.broadcast_to(np.sqrt(scales), weights.shape)
        relative = pair_kernel(process, process.variance(sites.scale)) / (
            pair_kernel(process, process.variance(even)) + 1e-300
        )
        sites, unresolved = replace(sites, scale=even), unresolved / (relative + 1e-300)
    stationary = Rule(sites, weights, unresolved)
    missing = whole_mean(blocks[chosen], scales) - (weights**2 * unresolved).sum(axis=0)
    for rows in stationary.row_strips():
        missing -= pair_sum(weights, pair_kernel(process, stationary.covariance(process, rows)), rows)
    mended = rule.unresolved.copy(order="K")
    bearers = bearers[:, chosen]
    mended[:, chosen] += (
        relative * missing * bearers / bearers.sum(axis=0) / np.where(weights > 0, weights, 1) ** 2
    )
    return replace(rule, unresolved=mended)
