"""The two-point Gauss nodes of unit cells, and a far field's polynomials on them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..numerics.chebyshev import Basis
from ..quadrature.pieces import corner_signs

_GAUSS = 1 / np.sqrt(12)  # the two-point rule's nodes, from the middle of a unit side
_SPARSE = 3  # a lattice with so many times more cells than are wanted costs more than a list of those


def gauss_nodes(cells: Array) -> Array:
    return cells[:, None] + (0.5 + _GAUSS * corner_signs(len(cells))[:, :, None])


def on_gauss_nodes(cells: Array, basis: Basis, coefficients: Array, pooled: bool = False) -> Array:
    """(rows, nodes, cells), in a shape that those three are a reshaping of. If `pooled`, the nodes' mean."""
    first = cells.min(axis=1)
    steps = (cells - first[:, None]).astype(int)
    used = [np.bincount(along) > 0 for along in steps]
    shape = np.array([along.sum() for along in used])
    if shape.prod() > _SPARSE * cells.shape[1] or basis.shear is not None:
        at = basis.at(gauss_nodes(cells).reshape(len(cells), -1), coefficients.dtype.type)
        return coefficients @ (at.reshape(len(at), -1, cells.shape[1]).mean(axis=1) if pooled else at)
    offsets = [[0.5 - _GAUSS], [0.5 + _GAUSS]]
    axes = [start + np.flatnonzero(along) + offsets for start, along in zip(first, used, strict=True)]
    values = basis.on_lattice(coefficients, axes, pooled)
    if shape.prod() == cells.shape[1]:
        return values
    ranks = [np.cumsum(along)[step] - 1 for along, step in zip(used, steps, strict=True)]
    flat = np.ravel_multi_index(ranks[::-1], shape[::-1])
    by_copy = np.moveaxis(values, len(cells), 0)  # as they lie in memory
    return np.moveaxis(by_copy.reshape(*by_copy.shape[: len(cells) + 1], -1).take(flat, -1), 0, len(cells))
