"""Whether 1.234 or 1,234 is near one or above a thousand. Evidence decides; without it, the user does."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .numerals import OTHER_MARK, Form

DECIMALS = {"point": ".", "comma": ","}
MARK_NAMES = {mark: name for name, mark in DECIMALS.items()}


class Evidence(NamedTuple):
    """The marks that some number shows to be decimal, and to separate thousands."""

    decimal: set[str]
    grouping: set[str]

    @classmethod
    def of(cls, forms: Iterable[Form]) -> Evidence:
        distinct = set(forms)
        return cls({form.decimal for form in distinct} - {""}, {form.grouping for form in distinct} - {""})


class Verdict(NamedTuple):
    is_decimal: bool
    certain: bool


def role_of(
    mark: str,
    column: Evidence,
    table: Callable[[], Evidence],
    *,
    declared: str | None,
    separator: str | None,
    has_hundreds: bool,
) -> Verdict | None:
    """The role of `mark` in a column's doubtful numbers, or None if nothing settles it.

    `has_hundreds` says that the column also holds whole numbers from 100 to 999, as one of grouped whole
    numbers would. `separator` parts the table's fields; it is None for a table that is not a text file.
    """
    other = OTHER_MARK[mark]
    if column.decimal == {mark}:
        return Verdict(True, declared != other)
    if column.decimal == {other} and mark in column.grouping:
        return Verdict(False, declared != mark)
    if declared:
        return Verdict(declared == mark, True)
    if column.decimal:
        return Verdict(False, False) if column.decimal == {other} else None

    around = table()
    # Where commas are decimal, spreadsheets part fields with semicolons or tabs, not commas or spaces.
    is_english = mark == "." and separator in (",", " ")
    if around.decimal == {mark}:
        return None if has_hundreds and mark == "." and not is_english else Verdict(True, not has_hundreds)
    if around.decimal == {other}:
        shown = mark in around.grouping
        return Verdict(False, shown and has_hundreds) if shown or has_hundreds else None
    if is_english:
        return Verdict(True, not has_hundreds)
    if mark == "." and separator != ";" and not around.decimal and not has_hundreds:
        return Verdict(True, False)
    return None
