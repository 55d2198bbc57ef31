"""From what a user gives, or a model file holds, to the source of a covariate."""

from __future__ import annotations

import base64
import difflib
import os
import unicodedata
import zlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError, first_few, warn
from ..model.columns import is_text, names_in
from ..model.covariates import Column, Columns, Covariate, TextColumn
from ..model.crs import as_crs
from ..model.data_array import HeldRaster
from ..model.distance import Distance
from ..model.files import file_and_parts
from ..model.gridded import Pixels
from ..model.layer import Layer
from ..model.nodata import USUAL_CODES
from ..model.observations import require_valid_degrees
from ..model.raster import Raster, as_raster
from ..model.zones import Zones
from .layers import VECTOR_SUFFIXES, Shapes, numbers_in, read_shapes
from .reading.headers import matching
from .reading.table import listed_rows
from .rupture import checked_rupture

if TYPE_CHECKING:
    from pyproj import CRS

_RASTER_SUFFIXES = (".tif", ".tiff", ".nc", ".nc4", ".vrt", ".asc", ".img", ".grd", ".sdat")
_SLIVER = 1e-3  # of the smaller polygon: a lesser overlap is taken for untidy digitising; by judgement
_MOST_EMBEDDED = 2**31  # bytes, once unpacked


def several(given: object) -> list[Any]:
    """The items of a repeatable option. An array, a table or a pair of coordinates is one item."""
    if given is None:
        return []
    single = isinstance(given, str | Mapping) or hasattr(given, "dims") or hasattr(given, "iloc")
    if single or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        return [given]
    items = list(given)
    return [items] if items and all(isinstance(item, int | float | np.number) for item in items) else items


def as_source(given: object, columns: Columns = None, crs: CRS | None = None) -> Covariate:
    """A raster, a NetCDF variable, a DataArray, a polygon layer's field or a column.

    `columns` and `crs` are the observations'. Without `columns`, a name that is no file is taken on trust.
    """
    if isinstance(given, Covariate):
        return given
    if hasattr(given, "iloc"):
        return _zones(read_shapes(given, crs, "Polygon"))
    if not isinstance(given, str | os.PathLike):
        return as_raster(given)
    if isinstance(given, str) and (column := _column(given, {} if columns is None else columns)) is not None:
        return column
    file = file_and_parts(given)[0]
    if file.lower().endswith(VECTOR_SUFFIXES) and not _holds_rasters(file):
        return _zones(read_shapes(given, crs, "Polygon"))
    if not isinstance(given, str) or _is_path(file):
        return as_raster(given)
    if columns is None:
        return Column(given)
    close = difflib.get_close_matches(given, names_in(columns), 1)
    remedy = (
        f"Did you mean {close[0]!r}?"
        if close
        else f"The columns are: {first_few(names_in(columns), 30) or 'none'}."
    )
    raise GeokrigError(f"{given!r} is neither a number, a raster file nor a column of the points. {remedy}")


def as_distance(given: object, crs: CRS | None = None) -> Distance:
    """To a file or a table of shapes, or to X,Y. `crs` is the observations'."""
    import shapely

    if isinstance(given, Distance):
        return given
    if (numbers := numbers_in(given)) is None:
        return Distance(read_shapes(given, crs).layer())
    if len(numbers) != 2 or not np.isfinite(numbers).all():
        raise GeokrigError(f"`distance_to` is {given!r}. Give a file, or X,Y in the points' coordinates.")
    require_valid_degrees(np.array(numbers[:1]), np.array(numbers[1:]), crs)
    return Distance(Layer(shapely.points([numbers]), crs, None, "{:.10g},{:.10g}".format(*numbers)))


def source_from_data(name: str, entry: object, folder: FilePath | None) -> Covariate:
    """The reverse of `as_data`. `name` is the entry's, for messages."""
    try:
        return _from_data(entry, folder)
    except GeokrigError:
        raise
    except Exception:  # NumPy, zlib and GEOS each have errors of their own
        raise GeokrigError(
            f'"{name}" is damaged, or names no source. Give one such as {{"raster": PATH}}, or write the '
            "model again with `geokrig fit`."
        ) from None


def _from_data(entry: Any, folder: FilePath | None) -> Covariate:
    if isinstance(entry, str):
        path = _found(entry, folder)
        return (
            Raster(path)
            if os.path.isfile(path) or entry.lower().endswith(_RASTER_SUFFIXES)
            else Column(entry)
        )
    if "raster" in entry:
        _only(entry, "raster", "variable", "band")
        variable, band = entry.get("variable"), entry.get("band")
        return Raster(
            _found(entry["raster"], folder), variable and str(variable), None if band is None else int(band)
        )
    if "column" in entry:
        _only(entry, "column", "text")
        return (TextColumn if entry.get("text") else Column)(entry["column"])
    if "array" in entry:
        kind = np.dtype({"float32": "<f4", "float64": "<f8"}[entry["type"]])
        values = np.frombuffer(_unpacked(entry["array"]), kind).reshape(entry["shape"])
        (rows, columns), transform = values.shape, np.array(entry["transform"], float).reshape(6).tolist()
        return HeldRaster(
            str(entry["name"]), Pixels((rows, columns), tuple(transform), as_crs(entry["crs"])), values
        )
    if "rupture" in entry:
        return checked_rupture(entry["rupture"], str(entry.get("name", "")))
    if "distance_to" in entry:
        inner = entry["distance_to"]
        return Distance(_held_layer(inner) if "shapes" in inner else _filed(inner, folder, "Shape").layer())
    if "shapes" not in entry:
        return _zones(_filed(entry, folder, "Polygon"), entry["field"])
    layer, cells = _held_layer(entry), entry["values"]
    kind_of = str if isinstance(cells[0], str) else float
    return Zones(
        layer, entry["field"], tuple(kind_of(cell) for cell, _ in zip(cells, layer.shapes, strict=True))
    )


