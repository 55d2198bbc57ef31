"""Units of measure in a table: in a column of their own, in a row under the header, or in a column's name."""

import re
from itertools import islice

from ...arrays import Array
from ...messages import first_few
from ...model.axes import words_of
from .headers import is_measure, measure, name_and_unit
from .numerals import is_missing
from .table import Table

_UNIT_WORD = re.compile(r"units?|uom|unites?|unita|unidad(es?)?|einheit|eenheid|単位|单位|단위")
_UNIT_FILLER = re.compile(r"of|de|measure(ment)?|result|value|reporting|code|cd|name|\d+")


def unit_of(table: Table, value: str, index: Array) -> str:
    """That of the column `value` in the rows `index`. Empty if the table does not say."""
    held = _unit_column(table, value, index)[1]
    return next(iter(held), "").strip() or table.units.get(value) or name_and_unit(value)[1]


def mixed_units(table: Table, value: str, index: Array) -> str:
    """What the value's own column of units holds in the rows `index`, if that is more than one unit."""
    name, held = _unit_column(table, value, index)
    if len(held) < 2:
        return ""
    cells = table.columns[name][index].tolist()
    units = (f"{cell.strip()!r} (row {table.rows[index[cells.index(cell)]]})" for cell in held)
    return f"{name} has {first_few(islice(units, 6))}"


def _unit_column(table: Table, value: str, index: Array) -> tuple[str, list[str]]:
    """Its name, and the first spelling of each unit in it."""
    names, own = list(table.columns), set(words_of(value))
    at = names.index(value)
    for name in names[at + 1 :] + names[:at][::-1]:  # of several, each follows its value
        words = set(words_of(name))
        rest = {word for word in words if not _UNIT_WORD.fullmatch(word)}
        if rest != words and all(word in own or _UNIT_FILLER.fullmatch(word) for word in rest):
            break
    else:
        return "", []
    first: dict[str, str] = {}
    cells = table.columns[name][index].tolist()
    for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str) and not is_missing(cell)):
        first.setdefault(measure(cell), cell)
    # A column called "unit" may also hold rock or land units, so its cells must be units of measure.
    return name, list(first.values()) if 2 * sum(map(is_measure, first)) >= len(first) else []
