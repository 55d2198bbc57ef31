"""Any source of points as a Table. What a file holds counts for more than its extension."""

import os
import re
import zipfile
from pathlib import Path
from typing import Any

from ...messages import GeokrigError, require_choice
from .decoding import require_encoding
from .delimited import read_delimited
from .files import existing_file, read_bytes, require_rows
from .marks import DECIMALS
from .shakemap import read_stations
from .table import Table
from .vectors import frame_table, read_vector

_VECTOR_SUFFIXES = {
    *(".shp", ".dbf", ".gpkg", ".geojson", ".json", ".geojsonl", ".geojsons", ".fgb", ".gml", ".kml", ".kmz"),
    *(".gpx", ".sqlite", ".zip", ".mif", ".dxf", ".gmt", ".vrt", ".ods", ".parquet"),
}
_VECTOR_STARTS = re.compile(rb'SQLite format|PK\x03\x04|fgb\x03|!table|\s*(\{\s*"|<\?xml)')
_MARKUP = re.compile(rb"\W*[<{]")
_REFUSED_STARTS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"II*\0": "a raster, not a table of points. Give CSV, xlsx or a vector file",
    b"MM\0*": "a raster, not a table of points. Give CSV, xlsx or a vector file",
}


def read_table(
    source: Any,
    *,
    x: str | None,
    y: str | None,
    value: str | None = None,
    layer: str | None,
    encoding: str | None,
    decimal: str | None,
    most_rows: int | None = None,
) -> Table:
    """`x`, `y` and `value` help to find the header, the sheet, and a station's motion."""
    if decimal is not None:
        require_choice("`decimal`", decimal, DECIMALS)
    if encoding is not None:
        require_encoding(encoding)
    if isinstance(source, str | os.PathLike):
        named = [] if x is None or y is None else [str(x), str(y)]
        path = existing_file(source)
        start = read_bytes(path, 64) if path.is_file() else b""  # a pipe can be read only once
        for magic, cause in _REFUSED_STARTS.items():
            if start.startswith(magic):
                raise GeokrigError(f"{path.name} is {cause}.")
        suffix = path.suffix.lower() if path.is_file() else ""
        if start.startswith(b"PK\x03\x04") and (suffix in (".xlsx", ".xlsm") or _is_workbook(path)):
            from .workbook import read_workbook

            table = read_workbook(path, layer, named, value)
        elif _MARKUP.match(start) and (stations := read_stations(path, value, encoding)):
            table = stations
        elif path.is_dir() or suffix in _VECTOR_SUFFIXES or _VECTOR_STARTS.match(start):
            table = frame_table(read_vector(path, layer, "Point", encoding, most_rows), path.name)
        else:
            table = read_delimited(path, encoding, named, most_rows)
    else:
        frame = _as_frame(source)
        require_rows("the table", len(frame), most_rows)
        table = frame_table(frame, "the table")
    if not len(table.rows):
        raise GeokrigError(f"There are no rows of data in {table.name}. Give a row for each point.")
    table.decimal = DECIMALS.get(decimal or "")
    return table


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _as_frame(source: object) -> Any:
    import pandas

    if isinstance(source, pandas.DataFrame):
        return source
    if isinstance(source, pandas.Series) and source.dtype.name == "geometry":
        return source.to_frame("geometry")
    raise GeokrigError(
        f"Points cannot be read from a {type(source).__name__}. Give a path, a DataFrame or a GeoDataFrame."
    )
