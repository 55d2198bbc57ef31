"""A raster that a model refers to: a mean, a standard deviation or a drift. Constant over each pixel."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError, warn
from .covariates import Columns, Covariate, Edges
from .crs import as_crs, full_turn, is_lonlat, reproject, wgs84, wrap_longitude
from .frame import Frame
from .nodata import HIGH_CODES, may_be_code

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio import DatasetReader

_MOST_PIXELS_HELD = 16_000_000  # 128 MB as doubles; by judgement, memory against reading again
_SURROUNDINGS = 256  # the pixels on each side that a likely code is compared with: one usual block
_SETTINGS = {
    # Nodata, scale and CRS may be in files beside the raster, whatever the caller has told GDAL.
    "GDAL_PAM_ENABLED": "YES",
    "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE",
    # A forked worker inherits GDAL's pool without its threads, and would wait for them for ever.
    "GDAL_NUM_THREADS": "1",
    "VRT_NUM_THREADS": "1",
}
# How a netCDF axis shows that it is longitude: by its name, or by an attribute, in CF's or GMT's words.
_LONGITUDE_TAG = re.compile(r"lon(gitude)?#.*|.*#(units=degrees?_?e(ast)?|(standard|long)_name=longitude.*)")


@contextmanager
def open_raster(path: str) -> Iterator[DatasetReader]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    if not os.path.exists(path):
        raise GeokrigError(f"The raster {path} does not exist. Check the path.")
    try:
        with rasterio.Env(**_SETTINGS):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = rasterio.open(path)
            with dataset:
                if dataset.count == 0 or dataset.transform.is_identity or dataset.transform.is_degenerate:
                    raise GeokrigError(
                        f"{path} has no georeferenced band. Save it as a georeferenced GeoTIFF."
                    )
                yield dataset
    except RasterioError as error:
        raise GeokrigError(f"{path} cannot be read as a raster ({error}). Save it as a GeoTIFF.") from None


def _crs_of(dataset: DatasetReader) -> CRS | None:
    if dataset.crs:
        return as_crs(dataset.crs.to_wkt())
    named = any(_LONGITUDE_TAG.fullmatch(f"{key}={text}".lower()) for key, text in dataset.tags().items())
    # A projected grid may carry longitudes too, beside its axes.
    return wgs84() if named and np.abs(dataset.bounds).max() < 540 else None


@dataclass(frozen=True)
class Pixels(Edges):
    """`transform` is (a, b, c, d, e, f), with x = a column + b row + c and y = d column + e row + f."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: CRS | None

    def pixel_coordinates(
        self, x: Array, y: Array, crs: CRS | None, home: CRS | None, centres: Array | None = None
    ) -> Array:
        """Fractional (column, row). A raster with no CRS is in the observations'."""
        a, b, c, d, e, f = self.transform
        crs, own = crs or home, self.crs or home
        x, y = reproject(x, y, crs, own)
        if is_lonlat(own):
            anchor = x if centres is None else reproject(centres[0], centres[1], crs, own)[0]
            middle = c + (a * self.shape[1] + b * self.shape[0]) / 2
            x = wrap_longitude(x, anchor, own) + (wrap_longitude(anchor, middle, own) - anchor)
        return np.stack([e * (x - c) - b * (y - f), a * (y - f) - d * (x - c)]) / (a * e - b * d)


