"""Finding the table in a sheet of rows: its header, and the titles, units and totals that are not data."""

import re
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any, NamedTuple

from ...messages import note, warn
from ...model.axes import coordinate_pairs
from .angles import read_angle, two_coordinates
from .headers import plain
from .numerals import form_of, is_missing

HEAD_ROWS = 300  # by judgement: longer than a title or a block of metadata, and quick to try each way
Row = Sequence[Any]
_WKT_POINT = re.compile(r"\s*(MULTI)?POINT ?Z?M? ?\([-+.,\dE ()]*\)\s*$", re.IGNORECASE)
_FORMAT = re.compile(r"\s*\d+[sdn]\s*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|totaal|totale|sum|summe|gesamt|mean|average|avg|median|mittelwert|média"
    r"|moyenne|min|max|minimum|maximum|count|std|stdev|合計|総計|計|平均|合计|итого):?"
)


class Layout(NamedTuple):
    """Positions among the filled rows. `header` is None when the columns have no names."""

    header: int | None
    first_data: int


def is_filled(cell: Any) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(cell.strip()))


def is_numeral(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    return form_of(cell) is not None or (not cell.isalpha() and read_angle(cell) is not None)


def is_data(row: Row) -> bool:
    """Whether the row has enough numbers to be a place."""
    count = 0
    for cell in row:
        # A pair counts once, since a line that is cut at the wrong separator looks the same.
        count += 2 if is_wkt_point(cell) else is_numeral(cell) or is_pair(cell)
        if count >= 2:
            return not is_formats(row)
    return False


def is_wkt_point(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_WKT_POINT.match(cell))


def is_pair(cell: Any) -> bool:
    return isinstance(cell, str) and two_coordinates(cell) is not None


def is_formats(row: Row) -> bool:
    """The widths and types under the header of a USGS RDB file, where 16s is not 16 degrees south."""
    formats = sum(isinstance(cell, str) and bool(_FORMAT.fullmatch(cell)) for cell in row)
    return formats > 2 and 2 * formats > sum(map(is_filled, row))


def names_coordinates(row: Row, named: Collection[str] = ()) -> bool:
    """`named` are the coordinate columns that the user gave."""
    names = [cell for cell in row if isinstance(cell, str) and form_of(cell) is None]
    return bool((named and set(map(plain, named)) <= set(map(plain, names))) or coordinate_pairs(names))


def find_layout(rows: Sequence[Row], named: Collection[str] = ()) -> Layout:
    """`rows` are the first filled rows of the sheet."""
    data = [is_data(row) for row in rows]
    sizes = [sum(map(is_filled, row)) for row in rows]
    starts = (i for i, row in enumerate(rows) if _may_be_header(row) and names_coordinates(row, named))
    if (start := next(starts, None)) is not None:
        body = next((i for i in range(start + 1, len(rows)) if data[i]), len(rows))
        rivals = [i for i in range(start, body) if names_coordinates(rows[i], named)]
        fitting = [i for i in rivals if body < len(rows) and len(rows[i]) == len(rows[body])]
        header = max(fitting or rivals, key=sizes.__getitem__)
    elif not any(data):
        return Layout(0, 1)
    else:
        typical = sorted(compress(sizes, data))[sum(data) // 2]
        body = next(i for i, found in enumerate(data) if found and sizes[i] >= typical / 2)
        above = [i for i in range(max(body - 3, 0), body) if sizes[i] >= 2 and sizes[i] > typical / 2]
        above = [i for i in above if not any(map(is_numeral, rows[i]))] or above
        if not above:
            return Layout(None, body)
        header = max(above, key=lambda i: len({plain(cell) for cell in rows[i] if is_filled(cell)}))
    first = header + 1
    while first < body < len(rows) and (
        _is_units(rows[first], rows[body]) or _divides(rows[header], rows[first], rows[body])
    ):
        first += 1
    return Layout(header, first)


def _may_be_header(row: Row) -> bool:
    return sum(isinstance(cell, str) and not is_numeral(cell) and is_filled(cell) for cell in row) >= 2


def _divides(header: Row, row: Row, data: Row) -> bool:
    """Whether the row names columns of numbers that the header leaves blank, as under a merged cell."""
    cells = zip(header, row, data, strict=False)
    return not any(map(is_numeral, row)) and any(
        not is_filled(above) and not is_missing(cell) and is_numeral(below) for above, cell, below in cells
    )


def _is_units(row: Row, data: Row) -> bool:
    """Whether the row is a ruled line, a second header, or words above the numbers of `data`."""
    if is_formats(row):
        return True
    if all(isinstance(cell, str) and not cell.strip("-=:| ") for cell in row):
        return "---" in "".join(row)
    worded = [below for cell, below in zip(row, data, strict=False) if not is_missing(cell)]
    # A site's name beside words such as "unknown" is a row of data with no place.
    only_over_numbers = all(is_numeral(below) or is_missing(below) for below in worded)
    return bool(worded) and not any(map(is_numeral, row)) and (only_over_numbers or names_coordinates(row))


def report_layout(name: str, layout: Layout, numbers: Sequence[int]) -> None:
    """`numbers` are the row numbers of the filled rows."""
    if (layout.header is not None) < layout.first_data < len(numbers):
        names = "" if layout.header is None else f" and the column names are in row {numbers[layout.header]}"
        note(f"In {name} the data start at row {numbers[layout.first_data]}{names}.")


def count_summaries(name: str, rows: Sequence[Row], numbers: Sequence[int]) -> int:
    """How many of the last rows are totals or averages, whose sums of coordinates would pass for a place."""
    cut = len(rows)
    for index in range(len(rows) - 1, max(len(rows) - 10, 0), -1):
        label = next((cell for cell in rows[index] if is_filled(cell) and not is_numeral(cell)), "")
        if _SUMMARY.fullmatch(plain(label)):
            cut = index
        elif is_data(rows[index]):
            break
    # MIN and MAX are station codes too, so one of them alone is not enough.
    if cut == len(rows) - 1 and {"min", "max"} & set(map(plain, rows[cut])):
        return 0
    # A column that says "total" or "mean" in ordinary rows too is data.
    if cut == len(rows) or any(_SUMMARY.fullmatch(plain(cell)) for row in rows[:cut][-50:] for cell in row):
        return 0
    warn(f"{name} ends with totals or averages, from row {numbers[cut]} on. They are left out.")
    return len(rows) - cut
