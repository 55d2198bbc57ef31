"""The file inside a compressed one, or inside a zip."""

from __future__ import annotations

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from ...messages import GeokrigError, first_few, note
from .files import chosen_layer, require_size
from .formats import SAVE_AS, first_bytes

ZIP = b"PK\x03\x04"
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
# The first kind that a zip holds is what it is for: text beside a Shapefile only describes it.
_KINDS = (
    ".shp .gpkg .geojson .fgb .gml .kml .gpx .tab .mif .parquet .geoparquet",
    ".csv .tsv .xlsx .xlsm .xlsb .xls .ods",
    ".json .jsonl .dbf .txt .dat",
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def members_of(path: Path) -> list[str]:
    """The names in a zip, or none if it is not one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []


def is_zipped_workbook(path: Path) -> bool:
    return bool(_WORKBOOK_PARTS & set(members_of(path)))


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """The file to read, and `layer` unless that went to choose among the files of a zip."""
    start = first_bytes(path)
    codec = next((codec for magic, codec in _COMPRESSED.items() if re.match(magic, start)), None)
    member, layer = _wanted_member(path, layer) if start.startswith(ZIP) else (None, layer)
    if not (codec or member):
        yield path, layer
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            if member:
                inner = _extracted(path, member, Path(folder))
            else:
                inner = Path(folder, re.sub(r"(?i)(?<=[^.])\.(gz|bz2|xz)$", "", path.name))
                with import_module(str(codec)).open(path) as stream:
                    _copy(stream, inner, path, 0)
        except (GeokrigError, MemoryError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise GeokrigError(
                f"{path.name} cannot be unpacked ({error}). If it is damaged or cut short, fetch it again; "
                "if it has a password, unpack it first."
            ) from None
        yield inner, layer


def _wanted_member(path: Path, layer: str | None) -> tuple[PurePosixPath | None, str | None]:
    """None for a workbook, and for what GDAL opens as it is."""
    names = members_of(path)
    if not names or _WORKBOOK_PARTS & set(names) or path.suffix.lower() == ".kmz":
        return None, layer
    if "word/document.xml" in names:
        raise GeokrigError(f"{path.name} is a Word document, which geokrig does not read. {SAVE_AS}.")
    files = [each for each in map(_as_path, names) if not each.name.startswith(".")]  # macOS adds ._ files
    if any(re.search(r"^[^/]*\.shp$|\.gdbtable$", str(each), re.IGNORECASE) for each in files):
        return None, layer
    found = ([each for each in files if each.suffix.lower() in kind.split()] for kind in _KINDS)
    tables = next(filter(None, found), [])
    if not tables and len(files) == 1:
        return None, layer
    if not tables:
        held = first_few(each.name for each in files)
        raise GeokrigError(f"{path.name} holds no file that geokrig reads: it has {held}. {SAVE_AS}.")
    stems = [each.stem for each in tables]
    titles = stems if len(set(stems)) == len(stems) else list(map(str, tables))
    if len(tables) == 1:
        return tables[0], None if layer == titles[0] and tables[0].suffix.lower() != ".gpkg" else layer
    if layer is None:
        raise GeokrigError(
            f"{path.name} holds several files. Give `layer` one of: {first_few(titles, 40)}. For a target or "
            f'a mask, write "{path.name}|layername={titles[0]}".'
        )
    return tables[titles.index(chosen_layer(path.name, layer, titles))], None


def _as_path(name: str) -> PurePosixPath:
    return PurePosixPath(name.replace("\\", "/"))


def _extracted(path: Path, member: PurePosixPath, folder: Path) -> Path:
    """With the files that share its stem, as a Shapefile's do. No folder of the zip's is made."""

    def place(name: PurePosixPath) -> Path:
        return folder / re.sub(r'[<>:"|?*]', "_", name.name)

    note(f"{member} is read from {path.name}.")
    size = 0
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name = _as_path(entry.filename)
            if (name.parent, name.stem) == (member.parent, member.stem) and not entry.is_dir():
                with archive.open(entry) as stream:
                    size = _copy(stream, place(name), path, size)
    return place(member)


def _copy(stream: IO[bytes], target: Path, source: Path, size: int) -> int:
    """Counts as it goes, since a small file may unpack to any size."""
    with open(target, "wb") as file:
        while block := stream.read(1 << 20):
            require_size(source, size := size + len(block))
            file.write(block)
    return size
