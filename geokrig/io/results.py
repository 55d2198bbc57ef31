"""Writing a result in the format that its path's extension names."""

from __future__ import annotations

import io
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError, note, warn
from ..targets.dataset import grid_of, mesh_codes
from ..targets.grid import GridSpec, full_shape
from ..targets.windows import unmasked
from .atomic import destination, replacing, require_writable, scratch_beside
from .geopackage import MARK, layer_name, require_geopackage, write_layer
from .geotiff import flat_names, write_geotiff
from .stored_crs import in_wgs84, places_alike

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame
    from xarray import Dataset

GEOTIFF = (".tif", ".tiff")
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
_FOR_TABLES = (*_DRIVERS, ".csv")
_FOR_GRIDS = (*GEOTIFF, ".nc", *_FOR_TABLES)
# Peak memory, measured on 300,000 cells: for each number computed, then for each row and each number written.
_NUMBER_BYTES, _WRITTEN_BYTES = 24, {".csv": (60, 0), ".gpkg": (1600, 10), ".geojson": (1500, 80)}


def suffix_of(path: FilePath) -> str:
    return Path(path).suffix.lower()


def require_format(path: FilePath, suffixes: tuple[str, ...], what: str) -> None:
    """A check before long work."""
    if suffix_of(path) not in suffixes:
        raise GeokrigError(
            f"{what} cannot be written to {os.fspath(path)}. End the name with one of: {', '.join(suffixes)}."
        )
    (require_geopackage if suffix_of(path) == ".gpkg" else require_writable)(path)
    if suffix_of(path) == ".nc" and not str(destination(path)).isascii():
        _require_netcdf_folder(path)


def _require_netcdf_folder(path: FilePath) -> None:
    """On Windows, NetCDF may misread a folder's name that is not ASCII (netcdf4-python issue 1482)."""
    import netCDF4

    with scratch_beside(path) as temporary:
        with suppress(OSError, UnicodeError):
            netCDF4.Dataset(temporary, "w").close()
        if not temporary.exists():
            raise GeokrigError(
                f"NetCDF cannot write in {temporary.parent}. Choose a folder whose path is all ASCII, or "
                "write a .tif."
            )


def require_result_format(path: FilePath, gridded: bool) -> None:
    require_format(path, *((_FOR_GRIDS, "A map") if gridded else (_FOR_TABLES, "Points and polygons")))


def require_space(path: FilePath, target: Any, layers: int, streamed: bool = False) -> None:
    """Refuse before the fit what is too large for the format or for memory. NetCDF may be `streamed`."""
    suffix, gridded = suffix_of(path), isinstance(target, GridSpec)
    rows = math.prod(full_shape(target)) if gridded else len(target)
    if suffix in GEOTIFF:
        bands = layers * rows // math.prod(target.shape)
        limits.require_at_most(bands, limits.REALIZATIONS, "bands", "Write a .nc file, or ask for fewer.")
        return
    remedy = "Write a GeoTIFF (.tif), or use larger cells." if gridded else "Ask for fewer."
    if suffix == ".nc":
        limits.require_memory(0 if streamed else 8 * layers * rows, f"A map of {rows:,} cells", remedy)
        return
    columns = layers + (len(full_shape(target)) + 1 if gridded else len(target.columns))
    if suffix != ".csv":
        most = limits.GEOPACKAGE_COLUMNS if suffix == ".gpkg" else limits.REALIZATIONS
        limits.require_at_most(columns, most, "columns", "Write a .csv, or ask for fewer.")
    if gridded:
        limits.require_at_most(rows, limits.TABLE_ROWS, "rows", remedy)
    (each_row, each_number), size = _WRITTEN_BYTES[suffix], _NUMBER_BYTES * rows * layers
    each_row += each_number * layers
    if gridded and size < limits.available_memory() < size + rows * each_row:  # masked cells are not written
        rows = round(rows * unmasked(target, *(slice(0, side) for side in target.shape)).mean())
    size += rows * each_row
    limits.require_memory(size, f"A table of {rows:,} rows and {columns:,} columns", remedy)


def write_result(result: Any, path: FilePath, cog: bool = False, unit: str | None = None) -> None:
    """A Dataset or a GeoDataFrame, to a path that `require_result_format` has passed.

    A table gets a column for `unit`.
    """
    gridded, suffix = hasattr(result, "data_vars"), suffix_of(path)
    if suffix in GEOTIFF:
        write_geotiff(result, path, cog=cog)
    elif suffix == ".nc":
        packed = {name: layer.encoding | {"zlib": True, "complevel": 1} for name, layer in result.items()}
        with replacing_netcdf(path) as temporary:
            result.to_netcdf(temporary, engine="netcdf4", encoding=packed)
    elif suffix == ".csv":
        write_csv(_with_unit(_cell_table(result) if gridded else _with_coordinates(result), unit), path)
    else:
        _write_vector(_with_unit(_cell_polygons(result) if gridded else result, unit), path)


def _with_unit(table: Any, unit: str | None) -> Any:
    taken = "unit" in {str(name).casefold() for name in table.columns}
    return table.assign(**{"result_unit" if taken else "unit": unit}) if unit else table


def write_csv(table: DataFrame, path: FilePath) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table = table.rename(columns=_inert)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    plain = all(str(name).isascii() for name in table)
    for name, column in table.items():
        if column.dtype.kind not in "fiubM":
            table[name] = column.astype(object).map(_inert)
            plain &= all(str(text).isascii() for text in column)
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, encoding="ascii" if plain else "utf-8-sig", lineterminator="\n")


