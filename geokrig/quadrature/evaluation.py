"""Kriging the nodes of a mesh, and summing them into each block's moments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..arrays import Array, ranges
from ..kriging.leaves import Leaf, among, bundles, split
from ..kriging.moments import block_moments
from ..kriging.nodes import Rule
from ..kriging.system import System
from ..messages import warn
from ..model.process import Process, Sites
from ..numerics.nodes import FEW_NODES, PAIRS_AT_ONCE, Nodes, pair_sum, row_strips, squares
from ..numerics.spatial import stretch
from .chart import STRAIGHT
from .contacts import Contacts
from .cusp import unresolved_in_pieces
from .mesh import ESTIMATE_TOLERANCE, VARIANCE_TOLERANCE, Mesh
from .mottle import unskewed
from .parts import Parts
from .pieces import box_corners
from .terms import Terms

WholeMean = Callable[[Process, Array, "Array | None"], Array]
"""Given blocks and the square of each one's scale, the exact mean of the transform's kernel over each."""

_UNIFORM = 0.02  # the relative change over a block up to which its closed form holds to about 0.1%


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """Each piece's error, in tolerances, from its steepness or shape, and from lumping unlike pixels."""

    steep: Array
    uneven: Array


def steepness_error(log_range: Array) -> Array:
    """The error, in tolerances, for an exponential whose logarithm spans this much over the nodes.

    Gauss has a 480th of the fourth power on a straight slope. The rest allows for a curved one.
    """
    return np.square(np.square(np.where(log_range < 50, log_range, 0))) / (40 * ESTIMATE_TOLERANCE)


def runs_wild(system: System, nodes: Nodes) -> bool:
    """Whether the kriged surface is nonsense here, which more nodes would only polish. Warns if so."""
    wild = bool((np.abs(nodes.residual) > system.widest_residual).any())
    if wild:
        warn(
            "The kriged surface swings far beyond the observed values, because the covariance is too smooth "
            "for these data. Give a `nugget`, or let it be fitted."
        )
    return wild


