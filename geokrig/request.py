"""From the options that every command and one-call function shares, to observations, target and field."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from .aliases import FilePath
from .engine.field import ConditionedField
from .engine.workers import standing_by
from .fitting.fit import fit
from .fitting.scales import asked_transform, is_open
from .fitting.self_check import check
from .io.effects import with_effects
from .io.model_file import read_model
from .io.observations import read_observations
from .io.points import read_points
from .io.polygons import read_polygons
from .kriging.layers import Layers
from .messages import GeokrigError, Progress, Withheld, collecting, note, share_of
from .model.covariates import Column
from .model.earthquake import gamma_priors, surroundings
from .model.model import ModelSpec
from .model.observations import Observations, frame_of
from .model.record import FitRecord
from .model.wording import describe
from .options import OPTIONS, GridOptions, ModelOptions, ReadingOptions, names_of
from .targets.grid import GridSpec, full_shape, grid_like, located, masked
from .targets.layout import lay_out, levels_for, on_mesh

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

    from .bayes.posterior import Posterior

Points: TypeAlias = "FilePath | GeoDataFrame | DataFrame | Observations"
FORM = ("x", "y", "crs", "layer", "encoding", "decimal")
INPUT = tuple(name for name in names_of(ReadingOptions) if name != "error_sd")
TARGET = (*names_of(GridOptions), "blocks", "at")
_STATED = tuple(name for name in names_of(ModelOptions) if name != "model")
_CHOICE = ("transform_asked", "transform_choice", "transforms")


class Given:
    """Options by name. One that is None is not given, and has its default.

    With `known`, any other name is an error, as it would be for a function.
    """

    def __init__(self, options: Mapping[str, Any], known: type | None = None) -> None:
        if known:
            require_known(options, known)
        self.options = {name: given for name, given in options.items() if is_given(given)}
        self._layers = options.get("layers")  # none at all is a choice too

    def __getitem__(self, name: str) -> Any:
        return self.options.get(name, OPTIONS[name].default if name in OPTIONS else None)

    def given(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}

    @cached_property
    def layers(self) -> Layers:
        return Layers.parse(self._layers, self["exceed"], self["quantile"], self["density"])


class Request(Given):
    """Each step runs once, when it is first needed. `posterior` is the one that a Bayesian fit found."""

    def __init__(
        self, points: Points, value: str | None, options: Mapping[str, Any], progress: Progress | None = None
    ) -> None:
        super().__init__(options)
        self.points, self.value, self.progress = points, value, progress
        self.error_column = error_column(self["error_sd"])
        self.posterior: Posterior | None = None
        self._said, self._checked = Withheld(), False
        self.fitter: Callable[..., ModelSpec] = fit
        self.covered: Observations | None = None  # the points that a grid must hold, if more than its own

    @property
    def gridded(self) -> bool:
        return not self.given("at", "blocks")

    def with_workers(self, cost: int = 1) -> AbstractContextManager[None]:
        """Round the fit and the map, whose cells each `cost` so many times a kriged one."""
        cells = cost * math.prod(full_shape(self.target)) if isinstance(self.target, GridSpec) else 0
        return standing_by(0 if self.given("chunks", "scheduler") else cells, len(self.observations))

    @cached_property
    def observations(self) -> Observations:
        points, value = self.points, self.value
        if not isinstance(points, Observations):
            return read_observations(points, value, error_sd=self.error_column, **self.given(*INPUT))
        # Arrays that were given no name are whatever the caller calls them.
        unnamed = points.name == "value" and value not in points.columns
        if value is not None and value.casefold() != points.name.casefold() and not unnamed:
            raise GeokrigError(
                f"These observations are of {points.name}, not {value}. Read that column with "
                "read_observations, or give the file itself."
            )
        if self.given(*INPUT) or self.error_column:
            raise GeokrigError(
                "These observations are read already. Give the input options to read_observations."
            )
        return points

    @cached_property
    def target(self) -> GridSpec | GeoDataFrame:
        self._require_one_target()
        observations = self.observations
        if self.given("at"):
            return self._listed_points()
        if self.given("blocks"):
            return self._polygons("blocks")
        mask = self._polygons("mask") if self.given("mask") else None
        grid, levels = self["like"], (self["z_extent"], self["cell_height"])
        if not self.given("model"):
            for source in (each.source for each in self._options["effects"]):
                if isinstance(source, Column):  # its refusal, now and whether or not it has an effect
                    source.sample(observations.x, observations.y, None, frame_of(observations), None)
        observations = self.covered or observations
        if grid is None:
            if self.given("earthquake") and not self.given("model") and observations.z is None:
                observations = surroundings(self._options["effects"][0].source, observations)
            if self.given("mesh"):
                return on_mesh(observations, self["mesh"], self["extent"], mask, *levels)
            return lay_out(observations, self["cell_size"], self["extent"], self["grid_crs"], mask, *levels)
        if not isinstance(grid, GridSpec):
            grid = grid_like(grid, *levels_for(observations, *levels))
        return grid if mask is None else masked(located(grid, observations.crs), mask)

    def _polygons(self, name: str) -> GeoDataFrame:
        return read_polygons(**named_layer(self[name]), crs=self.observations.crs)

    def _listed_points(self) -> GeoDataFrame:
        settings = {**named_layer(self["at"]), **self.given("x", "y", "z"), "crs": self.observations.crs}
        try:
            return read_points(**settings)
        except GeokrigError:
            # These describe the input first, so they apply to the targets only where those need them.
            if not self.given("encoding", "decimal"):
                raise
            return read_points(**settings, **self.given("encoding", "decimal"))

    def _require_one_target(self) -> None:
        beside = "mask", "z_extent", "cell_height"
        for leader, allowed in (("at", ()), ("blocks", ()), ("like", beside), ("mesh", ("extent", *beside))):
            others = [name for name in self.given(*TARGET) if name not in (leader, *allowed)]
            if self.given(leader) and others:
                raise GeokrigError(
                    f"`{leader}` sets the target by itself, so `{others[0]}` cannot go with it. Drop one."
                )

    @cached_property
    def model(self) -> ModelSpec:
        model = self._unchecked
        if not self._checked and (self.posterior or model.priors is None):
            with self._checking():
                check(replace(model, priors=None), self.observations)
        return model

    @cached_property
    def field(self) -> ConditionedField:
        model, checked = self._unchecked, self._checked
        with self._checking():
            with self._said.listening():
                note(describe(model))
                field = _solved(model, self.observations, self.posterior)
            if not checked:
                _check(field)
        return field

    @contextmanager
    def _checking(self) -> Iterator[None]:
        """What the fit had to say follows the check, whose failures matter more."""
        try:
            yield
        finally:
            self._checked = True
            self._said.release()

    @cached_property
    def _options(self) -> dict[str, Any]:
        """Those of the model, with every source opened."""
        return with_effects(self.given(*_STATED), self.observations)

    @cached_property
    def _unchecked(self) -> ModelSpec:
        error_sd, stated = None if self.error_column else self["error_sd"], self.given(*_STATED)
        if not self.given("model"):
            observations, options = self.observations, self.fit_options
            with self._said.listening():
                return self._fitted(observations, options)
        if others := [*stated, *["error_sd=fit"] * (error_sd == "fit")]:
            raise GeokrigError(
                f"`model` gives the whole model, so `{others[0]}` cannot go with it. Drop one, or edit "
                "the file."
            )
        model = self["model"] if isinstance(self["model"], ModelSpec) else read_model(self["model"])
        return model if error_sd is None else replace(model, error_sd=error_sd)

    @property
    def fit_options(self) -> dict[str, Any]:
        """As `fit` takes them, but for those of a Bayesian fit."""
        options = {"error_sd": None if self.error_column else self["error_sd"], **self._options}
        needs_log = self["estimator"] == "loglinear" or bool(
            self.given("layers") and {"log_mean", "log_sd"} & set(self.layers.plain)
        )
        return options | {"transform": asked_transform(options, self.observations, needs_log)}

    def _fitted(self, observations: Observations, options: dict[str, Any]) -> ModelSpec:
        asked = options["transform"]
        priors = {name: options.pop(name) for name in list(options) if name.startswith("prior_")}
        if not (options.pop("bayesian", False) or priors):
            return self.fitter(observations, progress=self.progress, **options)
        from .bayes.setup import bayesian_model

        options["two_scales"] = False  # the posterior is over one sill and one length
        if self.given("earthquake"):
            fixed = {*options, *["sill"] * bool({"sd", "natural_variance"} & set(options))}
            fixed |= {"length"} if "minor_length" in options else set()
            known = gamma_priors(observations, options["transform"])
            fixed |= {"nugget"} if options["error_sd"] == "fit" else set()
            priors = {f"prior_{name}": pair for name, pair in known.items() if name not in fixed} | priors
        progress, choice, plain = self.progress, {}, None
        if is_open(asked, options):
            with collecting(notes=False):  # its cautions are about parameters that are not used
                plain = fit(observations, progress=share_of(progress, 0, 0.3), **options)
            options |= {name: getattr(plain, name) for name in ("transform", "power", "censored")}
            choice = {name: getattr(plain.fit, name) for name in _CHOICE}
            note(choice["transform_choice"])
            progress = share_of(progress, 0.3, 1)
        model, self.posterior = bayesian_model(
            observations, progress=progress, plain=plain, **options, **priors
        )
        return replace(model, fit=replace(model.fit or FitRecord(), **choice))


def condition(model: ModelSpec, observations: Observations) -> ConditionedField:
    """The field, and a warning if it fails its check."""
    field = _solved(model, observations, None)
    _check(field)
    return field


def _check(field: ConditionedField) -> None:
    """A Bayesian field is judged by its heaviest member."""
    check(replace(field.process.model, fit=field.model.fit), field.observations, field.solvers[0].at_hand)


def _solved(model: ModelSpec, observations: Observations, posterior: Posterior | None) -> ConditionedField:
    if model.priors is None:
        return ConditionedField.of(model, observations)
    from .bayes.field import BayesianField

    return BayesianField.of(model, observations, posterior)


def require_known(options: Mapping[str, object], group: type) -> None:
    known = names_of(group)
    for name in options.keys() - known:
        hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, known, 1))
        raise TypeError(f"There is no option {name!r}.{hint}")


def named_layer(given: object) -> dict[str, Any]:
    """One layer of a file is named as QGIS does: wards.gpkg|layername=north."""
    if isinstance(given, str) and "|layername=" in given:
        return dict(zip(("source", "layer"), given.rsplit("|layername=", 1), strict=True))
    return {"source": given}


def error_column(error_sd: Any) -> str | None:
    """`error_sd`, if it is neither a number nor "fit"."""
    try:
        float(error_sd or 0)
    except ValueError:
        return None if error_sd == "fit" else error_sd
    return None


def is_given(option: object) -> bool:
    return not (option is None or option is False or (isinstance(option, tuple | list) and not option))
