"""Tables in Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ...messages import GeokrigError, first_few, note
from .files import chosen_layer, read_bytes, require_size
from .headers import plain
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


def read_workbook(path: Path, layer: str | int | None, named: Collection[str], value: str | None) -> Table:
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        require_size(path, sum(member.file_size for member in zipfile.ZipFile(content).infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            with closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as book:
                sheets = {sheet.title: sheet for sheet in book.worksheets}
                if layer is None:
                    title = _likeliest(path.name, sheets, named, value)
                else:
                    title = chosen_layer(path.name, layer, list(sheets), "sheet")
                name = path.name if len(sheets) == 1 else f"{path.name} (sheet {title})"
                records = dict(_records(sheets[title]))
    except (GeokrigError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets every error of its zip and XML parsers through
        raise GeokrigError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    if not records:
        raise GeokrigError(f"{name} is empty. Give a sheet that holds the points with `layer`.")
    return _table(name, list(records), list(records.values()), named)


def _table(name: str, numbers: list[int], rows: list[Row], named: Collection[str]) -> Table:
    layout = find_layout(rows[:HEAD_ROWS], named)
    report_layout(name, layout, numbers)
    header = () if layout.header is None else rows[layout.header]
    numbers, rows = numbers[layout.first_data :], rows[layout.first_data :]
    kept = len(rows) - count_summaries(name, rows, numbers)
    cells = np.array(list(zip_longest(header, *rows[:kept])), object)
    labelled = zip(unique_names([column[0] for column in cells]), cells, strict=True)
    columns = {label: column[1:] for label, column in labelled if any(map(is_filled, column))}
    return Table(name, columns, np.array(numbers[:kept], int), headed=layout.header is not None)


def _records(sheet: Any) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(map(is_filled, row)):
            yield number, row


def _likeliest(name: str, sheets: dict[str, Any], named: Collection[str], value: str | None) -> str:
    """The one sheet that looks most like the points that were asked for."""
    if len(sheets) == 1:
        return next(iter(sheets))
    scores = {}
    for title, sheet in sheets.items():
        rows = [row for _, row in islice(_records(sheet), HEAD_ROWS)]
        scores[title] = (
            any(map(is_data, rows)),
            any(names_coordinates(row, named) for row in rows),
            value is not None and any(plain(cell) == plain(value) for row in rows for cell in row),
            sheet.sheet_state == "visible",
        )
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise GeokrigError(f"{name} has several sheets. Give `layer` one of: {first_few(best, 40)}.")
    note(f"The points are read from the sheet {best[0]} of {name}.")
    return best[0]
