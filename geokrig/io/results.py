"""Writing a result in the format that its path's extension names."""

from __future__ import annotations

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..messages import GeokrigError
from ..targets.dataset import grid_of
from .atomic import replacing, require_writable
from .geotiff import realization_name, write_geotiff

GEOTIFF = (".tif", ".tiff")
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
_FOR_TABLES = (*_DRIVERS, ".csv")
_FOR_GRIDS = (*GEOTIFF, ".nc", *_FOR_TABLES)


def suffix_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower()


def require_format(path: str | os.PathLike[str], suffixes: tuple[str, ...], what: str) -> None:
    """A check before long work."""
    if suffix_of(path) not in suffixes:
        raise GeokrigError(
            f"{what} cannot be written to {os.fspath(path)}. End the name with one of: {', '.join(suffixes)}."
        )
    require_writable(path)


def require_result_format(path: str | os.PathLike[str], gridded: bool) -> None:
    require_format(path, *((_FOR_GRIDS, "A map") if gridded else (_FOR_TABLES, "Points and polygons")))


def write_result(result: Any, path: str | os.PathLike[str]) -> None:
    """A Dataset or a GeoDataFrame."""
    gridded, suffix = hasattr(result, "data_vars"), suffix_of(path)
    require_result_format(path, gridded)
    if suffix in GEOTIFF:
        write_geotiff(result, path)
    elif suffix == ".nc":
        _write_netcdf(result, path)
    elif suffix == ".csv":
        write_csv(_cell_table(result) if gridded else _with_coordinates(result), path)
    else:
        _write_vector(_cell_polygons(result) if gridded else result, path)


def write_csv(table: Any, path: str | os.PathLike[str]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table = table.rename(columns=_inert)
    texts = [column for column in table.columns if table[column].dtype.kind not in "fiubM"]
    for column in texts:
        table[column] = table[column].astype(object).map(_inert)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    plain = all(
        str(text).isascii() for column in [table.columns, *(table[name] for name in texts)] for text in column
    )
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, encoding="ascii" if plain else "utf-8-sig", lineterminator="\n")


def write_matrix(matrix: Any, path: str | os.PathLike[str]) -> None:
    """A square matrix, whose rows and columns are numbered from 1 like the targets."""
    import pandas as pd

    numbers = range(1, len(matrix) + 1)
    write_csv(pd.DataFrame(np.asarray(matrix), numbers, numbers).rename_axis("target").reset_index(), path)


def _inert(text: Any) -> Any:
    risky = (
        isinstance(text, str)
        and re.match(r"\s*[=+\-@]|[\t\r]", text)
        and not re.fullmatch(r"[-+][\d.,]*(e[-+]?\d+)?", text)
    )
    return f"'{text}" if risky else text


def _with_coordinates(frame: Any) -> Any:
    """The attributes, and the geometry as columns unless they hold it already."""
    import pandas as pd
    import shapely

    geometries, table = (
        np.asarray(frame.geometry.values),
        pd.DataFrame(frame.drop(columns=frame.geometry.name)),
    )
    if (shapely.get_dimensions(geometries) > 0).any():
        added = {"wkt": shapely.to_wkt(geometries, rounding_precision=-1)}
    else:
        axes = {
            "x": shapely.get_x(geometries),
            "y": shapely.get_y(geometries),
            "z": shapely.get_z(geometries),
        }
        numeric = [
            table[column].to_numpy(float) for column in table.columns if table[column].dtype.kind in "fi"
        ]
        added = {
            name: values
            for name, values in axes.items()
            if not any((np.isnan(values) | (values == column)).all() for column in [np.nan, *numeric])
        }
    for name, values in added.items():
        table[f"geometry_{name}" if name in table.columns else name] = values
    return table


def _cell_table(dataset: Any) -> Any:
    """One row for each cell that has a value, at its centre."""
    limits.require_at_most(
        np.prod([dataset.sizes.get(axis, 1) for axis in "xyz"]),
        limits.TABLE_ROWS,
        "rows",
        "Write a .tif, or use larger cells.",
    )
    layers = {}
    for name, layer in dataset.data_vars.items():
        numbers = layer["realization"].values if "realization" in layer.dims else []
        layers.update(
            {realization_name(name, number): layer.sel(realization=number, drop=True) for number in numbers}
            or {name: layer}
        )
    table = type(dataset)(layers).to_dataframe().reset_index().dropna(subset=list(layers), how="all")
    if "xc" in table:
        table["x"], table["y"] = table["xc"], table["yc"]
    return table[[*(axis for axis in "xyz" if axis in table), *layers]]


def _cell_polygons(dataset: Any) -> Any:
    import geopandas
    import shapely

    table, grid = _cell_table(dataset), grid_of(dataset)
    a, b, _, d, e, _ = grid.transform
    corners = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) / 2 @ np.array([[a, d], [b, e]])
    cells = shapely.polygons(table[["x", "y"]].to_numpy()[:, None] + corners)
    return geopandas.GeoDataFrame(table.reset_index(drop=True), geometry=cells, crs=grid.crs)


def _write_vector(frame: Any, path: str | os.PathLike[str]) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    driver, taken = _DRIVERS[suffix_of(path)], {str(column).casefold() for column in frame.columns}
    limits.require_at_most(
        len(taken),
        limits.GEOPACKAGE_COLUMNS if driver == "GPKG" else limits.REALIZATIONS,
        "columns",
        "Write a .csv instead.",
    )
    # A GeoPackage reserves two column names, which the attributes may use.
    reserved = {"FID": "fid", "GEOMETRY_NAME": "geom"} if driver == "GPKG" else {}
    options = {key: name if name not in taken else f"geokrig_{name}" for key, name in reserved.items()}
    layer = re.sub(r"^(gpkg|\W)", r"layer_\1", Path(path).stem)
    version = {"VERSION": "1.2"} if driver == "GPKG" else {}  # which QGIS 3.22 opens without a warning
    # Built in memory: GDAL would not report every failed write, and pyogrio cuts a path at "!".
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.write_dataframe(
                frame, content, layer, driver, layer_options=options, dataset_options=version
            )
        except (DataLayerError, DataSourceError) as error:
            raise GeokrigError(
                f"{os.fspath(path)} cannot hold these columns ({error}). Write a .csv."
            ) from None
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def _write_netcdf(dataset: Any, path: str | os.PathLike[str]) -> None:
    with replacing(path) as temporary:
        encoding = {
            name: {**layer.encoding, "zlib": True, "complevel": 1}
            for name, layer in dataset.data_vars.items()
        }
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:
            raise GeokrigError(
                f"{os.fspath(path)} could not be written ({error}); the disk may be full. Free some space."
            ) from None
