"""The two-point Gauss nodes of unit cells, and a far field's polynomials on them."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..numerics.chebyshev import Basis, on_places
from ..quadrature.pieces import corner_signs

_GAUSS = 1 / np.sqrt(12)  # the two-point rule's nodes, from the middle of a unit side
_SPARSE = 3  # a lattice with so many times more cells than are wanted costs more than a list of those
_MOST_LAYERS = 4  # of nodes in a cell; with more, a list of the nodes costs no more


def gauss_nodes(cells: Array) -> Array:
    return cells[:, None] + (0.5 + _GAUSS * corner_signs(len(cells))[:, :, None])


def on_gauss_nodes(cells: Array, basis: Basis, coefficients: Array, pooled: bool = False) -> Array:
    """(rows, nodes, cells), in a shape that those three are a reshaping of. If `pooled`, the nodes' mean."""
    first, offsets = cells.min(axis=1), np.array([[0.5 - _GAUSS], [0.5 + _GAUSS]])
    sides = (cells.max(axis=1) - first + 1).tolist()
    if math.prod(sides) == cells.shape[1] and basis.shear is None:
        axes = [start + offsets + np.arange(side) for start, side in zip(first, sides, strict=True)]
        return basis.on_lattice(coefficients, axes, pooled)
    steps = (cells - first[:, None]).astype(int)
    used = [np.bincount(along) > 0 for along in steps]
    shape = np.array([along.sum() for along in used])
    if shape.prod() > _SPARSE * cells.shape[1] or basis.shear is not None:
        at = basis.at(gauss_nodes(cells).reshape(len(cells), -1), coefficients.dtype.type)
        return coefficients @ (at.reshape(len(at), -1, cells.shape[1]).mean(axis=1) if pooled else at)
    axes = [start + np.flatnonzero(along) + offsets for start, along in zip(first, used, strict=True)]
    values = basis.on_lattice(coefficients, axes, pooled)
    if shape.prod() == cells.shape[1]:
        return values
    ranks = [np.cumsum(along)[step] - 1 for along, step in zip(used, steps, strict=True)]
    flat = np.ravel_multi_index(ranks[::-1], shape[::-1])
    by_copy = np.moveaxis(values, len(cells), 0)  # as they lie in memory
    return np.moveaxis(by_copy.reshape(*by_copy.shape[: len(cells) + 1], -1).take(flat, -1), 0, len(cells))


def on_nodes(offsets: Array, cells: Array, basis: Basis, coefficients: Array) -> Array:
    """The same for nodes at any steps from the cells' low corners, (axes, nodes)."""
    if basis.shear is None:
        (columns, column), (levels, level) = _distinct(cells[:-1]), _distinct(cells[-1:])
        if (size := columns.shape[1] * levels.size) <= _SPARSE * cells.shape[1]:
            places = columns[:, None] + offsets[:-1, :, None], levels + offsets[-1, :, None]
            values = basis.on_columns(coefficients, *places).reshape(offsets.shape[1], -1, size)
            whole = size == cells.shape[1]
            return (values if whole else values.take(level * columns.shape[1] + column, -1)).swapaxes(0, 1)
    return on_places(cells[:, None] + offsets[..., None], basis, coefficients)


def midpoints(divisions: Array) -> Array:
    """Of a unit cell's equal parts, (axes, parts)."""
    return (np.indices(divisions.tolist()).reshape(len(divisions), -1) + 0.5) / divisions[:, None]


def on_divided_cells(divisions: Array, cells: Array, basis: Basis, coefficients: Array) -> Array:
    """(rows, nodes) at the `midpoints` of each cell in turn."""
    (columns, column), (levels, level) = _distinct(cells[:-1]), _distinct(cells[-1:])
    size = columns.shape[1] * levels.size
    if basis.shear is not None or size > _SPARSE * cells.shape[1] or divisions[-1] > _MOST_LAYERS:
        return on_places(cells[..., None] + midpoints(divisions)[:, None], basis, coefficients)
    across = (columns[..., None] + midpoints(divisions[:-1])[:, None]).reshape(len(columns), -1)
    values = basis.on_layers(coefficients, across, levels.T + midpoints(divisions[-1:]))
    if not np.array_equal(flat := level * columns.shape[1] + column, np.arange(size)):
        values = values.reshape(len(values), size, -1).take(flat, axis=1)
    return values.reshape(len(values), -1)


def _distinct(cells: Array) -> tuple[Array, Array]:
    """In row-major order, and which of them each cell is."""
    first = cells.min(axis=1, keepdims=True)
    steps = (cells - first).astype(int)[::-1]
    shape = steps.max(axis=1) + 1
    flat = np.ravel_multi_index(steps, shape)
    used = np.bincount(flat) > 0
    return np.array(np.unravel_index(np.flatnonzero(used), shape))[::-1] + first, (np.cumsum(used) - 1)[flat]
