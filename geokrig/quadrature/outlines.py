"""Blocks across the lines of a vector source, where its value jumps or its slope does."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..model.covariates import Covariate
from ..model.layer import divided
from ..numerics.spatial import stretch
from .pieces import Pieces
from .terms import Terms

_SLACK = 1e-7  # of a piece's size: a line that enters no farther is on its edge
_FEW_LINES = 8  # a piece with more is halved first, which keeps the parts about as few as the lines
_MOST_HALVINGS = 24  # many lines may meet in one point


def lines_near(
    terms: Terms, sources: Iterable[Covariate], low: Array, high: Array, detail: float = 0
) -> Array:
    """(2 axes, 2 ends, segments) in the chart, of the sources' lines that may touch one box.

    They are simplified by up to `detail`.
    """
    chart, found = terms.chart.flat, [np.empty((2, 2, 0))]
    corners = chart.world(np.array(np.meshgrid(*np.transpose([low[:2], high[:2]])))).reshape(2, -1)
    box, inverse = (*corners.min(axis=1), *corners.max(axis=1)), np.linalg.inv(chart.matrix)
    for layer in filter(None, (source.outlines for source in sources)):
        ends = layer.segments_in(box, chart.crs, terms.process.frame.crs)
        found.append(stretch(inverse, ends - chart.origin[:, None, None]))
    lines = np.concatenate(found, axis=2)
    if not detail or not lines.size:
        return lines
    import shapely

    chain = np.cumsum(np.append(0, (lines[:, 0, 1:] != lines[:, 1, :-1]).any(axis=0)))
    chains = shapely.linestrings(lines.T.reshape(-1, 2), indices=chain.repeat(2))
    simpler = shapely.simplify(chains, detail, preserve_topology=False)
    vertices, chain = shapely.get_coordinates(simpler, return_index=True)
    start = np.flatnonzero(chain[1:] == chain[:-1])
    return vertices.T[:, [start, start + 1]]


def crossed_cells(lines: Array, low: Array, shape: tuple[int, ...]) -> Array:
    """(rows, columns) of a window of unit cells: whether a line enters each. A few more may be marked."""
    size, crossed = np.array(shape[::-1], float)[:, None], np.zeros(shape, bool)
    lines = _clipped(lines - low[:, None, None], 0 * size, size)[0]
    lines = divided(lines, 1 + (4 * np.abs(lines[:, 1] - lines[:, 0]).max(axis=0, initial=0)).astype(int))
    first, last = np.floor(lines.min(axis=1) + _SLACK), np.ceil(lines.max(axis=1) - _SLACK) - 1
    (left, right), (top, bottom) = (
        np.clip([first, last], 0, size - 1).swapaxes(0, 1)[..., (last >= first).all(axis=0)].astype(int)
    )
    for row, column in ((top, left), (top, right), (bottom, left), (bottom, right)):
        crossed[row, column] = True
    return crossed


def lines_in_boxes(lines: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The parts of the lines that lie inside each box, and the box of each."""
    if not lines.size:
        return lines, np.empty(0, int)
    import shapely

    tree = shapely.STRtree(shapely.box(low[0], low[1], high[0], high[1]))
    line, box = tree.query(shapely.box(*lines.min(axis=1), *lines.max(axis=1)))
    slack = _SLACK * (high - low)[:2, box]
    inside, kept = _clipped(lines[..., line], low[:2, box] + slack, high[:2, box] - slack)
    return inside, box[kept]


def _clipped(lines: Array, low: Array, high: Array) -> tuple[Array, Array]:
    start, along = lines[:, 0], lines[:, 1] - lines[:, 0]
    with np.errstate(over="ignore"):
        times = (np.array([low - start, high - start])) / np.where(along == 0, 1e-300, along)
    enters, leaves = (
        np.maximum(times.min(axis=0).max(axis=0), 0),
        np.minimum(times.max(axis=0).min(axis=0), 1),
    )
    kept = enters < leaves
    return start[:, None, kept] + along[:, None, kept] * [enters[kept], leaves[kept]], kept


def cut_at_lines(pieces: Pieces, lines: Array) -> Pieces:
    """Parts that no line runs through. Each cut follows one line right across a piece."""
    lines, owner = lines_in_boxes(lines, *pieces.bounds)
    done: list[Pieces] = []
    while len(owner):
        counts = np.bincount(owner, minlength=len(pieces))
        done.append(pieces.where(counts == 0))
        order = np.argsort(owner, kind="stable")
        pieces, lines, owner = (
            pieces.where(counts > 0),
            lines[..., order],
            (np.cumsum(counts > 0) - 1)[owner[order]],
        )
        counts = counts[counts > 0]
        low, high = (end[:2] for end in pieces.ranges)
        through, end = lines[..., np.cumsum(counts) - (counts + 1) // 2].swapaxes(0, 1)
        normal = np.stack([through[1] - end[1], end[0] - through[0]])
        halve = (counts > _FEW_LINES) & (len(done) < _MOST_HALVINGS)
        square = halve | (np.hypot(*normal) <= _SLACK * (high - low).max(axis=0))
        normal = np.where(square, np.eye(2)[:, np.argmax(high - low, axis=0)], normal)
        normal /= np.hypot(*normal)
        through = np.where(halve, (low + high) / 2, through)
        side = np.einsum("ap,aep->ep", normal[:, owner], lines - through[:, None, owner])
        slack = _SLACK * (high - low).max(axis=0)[owner]
        side[np.abs(side) < slack] = 0
        parts, parent, above = pieces.cut_across(through, normal)
        child = np.full((len(pieces), 2), -1)
        child[parent, above.astype(int)] = np.arange(len(parts))
        with np.errstate(invalid="ignore", divide="ignore"):
            crossing = lines[:, 0] + (lines[:, 1] - lines[:, 0]) * side[0] / (side[0] - side[1])
        halves = []
        for index, signed in enumerate((-side, side)):
            kept = (signed > 0).any(axis=0) & (child[owner, index] >= 0)
            halves.append(
                (np.where(signed >= 0, lines, crossing[:, None])[..., kept], child[owner[kept], index])
            )
        pieces, lines, owner = parts, *(np.concatenate(each, axis=-1) for each in zip(*halves, strict=True))
    return Pieces.joined([*done, pieces]) if done else pieces
