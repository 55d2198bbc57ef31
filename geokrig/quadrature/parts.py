"""The parts of blocks that get nodes: each has one value of every source, or is a lump of many such."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.process import Sites
from .outlines import cut_at_lines, lines_in_boxes, lines_near
from .pieces import Pieces, Shapes, corner_signs
from .pixels import cut_at_pixels, pixel_counts
from .slopes import flattened
from .terms import Terms

_MOST_FLATTENED_AT_ONCE = 2048  # pieces, each of which may become hundreds; by judgement


@dataclass(frozen=True, eq=False)
class Parts:
    """`piece` is where each shape came from, `terms` (rows, nodes, parts), and `slack` that of `Pieces`.

    In a lump, the offset also mends the lognormal mean, and `scatter` is what `Terms.scatter` varies by
    beyond its slope. `unevenness` is the variance of the scales, over its mean square, and `patchiness` is
    the same for the prior means. `tilt` is the logarithm of the area scale at its nodes over that of its
    whole. Without a closed form, `mottle` is the variance of the prior's centres beyond their slope.
    """

    shapes: Shapes
    piece: Array
    slack: Array
    terms: Array
    scale: Array
    scatter: Array
    unevenness: Array
    patchiness: Array
    tilt: Array
    mottle: Array
    skew: Array

    @classmethod
    def plain(cls, terms: Terms, piece: Array, shapes: Shapes, slack: Array, sites: Sites) -> Parts:
        count, values = len(piece), terms.at(sites)
        values = np.broadcast_to(values[:, None], (len(values), 2 ** len(terms.chart.origin), count))
        scale = np.ones(count) if sites.scale is None else sites.scale
        return cls(shapes, piece, slack, values, scale, np.zeros((2, count)), *np.zeros((5, count)))

    @staticmethod
    def joined(parts: list[Parts]) -> Parts:
        def join(each: list, skipped: int = 0) -> Iterator[Array]:
            names = [field.name for field in fields(each[0])[skipped:]]
            return (np.concatenate([getattr(one, name) for one in each], axis=-1) for name in names)

        return (
            parts[0]
            if len(parts) == 1
            else Parts(Shapes(*join([each.shapes for each in parts])), *join(parts, 1))
        )


def step_counts(terms: Terms, low: Array, high: Array) -> Array:
    """About how many parts the steps of the sources cut each box into: exactly 1 where there is no step."""
    counts = pixel_counts(terms.process, terms.chart, low, high)
    box = lines_in_boxes(_steps_near(terms, low, high), low, high)[1]
    return counts + 2 * np.bincount(box, minlength=len(counts))


def _steps_near(terms: Terms, low: Array, high: Array) -> Array:
    stepping = [each for each in terms.process.covariates if not each.smooth]
    return lines_near(terms, stepping, low.min(axis=1), high.max(axis=1))


def parts_of(terms: Terms, pieces: Pieces, apart: Array) -> Parts:
    """A lump for each piece, but one part between the steps for each that is to be kept `apart`."""
    if not terms.process.covariates:
        sites = terms.unplaced({}, (len(pieces),))
        return Parts.plain(terms, np.arange(len(pieces)), pieces.shapes, pieces.slack, sites)
    groups = []
    if not apart.all():
        groups.append((np.flatnonzero(~apart), lumped(terms, pieces.where(~apart))))
    if apart.any():
        index = np.flatnonzero(apart)
        for cut in _between_steps(terms, pieces.where(apart)):
            blocks = replace(cut, block=pieces.block[index[cut.block]])
            groups.append(
                (index[cut.block], lumped(terms, blocks) if terms.smooth else _plain(terms, blocks))
            )
    return Parts.joined([replace(part, piece=index[part.piece]) for index, part in groups])


def _between_steps(terms: Terms, pieces: Pieces) -> Iterator[Pieces]:
    """The `block` of each part is the piece that it came from."""
    cut = cut_at_lines(replace(pieces, block=np.arange(len(pieces))), _steps_near(terms, *pieces.bounds))
    return cut_at_pixels(terms.process, terms.chart, cut) if terms.process.edges else iter([cut])


def _stepwise(terms: Terms, places: Array, block: Array) -> dict:
    stepping = (each for each in terms.process.covariates if not each.smooth)
    return {each: terms.sample(each, places, block) for each in stepping}


def _plain(terms: Terms, pieces: Pieces) -> Parts:
    sites = terms.unplaced(_stepwise(terms, pieces.shapes.centroid, pieces.block), (len(pieces),))
    good = np.flatnonzero(sites.complete & pieces.solid)
    return Parts.plain(terms, good, pieces.shapes[good], pieces.slack[good], sites[good])


def _grains(terms: Terms, pieces: Pieces) -> Iterator[tuple[Array, Shapes, Sites]]:
    """Shapes so small that every source has one value on each, where all have one; and the piece of each."""
    batches = np.arange(len(pieces)) // (_MOST_FLATTENED_AT_ONCE if terms.smooth else len(pieces))
    for batch in range(batches[-1] + 1):
        some, piece = pieces.where(batches == batch), np.flatnonzero(batches == batch)
        if terms.smooth:
            some, planes = flattened(terms, some)
            piece = piece[some.block]
        for cut in _between_steps(terms, some):
            shapes, source = replace(cut.shapes, heights=cut.heights[:0]), piece[cut.block]
            values, solid = _stepwise(terms, shapes.centroid, pieces.block[source]), cut.solid
            if terms.smooth:  # each node is a grain
                nodes = shapes.nodes()
                values = {each: np.tile(found, 4) for each, found in values.items()}
                values |= {each: plane.at(nodes, cut.block).ravel() for each, plane in planes.items()}
                source, solid, nothing = np.tile(source, 4), np.tile(solid, 4), np.zeros((3, 4 * len(cut)))
                shapes = Shapes(np.tile(shapes.area / 4, 4), nodes.reshape(2, -1), nothing, nothing[:0])
            sites = terms.unplaced(values, source.shape)
            good = sites.complete & solid
            yield (source, shapes, sites) if good.all() else (source[good], shapes[good], sites[good])


def _sums(terms: Terms, pieces: Pieces) -> dict[str, Array]:
    """Integrals over each piece, about its centroid and the typical terms. Each has rows.

    Under the log transform `weight` has the prior mean in it, and `mass` has the area scale too.
    """
    from scipy.sparse import csr_array

    process, sums = terms.process, defaultdict[str, Any](float)
    for piece, shapes, sites in _grains(terms, pieces):
        values, (x, y) = (
            terms.at(sites) - terms.typical[:, None],
            shapes.centroid - pieces.shapes.centroid[:, piece],
        )
        centre, scale = terms.coefficients @ values, 1.0 if sites.scale is None else sites.scale
        mean = np.exp(process.transform.curvature * (centre + process.variance(sites.scale) / 2))
        ground = terms.chart.flat.ground_area(replace(process.frame, vertical=False), shapes.centroid)
        weight, ones = shapes.area * mean, np.ones(len(piece))
        weighted: dict[str, tuple[Array, Any]] = {
            "area": (shapes.area, [ones, ground]),
            "weight": (weight, [ones, x, y, *shapes.spread + [x * x, x * y, y * y], mean]),
            "mass": (
                weight * ground,
                [ones, x, y, scale * ones, scale**2 * ones, centre**2, centre * centre**2],
            ),
            "scatter": (weight * ground, terms.scatter(values)),
            "terms": (weight * ground, [*values, *values * x, *values * y]),
        }
        for name, (factor, rows) in weighted.items():
            owners = csr_array((factor, piece, np.arange(len(piece) + 1)), (len(piece), len(pieces)))
            sums[name] += np.stack(rows, axis=1).T @ owners
    return sums


def lumped(terms: Terms, pieces: Pieces) -> Parts:
    """One part for each piece, however much the sources vary over it.

    Under the log transform the part's centroid, moments and terms are weighted by the prior mean, so that its
    nodes integrate that mean times any quadratic exactly. The terms keep their slope from node to node.
    """
    process, sums = terms.process, _sums(terms, pieces)
    piece = np.flatnonzero(sums["area"][0] > 0)
    (area, on_ground), weight, mass = sums["area"][:, piece], sums["weight"][0, piece], sums["mass"][0, piece]
    x, y, xx, xy, yy, heavy_mean = sums["weight"][1:, piece] / weight
    spread = np.stack([xx - x * x, xy - x * y, yy - y * y])
    shapes = Shapes(area, pieces.shapes.centroid[:, piece] + [x, y], spread, pieces.heights[:, piece])
    x, y, scale, scale_squared, square, cube = sums["mass"][1:, piece] / mass
    values, by_x, by_y = np.split(sums["terms"][:, piece] / mass, 3)
    slopes = shapes.whitened(np.stack([by_x - x * values, by_y - y * values]), slice(None))
    at_nodes = values[:, None] + np.einsum("aq,arp->rqp", corner_signs(len(terms.chart.origin))[:2], slopes)
    centre, centres = terms.coefficients @ values, np.tensordot(terms.coefficients, at_nodes, axes=1)
    mottle = np.maximum(square - np.square(centres).mean(axis=0), 0) * (not process.transform.closed_form)
    tilt = np.log(mass / weight * area / on_ground)
    if process.transform.curvature:
        at_nodes[0] += (
            np.log(weight / area) + tilt - centres - process.variance(scale if terms.scaled else None) / 2
        )
    return Parts(
        shapes,
        piece,
        slack=1 - (1 - pieces.slack[piece]) * area / pieces.shapes.area[piece],
        terms=at_nodes + terms.typical[:, None, None],
        scale=scale,
        scatter=np.maximum(sums["scatter"][:, piece] / mass - terms.scatter(at_nodes).mean(axis=1), 0),
        unevenness=np.maximum(scale_squared - scale**2, 0) / (scale_squared + 1e-300),
        patchiness=np.maximum(1 - weight / area / heavy_mean, 0) + mottle / terms.system.sill,
        tilt=tilt,
        mottle=mottle,
        skew=cube - 3 * centre * square + 2 * centre**3,
    )