def write_matrix(matrix: Array, path: FilePath) -> None:
    """A square matrix, whose rows and columns are numbered from 1 like the targets."""
    import pandas as pd

    numbers = range(1, len(matrix) + 1)
    write_csv(pd.DataFrame(np.asarray(matrix), numbers, numbers).rename_axis("target").reset_index(), path)


def _inert(text: object) -> object:
    if not isinstance(text, str) or re.fullmatch(r"[-+][\d.,]*(e[-+]?\d+)?", text):
        return text
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def _with_coordinates(frame: GeoDataFrame) -> DataFrame:
    """The attributes, and the geometry as columns unless they hold it already."""
    import pandas as pd
    import shapely

    geometries = np.asarray(frame.geometry.values)
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    if (shapely.get_dimensions(geometries) > 0).any():
        added: dict[str, Array] = {"wkt": shapely.to_wkt(geometries, rounding_precision=-1)}
    else:
        axes = {"x": shapely.get_x, "y": shapely.get_y, "z": shapely.get_z}
        numeric = [column.to_numpy(float) for _, column in table.items() if column.dtype.kind in "fi"]
        added = {}
        for name, coordinate in axes.items():
            values = coordinate(geometries)
            if not any((np.isnan(values) | (values == column)).all() for column in [np.nan, *numeric]):
                added[name] = values
    for name, values in added.items():
        table[f"geometry_{name}" if name in table.columns else name] = values
    return table


def _cell_table(dataset: Dataset) -> DataFrame:
    """One row for each cell that has a value, at its centre."""
    layers = {
        name: layer.isel(realization=index, drop=True, missing_dims="ignore")
        for layer in dataset.data_vars.values()
        for index, name in enumerate(flat_names(layer))
    }
    cells, codes = type(dataset)(layers), mesh_codes(dataset)
    cells = cells if codes is None else cells.assign_coords(mesh_code=codes)
    table = cells.to_dataframe().reset_index().dropna(subset=list(layers), how="all")
    if "xc" in table:
        table["x"], table["y"] = table["xc"], table["yc"]
    return table[[*(axis for axis in ("mesh_code", *"xyz") if axis in table), *layers]]


def _cell_polygons(dataset: Dataset) -> GeoDataFrame:
    import geopandas
    import shapely

    table, grid = _cell_table(dataset), grid_of(dataset)
    a, b, _, d, e, _ = grid.transform
    corners = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) / 2 @ np.array([[a, d], [b, e]])
    cells = shapely.polygons(table[["x", "y"]].to_numpy()[:, None] + corners)
    return geopandas.GeoDataFrame(table.reset_index(drop=True), geometry=cells, crs=grid.crs)


def _write_vector(frame: Any, path: FilePath) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError

    driver = _DRIVERS[suffix_of(path)]
    if frame.crs is not None and not _is_stored(frame, driver):
        try:
            frame = in_wgs84(frame)
            note(f"{path} cannot hold this CRS, so its geometries are in WGS 84.")
        except RuntimeError:  # PROJ's error for a local CRS
            warn(
                f"{path} cannot hold this CRS, which has no way to WGS 84. Assign it when you open the file."
            )
            frame = frame.set_crs(None, allow_override=True)
    try:
        if driver == "GPKG":
            columns = [str(column) for column in frame.columns if column != frame.geometry.name]
            write_layer(partial(_encoded, frame, driver), columns, path)
        else:
            with replacing(path) as temporary:
                temporary.write_bytes(_encoded(frame, driver, layer_name(path)))
    except (DataLayerError, DataSourceError) as error:
        raise GeokrigError(f"{os.fspath(path)} cannot hold these columns ({error}). Write a .csv.") from None


def _is_stored(frame: Any, driver: str) -> bool:
    """Whether the format keeps the CRS. GeoJSON keeps only a code, and a GeoPackage is given WKT 1."""
    import pyogrio

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non conformant file extension")
            stored = pyogrio.read_info(_encoded(frame.geometry.iloc[:1].to_frame(), driver, "trial"))["crs"]
    except RuntimeError:
        return False
    return places_alike(frame.crs, stored, frame.total_bounds)


def _encoded(frame: GeoDataFrame, driver: str, layer: str) -> bytes:
    """Built in memory: GDAL would not report every failed write, and pyogrio cuts a path at "!"."""
    import pyogrio

    version, options = {}, {}
    if driver == "GPKG":
        version = {"VERSION": "1.2"}  # which QGIS 3.22 opens without a warning
        # A GeoPackage reserves two column names, which the attributes may use.
        taken = {str(column).casefold() for column in frame.columns}
        for key, name in {"FID": "fid", "GEOMETRY_NAME": "geom"}.items():
            options[key] = name if name not in taken else f"geokrig_{name}"
        options["DESCRIPTION"] = MARK
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(frame, content, layer, driver, layer_options=options, dataset_options=version)
    return content.getvalue()


@contextmanager
def replacing_netcdf(path: FilePath) -> Iterator[Path]:
    with replacing(path) as temporary:
        try:
            yield temporary
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):  # the block may compute as it writes
                raise
            raise GeokrigError(
                f"{os.fspath(path)} could not be written ({error}); the disk may be full. Free some space."
            ) from None
