"""Choosing a cell size from a tolerance on the error.

Near an observation the error variance rises with size before it falls, so sizes are scanned, not bisected.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import shapely

from .arrays import Array
from .engine.field import ConditionedField
from .kriging.layers import Layers
from .messages import GeokrigError, Progress, share_of
from .model.checks import positive
from .model.crs import reproject
from .quadrature.chart import Chart
from .targets.cells import BoxTile
from .targets.features import Features
from .targets.grid import GridSpec, chart_of, full_shape, placed
from .targets.layout import lay_out, projection_for, round_size, size_in
from .targets.windows import unmasked

_PLACES = 40  # by judgement: time, against the chance of missing the worst place
_LAYERS = Layers(("estimate", "error_variance", "block_variance"))


@dataclass(frozen=True, eq=False, repr=False)
class BlockSizes:
    """`table` has a row for each size: means over the places tried, and the worst of them.

    `size` is the smallest from which every larger one meets the tolerance, or None.
    """

    table: pd.DataFrame
    size: float | None
    unit: str
    places: int
    tolerance: float | None
    relative: bool

    def __repr__(self) -> str:
        return f"BlockSizes({len(self.table)} sizes, size={self.size})"

    def __str__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return f"{table}\n\n{self._verdict()}".rstrip()

    def _verdict(self) -> str:
        if self.tolerance is None:
            return ""
        measure = "error's standard deviation over the mean estimate" if self.relative else "error variance"
        where = f"at all {self.places} places tried" if self.places > 1 else "at the place tried"
        if self.size is None:
            largest = self.table.iloc[-1]
            return (
                f"No cell size up to {largest['size']:g} {self.unit} keeps the {measure} within "
                f"{self.tolerance:g} {where}: at that size it reaches "
                f"{largest[criterion(self.relative)]:.4g}. Add observations, or accept a larger error."
            ).replace("  ", " ")
        row = self.table[self.table["size"] == self.size].iloc[0]
        return (
            f"Cells of {self.size:g} {self.unit} or larger keep the {measure} within {self.tolerance:g} "
            f"{where}.\nWith no observations at all, such a cell's variance would be "
            f"{row['block_variance']:.4g}; with them the error variance is {row['error_variance']:.4g} on "
            "average. Large cells have small errors partly because they smooth the peaks away."
        ).replace("  ", " ")


def criterion(relative: bool) -> str:
    return "worst_relative_error" if relative else "worst_error_variance"


def scan_sizes(
    field: ConditionedField,
    tolerance: float | None,
    relative: bool,
    target: Any,
    sizes: Sequence[float | str] | None,
    estimator: str,
    progress: Progress | None,
) -> BlockSizes:
    limit = None if tolerance is None else positive("The tolerance", tolerance)
    observations = field.observations
    crs = projection_for(observations) if field.process.frame.curved else observations.crs
    x, y = reproject(observations.x, observations.y, observations.crs, crs)
    hull = shapely.MultiPoint(np.column_stack([x, y])).convex_hull
    places, height = _places(field, target, crs, hull)
    if sizes is None:
        span = max(np.ptp(x), np.ptp(y)) or 10 * field.model.covariance.components[0].length
        scanned = sorted({round_size(size) for size in np.geomspace(span / 1000, span / 4, 40)})
    else:
        scanned = sorted({size_in(size, crs) for size in sizes})
        if not scanned:
            raise GeokrigError("The list of sizes is empty. Give at least one.")
    blocks = 64 * places.shape[1] * len(scanned)
    job = field.job(_LAYERS, estimator, lambda solver: solver.for_job(blocks, False))

    def rows(some: Sequence[float], progress: Progress | None) -> list[dict[str, float]]:
        found = []
        for done, size in enumerate(some, 1):
            half = np.array([size, size, height])[: len(places), None] / 2
            tile = BoxTile(Chart.identity(len(places), crs), places - half, places + half)
            values, diagnostics = job.on_members(tile)
            diagnostics.report("targets")
            found.append({"size": size, **_summary(*values)})
            if progress:
                progress(done / len(some))
        return found

    table = rows(scanned, share_of(progress, 0, 0.8))
    size = _smallest(table, limit, relative)
    if sizes is None and size is not None and size > scanned[0]:
        below = scanned[scanned.index(size) - 1]
        between = sorted({float(f"{each:.2g}") for each in np.geomspace(below, size, 6)} - {below, size})
        table = sorted(table + rows(between, share_of(progress, 0.8, 1)), key=lambda row: row["size"])
        size = _smallest(table, limit, relative)
    return BlockSizes(pd.DataFrame(table), size, field.process.frame.unit, places.shape[1], limit, relative)


def _summary(estimate: Array, error: Array, prior: Array) -> dict[str, float]:
    """The error variance does not follow the local values, so it is set against their mean."""
    if np.isnan(estimate).all():
        raise GeokrigError(
            "The model's rasters do not cover blocks this large at any place tried. Give smaller `sizes`."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.sqrt(error) / np.abs(np.nanmean(estimate))
    return {
        "error_variance": np.nanmean(error),
        "block_variance": np.nanmean(prior),
        "relative_error": np.nanmean(relative),
        "worst_error_variance": np.nanmax(error),
        "worst_relative_error": np.nanmax(relative),
    }


def _smallest(table: list[dict[str, float]], limit: float | None, relative: bool) -> float | None:
    size = None
    for row in reversed(table):
        if limit is None or not row[criterion(relative)] <= limit:
            break
        size = row["size"]
    return size


def _places(field: ConditionedField, target: Any, crs: Any, hull: shapely.Geometry) -> tuple[Array, float]:
    """The blocks' centres in `crs`, and in three dimensions their height."""
    observations, grid = field.observations, None
    if target is None or isinstance(target, GridSpec):
        grid = lay_out(observations) if target is None else placed(target, observations)
        places, source, levels = _spread_over(grid), grid.crs, grid.levels
    else:
        tile = Features.of(target, field.process, "point").tile
        places, source = tile.low, tile.chart.crs
        levels = None if observations.z is None else lay_out(observations).levels
    places = np.vstack([*reproject(places[0], places[1], source or observations.crs, crs), places[2:]])
    if target is None:
        inside = shapely.intersects_xy(hull, *places[:2])
        places = places[:, inside] if inside.any() else places
    if not places.size:
        raise GeokrigError("There is no place to try. Check the mask or the points, and their CRS.")
    return places if grid is None else places[:, :_PLACES], levels[1] if levels else 0.0


def _spread_over(grid: GridSpec) -> Array:
    """Centres of unmasked cells, in an order in which any first few are evenly spread."""
    from scipy.stats.qmc import Halton

    shape = full_shape(grid)[::-1]
    cells = (Halton(len(shape), scramble=False).random(50 * _PLACES)[1:] * shape).astype(int)
    wanted = (cell for cell in cells if unmasked(grid, *(slice(at, at + 1) for at in cell[1::-1])).item())
    return chart_of(grid).world(np.reshape(list(islice(wanted, 10 * _PLACES)), (-1, len(shape))).T + 0.5)
