"""Computing a map straight into its file, and the plot and summary that go with it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..io.bands import bands, contoured, levels_of, require_room
from ..io.geotiff import write_windows
from ..io.results import GEOTIFF, require_result_format, require_space, suffix_of, write_csv, write_result
from ..kriging.layers import Layers
from ..messages import GeokrigError, counted, note
from ..model.as_data import model_to_dict
from ..model.model import ModelSpec
from ..request import Request
from ..targets.dataset import as_dataset, grid_of, layer_unit
from ..targets.grid import GridSpec, full_shape
from ..targets.windows import Window
from .console import Console

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_PREVIEW_SIDE = 1200  # cells; by judgement, about twice the pixels of a plot's panel
NO_RANGE = math.nan, math.nan


class Delivery:
    def __init__(self, console: Console, request: Request, gridded: bool, checked: bool = False) -> None:
        """`checked` tells that the files are known to be writable."""
        self.console, self.output, self.plot = console, request["output"], request["plot"]
        self._scheduler, self._cog, self._unit = request["scheduler"], bool(request["cog"]), request["unit"]
        self._contours, self._levels = request["contours"], levels_of(request["levels"])
        if not checked:
            require_result_format(self.output, gridded)
            require_geotiff_for(self._cog, self.output)
        if self._levels and not self._contours:
            raise GeokrigError("`levels` are those of `contours`. Add that file, or drop them.")
        self._ranges: dict[str, tuple[float, float]] = {}
        self._contoured: tuple[GridSpec, Array] | None = None
        self._taken: Callable[[], Dataset] | None = None
        self._written = False

    def require_room(self, target: Any, layers: Layers) -> None:
        require_space(self.output, target, len(layers.names))
        if self._contours:
            if not isinstance(target, GridSpec) or target.levels is not None:
                raise GeokrigError(
                    "`contours` need a flat grid, so they cannot go with `at`, `blocks` or `z`."
                )
            require_room(target)

    def take(
        self, grid: GridSpec, names: tuple[str, ...], values: Array, attributes: dict[str, str], written: bool
    ) -> None:
        """A map that is made already, and perhaps written too."""
        layers = dict(zip(names, values, strict=True))
        self._taken, self._written = partial(as_dataset, grid, layers, attributes), written
        self._ranges = {name: widened(NO_RANGE, layer) for name, layer in layers.items()}
        self._contoured = grid, layers[contoured(names)]

    def map(
        self,
        field: ConditionedField,
        target: GridSpec | GeoDataFrame,
        layers: Layers,
        support: str,
        estimator: str,
    ) -> None:
        if self._taken:
            if not self._written:
                write_result(self.picture, self.output, self._cog, self._unit)
            return
        name = contoured(layers.names)
        run = self.console.stage("Kriging", 0.3, 0.97), self._scheduler
        if not (isinstance(target, GridSpec) and suffix_of(self.output) in GEOTIFF):
            self.picture = field.predict(target, layers, support, estimator, None, *run)
            write_result(self.picture, self.output, unit=self._unit)
            if self._contours:
                self._contoured = grid_of(self.picture), self.picture[name].values
            self._ranges = {name: widened(NO_RANGE, np.asarray(self.picture[name])) for name in layers.names}
            return
        tiling, attributes = field.tiling(target, support), field.attributes(support, estimator=estimator)
        self._preview = preview = _Preview(tiling.grid, layers.names, attributes)
        if self._contours:
            self._contoured = tiling.grid, np.full(tiling.grid.shape, np.nan)
        index = layers.names.index(name)

        def watched() -> Iterator[tuple[Window, Array]]:
            for window, values in windows:
                preview.add(window, values)
                if self._contoured:
                    self._contoured[1][window] = values[index]
                for name, layer in zip(layers.names, values, strict=True):
                    self._ranges[name] = widened(self._ranges.get(name, NO_RANGE), layer)
                yield window, values

        windows = field.grid_job(tiling, layers, estimator).windows(tiling, *run)
        write_windows(self.output, tiling.grid, layers.names, watched(), attributes, self._cog)

    @cached_property
    def picture(self) -> Any:
        """The result, or for a raster that went straight to its file, every so many of its cells."""
        return self._taken() if self._taken else self._preview.dataset()

    def finish(self, field: ConditionedField) -> dict[str, Any]:
        """Write what goes with the map, and return the summary."""
        unit, more = field.observations.unit, {}
        if not self._written:
            note(f"Wrote {self.output}: {', '.join(self._ranges)}.")
        if self._contours and self._contoured:
            name = contoured(list(self._ranges))
            table = bands(*self._contoured, self._levels, name, layer_unit(name, unit))
            write_result(table, self._contours)
            note(f"Wrote {self._contours}: {counted(len(table), 'band')} of {name}.")
            more = {"contours": self._contours, "bands": table.drop(columns="geometry").to_dict("records")}
        if self.plot:
            from ..report.maps import map_figure, save_figure

            save_figure(map_figure(self.picture, list(self._ranges), field.observations), self.plot)
        summary = {
            "output": self.output,
            "layers": list(self._ranges),
            "ranges": self._ranges,
            "observations": len(field.observations),
            "unit": unit,
        }
        return summary | closing(self.console, field.model) | more


def require_geotiff_for(cog: bool, path: str) -> None:
    if cog and suffix_of(path) not in GEOTIFF:
        raise GeokrigError(f"`cog` is a kind of GeoTIFF, and {path} is none. End the name with .tif.")


def widened(limits: tuple[float, float], values: Array) -> tuple[float, float]:
    low, high = limits
    return float(np.fmin.reduce(values, None, initial=low)), float(np.fmax.reduce(values, None, initial=high))


def closing(console: Console, model: ModelSpec) -> dict[str, Any]:
    """What the summary of every command ends in."""
    return {
        "model": model_to_dict(model),
        "transform_choice": (model.fit and model.fit.transform_choice) or None,
        "self_check": console.self_check,
        "warnings": console.warnings,
    }


def write_table_and_plot(request: Request, table: DataFrame, figure: Callable[[], Figure]) -> None:
    """`output` is either, by its suffix."""
    for path in filter(None, (request["output"], request["plot"])):
        if suffix_of(path) == ".csv":
            write_csv(table, path)
        else:
            from ..report.maps import save_figure

            save_figure(figure(), path)
        note(f"Wrote {path}.")


class _Preview:
    def __init__(self, grid: GridSpec, names: tuple[str, ...], attributes: dict[str, str]) -> None:
        self.names, self.attributes = names, attributes
        side = _PREVIEW_SIDE / math.sqrt(1 if grid.levels is None else grid.levels[2])
        self.step = step = math.ceil(max(grid.shape) / side)
        a, b, c, d, e, f = grid.transform
        shape = -(-grid.shape[0] // step), -(-grid.shape[1] // step)
        self.grid = GridSpec((a * step, b * step, c, d * step, e * step, f), shape, grid.crs, grid.levels)
        self.values = np.full((len(names), *full_shape(self.grid)), np.nan, np.float32)

    def add(self, window: Window, values: Array) -> None:
        *levels, rows, columns = window
        place = [slice(-(-part.start // self.step), -(-part.stop // self.step)) for part in (rows, columns)]
        self.values[(slice(None), *levels, *place)] = values[
            ..., -rows.start % self.step :: self.step, -columns.start % self.step :: self.step
        ]

    def dataset(self) -> Dataset:
        return as_dataset(self.grid, dict(zip(self.names, self.values, strict=True)), self.attributes)
