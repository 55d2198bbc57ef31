"""Writing GeoTIFFs: tiled, compressed, float32, NaN for nodata, each band named after its layer."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError, warn
from ..targets.dataset import grid_of, layer_unit, unit_in
from ..targets.grid import GridSpec
from ..targets.windows import Window
from .atomic import flushing, replacing, scratch_beside
from .reading.selection import label_of
from .stored_crs import places_alike, write_sidecar

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

WriteBands = Callable[[int, int, int, Array], None]
"""Takes the first band (from 0), the top row, the left column, and values (bands, rows, columns)."""

_FOR_NETCDF = ("Conventions", "title", "history")
_BLOCK = 512  # cells a side, as in GDAL's Cloud Optimized files; they compress a sixth faster than 256
# A block that leaves GDAL's cache half-filled is stored again each time that it grows. Tiling's windows come
# in squares of 512 cells, a mebibyte a band, at most 32 levels deep. The spare room is for input rasters.
_SQUARE_BYTES, _DEEPEST_WINDOW, _SPARE_CACHE_BYTES = 2**20, 32, 32 * 2**20
_LONGEST_SIDE_WITHOUT_OVERVIEWS = 2048  # by judgement: about a screen, which is drawn quickly without them
_MOST_CELLS_WITHOUT_HOLES = 16_000_000  # by judgement: holes save space, but some readers refuse them
_STRIP_VALUES = 4_000_000  # by judgement: 32 MB of a lazy layer at a time


def write_geotiff(result: Dataset | DataArray, path: FilePath, *, cog: bool = False) -> None:
    """Write each layer as a float32 band. An existing file is replaced only by a finished one.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A map or realizations that geokrig made on a grid. It may be sliced or lazy. Along any other
        dimension, such as time, each map gets a band that ends in its label.
    path : path
        Each band is named after its layer, and empty cells are NaN.
    cog : bool, default False
        Write a Cloud Optimized GeoTIFF.

    Examples
    --------
    >>> gk.write_geotiff(gk.krige("data/meuse.csv", "zinc", crs=28992, cell_size="200m"), "zinc.tif")
    """
    import xarray

    if isinstance(result, xarray.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not hasattr(result, "data_vars"):
        raise GeokrigError(
            "A GeoTIFF holds a grid, and this result is a table. Save it with its to_file method."
        )
    grid = grid_of(result)
    mapped = [layer for layer in result.data_vars.values() if "x" in layer.dims]
    layers = [each for layer in mapped for each in _unstacked(layer)]
    units = [
        each.attrs.get("units") or layer_unit(str(each.name), unit_in(each) or unit_in(result))
        for each in layers
        for _ in range(math.prod(each.shape[:-2]))
    ]
    tags = {
        **result.attrs,
        **{name: result[name].item() for name in ("unit", "model") if _is_scalar(result, name)},
    }
    names = band_names([name for layer in layers for name in flat_names(layer)], grid)
    with geotiff_writer(path, grid, names, tags, cog=cog, units=units) as write:
        band = 0
        for layer in layers:
            # A lazy layer is read a batch of realizations, or else a strip of rows, at a time.
            batch = layer.chunksizes.get("realization", (0,))[0]
            for start in range(0, len(layer), batch or len(layer)):
                part = layer[start : start + batch] if batch else layer
                count = math.prod(part.shape[:-2])
                step = (
                    grid.shape[0] if batch else 512 * max(1, _STRIP_VALUES // (count * grid.shape[1] * 512))
                )
                for top in range(0, grid.shape[0], step):
                    strip = part.isel(y=slice(top, top + step)).values
                    write(band, top, 0, strip.reshape(count, *strip.shape[-2:]))
                band += count


def _is_scalar(result: Dataset, name: str) -> bool:
    return name in result.coords and not result[name].ndim


def _unstacked(layer: DataArray) -> Iterator[DataArray]:
    """A layer of ([realizations,] [levels,] rows, columns) for each label along any other dimension."""
    known = [name for name in ("realization", "z", "y", "x") if name in layer.dims]
    others = [name for name in layer.dims if name not in known]
    for place in np.ndindex(*(layer.sizes[name] for name in others)):
        labels = [label_of(layer[name].values[at]) for name, at in zip(others, place, strict=True)]
        one = layer.isel(dict(zip(others, place, strict=True))).transpose(*known)
        yield one.rename("_".join([str(layer.name), *labels]))


def write_windows(
    path: FilePath,
    grid: GridSpec,
    layers: Sequence[str],
    windows: Iterable[tuple[Window, Array]],
    tags: Mapping[str, object],
    cog: bool = False,
) -> None:
    """Write windows of (layers, [levels,] rows, columns) as they come, so that memory holds only a few."""
    bands = band_names(layers, grid)
    with geotiff_writer(
        path, grid, bands, tags, min(len(bands), _DEEPEST_WINDOW * len(layers)), cog
    ) as write:
        for (*levels, rows, columns), values in windows:
            if grid.levels is None:
                write(0, rows.start, columns.start, values)
            else:
                for layer, stack in enumerate(values):
                    write(layer * grid.levels[2] + levels[0].start, rows.start, columns.start, stack)


def flat_names(layer: DataArray) -> list[str]:
    """The layer's name, or a name for each of its realizations."""
    if "realization" not in layer.dims:
        return [str(layer.name)]
    stem = "realization" if layer.name == "value" else layer.name
    return [f"{stem}_{number}" for number in layer["realization"].values]


