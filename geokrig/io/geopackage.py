"""Putting a result into a GeoPackage that exists, beside whatever else it holds.

The file is changed in place, in one SQLite transaction. Putting another file in its place would lose the
other layers, and would corrupt it if a program such as QGIS had it open with a write-ahead log.
"""

from __future__ import annotations

import itertools
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..aliases import FilePath
from ..messages import GeokrigError, counted, note, warn
from .atomic import destination, kept_instead, replacing, require_writable, scratch_beside

if TYPE_CHECKING:
    from sqlite3 import Connection

MARK = "Written by geokrig"
"""A layer's description, by which a later run, and the QGIS plugin, know it from the user's own."""

_SECONDS_TO_WAIT = 10.0  # for another program's write or read to end; twice the default of sqlite3
_REGISTERS = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_extensions", "gpkg_ogr_contents")


def layer_name(path: FilePath) -> str:
    return re.sub(r"^(gpkg|sqlite_|\W)", r"layer_\1", Path(path).stem, flags=re.IGNORECASE)


def require_geopackage(path: FilePath) -> None:
    """Fail now, rather than after long work, if a layer cannot be put there."""
    if not _is_changed_in_place(path):
        require_writable(path)
        return
    with _opened(path) as database:
        database.execute("BEGIN IMMEDIATE")
        database.execute("SELECT * FROM gpkg_contents")


def write_layer(content: Callable[[str], bytes], columns: Collection[str], path: FilePath) -> None:
    """`content` makes a GeoPackage that holds the result alone, in a layer of the given name."""
    name = wanted = layer_name(path)
    if not _is_changed_in_place(path):
        with replacing(path) as temporary:
            temporary.write_bytes(content(name))
        return
    import sqlite3

    with scratch_beside(path) as temporary, _opened(path) as database:
        try:
            name = _own_name(database, name, columns)
            temporary.write_bytes(content(name))
            database.execute("ATTACH ? AS made", [str(temporary)])
            database.execute("BEGIN IMMEDIATE")
            _remove(database, name)
            _copy(database, name)
            (others,) = database.execute("SELECT count(*) - 1 FROM main.gpkg_contents").fetchone()
            database.execute("COMMIT")
        except sqlite3.Error as error:
            database.close()
            if not temporary.exists():
                temporary.write_bytes(content(name))
            raise kept_instead(temporary, path, error) from error
    if name != wanted:
        warn(f"The layer {wanted} of {path} is not geokrig's, so it is kept. The result is {name}.")
    elif others:
        note(f"The result is the layer {name} of {path}, which keeps its {counted(others, 'other layer')}.")


def _is_changed_in_place(path: FilePath) -> bool:
    with scratch_beside(path):
        target = destination(path)
        if not target.exists():
            return False
        with open(target, "rb") as file:
            if file.read(15) != b"SQLite format 3":
                return False
    try:
        import sqlite3  # noqa: F401
    except ImportError:
        if os.path.exists(f"{target}-wal") or not _holds_only_a_result(target, layer_name(path)):
            raise GeokrigError(
                f"{path} is open elsewhere or holds more than geokrig's layer, and this Python has no "
                "sqlite3 to change it with. Write to a new file."
            ) from None
        return False
    return True


def _holds_only_a_result(target: Path, name: str) -> bool:
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyogrio.raw import read

    query = "SELECT table_name, description FROM gpkg_contents"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non conformant file extension")
            return [list(column) for column in read(target.read_bytes(), sql=query)[3]] == [[name], [MARK]]
    except (DataLayerError, DataSourceError):
        return False


@contextmanager
def _opened(path: FilePath) -> Iterator[Connection]:
    """Closing it rolls back whatever was not committed."""
    import sqlite3

    try:
        with closing(sqlite3.connect(destination(path), _SECONDS_TO_WAIT, isolation_level=None)) as database:
            yield database
    except sqlite3.Error as error:
        raise GeokrigError(
            f"{path} is no GeoPackage that can be changed ({error}). Close any program that is writing to "
            "it, or give another name."
        ) from None


