"""Blocks over a model's rasters, which are constant over each pixel and jump between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..model.crs import is_lonlat, same_crs
from ..model.process import Covariates, Process
from .chart import Chart
from .pieces import Pieces, Shapes, box_corners

_SLACK = 1e-6  # of a pixel, so that grids which agree up to round-off are not cut into slivers
_MOST_EDGES_AT_ONCE = 200_000  # by judgement: memory against the overhead of each call
_MOST_BEND = 0.02  # of a pixel. It held cells round a pole within 0.1% on a raster of white noise
_MOST_HALVINGS = 4  # a piece that holds a pole never straightens


@dataclass(frozen=True, eq=False)
class Parts:
    """Shapes that each have one value of every raster. `piece` is the piece that each came from.

    Where a shape stands for many pixels, `offset` mends its lognormal mean and `scatter` is the variance
    of the trend's terms among them. `unevenness` is the variance of their scales, over its mean square,
    and `patchiness` is the same for their prior means. `tilt` is the logarithm of the area scale at
    its nodes over that of its pixels. Without a closed form, `offset` mends the prior's mean centre, and
    `mottle` is the variance of its centres. `slack` is that of `Pieces`.
    """

    piece: Array
    shapes: Shapes
    slack: Array
    covariates: Covariates
    offset: Array
    scatter: Array
    unevenness: Array
    patchiness: Array
    tilt: Array
    mottle: Array

    @classmethod
    def plain(cls, piece: Array, shapes: Shapes, slack: Array, covariates: Covariates) -> Parts:
        return cls(piece, shapes, slack, covariates, *np.zeros((6, len(piece))))

    @staticmethod
    def joined(parts: list[Parts]) -> Parts:
        def join(arrays: list) -> Array:
            return np.concatenate(arrays, axis=-1)

        shapes = [part.shapes for part in parts]
        geometry = [join([getattr(each, name) for each in shapes]) for name in ("area", "centroid", "spread")]
        heights = None if shapes[0].heights is None else join([each.heights for each in shapes])
        return Parts(
            join([part.piece for part in parts]),
            Shapes(geometry[0], geometry[1], geometry[2], heights),
            join([part.slack for part in parts]),
            {source: join([part.covariates[source] for part in parts]) for source in parts[0].covariates},
            *(join([getattr(part, field.name) for part in parts]) for field in fields(Parts)[4:]),
        )


def pixel_counts(process: Process, chart: Chart, low: Array, high: Array) -> Array:
    """About how many pixels each box touches, and exactly 1 when it lies in one pixel of every raster."""
    counts = np.ones(low.shape[1])
    if process.edges:
        for pixel in _pixel_coordinates(process, chart, box_corners(low[:2], high[:2]), (low + high) / 2):
            first, last = np.floor(pixel.min(axis=0) + _SLACK), np.ceil(pixel.max(axis=0) - _SLACK)
            counts *= np.maximum(last - first, 1)
    return np.nan_to_num(counts, nan=1.0, posinf=1.0)


def _pixel_coordinates(process: Process, chart: Chart, places: Array, centres: Array) -> Array:
    """Column and row in each distinct pixel grid, one after the other, of the corners of shapes."""
    (x, y), centres, home = chart.flat.world(places[:2]), chart.flat.world(centres[:2]), process.frame.crs
    with np.errstate(invalid="ignore"):
        return np.vstack([each.pixel_coordinates(x, y, chart.crs, home, centres) for each in process.edges])


def _straightened(process: Process, chart: Chart, pieces: Pieces) -> Pieces:
    """Halve the pieces until the meridians and parallels between pixels are straight across each."""
    lattice, done = np.mgrid[:3, :3][..., None] / 2, []
    systems = (each.crs or process.frame.crs for each in process.edges)
    curving = any(is_lonlat(crs) and not same_crs(crs, chart.crs) for crs in systems)
    for _ in range(_MOST_HALVINGS * curving):
        low, high = (end[:, None, None] for end in pieces.ranges)
        pixels = _pixel_coordinates(process, chart, low + (high - low) * lattice, (low + high) / 2)
        with np.errstate(invalid="ignore"):
            second = [np.diff(np.diff(pixels, axis=a), axis=b) for a, b in ((1, 1), (2, 2), (1, 2))]
            bent = np.max([np.abs(each).max(axis=(0, 1, 2)) for each in second], axis=0) / 2 > _MOST_BEND
        if not bent.any():
            break
        done.append(pieces.where(~bent))
        pieces = pieces.where(bent)
        for axis in (0, 1):
            pieces = pieces.halved(np.full(len(pieces), axis))[0]
    return Pieces.joined([*done, pieces])


def cut_at_pixels(process: Process, chart: Chart, pieces: Pieces) -> Iterator[Parts]:
    """The parts of the pieces that lie in single pixels, without those where a raster has no value."""
    pieces = _straightened(process, chart, replace(pieces, block=np.arange(len(pieces))))
    centres = np.add(*pieces.bounds)[:, pieces.owner] / 2
    pixels = np.nan_to_num(_pixel_coordinates(process, chart, pieces.edges, centres), posinf=0.0, neginf=0.0)
    pending = [replace(pieces, edges=np.concatenate([pieces.edges, pixels]))]
    while pending:
        some = pending.pop()
        if len(some.owner) > _MOST_EDGES_AT_ONCE and len(some) > 1:
            first = np.arange(len(some)) < len(some) // 2
            pending += [some.where(first), some.where(~first)]
            continue
        low, high = np.floor(some.ranges[0][2:] + _SLACK), np.ceil(some.ranges[1][2:] - _SLACK)
        axis, across = np.argmax(high - low, axis=0), (high - low).max(axis=0) > 1
        if across.any():
            line = np.floor((low + high) / 2)[axis, np.arange(len(some))]
            pending.append(some.where(across).cut(axis[across] + 2, line[across])[0])
        if not across.all():
            yield _valued(process, chart, some.where(~across))


def _valued(process: Process, chart: Chart, pieces: Pieces) -> Parts:
    shapes = pieces.shapes
    x, y = chart.flat.world(shapes.centroid)
    covariates = process.sample(x, y, chart.crs)
    # A cut along an edge leaves a part with no width, whose moments are all round-off.
    solid = shapes.area > 1e-9 * np.square((pieces.ranges[1] - pieces.ranges[0])[:2].max(axis=0))
    good = process.sites(_origins(process, len(x)), covariates).complete & solid
    heights = shapes.heights[:, good]
    kept = Shapes(shapes.area[good], shapes.centroid[:, good], shapes.spread[:, good], heights)
    covariates = {source: values[good] for source, values in covariates.items()}
    return Parts.plain(pieces.block[good], kept, pieces.slack[good], covariates)


def _origins(process: Process, count: int) -> Array:
    return np.repeat(process.centre[:, None], count, axis=1)


def lumped(system: System, chart: Chart, pieces: Pieces) -> Parts:
    """One part for each piece, however many pixels it covers.

    Under the log transform the part's centroid, moments and raster values are weighted by the prior mean
    of each pixel, so that its nodes integrate that mean times any quadratic exactly.
    """
    process, count, origin = system.process, len(pieces), pieces.shapes.centroid
    sources = process.covariates

    def described(covariates: Covariates, size: int) -> tuple[Array, Array, Array, Array]:
        """The logarithm of the weight, the square of the trend's terms, the scale, and the centre."""
        sites = process.sites(_origins(process, size), covariates)
        centre = sites.offset + system.trend.coefficients @ sites.trend
        level = centre + process.variance(sites.scale) / 2
        scale = np.ones(size) if sites.scale is None else sites.scale
        return (
            level * process.transform.curvature,
            np.square(system.trend.basis @ sites.trend).sum(axis=0),
            scale,
            centre * (not process.transform.closed_form),
        )

    sums = np.zeros((15 + len(sources), count))
    for part in cut_at_pixels(process, chart, pieces):
        level, terms, scale, centre = described(part.covariates, len(part.piece))
        weight = part.shapes.area * np.exp(level)
        x, y = part.shapes.centroid - origin[:, part.piece]
        second = part.shapes.spread + np.stack([x * x, x * y, y * y])
        ground = chart.ground_area(process.frame, part.shapes.nodes().mean(axis=1))
        valued = ground * np.stack(
            [terms, scale, scale**2, centre, centre**2, *map(part.covariates.__getitem__, sources)]
        )
        weighted = weight * np.stack([x, y, *second, np.exp(level), ground, *valued])
        for row, values in enumerate([part.shapes.area, weight, part.shapes.area * ground, *weighted]):
            sums[row] += np.bincount(part.piece, values, minlength=count)
    piece = np.flatnonzero(sums[0] > 0)
    area, weight, on_ground = sums[:3, piece]
    x, y, xx, xy, yy, heavy_mean, ground = sums[3:10, piece] / weight
    mean_terms, mean_scale, scale_squared, mean_centre, centre_squared, *values = (
        sums[10:, piece] / sums[9, piece]
    )
    covariates: Covariates = dict(zip(sources, values, strict=True))
    level, terms, _, centre = described(covariates, len(piece))
    heights = None if pieces.heights is None else pieces.heights[:, piece]
    shapes = Shapes(area, origin[:, piece] + [x, y], np.stack([xx - x * x, xy - x * y, yy - y * y]), heights)
    unevenness = np.maximum(scale_squared - mean_scale**2, 0) / (scale_squared + 1e-300)
    tilt = np.log(ground * area / on_ground)
    return Parts(
        piece,
        shapes,
        1 - (1 - pieces.slack[piece]) * area / pieces.shapes.area[piece],
        covariates,
        np.log(weight / area) + tilt - level + mean_centre - centre,
        np.maximum(mean_terms - terms, 0),
        unevenness,
        np.maximum(1 - weight / area / heavy_mean, 0),
        tilt,
        np.maximum(centre_squared - mean_centre**2, 0),
    )


def leaning(system: System, chart: Chart, low: Array, high: Array) -> Array:
    """How far rasters move each box's centre of mass from its middle, in the chart."""
    distances = np.zeros(low.shape[1])
    split = np.flatnonzero(pixel_counts(system.process, chart, low, high) > 1)
    if len(split):
        parts = lumped(system, chart, Pieces.boxes(low[:, split], high[:, split]))
        box = split[parts.piece]
        distances[box] = np.hypot(*(parts.shapes.centroid - (low + high)[:2, box] / 2))
    return distances
