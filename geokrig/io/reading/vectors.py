"""Vector layers through GDAL, and DataFrames as tables."""

from __future__ import annotations

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, first_few, note, warn
from ...model.crs import as_crs
from .archives import unpacked
from .decoding import decode
from .files import chosen_layer, read_bytes, require_rows, require_size
from .formats import first_bytes, require_supported
from .parquet import PARQUET, read_parquet
from .table import Table, unique_names

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series
    from pyproj import CRS

_USUAL_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb", ".zip", ".parquet")


def read_vector(
    path: Path, layer: str | int | None, shape: str, encoding: str | None = None, most_rows: int | None = None
) -> Any:
    """A GeoDataFrame, or a DataFrame if the layer has no geometry. `shape` is "Point" or "Polygon"."""
    with unpacked(path, None if layer is None else str(layer)) as (file, title):
        if re.match(PARQUET, first_bytes(file)):
            return read_parquet(file, most_rows)
        return _through_gdal(file, title, shape, encoding, most_rows)


def _through_gdal(
    path: Path, layer: str | None, shape: str, encoding: str | None, most_rows: int | None
) -> Any:
    import pyogrio

    recoded, suffix = None, path.suffix.lower()
    if suffix == ".shp":
        encoding = encoding or _undeclared_encoding(path)
    elif suffix in (".geojson", ".json"):
        recoded, encoding = _as_utf8(path, encoding), None
    else:
        encoding = None  # the other formats fix their own
    with _explained(path), _plainly_named(path.absolute()) as linked:
        source = recoded or linked
        layers = {str(title): kind or "" for title, kind in pyogrio.list_layers(source)}
        chosen: str | int = 0  # bytes get a new layer name each time that they are opened
        if layer is None:
            title = _only_layer(path.name, layers, shape)
            chosen = 0 if recoded else title
        elif not recoded:
            chosen = chosen_layer(path.name, layer, list(layers))
        if most_rows is not None and path.stat().st_size > 10 * most_rows:
            require_rows(path.name, pyogrio.read_info(source, layer=chosen)["features"], most_rows)
        # A Shapefile's integers of 19 digits are otherwise read as floats.
        options = {"ADJUST_TYPE": "YES"} if suffix in (".shp", ".dbf") else {}
        return _with_integers(source, layer=chosen, encoding=encoding, **options)