def band_names(layers: Sequence[str], grid: GridSpec) -> list[str]:
    """In three dimensions each layer has a band for each level, named after the level's centre."""
    if grid.levels is None:
        return list(layers)
    bottom, height, count = grid.levels
    return [f"{layer}_z{bottom + height * (level + 0.5):.10g}" for layer in layers for level in range(count)]


@contextmanager
def geotiff_writer(
    path: FilePath,
    grid: GridSpec,
    bands: Sequence[str],
    tags: Mapping[str, object],
    unfinished: int = 0,
    cog: bool = False,
    units: Sequence[str] = (),
) -> Iterator[WriteBands]:
    """`unfinished` is the most bands that have half-filled blocks at one time.

    The bands' `units` follow by default from the tag "unit".
    """
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError

    limits.require_at_most(len(bands), limits.REALIZATIONS, "bands", "Write a .nc file, or ask for fewer.")
    filled: set[tuple[int, int, int]] = set()
    cache = _SPARE_CACHE_BYTES + 2 * unfinished * _SQUARE_BYTES
    kept_tags = {name: str(tag) for name, tag in tags.items() if name not in _FOR_NETCDF}
    longest = max(grid.shape)
    overviews = int(math.log2(2 * longest / _BLOCK)) if longest > _LONGEST_SIDE_WITHOUT_OVERVIEWS else 0
    with replacing(path) as temporary, rasterio.Env(GDAL_CACHEMAX=cache), ExitStack() as stack:
        # GDAL makes a Cloud Optimized GeoTIFF only as a copy.
        first = stack.enter_context(scratch_beside(path)) if cog else temporary
        try:
            with flushing(temporary), rasterio.open(first, "w", **_profile(grid, len(bands))) as dataset:
                dataset.descriptions = tuple(bands)
                dataset.update_tags(**kept_tags)
                for band, unit in enumerate(
                    units or [layer_unit(name, kept_tags.get("unit", "")) for name in bands], 1
                ):
                    if unit:
                        dataset.set_band_unit(band, unit)

                def write(band: int, top: int, left: int, values: Array) -> None:
                    with np.errstate(over="ignore"):
                        single = values.astype(np.float32, copy=False)
                    window = ((top, top + single.shape[1]), (left, left + single.shape[2]))
                    dataset.write(single, list(range(band + 1, band + len(single) + 1)), window=window)
                    filled.update(_blocks_with_values(single, band + 1, top, left))

                yield write
                if factors := [2 << level for level in range(overviews)]:
                    with rasterio.Env(
                        GDAL_NUM_THREADS="ALL_CPUS", ZLEVEL_OVERVIEW=1, GDAL_TIFF_OVR_BLOCKSIZE=_BLOCK
                    ):
                        dataset.build_overviews(factors, rasterio.enums.Resampling.average)
            whole = _is_whole(first, filled, overviews)
            if whole and cog:
                whole = _is_whole(temporary, filled, _copy_as_cog(first, temporary))
        except (RasterioError, CPLE_BaseError):
            whole = False
        if not whole:
            raise GeokrigError(
                f"{os.fspath(path)} could not be written; the disk may be full. Free some space and try "
                "again."
            )
        with rasterio.open(temporary, GEOREF_SOURCES="INTERNAL") as dataset:
            stored = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
        if grid.crs is not None and not places_alike(grid.crs, stored, grid.bounds):
            write_sidecar(temporary, grid.crs)
            warn(
                f"A GeoTIFF cannot hold this CRS, so it is in {os.fspath(path)}.aux.xml. Keep the two files "
                "together, or write a .nc."
            )


