"""The moments of blocks of any shape and size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, ranges
from ..kriging.farfield import Expansion
from ..kriging.moments import Row, blank_moments, block_moments
from ..kriging.nodes import FEW_NODES, Nodes, Rule, pair_kernel, pair_sum
from ..kriging.system import System
from ..messages import warn
from ..model.model import rasters_of
from ..model.process import Process, distance, stretch
from .chart import Chart
from .cusp import unresolved_in_pieces
from .mesh import ESTIMATE_TOLERANCE, MOST_NODES, Mesh
from .pieces import Pieces
from .pixels import Parts, cut_at_pixels, lumped, pixel_counts

WholeMean = Callable[[Array, "Array | None"], Array]
"""Given blocks and the square of each one's scale, the exact mean of `pair_kernel` over each."""

_MOST_PASSES = 5
_MOST_PIXELS_KEPT_APART = 256
_PIECES_FOR_MORE_PIXELS = 128
_PAIRS_AT_ONCE = 100_000


def average_blocks(
    expansion: Expansion, chart: Chart, blocks: Pieces, whole_mean: WholeMean, estimator: str
) -> Array:
    """Refine by the bound that the observations give, then again wherever the result shows the need."""
    system = expansion.system
    moments = blank_moments(system, len(blocks))
    mesh = Mesh.whole(system, chart, blocks)
    apart, crowded = _pixel_plan(system, chart, blocks)
    while (wanted := crowded & (mesh.by_block() < _PIECES_FOR_MORE_PIXELS))[mesh.pieces.block].any():
        mesh = mesh.halved(wanted[mesh.pieces.block])
    importance = mesh.neighbours.importance(np.full(len(blocks), np.inf))
    for _ in range(_MOST_PASSES):
        mesh, error = mesh.refined(importance)
        if error.max() > 5:
            warn(
                f"Some blocks hold so many observations that {MOST_NODES:,} nodes cannot average them to 0.1% "
                "in the estimate and 1% in the variances. For that accuracy, use smaller blocks."
            )
        steepness = _evaluate(expansion, mesh, apart, whole_mean, estimator, moments)
        importance = mesh.neighbours.importance(variance_left(moments))
        counts, steep = mesh.by_block(), mesh.by_block(steepness)
        again = ((steep > 1) | (mesh.by_block(mesh.squared_errors(importance)[0]) > 2)) & mesh.has_room()
        if not again.any():
            break
        block = mesh.pieces.block
        chosen = (steep[block] > 1) & (steepness * counts[block] > 0.5)
        parts = [mesh.where(again[block] & ~chosen), mesh.where(again[block] & chosen)]
        for _ in chart.origin:
            parts[1] = parts[1].halved(np.ones(len(parts[1].pieces), bool))
        mesh = Mesh.joined(parts)
    return moments


