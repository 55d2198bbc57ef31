"""A model conditioned on observations, as weighted solvers. A plain model has one."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .. import limits
from .._version import __version__
from ..aliases import Chunks, PlacesLike
from ..kriging.layers import Layers
from ..kriging.system import Data, System, TrendPrior
from ..likelihood.stand_ins import needs_stand_ins
from ..messages import GeokrigError, Progress, note, require_choice, warn
from ..model.as_data import model_to_dict
from ..model.model import ModelSpec
from ..model.observations import Observations, frame_of, with_unseen
from ..model.process import Process
from ..model.repeats import merge_repeats
from ..targets.dataset import as_dataset
from ..targets.features import SUPPORTS, Features
from ..targets.grid import GridSpec, chart_of, full_shape, placed
from ..targets.windows import Tiling
from ..threads import Result, in_threads
from ..transforms.base import ESTIMATORS
from .deferred import DeferredKriging
from .prediction import Job, assembled
from .solver import FEW_BLOCKS, ExactKriging, Observed, Solver, TileSolver

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import Dataset

Member = TypeVar("Member", Observed, Solver)

_MOST_SIDE_BY_SIDE = 2000  # observations; by judgement, each system then takes little of the memory


@dataclass(frozen=True, eq=False)
class ConditionedField:
    """`weights` sum to 1, and the heaviest solver comes first."""

    model: ModelSpec
    observations: Observations
    weights: Sequence[float]
    solvers: Sequence[Solver]

    @classmethod
    def of(cls, model: ModelSpec, observations: Observations) -> ConditionedField:
        return cls(model, observations, [1.0], solvers_of([Observed.under(model, observations)]))

    @property
    def process(self) -> Process:
        return self.solvers[0].process

    @property
    def data(self) -> Data:
        return self.solvers[0].data

    @property
    def members(self) -> list[tuple[float, Solver]]:
        return list(zip(self.weights, self.solvers, strict=True))

    @property
    def bayesian(self) -> bool:
        return self.model.priors is not None

    @property
    def system(self) -> System | None:
        """The one system that is the whole field, if there is one."""
        return None if self.bayesian else self.solvers[0].system

    def estimator(self, name: str) -> str:
        """The estimator that a user's choice stands for here."""
        require_choice("The estimator", name, ESTIMATORS)
        if name == "loglinear" and not self.process.transform.closed_form:
            warn(
                "The log-linear estimator exists only for the plain lognormal, so the estimate is the "
                "conditional mean. For the log-linear one, give `transform=log` and no `bounds`."
            )
            return "unbiased"
        if name == "loglinear" and not self.process.transform.logarithmic:
            raise GeokrigError(
                f"The log-linear estimator needs the log transform. Drop `estimator={name}` or "
                f"`transform={self.model.transform}`."
            )
        if name == "loglinear" and self.process.shrinks:
            raise GeokrigError(
                "The log-linear estimator has no place for a prior on a coefficient. Drop "
                f"`estimator={name}`, or give each covariate as `drift`."
            )
        return name

    def job(self, layers: Layers, estimator: str, ready: Callable[[Solver], TileSolver]) -> Job:
        estimator = self.estimator(estimator)
        layers.require_possible(self.process.transform)
        solvers = _for_each(ready, self.solvers)
        return Job(self.process, self.weights, solvers, layers, estimator, self.solvers[0].approximate)

    def tiling(self, grid: GridSpec, support: str) -> Tiling:
        require_choice("The support", support, SUPPORTS)
        # Each window solves again the patches that it touches, so local kriging is best with large ones.
        patched = self.solvers[0].approximate or isinstance(self.solvers[0], DeferredKriging)
        grid, some = placed(grid, self.observations), self.data.coordinates[:, :: len(self.data) // 2000 + 1]
        observed = chart_of(grid).places(self.process.frame, some, np.array(full_shape(grid)[::-1]) / 2)
        return Tiling(grid, support, 1 if patched else 12, observed)

    def grid_job(self, tiling: Tiling, layers: Layers, estimator: str) -> Job:
        count = math.prod(shape := full_shape(tiling.grid))
        if count < FEW_BLOCKS and tiling.support == "block":
            cells = tiling.tile(tuple(slice(0, size) for size in shape))[1]
            return self.job(layers, estimator, lambda solver: solver.for_job(count, False, cells))
        return self.job(layers, estimator, lambda solver: solver.for_grid(count))

    def attributes(self, support: str, **more: str) -> dict[str, str]:
        """What a result records about how it was made."""
        model = model_to_dict(self.model)
        model["fit"] = {
            key: value for key, value in (model["fit"] or {}).items() if key not in ("trace", "candidates")
        }
        about = {"source": f"geokrig {__version__}", "variable": self.observations.name, "support": support}
        about |= {"unit": self.observations.unit} if self.observations.unit else {}
        return {**about, **more, "model": json.dumps(model)}

    def predict(
        self,
        target: GridSpec | PlacesLike,
        layers: Layers,
        support: str,
        estimator: str,
        chunks: Chunks | None = None,
        progress: Progress | None = None,
        scheduler: str | None = None,
    ) -> Dataset | GeoDataFrame:
        if not isinstance(target, GridSpec):
            require_eager(chunks)
            features = Features.of(target, self.process, support)
            job = self.job(layers, estimator, lambda solver: solver.for_tile(features.tile))
            return job.on_features(features, progress, scheduler)
        tiling = self.tiling(target, support)
        job = self.grid_job(tiling, layers, estimator)
        windows = job.windows(tiling, progress, scheduler)
        values = assembled(tiling, job.rows, windows) if chunks is None else job.lazily(tiling)
        attributes = self.attributes(support, estimator=estimator)
        dataset = as_dataset(tiling.grid, dict(zip(layers.names, values, strict=True)), attributes)
        return dataset if chunks is None else dataset.chunk(chunks)

    def updated(self, new: Observations) -> ConditionedField:
        observations = with_unseen(self.observations, new)
        if observations is self.observations:
            return self
        system = self._extended(observations)
        if system is None:
            return self.of(self.model, observations)
        return replace(self, observations=observations, solvers=[ExactKriging.of(system)])

    def _extended(self, observations: Observations) -> System | None:
        """Rows added to the factor, where that equals solving afresh."""
        system, old = None if self.bayesian else self.solvers[0].at_hand, len(self.data)
        if system is None or system.jitter or len(observations) > limits.EXACT_OBSERVATIONS:
            return None
        if not self.process.holds_in(frame_of(observations)):
            return None
        data = Data.of(self.process, merge_repeats(self.process, observations))
        if needs_stand_ins(self.process, data.sides) or self.data.original is not None:
            return None  # every stand-in depends on all the other observations
        if len(data) == old or not np.array_equal(data.values[:old], self.data.values):
            return None  # an old observation was merged with a new one
        return system.extended(data[old:])


def solvers_of(members: Sequence[Observed], trend_prior: TrendPrior | None = None) -> list[Solver]:
    if len(members[0].data) <= limits.EXACT_OBSERVATIONS:

        def solver(each: Observed) -> Solver:
            if DeferredKriging.suits(each):
                return DeferredKriging(each.process, each.data, trend_prior)
            return ExactKriging.of(System.solve(each.process, each.data, trend_prior))

        return _for_each(solver, members)
    from .local import LocalKriging

    note(
        f"With over {limits.EXACT_OBSERVATIONS:,} observations, kriging is approximate: overlapping patches "
        "use the observations nearby one by one, and those farther off through a summary of them all."
    )
    return [LocalKriging(each.process, each.data, trend_prior) for each in members]


def _for_each(work: Callable[[Member], Result], members: Sequence[Member]) -> list[Result]:
    """Small systems are solved side by side, as one alone gains little from BLAS's threads."""
    small = len(members) > 1 and len(members[0].data) <= _MOST_SIDE_BY_SIDE
    return list(in_threads(work, members) if small else map(work, members))


def require_eager(chunks: Chunks | None) -> None:
    if chunks is not None:
        raise GeokrigError("Only a grid can be lazy. Drop `chunks` for points and polygons.")
