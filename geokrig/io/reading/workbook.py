"""Tables in workbooks: xlsx, xlsb, xls and ods."""

import datetime
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...messages import GeokrigError, first_few, note
from .archives import ZIP
from .files import chosen_layer, read_bytes, require_size
from .headers import plain
from .headings import headings_of
from .layout import (
    HEAD_ROWS,
    Row,
    count_summaries,
    find_layout,
    is_data,
    is_filled,
    names_coordinates,
    report_layout,
)
from .table import Table, unique_names

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_CELL_BYTES = 48  # calamine's own 32, and a place in a list


def read_workbook(path: Path, layer: str | int | None, named: Collection[str], value: str | None) -> Table:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    content = read_bytes(path)
    try:
        if content.startswith(ZIP):
            _require_room(path, content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            sheets = {each.name: each.visible == SheetVisibleEnum.Visible for each in listed}
            if layer is None:
                title = _likeliest(path.name, book, sheets, named, value)
            else:
                title = chosen_layer(path.name, layer, list(sheets), "sheet")
            name = path.name if len(sheets) == 1 else f"{path.name} (sheet {title})"
            records = dict(_records(book, title))
    except (GeokrigError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic of calamine's is no Exception
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise GeokrigError(f"{path.name} has a password. Save it without one.") from None
        raise GeokrigError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    if not records:
        raise GeokrigError(f"{name} is empty. Give a sheet that holds the points with `layer`.")
    return _table(name, list(records), list(records.values()), named)


def _require_room(path: Path, content: bytes) -> None:
    """calamine holds a sheet as a full rectangle, and ends the process if there is no memory for it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()))
        for member in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            rows, last = 0, b""
            for cell in _CELL.finditer(archive.read(member)):
                rows, last = max(rows, int(cell[2])), max(last, cell[1].rjust(3, b"@"))
            columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(last[::-1]))
            what = f"{path.name}, which has cells in row {rows:,} and in column {last.decode().strip('@')},"
            limits.require_memory(_CELL_BYTES * rows * columns, what, "Clear any stray cell, or save a CSV.")


def _table(name: str, numbers: list[int], rows: list[Row], named: Collection[str]) -> Table:
    layout = find_layout(rows[:HEAD_ROWS], named)
    report_layout(name, layout, numbers)
    headings = headings_of(rows, layout, max(map(len, rows)))
    numbers, rows = numbers[layout.first_data :], rows[layout.first_data :]
    kept = len(rows) - count_summaries(name, rows, numbers)
    cells = np.array(list(zip_longest(headings.names, *rows[:kept])), object)
    labelled = zip(unique_names(headings.names), cells, strict=True)
    columns = {label: column[1:] for label, column in labelled if any(map(is_filled, column))}
    return headings.applied(Table(name, columns, np.array(numbers[:kept], int), layout.header is not None))


def _records(book: Any, title: str) -> Iterator[tuple[int, Row]]:
    try:
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
    except TypeError:  # before calamine 0.12, which needs Python 3.11
        sheet = book.get_sheet_by_name(title)
    for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if row.count("") < len(row) and any(map(is_filled, row)):
            yield number, [_as_typed(cell) for cell in row]


def _as_typed(cell: object) -> object:
    """calamine gives every number as a float, an empty cell as text, and midnight as a date."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return None if cell == "" else cell


def _likeliest(
    name: str, book: Any, sheets: dict[str, bool], named: Collection[str], value: str | None
) -> str:
    """The one sheet that looks most like the points that were asked for. `sheets` says which show."""
    if len(sheets) == 1:
        return next(iter(sheets))
    scores = {}
    for title, visible in sheets.items():
        rows = [row for _, row in islice(_records(book, title), HEAD_ROWS)]
        scores[title] = (
            any(map(is_data, rows)),
            any(names_coordinates(row, named) for row in rows),
            value is not None and any(plain(cell) == plain(value) for row in rows for cell in row),
            visible,
        )
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise GeokrigError(f"{name} has several sheets. Give `layer` one of: {first_few(best, 40)}.")
    note(f"The points are read from the sheet {best[0]} of {name}.")
    return best[0]
