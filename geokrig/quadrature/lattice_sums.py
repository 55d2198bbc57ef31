"""Exact sums over cells of rasters that lie square to them, on the uneven lattice of all their edges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .terms import Terms

SLACK = 1e-6  # of a pixel or a cell, so that grids which agree up to round-off leave no slivers
AT_ONCE = 24_000  # boxes of the lattice, whose arrays then stay in the processor's cache; measured
_WIDEST = 64  # cells in a strip, whose rasters then stay there too


@dataclass(frozen=True, eq=False)
class Sheet:
    """These rows of the terms, less the typical ones, on a grid whose pixel is `start + step * cell`."""

    rows: list[int]
    values: Array
    start: Array
    step: Array


@dataclass(frozen=True, eq=False)
class Sums:
    """Arrays end in (3 weights in y, 3 in x, rows, columns). The weights are each node's line, and x² - 1/12.

    Centres are measured from each cell's `base`. Under the log transform everything is times their
    exponential, which is `mass`. `powers` are their square and cube, and `scatter` is that of `Terms`.
    """

    base: Array
    mass: Array
    terms: Array
    powers: Array
    scatter: Array


def lattice_sums(terms: Terms, sheets: list[Sheet], rows: list[int], size: Array) -> Sums:
    """`rows` are those of all the sheets, and `size` is the window's (columns, rows)."""
    transform, count = terms.process.transform, len(rows)
    # One product gives the centre and the doubts, and a second adds up their squares.
    mixing = np.vstack([terms.coefficients, terms.doubts])[:, rows].astype("f4")
    kind = np.append(0, 1 + (np.arange(len(terms.doubts)) >= terms.process.flat_terms))
    needed = (mixing.any(axis=1) | (kind == 0)) & transform.bends
    kinds, mixing = np.unique(kind[needed]), mixing[needed]
    adding = np.equal.outer(kinds, kind[needed]).astype("f4")
    depth, base = 1 + count + len(kinds) + (not transform.closed_form), np.zeros(size[::-1])

    def complete(both: Array, cells: tuple[slice, slice]) -> None:
        boxes, (flat, mixed) = both[:depth], np.split(both.reshape(len(both), -1), [depth])
        if not transform.curvature:
            flat[0] = 1
        if transform.bends:
            np.matmul(mixing, flat[1 : 1 + count], out=mixed)
            centre, wide = both[depth], both.shape[-1] // base[cells].shape[1]
            base[cells] = first = centre[:, 0, ::wide]
            centre -= first.repeat(wide, axis=1)[:, None]
            if transform.curvature:
                np.exp(centre, out=boxes[0])
            else:
                boxes[-1] = centre * centre * centre
            np.matmul(adding, np.square(mixed, out=mixed), out=flat[1 + count :][: len(kinds)])
        if transform.curvature:
            flat[1:] *= flat[0]

    placed = [replace(sheet, rows=[1 + rows.index(row) for row in sheet.rows]) for sheet in sheets]
    found = _overlaid(placed, size, np.add, depth, len(mixing), complete)
    rest = np.zeros((4, *found.shape[1:]), "f4")
    rest[[*kinds, 3][: depth - 1 - count]] = found[1 + count :]
    rest[2] += rest[1]
    return Sums(base, found[0], found[1 : 1 + count], rest[::3], rest[1:3])


def product_sums(sheets: list[Sheet], size: Array) -> Array:
    """Of the product of sheets that have the row 0 alone, under the weights of `Sums`."""
    return _overlaid(sheets, size, np.multiply, 1, 0, lambda *_: None)[0]


def own_means(sheet: Sheet, values: Array, size: Array, at_nodes: bool) -> Array:
    """Of values on one sheet's pixels: (..., 4 nodes or 1 whole cell, rows, columns)."""
    for axis in (1, 0):
        weights, (pixels,) = _lattice(size[axis], [sheet], axis)
        weights = 2 * weights[:, :2] if at_nodes else weights[:, :1] + weights[:, 1:2]
        summed = weights @ values.take(pixels, axis=-2, mode="wrap")
        values = np.ascontiguousarray(np.moveaxis(summed, -3, -1))
    return values.reshape(*values.shape[:-4], -1, *values.shape[-2:])


