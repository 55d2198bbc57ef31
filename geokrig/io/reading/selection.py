"""Some rows of a table: those that `where` keeps, or those of each group that `by` makes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, counted, first_few, note, warn
from ...model.columns import text_of
from .headers import plain
from .numerals import is_missing
from .table import Table, listed_rows

_ISO_DATE = re.compile(r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?(?:[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)?)?")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")  # 007 is a code


def conditions(where: object) -> list[str]:
    """As a list of COLUMN=VALUE."""
    if isinstance(where, Mapping):
        listed = {name: _listed(each) for name, each in where.items()}
        if empty := [name for name, several in listed.items() if not several]:
            raise GeokrigError(f"`where` has no value for {empty[0]}. Give at least one.")
        return [f"{name}={label_of(each)}" for name, several in listed.items() for each in several]
    given = _listed(where)
    for each in given:
        if not isinstance(each, str) or "=" not in each[1:]:
            raise GeokrigError(f"`where` is {each!r}. Give COLUMN=VALUE, such as parameter=Arsenic.")
    return list(map(str, given))


def _listed(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def rows_where(table: Table, where: object) -> Table:
    """A row must have one of the values that are given for each column."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions(where):
        cuts = [found.start() for found in re.finditer("=", condition)]
        cut = next((at for at in cuts if table.lookup(condition[:at])), cuts[0])
        value = condition[cut + 1 :].removeprefix("=")
        wanted.setdefault(table.find(condition[:cut], "`where`"), []).append(label_of(value))
    kept, whole = np.ones(len(table.rows), bool), len(table.rows)
    for column, values in wanted.items():
        groups = _groups(table.columns[column])
        if not any(groups):
            raise GeokrigError(f"The column {column} of {table.name} is empty. Give `where` another.")
        held = [label for label, rows in groups.items() if kept[rows].any()]
        chosen = np.zeros(whole, bool)
        for value in values:
            # Case tells Co from CO, so it is ignored only where that leaves no doubt.
            alike = [value] if value in held else [label for label in held if plain(label) == plain(value)]
            if not alike:
                among = " that the other conditions keep" * (not kept.all())
                raise GeokrigError(
                    f"No row of {table.name}{among} has {column} {value!r}. Give `where` one of: "
                    f"{first_few(filter(None, held), 20)}."
                )
            _warn_of_twins(table, column, [label for label in held if _bare(label) == _bare(value)])
            chosen[groups[alike[0]]] = True
        kept &= chosen
    note(f"`where` keeps {kept.sum():,} of the {counted(whole, 'row')} of {table.name}.")
    return table.take(np.flatnonzero(kept), wanted)


def groups_by(table: Table, column: str) -> dict[str, Array]:
    """The rows of each label. Numbers and dates are sorted, and other labels keep the table's order."""
    groups = _groups(table.columns[column])
    blank = groups.pop("", None)
    if not groups:
        raise GeokrigError(f"The column {column} of {table.name} is empty. Give `by` another.")
    if blank is not None:
        rows = listed_rows(table.rows[blank])
        warn(f"Left out of {table.name}: {counted(len(blank), 'row')} with no {column} ({rows}).")
    spellings: dict[str, list[str]] = {}
    for label in groups:
        spellings.setdefault(_bare(label), []).append(label)
    _warn_of_twins(table, column, max(spellings.values(), key=len))
    typed = typed_labels(list(groups))
    order = range(len(groups)) if typed.dtype.kind == "U" else np.argsort(typed)
    labels = list(groups)
    return {labels[at]: groups[labels[at]] for at in order}


def typed_labels(labels: list[str]) -> Array:
    """As dates or numbers, if all of them are."""
    if all(isinstance(_moment(label), datetime.datetime) for label in labels):
        moments = np.array(labels, "datetime64[s]")
        if (abs(moments.astype(float)) < 9e9).all():  # the years that nanoseconds reach
            return moments.astype("datetime64[ns]")
    # Plot 1.10 is not plot 1.1.
    if all(map(_NUMBER.fullmatch, labels)) and len(set(map(float, labels))) == len(labels):
        return np.array(labels).astype(float if any("." in label for label in labels) else np.int64)
    return np.array(labels, str)


def label_of(cell: object) -> str:
    """One text for a value, however it was stored: 5.0 is 5, and 2020/1/31 0:00 is 2020-01-31."""
    text = text_of(np.datetime_as_string(cell, "s") if isinstance(cell, np.datetime64) else cell)
    if moment := _moment(text):
        return moment.isoformat().removesuffix("T00:00:00")
    return re.sub(r"\.0+$", "", text) if _NUMBER.fullmatch(text) else text


def _moment(text: str) -> datetime.datetime | None:
    match = _ISO_DATE.fullmatch(text)
    try:
        return datetime.datetime(*(int(part or 0) for part in match.groups())) if match else None  # type: ignore[arg-type]
    except ValueError:
        return None


def _groups(cells: Array) -> dict[str, Array]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells.tolist()):
        rows.setdefault(cell if isinstance(cell, str) else text_of(cell), []).append(row)
    groups: dict[str, list[int]] = {}
    for cell, index in rows.items():
        named = not is_missing(cell) or cell.strip() in ("Na", "None")  # sodium, and a treatment
        groups.setdefault(label_of(cell) if named else "", []).extend(index)
    return {label: np.sort(index) for label, index in groups.items()}


def _bare(label: str) -> str:
    """Two labels that are the same like this were probably meant as one."""
    return plain(label).rstrip(".,;:*")


def _warn_of_twins(table: Table, column: str, alike: list[str]) -> None:
    if len(alike) > 1:
        warn(
            f"In {table.name}, {column} has {' and '.join(map(repr, alike))}, which are kept apart. If they "
            "are one thing, spell them alike."
        )
