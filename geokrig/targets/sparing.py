"""Sparing most cells of a fine grid. Away from the observations the moments are smooth.

In each square that is clear of observations, a few cells are kriged, and a polynomial with fewer terms is
fitted to them. It stands for the rest if it meets them all. Otherwise the square is quartered.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.moments import moment_rows
from ..kriging.system import System
from ..numerics.spatial import distance, stretch
from ..quadrature.chart import Chart
from ..transforms.base import Row, Transform
from .tiles import Tile

_SIDES = (128, 64, 32, 16)  # of squares, in cells
_CLEARANCE = 1.4  # from a square's centre to an observation, in its radii; by judgement, so that most pass
TOLERANCE = 1e-4  # of a variance; for a mean, of its standard deviation
# In single precision: a value's round-off is then a tenth of the tolerance, and its square is in range.
_MOST_SCALES, _RANGE = 50, 1e15
_LEAST_SPARED = 0.8  # of a tile. By judgement: scattered cells cost more each than a whole lattice


def spared(expansion: Expansion, tile: Tile, kriged: Callable[[Array], Array]) -> Array | None:
    """The moments of a tile's cells, which `kriged` gives for any of them. None if too few can be spared.

    Much of the time goes to moving them through memory, so they are in single precision where the job's
    accuracy allows it and that holds them.
    """
    system, cells, transform = expansion.system, tile.low, expansion.system.process.transform
    if len(cells) != 2 or system.process.covariates or cells.shape[1] < _SIDES[1] ** 2:
        return None
    first, last = tile.box
    size = (last - first)[::-1, 0].astype(int)
    if cells.shape[1] < size.prod() / 4:
        return None
    whole, shape = cells.shape[1] == size.prod(), -(-size // _SIDES[0]) * _SIDES[0]
    wanted = (slice(size[0]), slice(size[1])) if whole else tuple((cells - first).astype(int)[::-1])
    pending = np.zeros(shape, bool)
    pending[wanted] = True
    clear: dict[int, Array] = {}
    for side, squares in _clear_squares(system, tile.chart, first, pending):
        clear[side] = squares
        if side == _SIDES[-1] and squares.sum() * side**2 < _LEAST_SPARED * cells.shape[1]:
            return None
    precision = expansion.accuracy.precision if transform.closed_form else np.float64
    moments: Array = np.empty((moment_rows(system.process, system.data), *shape), precision)
    done = np.zeros(shape, bool)
    while pending.any():
        needed, chosen = pending.copy(), {}
        for side in _SIDES:
            rows, columns = chosen[side] = np.nonzero(clear[side] & _whole_squares(needed, side))
            sampled = np.bincount(_stencil(side)[0]) > 0
            _squares(needed, side)[rows, columns] = sampled & sampled[:, None]
        if len(where := np.flatnonzero(needed & ~done)):
            found = kriged(np.array(np.divmod(where, shape[1])[::-1]) + first)
            with np.errstate(invalid="ignore"):  # what is not yet filled may be anything
                moments = moments if _single_holds(transform, found) else moments.astype(float, copy=False)
            for row, own in zip(moments, found, strict=True):
                row.ravel()[where] = own
        done |= needed
        pending[:] = False
        for side, (rows, columns) in chosen.items():
            if not len(rows):
                continue
            at, fitting, spreading = _stencil(side)
            squares = _squares(moments, side)
            samples = squares[:, rows[:, None, None], columns[:, None, None], at[:, None], at]
            with np.errstate(all="ignore"):
                fitted = fitting @ samples @ fitting.T
                missed = np.abs(spreading[at] @ fitted @ spreading[at].T - samples).max(axis=(2, 3))
                scales = error_scales(transform, np.abs(samples).min(axis=(2, 3)))
                good = (missed <= TOLERANCE * scales).all(axis=0)
            down = (spreading @ fitted[:, good]).swapaxes(0, 1).astype(moments.dtype, copy=False)
            across = spreading.T.astype(moments.dtype, order="C")
            for row, column, own in zip(rows[good], columns[good], down, strict=True):
                np.matmul(own, across, out=squares[:, row, column])
            _squares(pending, side)[rows[~good], columns[~good]] = True
            clear[side][rows, columns] = False
    return moments[(slice(None), *wanted)].reshape(len(moments), -1)


def _single_holds(transform: Transform, moments: Array) -> bool:
    sizes = np.abs(moments)
    scales = error_scales(transform, sizes)
    return bool(((sizes < np.minimum(_MOST_SCALES * scales, _RANGE)) & (scales > 1 / _RANGE)).all())


def _squares(array: Array, side: int) -> Array:
    """A view of (..., rows, columns) as (..., row of squares, column of squares, side, side)."""
    *rest, rows, columns = array.shape
    return array.reshape(*rest, rows // side, side, columns // side, side).swapaxes(-2, -3)


def _whole_squares(marks: Array, side: int) -> Array:
    rows = marks.reshape(-1, side, marks.shape[1]).all(axis=1)  # first, as whole rows are read quickest
    return np.asarray(rows.reshape(len(marks) // side, -1, side).all(axis=2))


def _clear_squares(system: System, chart: Chart, first: Array, wanted: Array) -> Iterator[tuple[int, Array]]:
    """For each side, the squares that are wanted whole and are far from every observation."""
    process, position = system.process, system.data.sites.position
    metrics = [metric for _, metric in process.terms if metric.any()]
    near = [metric @ position for metric in metrics]
    for side in (_SIDES[0], *_SIDES[:0:-1]):  # the smallest soon, as they tell whether to go on
        clear = _whole_squares(wanted, side)
        low = np.indices(clear.shape).reshape(2, -1)[::-1] * side + first
        marks = np.array([[0.5, 0, 0, 1, 1], [0.5, 0, 1, 0, 1]])  # the centre, then the corners
        places = chart.position(process.frame, low[:, None] + side * marks[..., None])
        for at, metric in enumerate(metrics):
            centre, *corners = np.moveaxis(stretch(metric, places), 1, 0)
            reach = _CLEARANCE * np.max([distance(corner, centre) for corner in corners], axis=0)
            close = ~(distance(near[at][:, :, None], centre[:, None]) > reach)  # off the Earth, all are
            clear &= ~close.any(axis=0).reshape(clear.shape)
            if side == _SIDES[0]:  # what is clear of a square is clear of its parts
                near[at] = near[at][:, close.any(axis=1)]
        yield side, clear


@cache
def _stencil(side: int) -> tuple[Array, Array, Array]:
    """Along a side: the cells to krige, from their values to coefficients, and from those to every cell."""
    count = 2 * int(np.log2(side))
    at = np.rint((side - 1) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2).astype(int)
    spreading = chebvander(np.linspace(-1, 1, side), count - 3)
    return at, np.linalg.pinv(spreading[at]), spreading


def error_scales(transform: Transform, sizes: Array) -> Array:
    """What each row's error is measured against, for moments of these sizes."""
    scales = sizes.copy()
    means = [Row.ESTIMATE, Row.CONDITIONAL_MEAN, Row.PRIOR_MEAN]
    sds = np.sqrt(scales[[Row.CONDITIONAL_VARIANCE, Row.CONDITIONAL_VARIANCE, Row.BLOCK_VARIANCE]])
    scales[means] = np.minimum(sds, scales[means]) if transform.bends else sds
    scales[Row.ESTIMATE_VARIANCE] += scales[Row.ERROR_VARIANCE]
    scales[Row.TERMS : len(scales) - transform.extra_rows] = 1  # the trend's terms are standardised
    if transform.extra_rows:
        scales[-2] = np.sqrt(scales[-1])
    return scales
