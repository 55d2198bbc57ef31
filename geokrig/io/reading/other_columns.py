"""The columns that came with the observations, read only when one is wanted."""

import re
from collections.abc import ItemsView, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError
from ...model.columns import OtherColumns, RowsOf, text_of
from .missing import has_code
from .numerals import is_missing
from .remarks import is_bare_non_detect
from .table import Numbers, Table

_MOST_CODES = 30  # by judgement
_CODE = re.compile(r"[^\W\d][\w -]*|\d+[^\W\d]")  # A1, peat or 3a, but not 1.5, 1e3, 5 m or <5


def other_columns(table: Table, used: list[str], index: Array, codes: list[float]) -> OtherColumns:
    return OtherColumns(_NumberColumns(table, used, index, codes), RowsOf(_TextColumns(table, used), index))


def _holds_amounts(table: Table, column: str) -> bool:
    """A few whole numbers that recur beside a word, as soils 1, 2 and 3a do, are the names of classes."""
    if not table.is_numeric(column):
        return False
    cells = table.columns[column]
    if cells.dtype.kind in "iuf" or len(set(map(text_of, table.first_filled(column)))) > _MOST_CODES:
        return True
    labels = {text for text in map(text_of, set(cells.tolist())) if not is_missing(text)}
    words = [each for each in labels if not each.isdecimal()]
    few = len(labels) <= min(_MOST_CODES, len(cells) / 2)
    return not (
        few and words and all(_CODE.fullmatch(each) and not is_bare_non_detect(each) for each in words)
    )


class _TextColumns(Mapping[str, Array]):
    def __init__(self, table: Table, used: list[str]) -> None:
        self._table, self._used = table, used

    def __getitem__(self, name: str) -> Array:
        return self._table.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @cached_property
    def _names(self) -> list[str]:
        table = self._table
        return [name for name in table.columns if name not in self._used and not _holds_amounts(table, name)]


class _NumberColumns(Mapping[str, Array]):
    """Asking for a column by name raises or warns about its doubtful numbers.

    Going through all of them does neither, and passes over a column that cannot be settled: the columns
    that a job does not use must not stop it.
    """

    def __init__(self, table: Table, used: list[str], index: Array, codes: list[float]) -> None:
        self._table, self._used, self._index, self._codes = table, used, index, codes
        self._read: dict[str, Numbers] = {}

    def __contains__(self, name: object) -> bool:
        column = self._table.lookup(name)
        return column is not None and column not in self._used and _holds_amounts(self._table, column)

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(name)
        return self._numbers(self._table.lookup(name) or name).announced().values

    def __iter__(self) -> Iterator[str]:
        return iter(self._settled)

    def __len__(self) -> int:
        return len(self._settled)

    def items(self) -> ItemsView[str, Array]:
        return self._settled.items()

    def __reduce__(self) -> tuple[type, tuple[dict[str, Array]]]:
        return dict, (self._settled,)

    @cached_property
    def _settled(self) -> dict[str, Array]:
        columns = {}
        for name in filter(self.__contains__, self._table.columns):
            with suppress(GeokrigError):
                columns[name] = self._numbers(name).values
        return columns

    def _numbers(self, column: str) -> Numbers:
        if column not in self._read:
            numbers = self._table.numbers(column)
            unknown = numbers.below | numbers.above | has_code(numbers.values, self._codes)
            numbers.values = np.where(unknown, np.nan, numbers.values)[self._index]
            numbers.values.flags.writeable = False
            self._read[column] = numbers
        return self._read[column]
