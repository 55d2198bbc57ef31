"""A model conditioned on observations."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import limits
from ._version import __version__
from .kriging.layers import Layers
from .kriging.moments import ESTIMATORS
from .kriging.system import Data, System, TrendBelief
from .messages import GeokrigError, Progress, note, require_choice
from .model.model import Model
from .model.observations import Observations, frame_of, require_observations, with_unseen
from .model.process import Process
from .model.repeats import merge_repeats
from .running.prediction import Job, assembled
from .running.solver import ExactSolver, Solver
from .targets.dataset import as_dataset
from .targets.features import SUPPORTS, Features
from .targets.grid import Grid, full_shape, placed
from .targets.points import PointTile
from .targets.windows import Tiling

if TYPE_CHECKING:
    from .live import LiveMap


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field:
    """What a model says about every place, given observations. `Model.condition` makes one."""

    model: Model
    observations: Observations
    _process: Process
    _data: Data
    _system: Any  # a System, or None where there is a patchwork
    _patchwork: Any

    def __init__(self, model: Model, observations: Observations) -> None:
        self._take(model, observations)
        self._solve()

    @staticmethod
    def _member(model: Model, observations: Observations, belief: TrendBelief | None) -> Field:
        """A plain field with a prior on its trend."""
        field = object.__new__(Field)
        field._take(model, observations)
        field._solve_exactly(belief)
        return field

    def _take(self, model: Model, observations: Observations) -> None:
        require_observations(observations)
        process = Process.around(model, observations)
        data = Data.of(process, merge_repeats(process, observations))
        self._set(
            model=model,
            observations=observations,
            _process=process,
            _data=data,
            _system=None,
            _patchwork=None,
        )

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def _solve(self) -> None:
        if len(self._data) <= limits.EXACT_OBSERVATIONS:
            self._solve_exactly(None)
            return
        from .running.patchwork import Patchwork

        note(
            f"With over {limits.EXACT_OBSERVATIONS:,} observations, kriging is approximate: overlapping "
            "patches use all the observations nearby and ever fewer farther off, with one trend fitted to "
            "them all."
        )
        self._set(_patchwork=Patchwork(self._process, self._data))

    def _solve_exactly(self, belief: TrendBelief | None) -> None:
        system = System.solve(self._process, self._data, belief)
        system.weights  # noqa: B018 - a trend that the data cannot fix is refused now, not at the first map
        self._set(_system=system)

    def _members(self) -> list[tuple[float, Field]]:
        """The plain fields that this one is a weighted list of."""
        return [(1.0, self)]

    def _solvers(self, count: int, listed_points: bool) -> tuple[Sequence[float], Sequence[Solver]]:
        """Weights and solvers, suited to a job of `count` blocks."""
        weights, fields = zip(*self._members(), strict=True)
        return weights, [
            field._patchwork or ExactSolver.for_job(field._system, count, listed_points) for field in fields
        ]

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
        # Each window solves again the patches that it touches, so a patchwork is best with large ones.
        return Tiling(placed(grid, self.observations), support, least_windows=1 if self._patchwork else 12)

    def _grid_job(self, grid: Grid, layers: Layers, support: str, estimator: str) -> tuple[Tiling, Job]:
        tiling = self._tiling(grid, support)
        return tiling, self._job(layers, estimator, math.prod(full_shape(tiling.grid)))

    def _attributes(self, support: str, estimator: str) -> dict[str, str]:
        """What a result records about how it was made."""
        from .io.model_file import model_to_dict

        model = model_to_dict(self.model)
        model["fit"] = {
            key: value
            for key, value in (model.get("fit") or {}).items()
            if key not in ("trace", "candidates")
        }
        return {
            "source": f"geokrig {__version__}",
            "variable": self.observations.name,
            "support": support,
            "estimator": estimator,
            "model": json.dumps(model),
        }

    def predict(
        self,
        target: Any,
        *,
        layers: str | Sequence[str] | None = None,
        exceed: Any = (),
        quantile: Any = (),
        density: Any = (),
        support: str = "block",
        estimator: str = "unbiased",
        chunks: Any = None,
        progress: Progress | None = None,
    ) -> Any:
        """Layers on a Grid, as an xarray Dataset; or on points or polygons, as a GeoDataFrame.

        `exceed`, `quantile` and `density` take one number or several, and add a layer for each. With
        `support="point"`, cells and polygons get the value at their centres instead of their average.
        `chunks`, as xarray takes them, makes the Dataset lazy.
        """
        return self._predict(
            target, Layers.parse(layers, exceed, quantile, density), support, estimator, chunks, progress
        )

    def _predict(
        self,
        target: Any,
        layers: Layers,
        support: str,
        estimator: str,
        chunks: Any,
        progress: Progress | None,
        scheduler: str | None = None,
    ) -> Any:
        if not isinstance(target, Grid):
            if chunks is not None:
                raise GeokrigError("Only a grid can be lazy. Drop chunks= for points and polygons.")
            features = Features.of(target, self._process, support)
            job = self._job(layers, estimator, len(features.tile), isinstance(features.tile, PointTile))
            return replace(job, scheduler=scheduler).on_features(features, progress)
        tiling, job = self._grid_job(target, layers, support, estimator)
        if chunks is None:
            values = assembled(
                tiling, len(layers.names), replace(job, scheduler=scheduler).windows(tiling, progress)
            )
        else:
            values = job.lazily(tiling)
        dataset = as_dataset(
            tiling.grid, dict(zip(layers.names, values, strict=True)), self._attributes(support, estimator)
        )
        return dataset if chunks is None else dataset.chunk(chunks)

    def update(self, new: Observations) -> Field:
        """The field with these observations too. Those it already has, to the last digit, count once."""
        observations = with_unseen(self.observations, new)
        if observations is self.observations:
            return self
        return self._extended(observations) or self.model.condition(observations)

    def _extended(self, observations: Observations) -> Field | None:
        """Rows added to the factor, where that equals solving afresh."""
        process, old = self._process, len(self._data)
        if self._system is None or self._system.jitter or len(observations) > limits.EXACT_OBSERVATIONS:
            return None
        if not process.holds_in(frame_of(observations)):
            return None
        data = Data.of(process, merge_repeats(process, observations))
        if len(data) == old or not np.array_equal(data.values[:old], self._data.values):
            return None  # an old observation was merged with a new one
        system = self._system.extended(data[old:])
        if system is None:
            return None
        field = object.__new__(Field)
        field._set(
            model=self.model,
            observations=observations,
            _process=process,
            _data=data,
            _system=system,
            _patchwork=None,
        )
        return field

    def live_map(
        self,
        grid: Grid,
        *,
        layers: str | Sequence[str] | None = None,
        exceed: Any = (),
        quantile: Any = (),
        support: str = "block",
        estimator: str = "unbiased",
        progress: Progress | None = None,
    ) -> LiveMap:
        """A map that takes new observations far faster than `predict` draws one."""
        from .live import LiveMap

        return LiveMap(self, grid, Layers.parse(layers, exceed, quantile), support, estimator, progress)

    def simulate(
        self,
        target: Any,
        n: int = 100,
        *,
        seed: int | None = None,
        support: str = "block",
        chunks: Any = None,
        progress: Progress | None = None,
    ) -> Any:
        """`n` realizations: a Dataset with a `realization` dimension, or a GeoDataFrame of columns."""
        from .simulation.run import simulate

        return simulate(self, target, n, seed, support, chunks, progress)

    def joint_covariance(self, target: Any) -> Any:
        """The covariances between points or polygons given the observations, in the data's units."""
        from .simulation.joint import joint_covariance

        return joint_covariance(self, target)

    def cross_validate(
        self, *, folds: int | None = None, test: Observations | None = None, progress: Progress | None = None
    ) -> Any:
        """Scores from leaving out each observation, or each of `folds` areas; or on the held-out `test`."""
        from .validation.run import validate

        return validate(self, folds, test, progress)

    def variogram(
        self, *, directions: int = 1, bins: int = 15, max_distance: float | str | None = None
    ) -> Any:
        """The empirical variogram beside the model's, as a DataFrame."""
        from .validation.variogram import variogram

        return variogram(self, directions, bins, max_distance)

    def block_size(
        self,
        tolerance: float | None = None,
        *,
        relative: bool = False,
        target: Any = None,
        sizes: Sequence[float | str] | None = None,
        estimator: str = "unbiased",
        progress: Progress | None = None,
    ) -> Any:
        """Error variance against cell size (`.table`), and the least size that meets `tolerance` (`.size`).

        The tolerance bounds the error variance or, when `relative`, the error's standard deviation over the
        mean estimate. It must hold at each of the points in `target`, or all over that Grid, or by default
        all over the area that the observations enclose.
        """
        from .blocksize import scan_sizes

        return scan_sizes(self, tolerance, relative, target, sizes, estimator, progress)

    def report(self, path: str | os.PathLike[str], result: Any = None) -> None:
        """Write one HTML page with the maps of `result`, the model, the variogram and the validation."""
        from .report.html import write_report

        write_report(path, self, result=result)

    def __repr__(self) -> str:
        return f"Field({self.model!r}, {len(self.observations):,} observations of {self.observations.name})"
