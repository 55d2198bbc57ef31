"""Tables in plain JSON: a list of records, a record on each line, or an object of columns."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...messages import GeokrigError, first_few, warn
from .decoding import decode
from .files import chosen_layer, read_bytes, require_rows
from .table import Table

_HEAD = 65_536  # bytes: past the first feature of any usual file
_START = re.compile(rb'[^\w#]*?(\[\s*\{|\{)\s*"')
_COMMENTED = re.compile(rb'[\s\x80-\xff]*((#|//).*\n\s*)+(\[\s*)?\{\s*"')
_SPATIAL = re.compile(
    rb'"type"\s*:\s*"(Feature|FeatureCollection|Topology|GeometryCollection)"|"features"\s*:|'
    rb'^\W*\{[^{]*"type"\s*:\s*"(Multi)?(Point|LineString|Polygon)"'
)


def holds_records(path: Path) -> bool:
    """Whether it is JSON of no kind that GDAL reads."""
    head = read_bytes(path, _HEAD).replace(b"\0", b"") if path.is_file() else b""
    if _COMMENTED.match(head):  # or its lines would be cut at the commas, as a table's
        raise GeokrigError(f"{path.name} starts with a comment, which JSON cannot have. Remove it.")
    return bool(_START.match(head)) and not _SPATIAL.search(head)


def read_records(path: Path, layer: str | None, encoding: str | None, most_rows: int | None) -> Table:
    text, guess, sure = decode(read_bytes(path), path.name, encoding)
    if not sure:
        warn(f"{path.name} is read as {guess} text. If names look garbled, give `encoding`.")
    try:
        documents = list(_documents(text))
        records = _records(path.name, documents if len(documents) > 1 else documents[0], layer)
        require_rows(path.name, len(records), most_rows)
        rows = [dict(_flat(record)) if isinstance(record, dict) else {} for record in records]
    except (json.JSONDecodeError, RecursionError) as error:
        raise GeokrigError(f"{path.name} is cut short or is not JSON ({error}). Save it again.") from None
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: np.array([row.get(name) for row in rows], object) for name in names}
    return Table(path.name, columns, np.arange(1, len(rows) + 1), guessed_encoding=guess)


def _documents(text: str) -> Iterator[Any]:
    decoder, start, filled = json.JSONDecoder(parse_constant=lambda _: None), 0, re.compile(r"\S")
    while found := filled.search(text, start):
        document, start = decoder.raw_decode(text, found.start())
        yield document


def _records(name: str, document: Any, layer: str | None) -> list[Any]:
    if isinstance(document, list):
        return document
    lists = dict(_lists_of_records(document))
    if layer is not None:
        return lists[chosen_layer(name, layer, list(lists), "list")]
    if len(lists) > 1:
        raise GeokrigError(f"{name} has several lists. Give `layer` one of: {first_few(lists, 40)}.")
    if lists:
        return next(iter(lists.values()))
    columns = {
        key: dict(enumerate(each)) if isinstance(each, list) else each for key, each in document.items()
    }
    keys = [list(column) if isinstance(column, dict) else None for column in columns.values()]
    if not keys or keys[0] is None or any(each != keys[0] for each in keys):
        raise GeokrigError(
            f"{name} is JSON of a kind that geokrig does not read. Give GeoJSON, or a list of records such "
            'as [{"lon": 139.7, "lat": 35.7, "lead": 3.5}].'
        )
    return [{title: column[key] for title, column in columns.items()} for key in keys[0]]


def _lists_of_records(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for key, held in document.items():
        if isinstance(held, dict):
            yield from _lists_of_records(held, f"{prefix}{key}.")
        elif isinstance(held, list) and held and isinstance(held[0], dict):
            yield prefix + key, held


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, held in record.items():
        if isinstance(held, dict):
            yield from _flat(held, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(held, ensure_ascii=False) if isinstance(held, list) else held
