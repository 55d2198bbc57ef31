"""A model conditioned on observations."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._version import __version__
from .kriging.layers import Layers
from .kriging.moments import ESTIMATORS
from .kriging.system import Data, System
from .messages import GeokrigError, Progress, require_choice, warn
from .model.model import Model
from .model.observations import Observations
from .model.process import Process
from .model.repeats import merge_repeats
from .prediction import ExactSolver, Job, Solver, assembled, warn_if_far
from .targets.dataset import as_dataset
from .targets.features import SUPPORTS, Features
from .targets.grid import Grid, chart_of, full_shape, placed
from .targets.points import PointTile
from .targets.tiles import Tile
from .targets.windows import Tiling


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field:
    """What a model says about every place, given observations. `Model.condition` makes one."""

    model: Model
    observations: Observations
    _process: Process
    _data: Data
    _system: System

    def __init__(self, model: Model, observations: Observations) -> None:
        if not isinstance(observations, Observations):
            raise GeokrigError(
                f"Expected Observations, not a {type(observations).__name__}. Use read_observations."
            )
        process = Process.around(model, observations)
        data = Data.of(process, merge_repeats(process, observations))
        self._set(model=model, observations=observations, _process=process, _data=data)
        self._solve()

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def _solve(self) -> None:
        system = System.solve(self._process, self._data)
        if system.jitter:
            warn(
                f"The points are too close together for so smooth a covariance with no nugget. A jitter of "
                f"{system.jitter:.1g}, the least that works, was added to the variance of each. Give a small --nugget."
            )
        system.weights  # noqa: B018 - a trend that the data cannot fix is refused now, not at the first map
        self._set(_system=system)

    def _solvers(self, count: int, listed_points: bool) -> tuple[Sequence[float], Sequence[Solver]]:
        """Weights and solvers, suited to a job of `count` blocks."""
        return [1.0], [ExactSolver.for_job(self._system, count, listed_points)]

    def _job(self, layers: Layers, estimator: str, count: int, listed_points: bool = False) -> Job:
        require_choice("The estimator", estimator, ESTIMATORS)
        layers.require_possible(self.model)
        if estimator == "loglinear" and self.model.transform == "none":
            raise GeokrigError(
                "The log-linear estimator needs the log transform. Drop it or --transform none."
            )
        return Job(self.model, *self._solvers(count, listed_points), layers, estimator)

    def _tiling(self, grid: Grid, support: str) -> Tiling:
        require_choice("The support", support, SUPPORTS)
        grid = placed(grid, self.observations)
        corner = np.array(full_shape(grid)[::-1], dtype=float)[:, None]
        warn_if_far(self._process, self._data.coordinates, Tile(chart_of(grid), 0 * corner, corner))
        return Tiling(grid, support)

    def _grid_job(self, grid: Grid, layers: Layers, support: str, estimator: str) -> tuple[Tiling, Job]:
        tiling = self._tiling(grid, support)
        return tiling, self._job(layers, estimator, int(np.prod(full_shape(tiling.grid))))

    def _attributes(self, support: str, estimator: str) -> dict[str, str]:
        """What a result records about how it was made."""
        from .io.model_file import model_to_dict

        return {
            "source": f"geokrig {__version__}",
            "variable": self.observations.name,
            "support": support,
            "estimator": estimator,
            "model": json.dumps(model_to_dict(self.model)),
        }

    def predict(
        self,
        target: Any,
        *,
        layers: str | Sequence[str] | None = None,
        exceed: Any = (),
        quantile: Any = (),
        support: str = "block",
        estimator: str = "unbiased",
        progress: Progress | None = None,
    ) -> Any:
        """Layers on a Grid, as an xarray Dataset; or on points or polygons, as a GeoDataFrame.

        `exceed` and `quantile` take one number or several, and add a layer for each. With
        `support="point"`, cells and polygons get the value at their centres instead of their average.
        """
        request = Layers.parse(layers, exceed, quantile)
        if not isinstance(target, Grid):
            require_choice("The support", support, SUPPORTS)
            features = Features.of(target, self._process, support)
            job = self._job(request, estimator, len(features.tile), isinstance(features.tile, PointTile))
            return job.on_features(features, progress)
        tiling, job = self._grid_job(target, request, support, estimator)
        values = assembled(tiling, len(request.names), job.windows(tiling, progress))
        return as_dataset(
            tiling.grid, dict(zip(request.names, values, strict=True)), self._attributes(support, estimator)
        )

    def __repr__(self) -> str:
        return f"Field({self.model!r}, {len(self.observations):,} observations of {self.observations.name})"