def evaluate(
    leaves: list[Leaf],
    terms: Terms,
    mesh: Mesh,
    parts: Parts,
    whole_mean: WholeMean,
    estimator: str,
    moments: Array,
) -> Shortfalls:
    """Fill in the columns of `moments` for the mesh's blocks."""
    system, process = terms.system, terms.process
    shortfalls = Shortfalls(*np.zeros((2, len(mesh.pieces))))
    block = mesh.pieces.block[parts.piece]
    covered = np.bincount(block, parts.shapes.volume, minlength=len(mesh.volume))
    usable, whole = covered >= (0.5 - 1e-9) * mesh.volume, covered > 0.999 * mesh.volume
    if (usable & ~whole).any():
        warn(
            "A raster or a polygon layer of the model covers only part of some blocks. Those are averaged "
            "over the covered part, and left empty if that is under half."
        )
    order = np.flatnonzero(usable[block])[np.argsort(block[usable[block]], kind="stable")]
    if not len(order):
        return shortfalls
    blocks, starts, counts = np.unique(block[order], return_index=True, return_counts=True)

    places = parts.shapes.nodes()
    per_part, locate = places.shape[1], partial(mesh.chart.position, process.frame)
    sites = terms.sites(locate(places), parts.terms, parts.scale if terms.scaled else None)
    unresolved = cache(lambda n: unresolved_in_pieces(process.of_order(n), sites.position, sites.scale))
    low = np.minimum.reduceat(places.min(axis=1)[:, order], starts, axis=1)
    high = np.maximum.reduceat(places.max(axis=1)[:, order], starts, axis=1)
    bend, coarseness = np.zeros(len(covered)), _coarseness(process, sites)
    bend[blocks] = mesh.chart.bend(process.frame, box_corners(low, high))
    area, bent = np.tile(parts.shapes.volume, (per_part, 1)), bend[block] > STRAIGHT
    area[:, bent] *= mesh.chart.ground_area(process.frame, places[..., bent]) / np.exp(parts.tilt[bent])

    sizes, present = counts * per_part, np.isin(np.arange(len(covered)), blocks)
    found = [each for leaf in among(leaves, present) for each in split(leaf, locate, low, high, sizes)]
    for bundle in bundles(found, sizes):
        members = bundle.blocks
        here = order[ranges(starts[members], (starts + counts)[members])[1]]
        listed = sites.map(partial(_part_by_part, here))
        kriged = bundle.krige(listed, _part_by_part(here, places), sizes)
        for batch, node, real in _batches(
            np.cumsum(counts[members]) - counts[members], counts[members], per_part
        ):
            part, gather, done = here[node // per_part], partial(_gather, node), blocks[members[batch]]
            weights = area[node % per_part, part] * real
            weights /= weights.sum(axis=0)
            rule = Rule(
                listed.map(gather),
                weights,
                np.zeros(1),
                parts.scatter[1, part],
                mottle=parts.mottle[part],
                flat_scatter=parts.scatter[0, part],
            )
            nodes, part = rule.nodes(system, gather(kriged)), part[::per_part]
            varied = ~whole[done] | (bend[done] > _UNIFORM) | _stepping(process, nodes, parts, part)
            contacts = Contacts(process, rule, nodes, mesh.chart, parts, part)
            totals = partial(_matched, coarseness[part].repeat(per_part, axis=0) * ~varied, done, whole_mean)
            cusp = cache(partial(_cusp, contacts, unresolved, totals, varied))
            contacts = replace(
                contacts, rule=replace(rule, unresolved=unresolved(1)[part].repeat(per_part, 0))
            )
            nodes = replace(nodes, unresolved=cusp(1), cusp=cusp)
            nodes, skewed = unskewed(process.transform, nodes, parts.skew[part])
            moments[:, done] = block_moments(system, nodes, estimator)
            if runs_wild(system, nodes):
                continue
            _add_shortfalls(shortfalls, system, nodes, parts, part)
            if skewed.any():
                np.add.at(shortfalls.uneven, parts.piece[part], np.nan_to_num(skewed) / ESTIMATE_TOLERANCE)
            if varied.any():
                odd, lumps = np.nan_to_num(contacts.errors(moments[:, done])) * varied / VARIANCE_TOLERANCE
                np.add.at(shortfalls.steep, parts.piece[part], odd)
                np.add.at(shortfalls.uneven, parts.piece[part], lumps)
    return shortfalls


def _cusp(
    contacts: Contacts,
    own: Callable[[int], Array],
    matched: Callable[[Process, Rule], Array],
    varied: Array,
    order: int,
) -> Array:
    """What each node's diagonal term lacks for this order of the kernel: in its part, and round it."""
    process, rule, part = contacts.process.of_order(order), contacts.rule, contacts.part
    rule = replace(rule, unresolved=own(order)[part].repeat(len(rule.weights) // len(part), axis=0))
    mended = matched(process, rule)
    return (
        mended + replace(contacts, process=process, rule=rule).unresolved(varied) if varied.any() else mended
    )


def _stepping(process: Process, nodes: Nodes, parts: Parts, part: Array) -> Array:
    """Whether rasters change the prior's mean or variance inside each block."""
    if not process.covariates:
        return np.zeros(part.shape[1], bool)
    peak = np.atleast_2d(process.transform.kernel(nodes.prior_variance))
    spread = np.ptp(np.log(peak + 1e-300), axis=0) / 2
    lumps = 2 * np.sqrt((parts.patchiness + parts.unevenness)[part].max(axis=0))
    if not process.transform.closed_form:
        steps = np.ptp(nodes.prior_mean, axis=0) + 2 * np.sqrt(parts.mottle[part].max(axis=0))
        return spread + lumps + steps / process.transform.span(nodes).min(axis=0) > _UNIFORM
    return spread + lumps + process.transform.curvature * np.ptp(nodes.log_prior_mean, axis=0) > _UNIFORM


def _add_shortfalls(shortfalls: Shortfalls, system: System, nodes: Nodes, parts: Parts, part: Array) -> None:
    """`part` is (parts, blocks)."""

    def by_part(values: Array) -> Array:
        return np.broadcast_to(values, nodes.residual.shape).reshape(len(part), -1, part.shape[1])

    share, transform = by_part(nodes.weights).sum(axis=1), system.process.transform
    unit = by_part(transform.span(nodes)).min(axis=1) if transform.bends else transform.unit(system.sill)
    span = np.ptp(by_part(transform.surface(nodes)), axis=1) / unit
    if transform.bends:
        np.add.at(shortfalls.steep, parts.piece[part].ravel(), (share * steepness_error(span)).ravel())
    if transform.bends and system.process.covariates:
        scatter = parts.scatter[1, part] / unit**2  # it mends a lump's means to the first order only
        trend = by_part(np.maximum(squares(nodes.f), squares(nodes.d))).max(axis=1) / unit**2
        mottle = np.sqrt(parts.mottle[part]) / unit
        error = scatter * (trend + scatter) / 2 + mottle * span * (0.03 + mottle / 8 + span / 10)
        np.add.at(shortfalls.uneven, parts.piece[part], np.nan_to_num(share * error) / ESTIMATE_TOLERANCE)
    if system.data.sites.scale is not None:
        exposure = (
            by_part(np.square(1 + np.abs(nodes.residual)) + nodes.prior_variance).max(axis=1)
            if transform.curvature
            else 1 + transform.bends * by_part(nodes.prior_variance).max(axis=1) / unit**2
        )
        error = parts.unevenness[part] * exposure / 2 + np.sqrt(parts.unevenness[part]) * span / 3
        np.add.at(shortfalls.uneven, parts.piece[part], np.nan_to_num(share * error) / ESTIMATE_TOLERANCE)


def _coarseness(process: Process, sites: Sites) -> Array:
    """Zero for a part that is short beside every correlation length, and more for longer ones."""
    extents = [np.ptp(stretch(metric, sites.position), axis=1) for _, metric in process.terms]
    return np.clip(np.linalg.norm(extents, axis=1).max(axis=0) - 0.5, 0, 2) ** 2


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
        batches = -(-len(alike) * len(slots) ** 2 // PAIRS_AT_ONCE)
        for batch in np.array_split(alike, min(len(alike), batches)):
            limit = counts[batch, None] * per_part
            node, real = (first[batch, None] * per_part + slots % limit).T, (slots < limit).T
            yield (batch, node.copy(), real.copy()) if len(slots) <= FEW_NODES else (batch, node, real)


def _matched(coarseness: Array, blocks: Array, whole_mean: WholeMean, process: Process, rule: Rule) -> Array:
    """The `unresolved` that gives each prior its exact total. Pieces longer than it miss their neighbours."""
    bearers = rule.weights * coarseness
    chosen = np.flatnonzero(bearers.sum(axis=0) > 0)
    if not len(chosen):
        return rule.unresolved
    some = Rule(rule.sites[:, chosen], rule.weights[:, chosen], rule.unresolved[:, chosen])
    weights, scale, bearers = some.weights, some.sites.scale, bearers[:, chosen]
    missing = whole_mean(process, blocks[chosen], None if scale is None else (weights * scale**2).sum(axis=0))
    missing -= (weights**2 * some.unresolved).sum(axis=0)
    for rows in row_strips(*weights.shape):
        missing -= pair_sum(weights, process.transform.kernel(some.covariance(process, rows)), rows)
    mended = rule.unresolved.copy(order="K")
    mended[:, chosen] += missing * bearers / bearers.sum(axis=0) / np.where(weights > 0, weights, 1) ** 2
    return mended
