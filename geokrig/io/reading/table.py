"""Named columns of cells, from any source, and their reading as numbers."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, first_few, warn
from ...model.axes import degree_axis
from .headers import name_and_unit, plain
from .marks import MARK_NAMES, Evidence, role_of
from .numerals import OTHER_MARK, Form, converter, form_of, is_missing, shapes_of
from .remarks import is_bare_non_detect, plainly_written

_SAMPLE_ROWS = 2000  # enough to tell a column's kind, and quick


@dataclass
class Numbers:
    """A column as floats: NaN where a cell is no finite number, and the limit where it is like <0.1."""

    values: Array
    below: Array
    above: Array
    warnings: list[str] = field(default_factory=list)

    def announced(self) -> Numbers:
        for message in self.warnings:
            warn(message)
        return self


@dataclass(eq=False)
class Table:
    """`rows` are the numbers that a user sees. `frame` is the DataFrame that the table came from, if any.

    `aliases` lead from other names, made plain, to the columns that they may mean. `place_columns` are an x
    and a y that were made from one column, and that column.
    """

    name: str
    columns: dict[str, Array]
    rows: Array
    headed: bool = True
    separator: str | None = None
    decimal: str | None = None
    guessed_encoding: str | None = None
    frame: Any = None
    geometry: Array | None = None
    crs: Any = None
    aliases: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    place_columns: tuple[str, ...] = ()
    selectors: tuple[str, ...] = ()
    whole: Table | None = None

    def take(self, index: Array, selectors: Iterable[str]) -> Table:
        """Some rows, chosen by the columns `selectors`. All rows still show what a decimal mark means."""
        return replace(
            self,
            columns={name: cells[index] for name, cells in self.columns.items()},
            rows=self.rows[index],
            frame=None,
            geometry=None if self.geometry is None else self.geometry[index],
            selectors=(*self.selectors, *selectors),
            whole=self.whole or self,
        )

    def lookup(self, name: object) -> str | None:
        """The column that a user means by `name`, whatever its case and spacing."""
        if str(name) in self.columns:
            return str(name)
        alike = self._meant(name)
        return alike[0] if len(alike) == 1 else None

    def _meant(self, name: object) -> list[str]:
        word = plain(name)
        return (
            [column for column in self.columns if plain(column) == word]
            or self.aliases.get(word)
            or [column for column in self.columns if plain(name_and_unit(column)[0]) == word]
        )

    def find(self, name: object, flag: str) -> str:
        column = self.lookup(name)
        if column is None and (alike := self._meant(name)):
            raise GeokrigError(
                f"In {self.name}, {name!r} is several columns. Give {flag} {self.choices(alike)}"
            )
        if column is None:
            known = {plain(column): column for column in self.columns}
            close = difflib.get_close_matches(plain(name), known, n=1)
            hint = f" Did you mean {known[close[0]]!r}?" if close else ""
            raise GeokrigError(f"{self.name} has no column {name!r}.{hint} Give {flag} {self.choices()}")
        if f"{column} (2)" in self.columns and plain(name) == plain(column):
            warn(f"{self.name} has several columns named {column!r}. The first is used, not '{column} (2)'.")
        return column

    def find_unless_number(self, given: object, flag: str) -> str | None:
        """For an option that takes either."""
        if not isinstance(given, str) or (self.lookup(given) is None and form_of(given)):
            return None
        return self.find(given, f"{flag} a number or")

    def choices(self, names: Iterable[str] | None = None) -> str:
        listed = first_few([name[:60] for name in (self.columns if names is None else names)], 40)
        garbled = self.guessed_encoding and not listed.isascii()
        return f"one of: {listed}." + (" If those names look garbled, give `encoding`." if garbled else "")

    def is_numeric(self, column: str) -> bool:
        """Whether at least half of the column's first filled cells are numbers."""
        cells = self.columns[column]
        if cells.dtype.kind in "iuf":
            return bool(np.isfinite(cells).any())
        filled = self.first_filled(column)
        return bool(filled) and 2 * sum(map(_is_number, filled)) >= len(filled)

    def holds_results(self, column: str) -> bool:
        """As `is_numeric`, counting ND and 0.5 U too where some cell is a number."""
        if self.is_numeric(column):
            return True
        filled = self.first_filled(column)
        if not (numbers := sum(map(_is_number, filled))):
            return False
        texts = (cell for cell in filled if isinstance(cell, str) and not form_of(cell))
        return 2 * (
            numbers + sum(bool(is_bare_non_detect(cell) or plainly_written(cell)) for cell in texts)
        ) >= len(filled)

    def numbers(self, column: str, *, small: bool = False, remarked: bool = False) -> Numbers:
        """`small` says that no number reaches 1,000, so that a lone mark must be decimal.

        `remarked` admits a laboratory's remarks, as in 0.5 U. In any other column, 33U is a zone or a name.
        """
        cells = self.columns[column]
        result = Numbers(np.full(len(cells), np.nan), np.zeros(len(cells), bool), np.zeros(len(cells), bool))
        if cells.dtype.kind in "iuf":
            result.values[:] = cells
        elif cells.dtype.kind == "O":
            texts = [cell if isinstance(cell, str) else "" for cell in cells]
            self._read_text(column, texts, small, remarked, result)
            self._read_stored(column, result)
        else:
            self._read_text(column, cells.tolist(), small, remarked, result)
        result.values[np.isinf(result.values)] = np.nan
        return result

    def _read_stored(self, column: str, result: Numbers) -> None:
        cells = self.columns[column]
        stored = np.array([_stored_number(cell) for cell in cells], float)
        written = np.isfinite(result.values) & ~result.below & ~result.above
        # A spreadsheet that expects the other mark takes 1.234 for 1234, and leaves 12.5 as text.
        if (result.values[written] % 1).any() and (abs(stored) >= 1000).any() and not (stored % 1 > 0).any():
            result.warnings.append(
                f"In {self.name}, {column} has whole numbers beside decimals stored as text (rows "
                f"{first_few(self.rows[written][:6])}). Check that the spreadsheet did not turn numbers such "
                "as 1.234 into 1234."
            )
        result.values = np.where(np.isnan(stored), result.values, stored)

    def _read_text(self, column: str, cells: list[str], small: bool, remarked: bool, result: Numbers) -> None:
        shapes = shapes_of(cells)
        distinct = dict.fromkeys(shapes)
        forms = {shape: form for shape in distinct if (form := form_of(shape))}
        if remarked and (worded := {shape for shape in distinct.keys() - forms if plainly_written(shape)}):
            pairs = zip(shapes, cells, strict=True)
            cells = [plainly_written(cell) or cell if shape in worded else cell for shape, cell in pairs]
            self._read_text(column, cells, small, False, result)
            return
        evidence = Evidence.of(forms.values())
        if len(evidence.decimal) == 2:
            first = [next(shape for shape, form in forms.items() if form.decimal == mark) for mark in ".,"]
            examples = " and ".join(self.quoted(column, shapes.index(shape)) for shape in first)
            mixture = f"In {self.name}, {column} mixes decimal marks: {examples}."
            # One mark in both roles is the trace of a spreadsheet that misread the file before.
            if evidence.grouping and not self.decimal:
                raise GeokrigError(f"{mixture} Mend them, or give `decimal` if each is right as written.")
            result.warnings.append(f"{mixture} Check them.")
        meant = {"": "."}
        for shape, form in forms.items():
            if form.doubt not in meant:
                settled = (
                    form.doubt
                    if small
                    else self._settle(column, shapes.index(shape), form.doubt, forms, result)
                )
                meant[form.doubt] = settled
        read: dict[str, Callable[[str], float]] = {
            shape: converter(form, form.decimal or meant[form.doubt]) for shape, form in forms.items()
        }
        if len(read) == len(distinct) and set(read.values()) == {float}:
            result.values[:] = np.fromiter(map(float, cells), float, len(cells))
        else:
            pairs = zip(shapes, cells, strict=True)
            result.values[:] = [read[shape](cell) if shape in read else math.nan for shape, cell in pairs]
        for bound, marked in (("<", result.below), (">", result.above)):
            if bounded := {shape for shape, form in forms.items() if form.bound == bound}:
                marked[:] = [shape in bounded for shape in shapes]

    def _settle(self, column: str, index: int, mark: str, forms: dict[str, Form], result: Numbers) -> str:
        """The decimal mark to read the doubtful cell at `index`, and its like, with."""
        verdict = role_of(
            mark,
            Evidence.of(forms.values()),
            lambda: self._evidence,
            declared=self.decimal,
            separator=self.separator,
            has_hundreds=any(len(whole := shape.strip(" -")) == 3 and whole.isdigit() for shape in forms),
        )
        cell = f"In {self.name}, {column} has {self.quoted(column, index)}"
        own, other = MARK_NAMES[mark], MARK_NAMES[OTHER_MARK[mark]]
        if verdict is None:
            raise GeokrigError(
                f"{cell}, and nothing shows what the {own} means. Give `decimal={own}` if it is a decimal "
                f"{own}, or `decimal={other}` if it separates thousands."
            )
        if not verdict.certain:
            role = f"a decimal {own}" if verdict.is_decimal else "a thousands separator"
            remedy = f"If it is not, give `decimal={other if verdict.is_decimal else own}`."
            reason = "The column's other numbers show that, whatever `decimal` says."
            result.warnings.append(
                f"{cell}. Its {own} is read as {role}. {reason if self.decimal else remedy}"
            )
        return mark if verdict.is_decimal else OTHER_MARK[mark]

    @cached_property
    def _evidence(self) -> Evidence:
        if self.whole is not None:
            return self.whole._evidence  # noqa: SLF001
        textual = [name for name, cells in self.columns.items() if cells.dtype.kind not in "iuf"]
        filled = (cell for name in textual if self.is_numeric(name) for cell in self.first_filled(name))
        shapes = set(shapes_of([cell for cell in filled if isinstance(cell, str)]))
        evidence = Evidence.of(filter(None, map(form_of, shapes)))
        # No angle reaches 1,000, so the mark in a latitude of 50,991 is decimal.
        angles = (
            cell for name in textual if degree_axis(name) is not None for cell in self.first_filled(name)
        )
        forms = (form_of(cell) for cell in angles if isinstance(cell, str))
        evidence.decimal.update(form.doubt for form in forms if form and form.doubt)
        return evidence

    def first_filled(self, column: str) -> list[Any]:
        cells = self.columns[column]
        for start in range(0, len(cells), _SAMPLE_ROWS):
            block = cells[start : start + _SAMPLE_ROWS].tolist()
            if filled := [cell for cell in block if not is_missing(cell)]:
                return filled
        return []

    def quoted(self, column: str, index: int) -> str:
        return f"{str(self.columns[column][index]).strip()[:40]!r} in row {self.rows[index]}"

    def describe_unread(self, column: str, unread: Array) -> str:
        """The first rows that `unread` marks, with an example if one holds text."""
        indices = np.flatnonzero(unread)
        text = next((i for i in indices[:_SAMPLE_ROWS] if not is_missing(self.columns[column][i])), None)
        example = "" if text is None else f"; such as {self.quoted(column, text)}"
        return listed_rows(self.rows[indices]) + example


def listed_rows(rows: Array, noun: str = "row") -> str:
    return f"{noun}{'' if len(rows) == 1 else 's'} {first_few(rows[:6])}"


def unique_names(names: Iterable[object]) -> list[str]:
    """A name for every column: column_3 for a blank one, and `zinc (2)` for a repeat."""
    taken: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = base = ("" if given is None else str(given)).strip() or f"column_{position}"
        repeat = 1
        while name in taken:
            repeat += 1
            name = f"{base} ({repeat})"
        taken[name] = None
    return list(taken)


def _stored_number(cell: object) -> float:
    if isinstance(cell, bool) or not (isinstance(cell, Real) or type(cell).__name__ == "Decimal"):
        return math.nan
    try:
        return float(cell) if math.isfinite(cell) else math.nan  # type: ignore[arg-type]
    except (OverflowError, ValueError):
        return math.nan


def _is_number(cell: object) -> bool:
    return form_of(cell) is not None if isinstance(cell, str) else not math.isnan(_stored_number(cell))
