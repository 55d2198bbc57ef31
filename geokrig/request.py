"""From the options that every command and one-call function shares, to observations, target and field."""

from __future__ import annotations

import difflib
import inspect
from dataclasses import replace
from functools import cached_property
from typing import Any

from .field import Field
from .fitting.fit import fit
from .io.model_file import read_model
from .io.observations import read_observations
from .io.points import read_points
from .io.polygons import read_polygons
from .messages import GeokrigError, Progress, note
from .model.model import Model
from .model.observations import Observations
from .targets.grid import Grid
from .targets.layout import levels_for

FORM = ("x", "y", "crs", "layer", "encoding", "decimal")
INPUT = (*FORM, "z", "nodata", "below_limit")
TARGET = ("cell_size", "extent", "grid_crs", "like", "blocks", "at", "mask", "z_extent", "cell_height")
_FIT = tuple(
    name for name in inspect.signature(fit).parameters if name not in ("observations", "progress", "error_sd")
)
_PRIORS = ("prior_mean", "prior_sill", "prior_length", "prior_nugget")
MODEL = ("model", "error_sd", "bayesian", *_PRIORS, *_FIT)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Request:
    """Each step runs once, when it is first needed. An option that is None is not given."""

    def __init__(
        self,
        points: Any,
        value: str | None,
        options: dict[str, Any],
        progress: Progress | None = None,
        targeted: bool = True,
    ) -> None:
        known = (*INPUT, *(TARGET if targeted else ()), *MODEL)
        for name in options:
            if name not in known:
                hint = "".join(
                    f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, known, 1)
                )
                raise TypeError(f"There is no option {name!r}.{hint}")
        self.points, self.value, self.progress = points, value, progress
        self.options = {name: given for name, given in options.items() if is_given(given)}

    def given(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}

    @property
    def gridded(self) -> bool:
        return not self.given("at", "blocks")

    @cached_property
    def error_column(self) -> str | None:
        return error_column(self.options.get("error_sd"))

    @cached_property
    def observations(self) -> Observations:
        if not isinstance(self.points, Observations):
            return read_observations(
                self.points, self.value, error_sd=self.error_column, **self.given(*INPUT)
            )
        if self.given(*INPUT) or self.error_column:
            raise GeokrigError(
                "These observations are read already. Give the input options to read_observations."
            )
        return self.points

    @cached_property
    def target(self) -> Any:
        """A Grid, or a GeoDataFrame of points or polygons."""
        self._require_one_target()
        observations, options = self.observations, self.options
        if "at" in options:
            return self._listed_points()
        if "blocks" in options:
            return read_polygons(**named_layer(options["blocks"]), crs=observations.crs)
        mask = (
            read_polygons(**named_layer(options["mask"]), crs=observations.crs) if "mask" in options else None
        )
        if "like" not in options:
            layout = self.given("extent", "z_extent", "cell_height")
            return Grid.around(
                observations, options.get("cell_size"), crs=options.get("grid_crs"), mask=mask, **layout
            )
        grid = options["like"]
        if not isinstance(grid, Grid):
            z_extent, cell_height = levels_for(
                observations, options.get("z_extent"), options.get("cell_height")
            )
            grid = Grid.like(grid, z_extent=z_extent, cell_height=cell_height)
        return grid if mask is None else grid.masked(mask)

    def _listed_points(self) -> Any:
        settings = {
            **named_layer(self.options["at"]),
            **self.given("x", "y", "z"),
            "crs": self.observations.crs,
        }
        try:
            return read_points(**settings)
        except GeokrigError:
            # These describe the input first, so they apply to the targets only where those need them.
            if not self.given("encoding", "decimal"):
                raise
            return read_points(**settings, **self.given("encoding", "decimal"))

    def _require_one_target(self) -> None:
        for leader, allowed in (("at", ()), ("blocks", ()), ("like", ("mask", "z_extent", "cell_height"))):
            others = [name for name in self.given(*TARGET) if name not in (leader, *allowed)]
            if leader in self.options and others:
                raise GeokrigError(
                    f"{flag(leader)} sets the target by itself, so {flag(others[0])} cannot go with it. "
                    "Drop one."
                )

    @cached_property
    def model(self) -> Model:
        error_sd = None if self.error_column else self.options.get("error_sd")
        if "model" not in self.options:
            settings = {**self.given(*_FIT), "error_sd": error_sd, "progress": self.progress}
            if not self.given("bayesian", *_PRIORS):
                return fit(self.observations, **settings)
            from .bayes.setup import bayesian_model

            return bayesian_model(self.observations, **self.given(*_PRIORS), **settings)
        others = [flag(name) for name in self.given(*_FIT, "bayesian", *_PRIORS)] + ["--error-sd fit"] * (
            error_sd == "fit"
        )
        if others:
            raise GeokrigError(
                f"--model gives the whole model, so {others[0]} cannot go with it. Drop one, or edit the "
                "file."
            )
        given = self.options["model"]
        model = given if isinstance(given, Model) else read_model(given)
        return model if error_sd is None else replace(model, error_sd=error_sd)

    @cached_property
    def field(self) -> Field:
        note(str(self.model))
        return self.model.condition(self.observations)


def named_layer(given: Any) -> dict[str, Any]:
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


def is_given(option: Any) -> bool:
    return not (option is None or option is False or (isinstance(option, tuple | list) and not option))
