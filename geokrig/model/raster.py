"""A raster file or a NetCDF variable that a model refers to."""

from __future__ import annotations

import math
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError, first_few, note
from .crs import as_crs, wgs84
from .data_array import HeldRaster, held, map_axes
from .files import file_and_parts, stored_path
from .gridded import Gridded, Header, Pixels

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio import DatasetReader

_NETCDF = (".nc", ".nc4")
_SINGLE_HOLDS = ("int8", "uint8", "int16", "uint16", "float32")
_QUIETLY = threading.Lock()  # the filters of warnings are shared, so one thread would undo another's
_SETTINGS = {
    # Nodata, scale and CRS may be in files beside the raster, whatever the caller has told GDAL.
    "GDAL_PAM_ENABLED": "YES",
    "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE",
    # Each tile has a core already. And in a process that a user forks, GDAL's pool would wait for ever.
    "GDAL_NUM_THREADS": "1",
    "VRT_NUM_THREADS": "1",
}
# How a netCDF axis shows that it is longitude: by its name, or by an attribute, in CF's or GMT's words.
_LONGITUDE_TAG = re.compile(r"lon(gitude)?#.*|.*#(units=degrees?_?e(ast)?|(standard|long)_name=longitude.*)")


@contextmanager
def open_raster(path: str, variable: str | None = None) -> Iterator[DatasetReader]:
    """The file, or its variable of that name if it holds several."""
    import rasterio
    from rasterio.errors import RasterioError

    if not os.path.exists(path):
        raise GeokrigError(f"The raster {path} does not exist. Check the path.")
    try:
        with rasterio.Env(**_SETTINGS):
            dataset = _opened(path)
            if dataset.count == 0 and (inner := dataset.subdatasets):
                dataset.close()
                dataset = _opened(_subdataset(path, inner, variable))
            with dataset:
                if dataset.count == 0 or dataset.transform.is_identity or dataset.transform.is_degenerate:
                    raise GeokrigError(
                        f"{path} has no georeferenced band. Save it as a georeferenced GeoTIFF."
                    )
                yield dataset
    except RasterioError as error:
        raise GeokrigError(f"{path} cannot be read as a raster ({error}). Save it as a GeoTIFF.") from None


def _opened(name: str) -> DatasetReader:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    with _QUIETLY, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(name)


def _subdataset(path: str, inner: list[str], variable: str | None) -> str:
    names = {re.split("[:/]", name)[-1]: name for name in inner}
    chosen = [name for name in names if name == variable] or [
        name for name in names if variable is None or name.casefold() == variable.casefold()
    ]
    if len(chosen) != 1:
        problem = "has several variables" if variable is None else f"has no variable {variable!r}"
        raise GeokrigError(
            f"{path} {problem}. Name one of {first_few(names, 20)}, as in "
            f"{os.path.basename(path)}:{next(iter(names))}."
        )
    return names[chosen[0]]


def _crs_of(dataset: DatasetReader) -> CRS | None:
    if dataset.crs:
        return as_crs(dataset.crs.to_wkt())
    named = any(_LONGITUDE_TAG.fullmatch(f"{key}={text}".lower()) for key, text in dataset.tags().items())
    # A projected grid may carry longitudes too, beside its axes.
    return wgs84() if named and np.abs(dataset.bounds).max() < 540 else None


