"""Any source of points as a Table. What a file holds counts for more than its extension."""

import os
import re
from pathlib import Path
from typing import Any

from ...messages import GeokrigError, require_choice
from .archives import ZIP, is_zipped_workbook, unpacked
from .decoding import require_encoding
from .delimited import read_delimited
from .files import existing_file, require_rows
from .formats import first_bytes, require_supported
from .marks import DECIMALS
from .one_column import add_coordinates
from .parquet import PARQUET
from .records import holds_records, read_records
from .shakemap import read_stations
from .table import Table
from .vectors import frame_table, read_vector

_VECTOR_SUFFIXES = {
    *(".shp", ".dbf", ".gpkg", ".geojson", ".json", ".geojsonl", ".geojsons", ".fgb", ".gml", ".kml", ".kmz"),
    *(".gpx", ".sqlite", ".zip", ".mif", ".dxf", ".gmt", ".vrt", ".ods", ".parquet"),
}
_VECTOR_STARTS = re.compile(rb'SQLite format|PK\x03\x04|fgb\x03|!table|\s*(\{\s*"|<\?xml)|' + PARQUET)
_MARKUP = re.compile(rb"\W*[<{]")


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
        with unpacked(existing_file(source), layer) as (path, inner):
            table = _file_table(path, inner, named, value, encoding, most_rows)
    else:
        frame = _as_frame(source)
        require_rows("the table", len(frame), most_rows)
        table = frame_table(frame, "the table")
    if not len(table.rows):
        raise GeokrigError(f"There are no rows of data in {table.name}. Give a row for each point.")
    table.decimal = DECIMALS.get(decimal or "")
    add_coordinates(table, x, y)
    return table


def _file_table(
    path: Path,
    layer: str | None,
    named: list[str],
    value: str | None,
    encoding: str | None,
    most_rows: int | None,
) -> Table:
    require_supported(path)
    start, suffix = first_bytes(path), path.suffix.lower() if path.is_file() else ""
    zipped = start.startswith(ZIP) and (suffix in (".xlsx", ".xlsm") or is_zipped_workbook(path))
    if zipped or start.startswith(b"\xd0\xcf\x11\xe0"):
        from .workbook import read_workbook

        return read_workbook(path, layer, named, value)
    if _MARKUP.match(start) and (stations := read_stations(path, value, encoding)):
        return stations
    if holds_records(path):
        return read_records(path, layer, encoding, most_rows)
    if path.is_dir() or suffix in _VECTOR_SUFFIXES or _VECTOR_STARTS.match(start):
        return frame_table(read_vector(path, layer, "Point", encoding, most_rows), path.name)
    return read_delimited(path, encoding, named, most_rows)


def _as_frame(source: object) -> Any:
    import pandas

    if isinstance(source, pandas.DataFrame):
        return source
    if isinstance(source, pandas.Series) and source.dtype.name == "geometry":
        return source.to_frame("geometry")
    raise GeokrigError(
        f"Points cannot be read from a {type(source).__name__}. Give a path, a DataFrame or a GeoDataFrame."
    )
