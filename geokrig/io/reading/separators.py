"""Cutting lines into fields, and telling from the first lines what parts them."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from .layout import is_data, names_coordinates

Record = tuple[int, list[str]]
SEPARATORS = ("\t", ";", "|", ",", " ")  # of equals the first is taken: a comma may also be a decimal mark


def split(lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Each row with the number of its first line. A space stands for any run of white space."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            quoted = '"' in line and re.findall(r'"([^"]*)"|(\S+)', line)
            yield number, [inner or bare for inner, bare in quoted] if quoted else line.split()
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        start = 1
        for row in reader:
            yield start, row
            start = reader.line_num + 1


def uncommented(row: list[str], separator: str) -> list[str]:
    """A header as NumPy and GMT write it, behind a #."""
    if not row[0].startswith("#") or len(row) < 2 or is_data(row):
        return row
    first = row[0].lstrip("# ")
    return row[1:] if separator == " " and not first else [first or "#", *row[1:]]


def is_wrapped(head: list[str]) -> bool:
    """Whether each line is one quoted field, as when a spreadsheet opened the file as one column."""
    filled = [line.strip() for line in head if line.strip()]
    return bool(filled) and all(re.fullmatch(r'"[^"]*(""[^"]*)*"', line) for line in filled)


def likeliest_separator(head: list[str], named: Collection[str]) -> str:
    return max(SEPARATORS, key=lambda separator: _fitness(head, separator, named))


def _fitness(head: list[str], separator: str, named: Collection[str]) -> tuple[int, ...]:
    try:
        rows = [uncommented(row, separator) for _, row in split(head, separator) if "".join(row).strip()]
    except csv.Error:  # a field too long to be one
        return (-1,)
    data = list(filter(is_data, rows))
    if not data:
        # Where no number can be read, a header outweighs the numerals that spaces cut out of text.
        if separator != " " and any(names_coordinates(row, named) for row in rows[:50]):
            return 1, True
        return 0, 0 if separator == " " else max(map(len, rows), default=0)
    widths = Counter(map(len, data))
    least = max(2, widths.most_common(1)[0][0] / 2)
    headers = [row for row in rows if len(row) >= least and row not in data]
    # Commas that cut through numbers such as `1,5 2,5` leave pieces like `5 2`.
    cuts = separator == "," and any(re.fullmatch(r"\d+ +-?\d+", cell) for row in data[:20] for cell in row)
    # Tabs that only line the columns up leave blank names, and rows of many lengths.
    aligns = separator == "\t" and len(widths) > 1 and any("" in row[1:-1] for row in headers[:1])
    return (
        1,
        any(names_coordinates(row, named) for row in [*headers[:50], rows[0]]) and not aligns,
        len(data) >= min(len(rows) / 3, 10),
        bool(headers) or not cuts,
        bool(headers) or separator in "\t;|",
    )