@dataclass(frozen=True, repr=False)
class Raster(Gridded):
    """A band of a raster file, read when it is needed.

    `variable` names a NetCDF variable or a band, and `band` counts from 1. With neither it is the first.
    """

    path: str
    variable: str | None = None
    band: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", os.path.abspath(os.path.expanduser(self.path)))

    def __reduce__(self) -> tuple[type, tuple[str, str | None, int | None]]:
        return Raster, (self.path, self.variable, self.band)

    def __repr__(self) -> str:
        return repr(self.path + self._part)

    @property
    def name(self) -> str:
        return os.path.basename(self.path) + self._part

    @property
    def _part(self) -> str:
        return "".join(f":{each}" for each in (self.variable, self.band) if each is not None)

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        entry = {"raster": stored_path(self.path, folder), "variable": self.variable, "band": self.band}
        return {key: item for key, item in entry.items() if item is not None}

    @cached_property
    def _rearranged(self) -> HeldRaster | None:
        """A NetCDF variable whose last axes are not y and x, as R writes them. GDAL would mirror it."""
        if not self.path.lower().endswith(_NETCDF):
            return None
        import xarray

        with ExitStack() as stack:
            try:
                file = stack.enter_context(xarray.open_dataset(self.path, decode_cf=False))
                maps = [name for name, each in file.data_vars.items() if each.ndim >= 2]
                (name,) = [
                    n for n in maps if not self.variable or str(n).casefold() == self.variable.casefold()
                ]
                x, y, _ = map_axes(file[name], self.name)
            except (OSError, ValueError):
                return None  # GDAL reads it, or says why it cannot
            if file[name].dims[-2:] == (y, x):
                return None
            array = xarray.decode_cf(file, decode_times=False, decode_coords="all")[name].transpose(..., y, x)
            band = self._among(list(range(math.prod(array.shape[:-2]))))
            return held(array[np.unravel_index(band, array.shape[:-2])].rename(self.name))

    @cached_property
    def _header(self) -> Header:
        if self._rearranged is not None:
            return Header(self._rearranged.pixels)
        with open_raster(self.path, self.variable) as dataset:
            pixels, index = Pixels(dataset.shape, dataset.transform[:6], _crs_of(dataset)), self._band - 1
            kind = "float32" if dataset.dtypes[index] in _SINGLE_HOLDS else "float64"
            return Header(
                pixels, dataset.scales[index], dataset.offsets[index], dataset.nodatavals[index], kind
            )

    @cached_property
    def _band(self) -> int:
        with open_raster(self.path, self.variable) as dataset:
            own = re.split("[:/]", dataset.name)[-1] if dataset.name != self.path else None
            names = [
                text or dataset.tags(band).get("NETCDF_VARNAME") or own or ""
                for band, text in enumerate(dataset.descriptions, 1)
            ]
        wanted, file = self.variable, os.path.basename(self.path)
        bands = [
            band for band, name in enumerate(names, 1) if not wanted or name.casefold() == wanted.casefold()
        ]
        if not bands:
            choices = dict.fromkeys(name or str(band) for band, name in enumerate(names, 1))
            raise GeokrigError(f"{file} has no band {wanted!r}. Name one of: {first_few(choices, 20)}.")
        return self._among(bands)

    def _among(self, bands: list[int]) -> int:
        if self.band is None and self.variable and len(bands) > 1:
            raise GeokrigError(
                f"{self.name} has {len(bands)} times or levels. Choose one, as in {self.name}:1."
            )
        if self.band is not None and not 1 <= self.band <= len(bands):
            raise GeokrigError(f"There is no {self.name}. Give a band from 1 to {len(bands)}.")
        return bands[(self.band or 1) - 1]

    def _read(self, top: int, bottom: int, left: int, right: int) -> Array:
        if self._rearranged is not None:
            return self._rearranged.values[top:bottom, left:right]
        # Opened for each read, because a GDAL dataset must not be shared between threads.
        band, window = self._band, ((top, bottom), (left, right))
        with open_raster(self.path, self.variable) as dataset:
            values = dataset.read(band, window=window, out_dtype=self._header.kind)
            missing = np.isinf(values)
            if [flag.name for flag in dataset.mask_flag_enums[band - 1]] != ["all_valid"]:
                missing |= dataset.read_masks(band, window=window) == 0
        values[missing] = np.nan
        return values

    def _declaring(self, number: str) -> str:
        nodata = self._header.nodata
        if nodata is not None and not np.isnan(nodata):
            return f"Set those pixels to the one that is, {nodata:.17g}."
        return (
            f"Declare it with `gdal_translate -a_nodata {number} IN OUT.tif`, or in a GeoTIFF with `rio "
            f"edit-info --nodata {number} FILE`."
        )


def as_raster(given: object) -> Gridded:
    """From a DataArray, or a path that may end in :variable, :band or both."""
    if isinstance(given, Gridded):
        return given
    if hasattr(given, "data_vars"):
        maps = [each for each in given.data_vars.values() if each.ndim >= 2]
        if len(maps) != 1:
            names = first_few((each.name for each in maps), 20)
            raise GeokrigError(f"The Dataset holds {len(maps)} maps ({names}). Give one, as dataset[name].")
        given = maps[0]
    if hasattr(given, "dims"):
        return held(given)  # type: ignore[arg-type]
    if not isinstance(given, str | os.PathLike):
        raise GeokrigError(
            f"Expected the path of a raster, not a {type(given).__name__}. Give a path, or a DataArray with "
            "coordinates."
        )
    path, parts = file_and_parts(given)
    band = int(parts.pop()) if parts and parts[-1].isdecimal() else None
    return Raster(path, ":".join(parts) or None, band)


def as_template(given: object) -> Gridded:
    """A grid to copy. Of several maps on one grid, as a result holds them, the first serves."""
    if hasattr(given, "data_vars"):
        name = _first_on_one_grid(given)
        return as_raster(given if name is None else given[name])  # type: ignore[index]
    raster = as_raster(given)
    if isinstance(raster, Raster) and not raster.variable and raster.path.lower().endswith(_NETCDF):
        import xarray

        with suppress(OSError, ValueError), xarray.open_dataset(raster.path, decode_times=False) as file:
            return replace(raster, variable=_first_on_one_grid(file))
    return raster


def _first_on_one_grid(dataset: Any) -> str | None:
    maps = [each for each in dataset.data_vars.values() if each.ndim >= 2]
    if len(maps) < 2 or len({each.dims for each in maps}) > 1:
        return None
    note(f"`like` holds several maps on one grid, so the cells left empty are those of {maps[0].name}.")
    return str(maps[0].name)
