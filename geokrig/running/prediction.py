"""Running a field's solvers over a target, tile by tile."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..kriging.layers import Layers, Mixture
from ..messages import Progress
from ..model.model import Model
from ..targets.features import Features
from ..targets.grid import full_shape
from ..targets.points import PointTile
from ..targets.tiles import Tile, compact_groups
from ..targets.windows import Tiling, Window
from ..threads import in_threads
from .cluster import lazy_windows, on_cluster
from .findings import Findings
from .forks import can_fork, in_forks
from .solver import ExactSolver, Solver


@dataclass(frozen=True, eq=False)
class Job:
    """What to compute on each tile. A plain field has one solver; a Bayesian one has a weighted list.

    `scheduler` is the address of a Dask cluster to use in place of threads. With `keeps_moments`, the
    first solver's moments follow the layers.
    """

    model: Model
    weights: Sequence[float] | Array
    solvers: Sequence[Solver]
    layers: Layers
    estimator: str
    scheduler: str | None = None
    keeps_moments: bool = False

    def mixture(self, tile: Tile) -> Mixture:
        moments = [solver.moments(tile, self.estimator) for solver in self.solvers]
        return Mixture(self.model, self.weights, np.stack(moments) if len(moments) > 1 else moments[0][None])

    def on_tile(self, tile: Tile) -> tuple[Array, Findings]:
        mixture = self.mixture(tile)
        values = self.layers.compute(mixture)
        return np.vstack([values, mixture.moments[0]]) if self.keeps_moments else values, Findings.of(mixture)

    def windows(self, tiling: Tiling, progress: Progress | None) -> Iterator[tuple[Window, Array]]:
        """(layers, *the window's shape) for each window that is not all masked."""
        results = self._each(_on_window, (self, tiling), tiling, len(tiling), "cells", progress)
        return (
            (window, values) for values, window in zip(results, tiling, strict=True) if values is not None
        )

    def lazily(self, tiling: Tiling) -> Any:
        return lazy_windows(_on_lazy_window, (self, tiling), tiling, len(self.layers.names))

    def on_members(self, whole: Tile, progress: Progress | None) -> Array:
        """(layers, members) for a tile of any size."""
        most = 65_536 if isinstance(whole, PointTile) else 2048
        size = int(np.clip(len(whole) / 8, most / 128, most)) if self._exact else 8 * most
        groups = compact_groups(whole.low + whole.high, size)
        values = np.empty((len(self.layers.names), len(whole)))
        results = self._each(Job.on_tile, self, map(whole.take, groups), len(groups), "targets", progress)
        for result, index in zip(results, groups, strict=True):
            values[:, index] = result
        return values

    def on_features(self, features: Features, progress: Progress | None) -> Any:
        return features.with_columns(self.layers.names, self.on_members(features.tile, progress))

    @property
    def _exact(self) -> bool:
        return isinstance(self.solvers[0], ExactSolver)

    def _each(
        self,
        work: Callable[[Any, Any], Any],
        shared: Any,
        tasks: Iterable[Any],
        count: int,
        noun: str,
        progress: Progress | None,
    ) -> Iterator[Any]:
        if self.scheduler:
            results = on_cluster(self.scheduler, work, shared, tasks)
        elif can_fork(count):
            results = in_forks(partial(work, shared), tasks, count)
        else:  # a patchwork spreads each tile over the threads itself
            results = (
                in_threads(partial(work, shared), tasks) if self._exact else map(partial(work, shared), tasks)
            )
        findings = Findings()
        for done, (values, found) in enumerate(results, 1):
            findings += found
            if progress:
                progress(done / count)
            yield values
        findings.report(noun)


def _on_window(shared: tuple[Job, Tiling], window: Window) -> tuple[Array | None, Findings]:
    job, tiling = shared
    wanted, tile = tiling.tile(window)
    if not len(tile):
        return None, Findings()
    values, findings = job.on_tile(tile)
    return spread_over(wanted, values), findings


def _on_lazy_window(shared: tuple[Job, Tiling], window: Window) -> Array:
    values, findings = _on_window(shared, window)
    if values is None:
        return np.full((len(shared[0].layers.names), *(part.stop - part.start for part in window)), np.nan)
    findings.report("cells of a tile")
    return values


def spread_over(wanted: Array, values: Array) -> Array:
    """Rows of values for the wanted cells, as rows of whole windows."""
    if wanted.all():
        return values.reshape(-1, *wanted.shape)
    filled = np.full((len(values), *wanted.shape), np.nan)
    filled[:, wanted] = values
    return filled


def assembled(tiling: Tiling, count: int, windows: Iterator[tuple[Window, Array]]) -> Array:
    """All the windows in one array of `count` layers."""
    shape = (count, *full_shape(tiling.grid))
    remedy = "Write it straight to a GeoTIFF with the geokrig command, or pass chunks= for a lazy Dataset."
    limits.require_memory(8 * math.prod(shape), f"A map of {math.prod(shape[1:]):,} cells", remedy)
    layers = np.full(shape, np.nan)
    for window, values in windows:
        layers[(slice(None), *window)] = values
    return layers
