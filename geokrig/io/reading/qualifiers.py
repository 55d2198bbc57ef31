"""The column that says which values are limits: the one that is named, or one that plainly is it."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, first_few, note, warn
from ...model.axes import words_of
from ...model.columns import text_of
from .headers import is_identifier, plain
from .remarks import Remark, remark_of
from .table import Table, listed_rows

_QUALIFYING = re.compile(
    r"q|qual|qualifiers?|qualif|flags?|flg|remarks?|rmk|sign|symbol|operator|prefix|modifier|vorzeichen"
    r"|符号|不等号|記号|フラグ"
)
_FILLER = re.compile(
    r"results?|values?|val|conc|concentration|measure(ment)?|lab|data|code|va|text|condition|is|limit|column"
    r"|final|\d+"
)
# The names of columns of yes and no, and what a yes means. ProUCL's are D_ and the value's name.
_YES_MEANS = {
    Remark.BELOW: re.compile(
        r"below|cen|cens|censored|nd|bdl|lod|loq|nondetect(ed|s)?|non|not|undetected|left"
    ),
    Remark.ABOVE: re.compile(r"above|over|overrange|right"),
    Remark.MEASURED: re.compile(r"d|detect(ed|s|ion)?"),
}
_YES, _NO = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}


def remarks_on(table: Table, value: str, qualifier: str | None, used: list[str | None]) -> Array | None:
    """A `Remark` for each row, or None if there is no such column."""
    if qualifier is None:
        column = _found(table, value, used)
    elif plain(qualifier) == "none" and table.lookup(qualifier) is None:
        column = None
    else:
        column = table.find(qualifier, "`qualifier=none`, or `qualifier`")
    if column is None:
        return None
    cells = list(map(text_of, table.columns[column].tolist()))
    meanings = _meanings(column, cells)
    remarks = np.array([meanings[cell] for cell in cells], np.int8)
    unknown = remarks == Remark.UNKNOWN
    if unknown.any():
        words = first_few(repr(cell[:20]) for cell, meant in meanings.items() if meant is Remark.UNKNOWN)
        cause = f"In {table.name}, {column} has {words} ({listed_rows(table.rows[unknown])})"
        if set(meanings.values()) <= {Remark.UNKNOWN, Remark.MEASURED} and table.is_numeric(column):
            raise GeokrigError(
                f"{cause}, which does not say which values are limits. Write < or U for each non-detect. A "
                "column of 1 and 0 needs a name such as below or detected."
            )
        warn(
            f"{cause}, which is no known qualifier. Those values count as measured; write < or > for a limit."
        )
    return remarks


def _meanings(column: str, cells: Iterable[object]) -> dict[str, Remark]:
    words = {text: plain(text) for text in dict.fromkeys(map(text_of, cells))}
    yes = _yes_means(column)
    if yes is None:
        return {cell: remark_of(word) for cell, word in words.items()}
    no = Remark.BELOW if yes is Remark.MEASURED else Remark.MEASURED
    return {
        cell: yes if word in _YES else no if word in _NO else remark_of(word) for cell, word in words.items()
    }


def _yes_means(name: str) -> Remark | None:
    words = words_of(name)
    if {"non", "not"} & set(words):
        return Remark.BELOW if any(map(_YES_MEANS[Remark.MEASURED].fullmatch, words)) else None
    sides = [side for side, pattern in _YES_MEANS.items() if any(map(pattern.fullmatch, words))]
    return next((side for side in sides if side is Remark.ABOVE), sides[0] if sides else None)


def _is_qualifying(word: str) -> bool:
    return any(pattern.fullmatch(word) for pattern in (_QUALIFYING, *_YES_MEANS.values()))


def _subject(name: str) -> set[str]:
    """The words that say what was measured."""
    # The USGS's _cd is "code", and no cadmium.
    words = words_of(re.sub(r"(?i)(?:(?<=remark)|(?<=qual))_cd", "", name))
    return {word for word in words if not (_is_qualifying(word) or _FILLER.fullmatch(word))}


def _found(table: Table, value: str, used: list[str | None]) -> str | None:
    """Warns of one that may be meant, but might as well belong to another column or mean something else."""
    names, own = list(table.columns), set(words_of(value))

    def measures(columns: list[str]) -> list[str]:
        return [
            each
            for each in columns
            if each not in used and not is_identifier(each) and table.is_numeric(each)
        ]

    sure, unsure = list[str](), list[str]()
    for at, name in enumerate(names):
        beside = names[max(at - 1, 0) : at] + names[at + 1 : at + 2]
        named, subject = any(map(_is_qualifying, words_of(name))), _subject(name)
        if name == value or name in used or not (value in beside or (named and subject <= own)):
            continue
        if not (marks := _limit_marks(table, name)) or not (named or marks & {"<", ">", "<="}):
            continue
        owners = [each for each in measures(names) if each != name and subject and _subject(each) & subject]
        closest = [each for each in owners if _subject(each) == subject] or owners
        if closest and value not in closest:
            continue
        if closest:
            certain = closest == [value] and subject <= own
        else:
            rivals = [
                each for each in measures(beside if value in beside else names) if each not in (name, value)
            ]
            certain = (not rivals or not _subject(value)) and not (subject and named)
        (sure if certain and not marks & (_YES | _NO) else unsure).append(name)
    if len(sure) == 1:
        note(f"In {table.name}, {sure[0]} qualifies {value}. `qualifier=none` ignores it.")
    elif sure or unsure:
        likely = (sure or unsure)[0]
        warn(
            f"In {table.name}, {first_few(sure or unsure)} may mark values of {value} as limits, and is not "
            f"used. If it does, give `qualifier={likely}`; if not, `qualifier=none`."
        )
    return sure[0] if len(sure) == 1 else None


def _limit_marks(table: Table, column: str) -> set[str]:
    """The cells that would mark a limit, if the column is mostly of qualifiers."""
    numeric = table.is_numeric(column)
    if numeric and _yes_means(column) is None:
        return set()
    first = _meanings(column, table.first_filled(column))
    unknown = sum(meant is Remark.UNKNOWN for meant in first.values())
    # By judgement: laboratories have many codes of their own.
    if not first or unknown > (0 if numeric else 0.75 * len(first)):
        return set()
    meanings = _meanings(column, table.columns[column].tolist())
    return {plain(cell) for cell, meant in meanings.items() if meant in (Remark.BELOW, Remark.ABOVE)}