def _only(entry: Mapping[str, object], *known: str) -> None:
    for key in entry.keys() - set(known):
        raise GeokrigError(
            f'A "{known[0]}" has an unknown entry "{key}". Its entries are: {", ".join(known)}.'
        )


def _found(path: str, folder: FilePath | None) -> str:
    path = path.replace("\\", "/")
    # macOS and other systems spell an accented name differently.
    spellings = [
        path,
        *(unicodedata.normalize(form, path) for form in ("NFC", "NFD")),
        os.path.expanduser(path),
    ]
    paths = [os.path.join(os.path.realpath(folder or ""), spelling) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def _unpacked(text: str | None) -> bytes:
    if text is None:
        raise GeokrigError("This record of a model leaves out the data of its covariates. Use a model file.")
    return zlib.decompressobj().decompress(base64.b64decode(text), _MOST_EMBEDDED)


def _held_layer(entry: Mapping[str, Any]) -> Layer:
    import shapely

    shapes = shapely.get_parts(shapely.from_wkb(_unpacked(entry["shapes"])))
    return Layer(shapes, as_crs(entry.get("crs")), None, entry.get("layer"))


def _filed(entry: Mapping[str, Any], folder: FilePath | None, kind: str) -> Shapes:
    _only(entry, "file", "layer", "crs", "field")
    path = os.path.normpath(_found(entry["file"], folder))
    named = f"{path}|layername={entry['layer']}" if entry.get("layer") and os.path.exists(path) else path
    return read_shapes(named, as_crs(entry.get("crs")), kind)


def _is_path(text: str) -> bool:
    bare = text.split(":")[-2:]
    named = any(each.lower().endswith(_RASTER_SUFFIXES + VECTOR_SUFFIXES) for each in bare)
    return named or os.path.exists(os.path.expanduser(text))


def _holds_rasters(file: str) -> bool:
    """A GeoPackage holds either."""
    if not file.lower().endswith(".gpkg") or not os.path.isfile(os.path.expanduser(file)):
        return False
    import pyogrio
    from pyogrio.errors import DataSourceError

    try:
        return not len(pyogrio.list_layers(os.path.expanduser(file)))
    except DataSourceError:
        return True


def _column(wanted: str, columns: Mapping[str, Array]) -> Column | None:
    if (name := matching(wanted, names_in(columns))) is None:
        return None
    return TextColumn(name) if is_text(columns[name]) else Column(name)


def _zones(found: Shapes, wanted: str | None = None) -> Zones:
    import pandas as pd
    import shapely

    table, wanted = found.table, wanted or found.part
    if not (solid := shapely.area(found.shapes) > 0).any():
        raise GeokrigError(f"There are no polygons in {found.name}. For points or lines, use `distance_to`.")
    fields = {str(name): name for name in table.columns if name != table.geometry.name}
    field = matching(wanted, fields) if wanted else next(iter(fields)) if len(fields) == 1 else None
    if field is None:
        first = next(iter(fields), "field")
        way = f"{found.name}:{first}" if found.path else f"frame[[{first!r}, {table.geometry.name!r}]]"
        problem = f"has no field {wanted!r}" if wanted else f"has {len(fields)} fields"
        raise GeokrigError(f"{found.name} {problem}. Choose one of ({first_few(fields, 30)}), as in {way}.")
    column = table[fields[field]]
    texts = column.astype(str).str.strip()
    kept = solid & (column.notna() & (texts != "")).to_numpy()
    numbers = "integer", "floating", "mixed-integer-float", "decimal"
    if column.dtype.kind in "fiub" or pd.api.types.infer_dtype(column) in numbers:
        cells = column.to_numpy(float, na_value=np.nan)
        kept &= np.isfinite(cells)
        if (codes := np.isin(cells, USUAL_CODES)).any():
            raise GeokrigError(
                f"{field} in {found.name} holds {cells[codes][0]:g}, which looks like a code for a missing "
                "value. Make those NULL."
            )
    else:
        cells = texts.to_numpy(object)
    if not kept.any():
        raise GeokrigError(f"{field} is empty in every polygon of {found.name}. Choose another field.")
    zones = Zones(found.layer(kept), field, tuple(cells[kept].tolist()))
    _warn_of_overlaps(zones, table.index.to_numpy()[kept] + 1)
    return zones


def _warn_of_overlaps(zones: Zones, features: Array) -> None:
    import shapely

    shapes, cells = zones.layer.shapes, np.array(zones.cells)
    inner = shapely.point_on_surface(shapes)
    tree = shapely.STRtree(shapes)
    # Neighbours only touch, and most layers have nothing else, so the costly overlays are few.
    first, second = np.hstack([tree.query(shapes, "overlaps"), tree.query(inner, "within")])
    differ = cells[first] != cells[second]
    first, second = first[differ], second[differ]
    shared = shapely.area(shapely.intersection(shapes[first], shapes[second]))
    real = shared > _SLIVER * np.minimum(shapely.area(shapes[first]), shapely.area(shapes[second]))
    if real.any():
        rows = listed_rows(features[np.union1d(first[real], second[real])], "feature")
        warn(f"In {zones.name}, {rows} overlap with different values. The smaller polygon's is used there.")
