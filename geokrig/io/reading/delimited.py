"""Tables in text files: CSV with any separator, columns parted by spaces, and Geo-EAS."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ... import limits
from ...messages import GeokrigError, counted, note, warn
from .decoding import decode
from .files import read_bytes, require_rows
from .formats import SAVE_AS
from .headings import described_names, headings_of
from .layout import HEAD_ROWS, count_summaries, find_layout, is_data, report_layout
from .numerals import form_of
from .separators import SEPARATORS, Record, is_wrapped, likeliest_separator, split, uncommented
from .table import Table, listed_rows, unique_names

_BLOCK_ROWS = 500  # by judgement: few Python strings alive at once, and few arrays to join
_LAST_ROWS = 60  # held back, to look for totals: `count_summaries` reads 10 rows and the 50 before
_MOST_COLUMNS = 16_384  # as in a spreadsheet
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV|#+$)")  # but not a spreadsheet's #DIV/0!


def read_delimited(path: Path, encoding: str | None, named: Collection[str], most_rows: int | None) -> Table:
    limits.require_memory(10 * path.stat().st_size, f"Reading {path.name}", "Keep only the columns you need.")
    text, guess, sure = decode(read_bytes(path), path.name, encoding)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > len(text[:4000]) / 50:
        raise GeokrigError(f"{path.name} is not a text table, nor another format that is read. {SAVE_AS}.")
    require_rows(path.name, max(text.count("\n"), text.count("\r")), most_rows, slack=HEAD_ROWS)
    if guess and sure:
        note(f"{path.name} is read as {guess} text.")
    elif guess:
        warn(
            f"{path.name} is read as {guess} text, which is a guess. If names look garbled, give `encoding`."
        )
    content = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a").encode("utf-8", "replace")
    del text
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=None)
    head = list(islice(lines, HEAD_ROWS))
    try:
        table = _geo_eas(path.name, head, lines) or _separated(path.name, head, lines, named)
    except csv.Error as error:
        raise GeokrigError(
            f"{path.name} cannot be read as a table ({error}). Look for a quotation mark that is not closed."
        ) from None
    table.guessed_encoding = guess
    return table


def _geo_eas(name: str, head: list[str], rest: Iterable[str]) -> Table | None:
    """A title, the number of columns, a line for each name, and then rows of numbers."""
    declared = re.fullmatch(r"\s*(\d{1,3})(\s+[-+.\deE]+)*\s*", "".join(head[1:2]))
    width = int(declared[1]) if declared else 0
    names = head[2 : 2 + width]
    first = next((line.split() for line in head[2 + width :] if line.strip()), [])
    if width < 2 or len(first) != width or not is_data(first):
        return None
    if any(line.split() and all(map(form_of, line.split())) for line in names):
        return None
    records = _records(name, chain([""] * (2 + width), head[2 + width :], rest), " ")
    headings = described_names(names)
    return headings.applied(_assembled(name, headings.names, records, " ", width))


def _separated(name: str, head: list[str], rest: Iterable[str], named: Collection[str]) -> Table:
    if is_wrapped(head):
        rest = ("".join(row) + "\n" for row in csv.reader(chain(head, rest)))
        head = list(islice(rest, HEAD_ROWS))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE) if head else None
    if declared and declared[1] in SEPARATORS:
        head[0], separator = "", declared[1]
    else:
        separator = likeliest_separator(head, named)
    records = _records(name, chain(head, rest), separator)
    top = list(islice(records, HEAD_ROWS))
    if not top:
        raise GeokrigError(f"{name} is empty. Give a table with a header and a row for each point.")
    rows = [uncommented(row, separator) for _, row in top]
    layout = find_layout(rows, named)
    report_layout(name, layout, [number for number, _ in top])
    body = top[layout.first_data :]
    usual = Counter(len(row) for _, row in body).most_common(1)[0][0] if body else 0
    width = usual if layout.header is None else len(rows[layout.header])
    # R's write.table starts each row with a quoted name that has no heading.
    if separator in " \t" and usual == width + 1 and "".join(head[body[0][0] - 1 :]).startswith('"'):
        rows, width = [["", *row] for row in rows], usual
    headings = headings_of(rows, layout, width, aligned=separator != " ")
    table = headings.applied(_assembled(name, headings.names, chain(body, records), separator, usual))
    table.headed = layout.header is not None
    return table


def _records(name: str, lines: Iterable[str], separator: str) -> Iterator[Record]:
    """The filled rows, each with the number of its first line."""
    for number, row in split(lines, separator):
        joined = "".join(row)
        if "\n" in joined and _swallows_rows(row, separator):
            raise GeokrigError(
                f"In {name}, a quotation mark in row {number} is not closed, and swallows the rows below. "
                "Close or remove it."
            )
        if joined.strip() and not joined.startswith("```"):
            yield number, row


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return any(is_data(fields) and len(fields) >= len(row) - 1 for fields in inner)


def _assembled(name: str, names: list[str], records: Iterator[Record], separator: str, usual: int) -> Table:
    """`usual` is how many fields most rows have."""
    width = len(names)
    limits.require_at_most(width, _MOST_COLUMNS, f"columns in {name}", "Give one row for each point.")
    top = list(islice(records, HEAD_ROWS))
    has_comments = not all(row[0].startswith("#") for _, row in top if is_data(row))
    may_shift = separator == "," and any(len(row) == width and not row[-1] for _, row in top)
    blocks, rows, numbers, comments = [], [], [], []
    for number, row in chain(top, records):
        if has_comments and row[0][:1] == "#" and _COMMENT.match(row[0]):
            comments.append(number)
            continue
        if len(row) != width:
            pushed = may_shift and len(row) > max(width, usual)
            row = _fitted(f"In {name}, row {number}", row, width, separator, pushed)
        rows.append(row)
        numbers.append(number)
        # Packed as they come: a list of Python strings takes several times the memory.
        if len(rows) == _BLOCK_ROWS:
            blocks.append(np.array(rows[:-_LAST_ROWS], "T"))
            rows = rows[-_LAST_ROWS:]
    if comments:
        warn(f"{name} has {counted(len(comments), 'comment')} ({listed_rows(np.array(comments))}), left out.")
    kept = len(rows) - count_summaries(name, rows, numbers[len(numbers) - len(rows) :])
    blocks.append(np.array(rows[:kept], "T").reshape(kept, width))
    columns = [np.concatenate([block[:, index] for block in blocks]) for index in range(width)]
    named = {
        label: cells
        for label, given, cells in zip(unique_names(names), names, columns, strict=True)
        if given.strip() or (np.strings.strip(cells) != "").any()
    }
    return Table(name, named, np.array(numbers[: len(columns[0])], int), separator=separator)


def _fitted(where: str, row: list[str], width: int, separator: str, pushed: bool) -> list[str]:
    """A row padded or trimmed to `width`, unless its values may be under the wrong names."""
    count = f"{where} has {counted(len(row), 'field')} and the table has {counted(width, 'column')}."
    if not is_data(row) and (len(row) > width or separator == " "):
        return [" ".join(row).strip(), *[""] * (width - 1)]  # a footnote
    if separator == " ":
        raise GeokrigError(f"{count} Write NA for a missing value, and put quotes round text with spaces.")
    if pushed or "".join(row[width:]).strip():
        cause = "A decimal comma, a thousands comma or a comma in text" if separator == "," else "A separator"
        raise GeokrigError(
            f"{count} {cause} may have split a field. Put quotes round it, or save the table with another "
            "separator."
        )
    return row[:width] + [""] * (width - len(row))
