"""A map that follows arriving observations by low-rank steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Array
from .engine.field import ConditionedField
from .engine.prediction import assembled
from .engine.solver import Expanded
from .kriging.farfield import Expansion
from .kriging.layers import Layers, Mixture
from .kriging.system import System
from .kriging.update import LowRankStep
from .messages import GeokrigError, Progress
from .model.observations import Observations
from .numerics.spatial import stretch
from .quadrature.cell_terms import leaning
from .quadrature.pieces import box_corners
from .quadrature.terms import Terms
from .targets.dataset import as_dataset
from .targets.grid import GridSpec, chart_of, full_shape
from .targets.lattice import kernel_sums
from .targets.windows import Window
from .threads import in_threads
from .transforms.base import Row

_MOST_IN_A_STEP = 16  # observations; so many steps cost about as much as a fresh map
_LONGEST_CELL = 0.5  # in correlation lengths; on longer ones a step is not smooth from cell to cell
_MOST_BEND = 0.01  # a step ignores how ground area varies in a cell, which then costs under 0.03%


class LiveLayers:
    """`result` is the current map of `field`."""

    def __init__(
        self,
        field: ConditionedField,
        grid: GridSpec,
        layers: Layers,
        support: str,
        estimator: str,
        progress: Progress | None,
    ) -> None:
        if not isinstance(grid, GridSpec):
            raise GeokrigError(
                "A live map is a raster. For points or polygons, use field.update(new).predict(...)."
            )
        self._layers, self._estimator = layers, estimator
        self._tiling = field.tiling(grid, support)
        self._moments: Array | None = None
        self.draw(field, progress)

    def update(self, new: Observations, progress: Progress | None = None) -> None:
        old, field = self.field, self.field.updated(new)
        if field is old:
            return
        extended = field.process is old.process and len(field.data) - len(old.data) <= _MOST_IN_A_STEP
        if self._moments is not None and extended and old.system and field.system:
            self._step(self._moments, old.system, field.system, field)
        else:
            self.draw(field, progress)

    def draw(self, field: ConditionedField, progress: Progress | None) -> None:
        tiling = self._tiling
        job = field.grid_job(tiling, self._layers, self._estimator)
        if field.system is None or not self._can_step(field):
            self._moments = None
            self._show(field, assembled(tiling, job.rows, job.windows(tiling, progress)))
            return
        rows = Row.TERMS + len(field.data.sites.trend)
        job = replace(job, kept=rows)
        both = assembled(tiling, job.rows, job.windows(tiling, progress))
        self._moments, self._drift = both[-rows:], np.zeros(both.shape[1:])
        self._leaning = np.zeros(both.shape[1:])
        for window in tiling if tiling.support == "block" and field.process.covariates else ():
            wanted, tile = tiling.tile(window)
            if len(tile):
                self._leaning[window][wanted] = leaning(Terms(field.system, tile.chart), tile.low)
        self._precision = np.diagonal(field.system.precision).copy()
        self._show(field, both[:-rows].copy())

    def _can_step(self, field: ConditionedField) -> bool:
        if field.data.sites.scale is not None or not field.process.transform.closed_form:
            return False
        if field.process.shrinks and field.process.transform.curvature:
            return False  # the estimate's correction is then another system's, and takes another step
        if self._estimator == "loglinear" and len(field.data.sites.trend):
            return False  # its weights are then no kriging weights, so no low-rank step moves them
        chart, process = chart_of(self._tiling.grid), field.process
        last = np.array(full_shape(self._tiling.grid)[::-1], dtype=float)[:, None] - 1
        cells = np.hstack([box_corners(0 * last, last)[..., 0], last / 2])
        sides = np.nan_to_num(chart.box_geometry(process.frame, cells, cells + 1)[1])
        longest = max(np.square(stretch(metric, sides)).sum(axis=(0, 1)).max() for _, metric in process.terms)
        bend = chart.bend(process.frame, box_corners(cells, cells + 1)).max()
        return bend <= _MOST_BEND and longest <= _LONGEST_CELL**2

    def _step(self, moments: Array, old: System, new: System, field: ConditionedField) -> None:
        drift, tiling = self._drift, self._tiling
        self._moments = None  # if this is interrupted, the next update draws afresh
        step = LowRankStep.between(old, new)
        chart, blocks = chart_of(tiling.grid), tiling.support == "block"
        layers = np.empty((len(self._layers.names), *drift.shape))

        def advance(window: Window) -> None:
            every = (slice(None), *window)
            here = moments[every].copy()
            sums = kernel_sums(step.expansion, chart, window)
            drift[window] += step.apply(here, sums, self._leaning[window] if blocks else None)
            moments[every], layers[every] = here, self._compute(field, here)

        for _ in in_threads(advance, tiling):
            pass
        # Where a cell is not smooth enough for a step, as round the new station, it is kriged again.
        shape, added = np.array(drift.shape[::-1]), field.data.coordinates[:, len(old.data) :]
        places = chart.places(field.process.frame, added, shape / 2)
        inside = ((places >= 0) & (places < shape[:, None])).all(axis=0)
        drift[tuple(places[::-1, inside].astype(int))] += 2
        self._precision = np.pad(self._precision, (0, len(step.innovations))) + step.precision_gain
        stale = drift > 1
        # A ridge narrower than a cell can pass between the centres, but then shows in a neighbour.
        beside = [np.roll(stale, shift, axis) for axis in range(drift.ndim) for shift in (-1, 1)]
        stale = np.any([stale, *beside], axis=0) & ~np.isnan(moments[Row.BLOCK_VARIANCE])
        if stale.sum() > stale.size / 3:
            self.draw(field, None)
            return
        if stale.any():
            solver = Expanded(Expansion.fast(new, self._precision))
            fresh = solver.moments(tiling.cells(np.argwhere(stale).T[::-1]), self._estimator)
            moments[:, stale], layers[:, stale], drift[stale] = fresh, self._compute(field, fresh), 0
        self._moments = moments
        self._show(field, layers)

    def _compute(self, field: ConditionedField, moments: Array) -> Array:
        return self._layers.compute(Mixture(field.process.transform, [1.0], moments[None]))

    def _show(self, field: ConditionedField, layers: Array) -> None:
        attributes = field.attributes(self._tiling.support, estimator=self._estimator)
        named = dict(zip(self._layers.names, layers, strict=True))
        self.field, self.result = field, as_dataset(self._tiling.grid, named, attributes)