def _copy_as_cog(source: Path, target: Path) -> int:
    """Returns the number of overviews."""
    import rasterio
    import rasterio.shutil

    options = {"compress": "deflate", "predictor": "yes", "bigtiff": "if_safer", "resampling": "average"}
    rasterio.shutil.copy(source, target, driver="COG", blocksize=_BLOCK, num_threads="all_cpus", **options)
    with rasterio.open(target) as dataset:
        return len(dataset.overviews(1))


def _profile(grid: GridSpec, count: int) -> dict[str, Any]:
    from rasterio import Affine

    block = min(_BLOCK, 16 * -(-max(grid.shape) // 16))
    return {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": count,
        "dtype": "float32",
        "nodata": math.nan,
        "crs": None if grid.crs is None else grid.crs.to_wkt(),
        "transform": Affine(*grid.transform),
        "tiled": True,
        "blockxsize": block,
        "blockysize": block,
        "interleave": "band",
        "photometric": "minisblack",
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
        "num_threads": "all_cpus",
        "bigtiff": "if_safer",
        "sparse_ok": math.prod(grid.shape) > _MOST_CELLS_WITHOUT_HOLES,
    }


def _blocks_with_values(values: Array, band: int, top: int, left: int) -> Iterator[tuple[int, int, int]]:
    for row in range(top // _BLOCK, (top + values.shape[1] - 1) // _BLOCK + 1):
        for column in range(left // _BLOCK, (left + values.shape[2] - 1) // _BLOCK + 1):
            y, x = row * _BLOCK - top, column * _BLOCK - left
            block = values[:, max(y, 0) : y + _BLOCK, max(x, 0) : x + _BLOCK]
            for index, each in enumerate(block):
                if not (np.isnan(each[0, 0]) and np.isnan(each).all()):
                    yield band + index, row, column


def _is_whole(path: Path, filled: set[tuple[int, int, int]], overviews: int) -> bool:
    """GDAL writes its last blocks while closing the file, and only logs a failure then."""
    import rasterio

    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        if len(dataset.overviews(1)) != overviews or None in dataset.descriptions:
            return False
        for band, row, column in filled:
            for level in range(overviews + 1):
                place, overview = f"{column >> level}_{row >> level}", level - 1 if level else None
                extent = [
                    dataset.get_tag_item(f"BLOCK_{item}_{place}", "TIFF", band, overview)
                    for item in ("OFFSET", "SIZE")
                ]
                # Averaging may leave nothing of a lone cell, so an overview's block may rightly be absent.
                if (None in extent and not level) or (None not in extent and sum(map(int, extent)) > size):
                    return False
    return True