def _with_integers(source: Path | bytes, **options: Any) -> Any:
    """The layer. pyogrio turns integers and booleans into floats where one is NULL, which is undone."""
    import pyogrio

    frame = pyogrio.read_dataframe(source, fid_as_index=True, on_invalid="fix", **options)
    gapped = [name for name, column in frame.items() if column.dtype.kind == "f" and column.hasnans]
    info = pyogrio.read_info(source, **options) if gapped else {"fields": [], "dtypes": []}
    for name, dtype in zip(info["fields"], info["dtypes"], strict=True):
        if name in gapped and dtype.startswith(("int", "bool")):
            rounded = (frame[name].abs() >= 2**53).to_numpy()
            cells = frame[name].mask(rounded).astype("boolean" if dtype == "bool" else dtype.title()).array
            if rounded.any():
                features = {"fids": frame.index[rounded], "columns": [name], "read_geometry": False}
                cells[rounded] = pyogrio.read_dataframe(source, **features, **options)[name].to_numpy()
            frame[name] = cells
    return frame.reset_index(drop=True)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """pyogrio parses a POSIX path as a URI, and cuts it at ! or ;. Links to its files get round that."""
    if os.name == "nt" or not set(str(path)) & set("!;"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.stem == path.stem:
                Path(folder, "layer" + file.suffix).symlink_to(file)
        yield Path(folder, "layer" + path.suffix)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except (GeokrigError, MemoryError):
        raise
    except UnicodeError:
        raise GeokrigError(f"The text in {path.name} cannot be decoded. Give `encoding`.") from None
    except Exception as error:  # GDAL, GEOS, PROJ and pandas each have errors of their own
        cause = str(error).split("; It might help")[0].split("Set SHAPE_RESTORE")[0].strip()
        require_supported(path)
        if "not recognized as" in cause and path.suffix.lower() == ".json":
            raise GeokrigError(
                f"{path.name} holds neither GeoJSON nor a list of records. Remove any text round the JSON."
            ) from None
        if "not recognized as" in cause and path.suffix.lower() not in _USUAL_SUFFIXES:
            raise GeokrigError(
                f"{path.name} is in no format that geokrig reads. Save it as a GeoPackage, or points as CSV."
            ) from None
        raise GeokrigError(
            f"{path.name} cannot be read as a vector layer ({cause}). It may be damaged or lack a part: save "
            "it again, as a GeoPackage."
        ) from None
    from_gdal = [str(item.message) for item in caught if item.category is RuntimeWarning]
    for message in list(dict.fromkeys(from_gdal))[:3]:
        warn(f"{path.name}: {message}")


def _only_layer(name: str, layers: dict[str, str], shape: str) -> str:
    spatial = [title for title, kind in layers.items() if kind]
    fitting = [title for title in spatial if shape in layers[title]] or spatial or list(layers)
    if not fitting:
        raise GeokrigError(f"{name} has no vector layer. Give a file of {shape.lower()}s.")
    if len(fitting) > 1:
        raise GeokrigError(
            f"{name} has several layers. Give `layer` one of: {first_few(fitting, 40)}. For a target or a "
            f'mask, write "{name}|layername={fitting[0]}".'
        )
    if len(layers) > 1:
        note(f"The {shape.lower()}s are read from the layer {fitting[0]} of {name}.")
    return fitting[0]


def _as_utf8(path: Path, encoding: str | None) -> bytes | None:
    """The file as UTF-8, or None if it already is. GDAL reads GeoJSON in no other encoding."""
    content = read_bytes(path)
    decoded = decode(content, path.name, encoding)
    if decoded.guess:
        warn(f"{path.name} is read as {decoded.guess} text. If names look garbled, give `encoding`.")
    recoded = decoded.text.encode("utf-8", "replace")
    return None if content.endswith(recoded) else recoded


def _undeclared_encoding(path: Path) -> str | None:
    """A guess for a Shapefile with no .cpg, which GDAL would take for ISO-8859-1."""
    beside = map(path.with_suffix, (".dbf", ".DBF", ".cpg", ".CPG"))
    found = {file.suffix.lower(): file for file in beside if file.is_file()}
    if ".dbf" not in found:
        return None
    require_size(found[".dbf"], found[".dbf"].stat().st_size)
    content = read_bytes(found[".dbf"], 1 << 22)
    # Byte 29 names a code page; 0 is none, and 87 is whichever the writer's Windows had.
    if ".cpg" in found or content[29:30] not in (b"\x00", b"\x57"):
        return None
    start = int.from_bytes(content[8:10], "little")
    names = [content[at : at + 11].split(b"\0")[0] for at in range(32, start - 31, 32)]
    length = max(int.from_bytes(content[10:12], "little"), 1)
    records = content[start : len(content) - (len(content) - start) % length]
    words = b"\n".join([b",".join(names), *records.split()])
    if words.isascii():
        return None
    guess = decode(words, path.name).guess or "UTF-8"
    note(f"{path.name} does not name its encoding, and is read as {guess}. `encoding` sets another.")
    return guess.split()[0]


def framed(shapes: Any) -> Any:
    """A shape, a list of them or a GeoSeries as a GeoDataFrame. Anything else stays as it is."""
    import geopandas
    import shapely

    if isinstance(shapes, shapely.Geometry):
        shapes = [shapes]
    if isinstance(shapes, list | tuple | np.ndarray) and shapely.is_valid_input(shapes).all():
        shapes = geopandas.GeoSeries(list(shapes))
    if isinstance(shapes, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=shapes.rename("geometry"))
    return shapes


def declared_crs(frame: GeoDataFrame) -> CRS | None:
    """A GeoPackage records the lack of a CRS as an "Undefined" one."""
    crs = frame.crs
    return None if crs is None or crs.name.lower().startswith("undefined") else as_crs(crs)


def geometry_name(frame: Any) -> Any:
    """The active geometry column, if the frame has one."""
    name = frame.active_geometry_name if hasattr(type(frame), "active_geometry_name") else None
    return name if name is not None and name in frame.columns else None


def frame_table(frame: Any, name: str) -> Table:
    active = geometry_name(frame)
    labelled = zip(unique_names(frame.columns), frame.items(), strict=True)
    columns = {label: _cells(series) for label, (key, series) in labelled if active is None or key != active}
    table = Table(name, columns, np.arange(1, len(frame) + 1), frame=frame)
    table.headed = list(frame.columns) != list(range(frame.shape[1]))
    if active is not None:
        table.geometry, table.crs = np.asarray(frame.geometry.array), declared_crs(frame)
    return table


def _cells(series: Series) -> Array:
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan, copy=True)
    cells = series.astype(object).to_numpy(copy=True)
    cells[series.isna().to_numpy()] = None
    return cells
