"""Computing a map straight into its file, and the plot and summary that go with it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..field import Field
from ..io.geotiff import write_windows
from ..io.model_file import model_to_dict
from ..io.results import (
    GEOTIFF,
    require_format,
    require_result_format,
    require_space,
    suffix_of,
    write_result,
)
from ..kriging.layers import Layers
from ..messages import note
from ..targets.dataset import as_dataset
from ..targets.grid import Grid, full_shape, grid_from
from ..targets.windows import Window
from .console import Console

PICTURES = (".png", ".pdf", ".svg", ".jpg")
_PREVIEW_SIDE = 1200


class Delivery:
    def __init__(self, console: Console, output: str, plot: str | None, gridded: bool) -> None:
        require_result_format(output, gridded)
        if plot:
            require_format(plot, PICTURES, "A plot")
        self.console, self.output, self.plot = console, output, plot
        self._result: Any = None
        self._preview: _Preview | None = None
        self._ranges: dict[str, tuple[float, float]] = {}

    def require_room(self, target: Any, layers: Layers) -> None:
        require_space(self.output, target, len(layers.names))

    def map(
        self,
        field: Field,
        target: Any,
        layers: Layers,
        support: str,
        estimator: str,
        scheduler: str | None = None,
    ) -> None:
        progress = self.console.stage("Kriging", 0.3, 0.97)
        if not (isinstance(target, Grid) and suffix_of(self.output) in GEOTIFF):
            self.write(
                field._predict(target, layers, support, estimator, None, progress, scheduler), layers.names
            )
            return
        tiling, job = field._grid_job(target, layers, support, estimator)
        job = replace(job, scheduler=scheduler)
        attributes = field._attributes(support, estimator)
        self._preview = _Preview(tiling.grid, layers.names, attributes)
        write_windows(
            self.output,
            tiling.grid,
            layers.names,
            self._watched(self._preview, job.windows(tiling, progress)),
            attributes,
        )

    def write(self, result: Any, names: tuple[str, ...]) -> None:
        """Deliver a result that is already in memory."""
        write_result(result, self.output)
        self._result = result
        for name in names:
            self._widen(name, np.asarray(result[name]))

    def _watched(
        self, preview: _Preview, windows: Iterator[tuple[Window, Array]]
    ) -> Iterator[tuple[Window, Array]]:
        for window, values in windows:
            preview.add(window, values)
            for name, layer in zip(preview.names, values, strict=True):
                self._widen(name, layer)
            yield window, values

    def _widen(self, name: str, values: Array) -> None:
        low, high = self._ranges.get(name, (math.nan, math.nan))
        self._ranges[name] = (
            float(np.fmin.reduce(values, None, initial=low)),
            float(np.fmax.reduce(values, None, initial=high)),
        )

    @cached_property
    def picture(self) -> Any:
        """The result, or for a large raster every so many of its cells."""
        return self._result if self._preview is None else self._preview.dataset()

    def finish(self, field: Field, **more: Any) -> None:
        note(f"Wrote {self.output}: {', '.join(self._ranges)}.")
        if self.plot:
            from ..report.maps import map_figure, save_figure

            save_figure(map_figure(self.picture, list(self._ranges), field.observations), self.plot)
        summary = {
            "output": self.output,
            "layers": list(self._ranges),
            "ranges": self._ranges,
            "observations": len(field.observations),
            "model": model_to_dict(field.model),
            "warnings": self.console.warnings,
        }
        self.console.result({**summary, **more})


class _Preview:
    def __init__(self, grid: Grid, names: tuple[str, ...], attributes: dict[str, str]) -> None:
        self.names, self.attributes = names, attributes
        side = _PREVIEW_SIDE / math.sqrt(1 if grid.levels is None else grid.levels[2])
        self.step = step = math.ceil(max(grid.shape) / side)
        a, b, c, d, e, f = grid.transform
        shape = [-(-size // step) for size in grid.shape]
        self.grid = grid_from((a * step, b * step, c, d * step, e * step, f), shape, grid.crs, grid.levels)
        self.values = np.full((len(names), *full_shape(self.grid)), np.nan, np.float32)

    def add(self, window: Window, values: Array) -> None:
        *levels, rows, columns = window
        place = [slice(-(-part.start // self.step), -(-part.stop // self.step)) for part in (rows, columns)]
        self.values[(slice(None), *levels, *place)] = values[
            ..., -rows.start % self.step :: self.step, -columns.start % self.step :: self.step
        ]

    def dataset(self) -> Any:
        return as_dataset(self.grid, dict(zip(self.names, self.values, strict=True)), self.attributes)
