"""The columns that come with observations: numbers, and text such as the names of classes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array


class OtherColumns(Mapping[str, Array]):
    """Going through it gives the columns of numbers. One of text is given by name, in any letter case.

    `cells` holds the text as its source did, so that a column that nobody asks for is never converted.
    """

    def __init__(self, numbers: Mapping[str, Array], cells: Mapping[str, Array]) -> None:
        self.numbers, self.cells = numbers, cells

    def __contains__(self, name: object) -> bool:
        return name in self.numbers or self._text_named(name) is not None

    def __getitem__(self, name: str) -> Array:
        text = None if name in self.numbers else self._text_named(name)
        return self.numbers[name] if text is None else as_text(self.cells[text])

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    def items(self) -> Any:
        return self.numbers.items()

    def _text_named(self, name: object) -> str | None:
        alike = [each for each in self.cells if each.casefold() == str(name).casefold()]
        return str(name) if name in alike else alike[0] if len(alike) == 1 else None


class RowsOf(Mapping[str, Array]):
    """Some rows of each column, copied only when it is asked for."""

    def __init__(self, columns: Mapping[str, Array], index: Array) -> None:
        self._columns, self._index = columns, index

    def __getitem__(self, name: str) -> Array:
        return self._columns[name][self._index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Array]]]:
        return dict, (dict(self),)


def as_text(cells: Any) -> Array:
    """Strings without their outer spaces, and "" where a cell is empty. A whole number has no decimals."""
    if hasattr(cells, "isna"):
        cells = np.where(cells.isna(), None, cells.astype(object))
    return np.array([text_of(cell) for cell in np.asarray(cells, object).tolist()], str)


def text_of(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(int(cell) if cell.is_integer() else cell)
    return "" if cell is None else str(cell).strip()


def is_text(column: Any) -> bool:
    return np.asarray(column).dtype.kind in "OSTU"


def names_in(columns: Mapping[str, Array]) -> list[str]:
    """Those of text too."""
    return [*columns, *(columns.cells if isinstance(columns, OtherColumns) else ())]


def columns_at(columns: Mapping[str, Array], index: Array) -> Mapping[str, Array]:
    taken = {name: np.asarray(column)[index] for name, column in columns.items()}
    if not isinstance(columns, OtherColumns):
        return taken
    return OtherColumns(taken, RowsOf(columns.cells, np.array(index)))


def joined_columns(first: Mapping[str, Array], second: Mapping[str, Array]) -> Mapping[str, Array]:
    """Those that both have. One that is text in either is text, as a class 1 beside a class A is."""
    listed, numbers, cells = set(first), dict[str, Array](), dict[str, Array]()
    spellings = {name.casefold(): name for name in names_in(second)}
    for name in names_in(first):
        other = name if name in second else spellings.get(name.casefold())
        if other is None:
            continue
        parts = [first[name], second[other]]
        if not any(map(is_text, parts)):
            numbers[name] = np.concatenate(parts)
        else:
            given_as_text = name in listed and is_text(parts[0])
            (numbers if given_as_text else cells)[name] = np.concatenate([as_text(part) for part in parts])
    return OtherColumns(numbers, cells) if cells else numbers
