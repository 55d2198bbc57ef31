"""What realizations say about each cell or feature."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ..aliases import NumbersLike
from ..arrays import Array
from ..docstrings import documented
from ..kriging.layers import Layers
from ..messages import GeokrigError
from ..targets.dataset import as_dataset, grid_of
from ..targets.features import with_columns
from .area import cell_sizes, polygon_sizes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import Dataset

_VALUES_AT_ONCE = 4_000_000  # by judgement: 32 MB of doubles, against more and shorter reads of a spool


@dataclass(frozen=True)
class Summary:
    """Thresholds and probabilities are kept as typed, because they name their layers."""

    exceed: tuple[str, ...]
    quantile: tuple[str, ...]

    @classmethod
    def parse(cls, exceed: NumbersLike, quantile: NumbersLike) -> Summary:
        layers = Layers.parse(None, exceed, quantile)
        return cls(layers.exceed, layers.quantile)

    @property
    def names(self) -> tuple[str, ...]:
        return Layers(("mean", "variance"), self.exceed, self.quantile).names

    def layers(self, values: Array) -> Array:
        """One row for each of `names`, from (realizations, blocks). One realization has no variance."""
        values = values.astype(float, copy=False)
        mean = values.mean(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            rows = [mean, np.square(values - mean).sum(axis=0) / (len(values) - 1)]
            rows += [np.where(np.isnan(mean), np.nan, (values > float(t)).mean(axis=0)) for t in self.exceed]
            if self.quantile:  # this rule's quantiles are median-unbiased, which matters in the tails
                rows.extend(np.quantile(values, [*map(float, self.quantile)], 0, method="median_unbiased"))
        return np.stack(rows)

    def in_strips(self, n: int, blocks: int, read: Callable[[slice], Array]) -> Array:
        """`layers`, in memory that does not grow with n. `read` gives all realizations of some blocks."""
        step = max(1, _VALUES_AT_ONCE // n)
        strips = (slice(at, min(at + step, blocks)) for at in range(0, blocks, step))
        return np.hstack([self.layers(read(strip)) for strip in strips])

    def areas(self, values: Array, sizes: Array) -> Array:
        """(realizations, thresholds): the total size of the blocks above each threshold."""
        found = [[sizes[row > float(threshold)].sum() for threshold in self.exceed] for row in values]
        return np.array(found, dtype=float)


@overload
def summarize(realizations: Dataset, exceed: NumbersLike = (), quantile: NumbersLike = ()) -> Dataset: ...
@overload
def summarize(
    realizations: GeoDataFrame, exceed: NumbersLike = (), quantile: NumbersLike = ()
) -> GeoDataFrame: ...
@documented()
def summarize(
    realizations: Dataset | GeoDataFrame, exceed: NumbersLike = (), quantile: NumbersLike = ()
) -> Dataset | GeoDataFrame:
    """What realizations say about each cell or feature.

    Parameters
    ----------
    realizations : xarray.Dataset or geopandas.GeoDataFrame
        What `simulate` returned.

    Returns
    -------
    xarray.Dataset or geopandas.GeoDataFrame
        The layers ``mean``, ``variance``, ``exceedance_T`` and ``quantile_P``, in the data's units. The area
        above T in each realization is the variable ``area_above_T`` of a Dataset, and for polygons that
        entry of the GeoDataFrame's ``attrs``. It is in km² on the ground, or with no CRS in the coordinates'
        units; for voxels it is that area times the height.

    Examples
    --------
    >>> drawn = gk.simulate("data/meuse.csv", "zinc", crs=28992, cell_size="400m", n=20, seed=1)
    >>> list(gk.summarize(drawn, exceed=500))
    ['mean', 'variance', 'exceedance_500', 'area_above_500']
    """
    summary = Summary.parse(exceed, quantile)
    dims, layers, names = (getattr(realizations, part, ()) for part in ("dims", "data_vars", "columns"))
    if "realization" in dims and "value" in layers:
        return _of_grid(realizations, summary)
    if columns := [name for name in names if re.fullmatch(r"realization_\d+", str(name))]:
        return _of_table(realizations, columns, summary)
    raise GeokrigError("This holds no realizations. Give the Dataset or GeoDataFrame that simulate returned.")


def _of_grid(realizations: Any, summary: Summary) -> Dataset:
    grid = grid_of(realizations)
    layer = realizations["value"].transpose("realization", ..., "y", "x")
    n, shape, data = len(layer), layer.shape[1:], layer.data
    sizes, unit = cell_sizes(grid)
    sizes = np.broadcast_to(sizes, shape).ravel()
    if isinstance(data, np.ndarray):
        values = data.reshape(n, -1)
        layers = summary.in_strips(n, len(sizes), lambda blocks: values[:, blocks])
        areas = summary.areas(values, sizes)
    else:
        from .spool import Spool

        with Spool(n, len(sizes), data.dtype) as spool:
            areas, ends = np.empty((n, len(summary.exceed))), np.cumsum(data.chunks[0])
            for start, stop in zip([0, *ends], ends, strict=False):
                values = np.asarray(data[start:stop]).reshape(stop - start, -1)
                spool.put(np.arange(start, stop), values)
                areas[start:stop] = summary.areas(values, sizes)
            layers = summary.in_strips(n, len(sizes), spool.of_blocks)
    attributes = {**realizations.attrs, "realizations": str(n)}
    result = as_dataset(grid, dict(zip(summary.names, layers.reshape(-1, *shape), strict=True)), attributes)
    for threshold, area in zip(summary.exceed, areas.T, strict=True):
        result[f"area_above_{threshold}"] = ("realization", area, {"units": unit})
        result.coords["realization"] = realizations["realization"].values
    return result


def _of_table(realizations: Any, columns: list[str], summary: Summary) -> GeoDataFrame:
    values, table = realizations[columns].to_numpy(float).T, realizations.drop(columns=columns)
    layers = summary.in_strips(len(columns), len(table), lambda blocks: values[:, blocks])
    result = with_columns(table, summary.names, layers.T)
    result.attrs.update(realizations.attrs)
    if summary.exceed and (measured := polygon_sizes(table)):
        for threshold, area in zip(summary.exceed, summary.areas(values, measured[0]).T, strict=True):
            result.attrs[f"area_above_{threshold}"] = area.tolist()
    return result