def _overlaid(
    sheets: list[Sheet],
    size: Array,
    combine: np.ufunc,
    depth: int,
    spare: int,
    complete: Callable[[Array, tuple[slice, slice]], None],
) -> Array:
    """The sums of `depth` rows of boxes. Sheets fill their rows, and then `complete` those for some cells."""
    (in_x, columns), (in_y, lines) = (_lattice(size[axis], sheets, axis) for axis in (0, 1))
    in_x = in_x.swapaxes(1, 2).copy()
    wide, tall, found = in_x.shape[1], in_y.shape[2], np.empty((depth, 3, 3, *size[::-1]), "f4")
    at_once = AT_ONCE * (3 if depth == 1 else 1)
    width = int(np.clip(at_once // (wide * tall), 1, min(size[0], _WIDEST)))
    height = max(1, at_once // (wide * tall * width))
    room = np.empty((depth + spare + 1) * height * tall * width * wide, "f4")  # fresh memory is slow
    for across in (slice(left, left + width) for left in range(0, size[0], width)):
        strips = [
            (row, values.take(at_x[across].ravel(), axis=1, mode="wrap"), at_y)
            for sheet, at_x, at_y in zip(sheets, columns, lines, strict=True)
            for row, values in zip(sheet.rows, sheet.values, strict=True)
        ]
        in_rows = np.empty((depth, size[1], 3, strips[0][1].shape[1]), "f4")
        for down in (slice(top, top + height) for top in range(0, size[1], height)):
            shape, filled = (depth + spare + 1, len(in_y[down]), tall, in_rows.shape[-1]), set()
            boxes = room[: math.prod(shape)].reshape(shape)
            for row, strip, at_y in strips:
                strip.take(at_y[down], axis=0, out=boxes[-1 if row in filled else row], mode="clip")
                if row in filled:
                    combine(boxes[row], boxes[-1], out=boxes[row])
                filled.add(row)
            complete(boxes[:-1], (down, across))
            np.matmul(in_y[down], boxes[:depth], out=in_rows[:, down])
        summed = in_rows.reshape(-1, *in_x[across].shape[:2]).swapaxes(0, 1) @ in_x[across]
        found[..., across] = summed.reshape(len(summed), depth, -1, 3, 3).transpose(1, 3, 4, 2, 0)
    return found


def _lattice(cells: int, sheets: list[Sheet], axis: int) -> tuple[Array, list[Array]]:
    """Along one axis, each cell gets as many slots as the fullest. Their weights, and each sheet's pixel.

    The weights, (cells, 3, slots), are the integrals of each node's line and of x² - 1/12.
    """
    edges = [np.arange(cells + 1.0)]
    for sheet in sheets:
        start, step = sheet.start[axis], sheet.step[axis]
        first, last = sorted([start, start + step * cells])
        inner = (np.arange(math.ceil(first), last) - start) / step
        edges.append(inner[np.abs(inner - np.rint(inner)) > SLACK])
    ends = np.sort(np.concatenate(edges))
    ends = ends[np.append(True, np.diff(ends) > SLACK / 2)]
    starts = np.searchsorted(ends, edges[0])
    slot = starts[:-1, None] + np.arange(np.diff(starts).max())
    real, slot = slot < starts[1:, None], np.minimum(slot, starts[1:, None] - 1)
    middle, width = (ends[slot] + ends[slot + 1]) / 2, (ends[slot + 1] - ends[slot]) * real
    x = middle - edges[0][:-1, None] - 0.5
    weights = (
        np.stack([0.5 - 3**0.5 * x, 0.5 + 3**0.5 * x, x * x + (width**2 - 1) / 12], axis=1) * width[:, None]
    )
    return weights.astype("f4"), [
        (each.start[axis] + each.step[axis] * middle).astype(np.intp) for each in sheets
    ]
