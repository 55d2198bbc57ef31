"""Kriging every second cell each way, where the observations are too close together to spare whole squares.

A polynomial through six cells gives the one in their middle. Their sixth differences tell its error, and
where that is too large the cell is kriged after all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..kriging.system import System
from ..model.covariance import Spherical
from ..quadrature.cusp import variance_within
from ..quadrature.mesh import observed_places
from ..transforms.base import Row, Transform
from .sparing import TOLERANCE, error_scales
from .tiles import Tile

MARGIN = 6  # cells round the tile, so that those on its edge have neighbours too
_MIDDLE = np.array([150, -25, 3]) / 256  # the weights of the nearest two cells, and of those beyond
_MISSED = 2 * 5 / 1024  # of a sixth difference: twice what the polynomial misses of a smooth function
# These are by judgement.
_LEAST_CELLS = 10_000
_LONGEST = 0.16  # a cell's diagonal, in lengths
_SQUARE, _MOST_HELD = 8, 0.25  # cells a side, and the share of such squares that may hold an observation
_CUSP = 2  # cells each way from an observation, which may hide a peak from the differences
# Of the variance within a cell. An observation leaves less in about that share of places, at the very middle.
_RARE = 0.005
_SLACK = 10  # times less still, up to which the far field's margin holds a variance to 1%


@dataclass(frozen=True, eq=False)
class AlternateCells:
    """`box` has the cells of `shape` round a tile. `wanted` marks the tile's, and `close` those by a cusp.

    Hardly a cell has less variance than `least`, though a point at an observation may have none.
    """

    box: Tile
    wanted: Array
    close: Array
    least: float

    @classmethod
    def of(cls, tile: Tile, system: System) -> AlternateCells | None:
        process = system.process
        if len(tile.low) != 2 or len(tile) < _LEAST_CELLS or process.covariates:
            return None
        if any(isinstance(part, Spherical) for part, _ in process.terms):  # its rims are kinks too
            return None
        first = tile.box[0] - MARGIN
        shape = tile.box_shape // 2 * 2 + 2 * MARGIN + 1
        if shape.prod() > 2 * len(tile):
            return None
        cells = np.indices(shape).reshape(2, -1)[::-1] + first
        box = replace(tile, low=cells, high=cells + 1)
        sides = box.typical_sides(process.frame, 1.0)
        if sides is None or max(np.linalg.norm(metric @ sides) for _, metric in process.terms) > _LONGEST:
            return None
        places = (observed_places(system, tile.chart, box.low, box.high)[0] - first)[::-1]
        held = places[:, ((places >= 0) & (places < shape[:, None])).all(axis=0)].astype(int)
        if np.unique(held // _SQUARE, axis=1).shape[1] * _SQUARE**2 > _MOST_HELD * shape.prod():
            return None
        wanted, close = np.zeros((2, *shape), bool)
        wanted[tuple((tile.low - first).astype(int)[::-1])] = close[tuple(held)] = True
        least = _RARE * variance_within(process, sides) if process.transform.closed_form else 0.0
        return cls(box, wanted, _widened(close, _CUSP), least)

    @property
    def surest(self) -> float:
        """The variance down to which `least` will serve. A cell centred on an exact observation has less."""
        return self.least / _SLACK

    @property
    def likely(self) -> Array:
        """For each cell of the box, roughly its chance of being kriged."""
        return np.where(_widened(self.close, 2 * _CUSP), 1.0, 0.25).ravel()

    def moments(
        self,
        transform: Transform,
        roughly: Callable[[Array], tuple[Array, Array]],
        kriged: Callable[[Array], Array],
    ) -> Array:
        """`kriged` gives the moments of the box's cells for which its argument is true.

        `roughly` gives them by one rule for all, and marks the cells for which that will not do.
        """
        sampled, unsound = np.zeros((2, *self.wanted.shape), bool)
        sampled[::2, ::2] = True
        samples, unsound[sampled] = roughly(sampled.ravel())
        samples = samples.reshape(-1, *sampled[::2, ::2].shape)
        moments, errors = np.full((len(samples), *sampled.shape), np.nan), np.where(unsound, np.inf, 0)
        moments[:, ::2, ::2] = samples
        with np.errstate(all="ignore"):
            _fill_between(moments[:, ::2].swapaxes(1, 2))
            _fill_between(moments)
            scales = error_scales(transform, np.abs(samples))
            down = np.abs(np.diff(samples, 6, axis=1)) / (scales[:, 3:-3] + 1e-300)
            across = np.abs(np.diff(samples, 6, axis=2)) / (scales[:, :, 3:-3] + 1e-300)
            errors[MARGIN:-MARGIN:2, ::2] += down.max(axis=0)
            errors[::2, MARGIN:-MARGIN:2] += across.max(axis=0)
        doubtful = _widened(~(_MISSED * errors <= TOLERANCE), 1) | self.close | ~np.isfinite(moments).all(0)
        if (again := doubtful & self.wanted & (unsound | ~sampled)).any():
            moments[:, again] = kriged(again.ravel())
        return moments.reshape(len(moments), -1).compress(self.wanted.ravel(), axis=1)


def surer_than(variance: Array | float, transform: Transform, moments: Array) -> Array:
    """The cells with less than that on the transformed scale, which needs a closed form unless it is 0."""
    with np.errstate(all="ignore"):
        scale = moments[Row.CONDITIONAL_MEAN] ** 2 if transform.logarithmic else 1
        return (moments[Row.CONDITIONAL_VARIANCE] < variance * scale) & (variance > 0)


def _fill_between(values: Array) -> None:
    """The odd places along the second axis from the even ones, but for two at each end."""
    known, between = values[:, ::2], values[:, 5:-5:2]
    count = between.shape[1]
    between[...] = sum(
        weight * (known[:, 2 - step :][:, :count] + known[:, 3 + step :][:, :count])
        for step, weight in enumerate(_MIDDLE)
    )


def _widened(marks: Array, cells: int) -> Array:
    marks = marks.copy()
    for along in (marks, marks.T) * cells:
        along[1:] |= along[:-1]
        along[:-1] |= along[1:]
    return marks