def variance_left(moments: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.abs(moments[Row.ERROR_VARIANCE] / moments[Row.BLOCK_VARIANCE])


def steepness_error(log_range: Array) -> Array:
    """Gauss's error for an exponential whose logarithm spans this much over the nodes, in tolerances."""
    return np.square(np.square(np.where(log_range < 50, log_range, 0))) / (240 * ESTIMATE_TOLERANCE)


def _pixel_plan(system: System, chart: Chart, blocks: Pieces) -> tuple[Array, Array]:
    """The blocks whose pixels each get nodes, and those that need to but have too many.

    Elsewhere pixels are lumped, which is right while the field varies little over the block and has one
    standard deviation.
    """
    process = system.process
    counts = pixel_counts(process, chart, *blocks.bounds)
    if not (counts > 1).any():
        return counts > 1, counts > 1
    low, high = (chart.position(process.frame, corner) for corner in blocks.bounds)
    lengths = np.max([distance(metric @ low, metric @ high) for _, metric in process.terms], axis=0)
    detailed = (lengths > 0.15) | (system.data.sites.scale is not None)
    return detailed & (counts <= _MOST_PIXELS_KEPT_APART), detailed & (counts > _MOST_PIXELS_KEPT_APART)


def _parts(system: System, chart: Chart, pieces: Pieces, apart: Array) -> Parts:
    if not rasters_of(system.process.model):
        system.process.covariates(np.empty(0), np.empty(0), chart.crs)  # refuses a mean that is a column
        return Parts.plain(np.arange(len(pieces)), pieces.shapes, {})
    groups = []
    if not apart.all():
        part = lumped(system, chart, pieces.where(~apart))
        groups.append(replace(part, piece=np.flatnonzero(~apart)[part.piece]))
    if apart.any():
        part = Parts.joined(list(cut_at_pixels(system.process, chart, pieces.where(apart))))
        groups.append(replace(part, piece=np.flatnonzero(apart)[part.piece]))
    return Parts.joined(groups)


def _evaluate(
    expansion: Expansion, mesh: Mesh, apart: Array, whole_mean: WholeMean, estimator: str, moments: Array
) -> Array:
    """Fill in the moments of the mesh's blocks. Returns each piece's error from the result's steepness."""
    system, chart, process = expansion.system, mesh.chart, expansion.system.process
    parts = _parts(system, chart, mesh.pieces, apart[mesh.pieces.block])
    block, volume = mesh.pieces.block[parts.piece], parts.shapes.volume
    covered = np.bincount(block, volume, minlength=len(mesh.volume))
    usable = covered >= 0.5 * mesh.volume * (1 - 1e-9)
    if (usable & (covered < 0.999 * mesh.volume)).any():
        warn(
            "A raster of the model covers only part of some blocks. Those are averaged over the covered part, "
            "and left empty if that is under half."
        )
    steepness = np.zeros(len(mesh.pieces))
    order = np.flatnonzero(usable[block])[np.argsort(block[usable[block]], kind="stable")]
    if not len(order):
        return steepness
    blocks, starts, counts = np.unique(block[order], return_index=True, return_counts=True)

    places = parts.shapes.nodes()
    per_part = places.shape[1]
    covariates = {
        source: np.broadcast_to(values, places.shape[1:]) for source, values in parts.covariates.items()
    }
    sites = process.sites(chart.position(process.frame, places), covariates)
    sites = replace(sites, offset=sites.offset + parts.offset)
    unresolved = unresolved_in_pieces(process, sites.position, sites.scale)
    share = volume / covered[block]
    extent = np.max(
        [
            np.linalg.norm(np.ptp(stretch(metric, sites.position), axis=1), axis=0)
            for _, metric in process.terms
        ],
        axis=0,
    )
    coarseness = np.clip(extent - 0.5, 0, 2) ** 2 * (covered > 0.999 * mesh.volume)[block]
    low = np.minimum.reduceat(places.min(axis=1)[:, order], starts, axis=1)
    high = np.maximum.reduceat(places.max(axis=1)[:, order], starts, axis=1)

    for local, members in expansion.leaves(
        partial(chart.position, process.frame), low, high, counts * per_part
    ):
        first = np.cumsum(counts[members]) - counts[members]
        here = order[ranges(starts[members], (starts + counts)[members])[1]]

        def flat(array: Array, here: Array = here) -> Array:
            return array[..., here].swapaxes(-1, -2).reshape(*array.shape[:-2], len(here) * per_part)

        flat_sites, flat_places = sites.map(flat), flat(places)
        kriged = local.krige(flat_sites, lambda basis, rows, at=flat_places: rows @ basis.at(at))  # type: ignore[misc]
        for batch, node, real in _batches(first, counts[members], per_part):
            part, gather = here[node // per_part], partial(_gather, node)
            weights = share[part] * real / per_part
            rule = Rule(flat_sites.map(gather), weights, unresolved[part], parts.scatter[part])
            done = blocks[members[batch]]
            nodes = Nodes(
                system,
                _matched(process, rule, coarseness[part], partial(_of, whole_mean, done)),
                gather(kriged),
            )
            moments[:, done] = block_moments(nodes, estimator)
            if process.lognormal:
                spans = np.ptp(nodes.log_conditional_mean.T.reshape(len(done), -1, per_part), axis=2).T
                np.add.at(
                    steepness,
                    parts.piece[part[::per_part]],
                    steepness_error(spans) * weights[::per_part] * per_part,
                )
    return steepness


def _of(whole_mean: WholeMean, blocks: Array, chosen: Array, scales: Array | None) -> Array:
    return whole_mean(blocks[chosen], scales)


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


def _matched(process: Process, rule: Rule, coarseness: Array, whole_mean: WholeMean) -> Rule:
    """Give each block's prior its exact total. Pieces longer than the covariance miss their neighbours."""
    bearers = rule.weights * coarseness
    chosen = np.flatnonzero(bearers.sum(axis=0) > 0)
    if not len(chosen):
        return rule
    sites, weights, unresolved = rule.sites[:, chosen], rule.weights[:, chosen], rule.unresolved[:, chosen]
    scales, relative = None, 1.0
    if sites.scale is not None:
        scales = (weights * sites.scale**2).sum(axis=0)
        even = np.broadcast_to(np.sqrt(scales), weights.shape)
        relative = pair_kernel(process, process.variance(sites.scale)) / (
            pair_kernel(process, process.variance(even)) + 1e-300
        )
        sites, unresolved = replace(sites, scale=even), unresolved / (relative + 1e-300)
    stationary = Rule(sites, weights, unresolved)
    missing = whole_mean(chosen, scales) - (weights**2 * unresolved).sum(axis=0)
    for rows in stationary.row_strips():
        missing -= pair_sum(weights, pair_kernel(process, stationary.covariance(process, rows)), rows)
    mended = rule.unresolved.copy(order="K")
    bearers = bearers[:, chosen]
    mended[:, chosen] += (
        relative * missing * bearers / bearers.sum(axis=0) / np.where(weights > 0, weights, 1) ** 2
    )
    return replace(rule, unresolved=mended)