def _own_name(database: Connection, wanted: str, columns: Collection[str]) -> str:
    """`wanted`, unless the user has a table of that name: QGIS too names a layer after its file."""
    for number in itertools.count(1):
        name = wanted if number == 1 else f"{wanted}_{number}"
        held = set(_columns(database, name))
        query = "SELECT 1 FROM gpkg_contents WHERE table_name = ? COLLATE NOCASE AND description = ?"
        # The first release left no mark, but its columns tell.
        unmarked = held ^ set(columns) <= {"fid", "geom"} or {"estimate", "error_variance"} <= held
        if not held or unmarked or database.execute(query, [name, MARK]).fetchone():
            break
    return name


def _remove(database: Connection, name: str) -> None:
    """The layer, its spatial index and its entries. A style saved for it stays, for the next layer."""
    for table in (f"rtree_{name}_geom", f"rtree_{name}_geokrig_geom", name):
        database.execute(f"DROP TABLE IF EXISTS main.{_quoted(table)}")
    for table in (*_REGISTERS, "gpkg_data_columns", "gpkg_metadata_reference"):
        if _columns(database, table):
            database.execute(f"DELETE FROM main.{table} WHERE table_name = ? COLLATE NOCASE", [name])  # nosec B608


def _copy(database: Connection, name: str) -> None:
    query = "SELECT column_name, srs_id FROM made.gpkg_geometry_columns"
    geometry, made_id = database.execute(query).fetchone()
    srs_id, index = _registered(database, made_id), f"rtree_{name}_{geometry}"

    def renumbered(blob: bytes | None) -> bytes | None:
        """Each geometry repeats its CRS's number, in the byte order that its header's flags give."""
        return (
            blob and blob[:4] + srs_id.to_bytes(4, "little" if blob[3] & 1 else "big", signed=True) + blob[8:]
        )

    database.create_function("renumbered", 1, renumbered)
    schema = database.execute("SELECT type, name, tbl_name, sql FROM made.sqlite_master").fetchall()
    for kind, table, _, definition in schema:
        if kind == "table" and table in (name, index, *_REGISTERS):
            if not _columns(database, table):
                database.execute(definition)
            rows = "table_name <> 'gpkg_spatial_ref_sys'" if table in _REGISTERS else "1"
            moved = {geometry: f"renumbered({_quoted(geometry)})"}
            _insert(database, table, moved if table == name else {"srs_id": str(srs_id)}, rows)
    for kind, _, table, definition in schema:  # last, as they call functions that only GDAL has
        if kind == "trigger" and table == name:
            database.execute(definition)


def _registered(database: Connection, made_id: int) -> int:
    """The destination's number for the result's CRS. Those of CRSs with no code differ from file to file."""
    table = "gpkg_spatial_ref_sys"
    same = database.execute(
        """SELECT a.srs_id FROM main.gpkg_spatial_ref_sys a, made.gpkg_spatial_ref_sys b
        WHERE b.srs_id = ? AND upper(a.organization) = upper(b.organization) AND CASE
            WHEN b.organization = 'NONE' AND b.srs_id > 0 THEN a.definition = b.definition
            ELSE a.organization_coordsys_id = b.organization_coordsys_id END""",
        [made_id],
    ).fetchone()
    if same:
        return int(same[0])
    taken = {number for (number,) in database.execute("SELECT srs_id FROM main.gpkg_spatial_ref_sys")}
    srs_id = max(100_000, *taken) + 1 if made_id in taken else made_id
    changed, wkt2 = {"srs_id": str(srs_id)}, "definition_12_063"
    if wkt2 not in _columns(database, table, "made"):
        changed[wkt2] = "'undefined'"
    _insert(database, table, changed, f"srs_id = {made_id}")
    return srs_id


def _insert(database: Connection, table: str, changed: dict[str, str], condition: str) -> None:
    """Copy rows. `changed` gives the SQL for the columns that are not copied as they are."""
    known = {column: _quoted(column) for column in _columns(database, table, "made")} | changed
    columns = [column for column in _columns(database, table) if column in known]
    names, values = ", ".join(map(_quoted, columns)), ", ".join(known[column] for column in columns)
    rows = f"SELECT {values} FROM made.{_quoted(table)} WHERE {condition}"  # nosec B608
    database.execute(f"INSERT INTO main.{_quoted(table)} ({names}) {rows}")


def _columns(database: Connection, table: str, schema: str = "main") -> list[str]:
    return [row[1] for row in database.execute(f"PRAGMA {schema}.table_info({_quoted(table)})")]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