@dataclass(frozen=True, repr=False)
class Raster(Covariate):
    """The first band of a raster file, read when it is needed. Nodata is NaN."""

    path: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.path.abspath(os.path.expanduser(self.path)))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Raster, (self.path,)

    def __repr__(self) -> str:
        return repr(self.path)

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @cached_property
    def _header(self) -> tuple[Pixels, float, float, float | None]:
        """The pixels, and the band's scale, offset and nodata."""
        with open_raster(self.path) as dataset:
            pixels = Pixels(dataset.shape, dataset.transform[:6], _crs_of(dataset))
            return pixels, dataset.scales[0], dataset.offsets[0], dataset.nodata

    @property
    def edges(self) -> Pixels:
        return self._header[0]

    @property
    def caveat(self) -> str:
        return "" if self.edges.crs else " A raster with no CRS is taken to be in the points'."

    def as_data(self, folder: FilePath | None) -> dict[str, str]:
        path = Path(self.path)
        if folder is not None:
            # Either path may run through a link. The one that climbs least survives a move best.
            with suppress(ValueError):  # another drive
                ways = (path, Path(os.path.realpath(path.parent), path.name))
                relative = [Path(os.path.relpath(way, os.path.realpath(folder))) for way in ways]
                path = min(relative, key=lambda way: way.parts.count(".."))
        return {"raster": path.as_posix()}

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns = None) -> Array:
        """The value of the pixel that holds each place. The raster's outer edge counts as inside."""
        pixels, scale, offset, _ = self._header
        frame.meet(pixels.crs)
        with np.errstate(invalid="ignore"):
            column, row = pixels.pixel_coordinates(x, y, crs, frame.crs)
        (height, width), own = pixels.shape, pixels.crs or frame.crs
        if is_lonlat(own) and (width + 0.01) * abs(pixels.transform[0]) > full_turn(own):
            column = np.clip(column, 0, width)  # a rounded pixel size leaves a crack at the seam
        slack = 1e-9
        inside = (column >= -slack) & (column <= width + slack) & (row >= -slack) & (row <= height + slack)
        values = np.full(np.shape(x), np.nan)
        if inside.any():
            rows = np.minimum((row[inside] + slack).astype(int), height - 1)
            across = np.minimum((column[inside] + slack).astype(int), width - 1)
            stored = self._pixels(rows, across)
            self._name_codes(stored, rows, across, refuse=True)
            values[inside] = stored * scale + offset
        return values

    def _pixels(self, rows: Array, columns: Array) -> Array:
        if math.prod(self.edges.shape) <= _MOST_PIXELS_HELD:
            return self._whole[rows, columns]
        top, left, bottom, right = rows.min(), columns.min(), rows.max() + 1, columns.max() + 1
        if (bottom - top) * (right - left) <= _MOST_PIXELS_HELD:
            return self._read(top, bottom, left, right)[rows - top, columns - left]
        first = rows < (top + bottom) / 2 if bottom - top > right - left else columns < (left + right) / 2
        values = np.empty(len(rows))
        for half in (first, ~first):
            values[half] = self._pixels(rows[half], columns[half])
        return values

    @cached_property
    def _whole(self) -> Array:
        height, width = self.edges.shape
        return self._read(0, height, 0, width)

    def has_value(self, rows: slice, columns: slice) -> Array:
        stored = self._read(rows.start, rows.stop, columns.start, columns.stop)
        row, column = np.broadcast_arrays(*np.ogrid[rows, columns])
        self._name_codes(stored, row, column, refuse=False)
        return np.isfinite(stored)

    def _read(self, top: int, bottom: int, left: int, right: int) -> Array:
        """The numbers as they are stored, before the scale and offset."""
        # Opened for each read, because a GDAL dataset must not be shared between threads.
        with open_raster(self.path) as dataset:
            stored = dataset.read(1, window=((top, bottom), (left, right)), masked=True)
        values = stored.astype(float).filled(np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def _accepted_codes(self) -> set[float]:
        _, scale, _, nodata = self._header
        # Packing puts the least and greatest real values at the limits of the integers.
        return {-32768, -32767, 32767, 65535} if scale != 1 and nodata is not None else set()

    def _name_codes(self, stored: Array, rows: Array, columns: Array, refuse: bool) -> None:
        """Speak of any usual code among these pixels that is over twice as far from 0 as those around it."""
        coded = may_be_code(stored)
        codes, first = np.unique(stored[coded], return_index=True)
        for code, *place in zip(codes.tolist(), rows[coded][first], columns[coded][first], strict=True):
            if code in self._accepted_codes:
                continue
            top, left = np.maximum(np.subtract(place, _SURROUNDINGS), 0)
            bottom, right = np.minimum(np.add(place, _SURROUNDINGS), self.edges.shape)
            around = self._read(top, bottom, left, right)
            others = around[np.isfinite(around) & ~may_be_code(around)]
            if abs(code) > 2 * (np.sign(code) * others).max(initial=0):
                if refuse and not np.isclose(code, HIGH_CODES).any():
                    raise GeokrigError(self._undeclared(code))
                warn(self._undeclared(code))
            self._accepted_codes.add(code)

    def _undeclared(self, code: float) -> str:
        number, nodata = repr(code).removesuffix(".0"), self._header[3]
        remedy = (
            f"Declare it with `gdal_translate -a_nodata {number} IN OUT.tif`, or in a GeoTIFF with `rio "
            f"edit-info --nodata {number} FILE`."
            if nodata is None or np.isnan(nodata)
            else f"Set those pixels to the one that is, {nodata:.17g}."
        )
        return (
            f"{self.name} holds {number}, which looks like a code for a missing value but is not declared as "
            f"its nodata. {remedy}"
        )
