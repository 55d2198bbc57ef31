"""Blocks over a model's rasters, which are constant over each pixel and jump between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, ranges
from ..model.covariates import Edges
from ..model.crs import is_lonlat, same_crs
from ..model.process import Process
from .chart import Chart
from .pieces import Pieces, box_corners

_SLACK = 1e-6  # of a pixel, so that grids which agree up to round-off are not cut into slivers
_MOST_EDGES_AT_ONCE = 200_000  # by judgement: memory against the overhead of each call
_MOST_BEND = 0.02  # of a pixel. It held cells round a pole within 0.1% on a raster of white noise
_MOST_HALVINGS = 4  # a piece that holds a pole never straightens


def pixel_counts(process: Process, chart: Chart, low: Array, high: Array) -> Array:
    """About how many pixels each box touches, and exactly 1 when it lies in one pixel of every raster."""
    counts = np.ones(low.shape[1])
    if process.edges:
        for pixel in _pixel_coordinates(process, chart, box_corners(low[:2], high[:2]), (low + high) / 2):
            first, last = np.floor(pixel.min(axis=0) + _SLACK), np.ceil(pixel.max(axis=0) - _SLACK)
            counts *= np.maximum(last - first, 1)
    return np.nan_to_num(counts, nan=1.0, posinf=1.0)


def _pixel_coordinates(
    process: Process, chart: Chart, places: Array, centres: Array, grids: Sequence[Edges] = ()
) -> Array:
    """Column and row in each distinct pixel grid, one after the other, of the corners of shapes."""
    (x, y), centres, home = chart.flat.world(places[:2]), chart.flat.world(centres[:2]), process.frame.crs
    with np.errstate(invalid="ignore"):
        return np.vstack(
            [each.pixel_coordinates(x, y, chart.crs, home, centres) for each in grids or process.edges]
        )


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


def _square_to(process: Process, chart: Chart, pieces: Pieces) -> dict[Edges, Array]:
    """If the pieces are boxes, the grids that lie square to them, each with the pixels of their corners."""
    home, (low, high), found = process.frame.crs, (end[:2] for end in pieces.ranges), {}
    for each in process.edges if np.abs(pieces.slack).max() <= 1e-9 else ():
        if same_crs(each.crs or home, chart.crs or home):
            column, row = pixels = _pixel_coordinates(
                process, chart, box_corners(low, high), (low + high) / 2, [each]
            )
            if np.abs([column[2] - column[0], row[1] - row[0]]).max() < _SLACK:
                found[each] = pixels
    return found


def _boxes_cut_square(pieces: Pieces, pixels: Array) -> Iterator[tuple[Pieces, Array]]:
    """Under rasters square to them, boxes fall into boxes with no cutting. Also the parent of each."""
    (low, high), columns, rows = pieces.ranges, pixels[::2], pixels[1::2]
    (x, in_x), (y, in_y) = _spans(low[0], high[0], columns[:, :2]), _spans(low[1], high[1], rows[:, ::2])
    wide, counts = np.diff(in_x), np.diff(in_x) * np.diff(in_y)

    def boxes(among: Array) -> tuple[Pieces, Array]:
        which, number = ranges(0 * among, counts[among])
        piece = among[which]
        row, column = np.divmod(number, wide[piece])
        ends = np.stack([x[:, in_x[piece] + column], y[:, in_y[piece] + row]], axis=1)
        if len(pieces.heights):
            ends = np.concatenate([ends, pieces.heights[:, None, piece]], axis=1)
        return Pieces.boxes(ends[0], ends[1], pieces.block[piece]), piece

    batch = np.cumsum(counts) // (_MOST_EDGES_AT_ONCE // 4)
    return map(boxes, np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(batch)) + 1))


def _spans(low: Array, high: Array, pixels: Array) -> tuple[Array, Array]:
    """Along one axis, the (start, stop) between all edges, and the first that each box has.

    `pixels` is (rasters, 2 ends, boxes).
    """
    box, fractions = [np.arange(len(low)).repeat(2)], [np.tile([0.0, 1.0], len(low))]
    for start, stop in pixels:
        first, last = (
            np.floor(np.minimum(start, stop) + _SLACK) + 1,
            np.ceil(np.maximum(start, stop) - _SLACK),
        )
        which, edge = ranges(first.astype(int), np.maximum(first, last).astype(int))
        box.append(which)
        fractions.append((edge - start[which]) / (stop - start)[which])
    which, fraction = np.concatenate(box), np.concatenate(fractions)
    order = np.lexsort((fraction, which))
    which, fraction = which[order], fraction[order]
    kept = np.flatnonzero(np.diff(fraction) > 1e-9)
    which = which[kept]
    return low[which] + (high - low)[which] * fraction[np.stack([kept, kept + 1])], np.searchsorted(
        which, np.arange(len(low) + 1)
    )


def cut_at_pixels(process: Process, chart: Chart, pieces: Pieces) -> Iterator[Pieces]:
    """The parts of the pieces that lie in single pixels."""
    pieces = _straightened(process, chart, pieces)
    square = _square_to(process, chart, pieces) if len(pieces) else {}
    askew = [each for each in process.edges if each not in square]
    if not square:
        centres = np.add(*pieces.bounds)[:, pieces.owner] / 2
        yield from _cut_askew(pieces, _pixel_coordinates(process, chart, pieces.edges, centres))
        return
    batches, (low, high) = _boxes_cut_square(pieces, np.vstack(list(square.values()))), pieces.ranges
    if not askew:
        yield from (boxes for boxes, _ in batches)
        return
    # Reprojecting is slow, and the pieces are straight enough to interpolate over.
    corners = _pixel_coordinates(process, chart, box_corners(low, high), (low + high) / 2, askew)
    for boxes, parent in batches:
        piece = parent[boxes.owner]
        x, y = (boxes.edges - low[:, None, piece]) / (high - low)[:, None, piece]
        a, b, c, d = corners[:, :, None].take(piece, axis=3).swapaxes(0, 1)
        yield from _cut_askew(boxes, a + x * (b - a) + y * (c - a + x * (d - c - b + a)))


def _cut_askew(pieces: Pieces, pixels: Array) -> Iterator[Pieces]:
    """`pixels` has the columns and rows of the edges' ends."""
    pixels = np.nan_to_num(pixels, posinf=0.0, neginf=0.0)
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
            single = some.where(~across)
            yield replace(single, edges=single.edges[:2])
