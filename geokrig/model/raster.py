"""A raster that a model refers to: a mean, a standard deviation or a drift. Constant over each pixel."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from .crs import as_crs, reproject, wrap_longitude

_MOST_PIXELS_HELD = 16_000_000


@contextmanager
def open_raster(path: str) -> Iterator[Any]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    if not os.path.exists(path):
        raise GeokrigError(f"The raster {path} does not exist. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path)
        with dataset:
            if dataset.count == 0 or dataset.transform.is_identity or dataset.transform.is_degenerate:
                raise GeokrigError(f"{path} has no georeferenced band. Save it as a georeferenced GeoTIFF.")
            yield dataset
    except RasterioError as error:
        raise GeokrigError(f"{path} cannot be read as a raster ({error}). Save it as a GeoTIFF.") from None


@dataclass(frozen=True)
class Raster:
    """The first band of a raster file, read when it is needed. Nodata is NaN."""

    path: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.path.abspath(self.path))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Raster, (self.path,)

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @cached_property
    def _header(self) -> tuple[tuple[int, int], tuple[float, ...], Any]:
        with open_raster(self.path) as dataset:
            crs = as_crs(dataset.crs.to_wkt()) if dataset.crs else None
            return dataset.shape, tuple(dataset.transform)[:6], crs

    @property
    def shape(self) -> tuple[int, int]:
        return self._header[0]

    @property
    def transform(self) -> tuple[float, ...]:
        """(a, b, c, d, e, f), with x = a column + b row + c and y = d column + e row + f."""
        return self._header[1]

    @property
    def crs(self) -> Any:
        return self._header[2]

    def pixel_coordinates(self, x: Array, y: Array, crs: Any) -> Array:
        """Fractional (column, row) of places given in `crs`."""
        a, b, c, d, e, f = self.transform
        x, y = reproject(x, y, crs, self.crs)
        if self.crs is not None and self.crs.is_geographic:
            x = wrap_longitude(x, c + (a * self.shape[1] + b * self.shape[0]) / 2)
        return np.stack([e * (x - c) - b * (y - f), a * (y - f) - d * (x - c)]) / (a * e - b * d)

    def sample(self, x: Array, y: Array, crs: Any) -> Array:
        """The value of the pixel that holds each place. The raster's outer edge counts as inside."""
        with np.errstate(invalid="ignore"):
            column, row = self.pixel_coordinates(x, y, crs)
        height, width = self.shape
        slack = 1e-9
        inside = (np.abs(column - width / 2) <= width / 2 + slack) & (
            np.abs(row - height / 2) <= height / 2 + slack
        )
        values = np.full(np.shape(x), np.nan)
        if inside.any():
            rows = np.minimum((row[inside] + slack).astype(int), height - 1)
            columns = np.minimum((column[inside] + slack).astype(int), width - 1)
            values[inside] = self._pixels(rows, columns)
        return values

    def _pixels(self, rows: Array, columns: Array) -> Array:
        if self.shape[0] * self.shape[1] <= _MOST_PIXELS_HELD:
            return self._whole[rows, columns]
        top, left, bottom, right = rows.min(), columns.min(), rows.max() + 1, columns.max() + 1
        if (bottom - top) * (right - left) <= _MOST_PIXELS_HELD:
            return self.read(top, bottom, left, right)[rows - top, columns - left]
        first = rows < (top + bottom) / 2 if bottom - top > right - left else columns < (left + right) / 2
        values = np.empty(len(rows))
        for half in (first, ~first):
            values[half] = self._pixels(rows[half], columns[half])
        return values

    @cached_property
    def _whole(self) -> Array:
        return self.read(0, self.shape[0], 0, self.shape[1])

    def has_value(self, rows: slice, columns: slice) -> Array:
        return np.isfinite(self.read(rows.start, rows.stop, columns.start, columns.stop))

    def read(self, top: int, bottom: int, left: int, right: int) -> Array:
        # Opened for each read, because a GDAL dataset must not be shared between threads.
        with open_raster(self.path) as dataset:
            stored = dataset.read(1, window=((top, bottom), (left, right)), masked=True)
            values = stored.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]
        return np.where(np.isfinite(values), values, np.nan)
