"""Angles with nothing between their parts: 1393912.6 for 139°39'12.6", or 13939.21 for 139°39.21'."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Array
from ...messages import note, warn
from ...model.columns import as_text
from .headers import plain
from .numerals import tidy
from .table import Table

_SAYS_SO = re.compile(r"dms|dd ?mm|度分")
_LETTERED = re.compile(r"([NSEW]?) ?(\d{4,7}(?:\.\d+)?) ?([NSEW]?)")
# Two digits of any other number are under 60 three times in five, so twelve different ones all are so by
# chance in about one table in a thousand. Decimal degrees are far commoner, and get twice as many.
_ENOUGH = 12


def unpacked_angles(
    table: Table, columns: tuple[str, str], axes: list[Array], projected: bool
) -> list[Array]:
    """Columns named as longitude and latitude in degrees, if they are packed. Otherwise `axes`."""
    said = all(_SAYS_SO.search(plain(column)) for column in columns)
    numbers = np.array(
        [_with_letters(table, *each) for each in zip(columns, axes, ("EW", "NS"), strict=True)]
    )
    sizes = np.abs(numbers[:, np.isfinite(numbers).all(axis=0)])
    if not sizes.size or (projected and not said):
        return axes
    where = f"In {table.name}, {' and '.join(columns)}"
    if sizes.max() <= 360:
        if _count_sixtieths(np.round(sizes[:, :2000] * 1e4, 6), 3) >= 2 * _ENOUGH:
            warn(
                f"{where} are read as decimal degrees, but no pair of their first four decimals reaches 60. "
                "If 35.4425 stands for 35°44'25\", convert them."
            )
        return axes
    # As DDMMSS, numbers this small would lie in the sea off West Africa.
    parts = 2 if (sizes.max(axis=1) <= [18_000, 9_000]).all() else 3
    degrees = sum(_part(np.abs(numbers), place, parts) / 60**place for place in range(parts))
    in_range = (np.nanmax(degrees, axis=1) <= [180, 90]).all()
    if not in_range or _count_sixtieths(sizes, parts) < (1 if said else _ENOUGH):
        return axes
    form = f"{where} are read as packed degrees and minutes{' and seconds' * (parts == 3)}"
    if said:
        note(f"{form}.")
    else:
        warn(f"{form}. If they are projected coordinates, give their `crs`.")
    return list(np.copysign(degrees, numbers))


def _part(sizes: Array, place: int, parts: int) -> Array:
    """Degrees, minutes or seconds. The last part keeps the decimals."""
    shifted = sizes if place == parts - 1 else sizes // 100 ** (parts - 1 - place)
    return shifted % 100 if place else shifted


def _count_sixtieths(sizes: Array, parts: int) -> int:
    """How many different whole numbers the last part takes, or 0 if some part is no sixtieth."""
    if any((_part(sizes, place, parts) >= 60).any() for place in range(1, parts)):
        return 0
    return len(np.unique(np.floor(sizes % 100)))


def _with_letters(table: Table, column: str, values: Array, sides: str) -> Array:
    unread, values = np.flatnonzero(np.isnan(values)), values.copy()
    for row, cell in zip(unread, as_text(table.columns[column][unread]).tolist(), strict=True):
        if (match := _LETTERED.fullmatch(tidy(cell).upper())) and match[1] + match[3] in tuple(sides):
            values[row] = float(match[2]) * (-1 if match[1] + match[3] == sides[1] else 1)
    return values
