"""What the rows round a header add to the columns' names: a second heading, or units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...model.columns import text_of
from .headers import is_measure, plain
from .layout import Layout, Row, is_data, is_formats, names_coordinates
from .table import Table, unique_names


class Headings(NamedTuple):
    """A name for each column, "" for none. `aliases` are its other names, and outrank its `hints`."""

    names: list[str]
    aliases: list[list[str]]
    hints: list[str]
    units: list[str]

    def applied(self, table: Table) -> Table:
        labelled = list(zip(unique_names(self.names), self.aliases, self.hints, self.units, strict=True))
        for label, _, hint, unit in labelled:
            if label in table.columns and hint:
                table.aliases.setdefault(plain(hint), []).append(label)
            if label in table.columns and unit:
                table.units[label] = unit
        for label, aliases, _, _ in labelled[::-1]:
            table.aliases |= {plain(alias): [label] for alias in aliases if label in table.columns}
        return table


def headings_of(rows: Sequence[Row], layout: Layout, width: int, aligned: bool = True) -> Headings:
    """Unless the cells are `aligned`, as they are not between spaces, only a full row says which is whose."""

    def words(at: int, wanted: bool) -> list[str]:
        usable = wanted and (aligned or len(rows[at]) == width) and not is_formats(rows[at])
        cells = [text_of(cell) for cell in rows[at][:width]] if usable else []
        return cells + [""] * (width - len(cells))

    if layout.header is None:
        return Headings([""] * width, [[]] * width, [""] * width, [""] * width)
    at = layout.header
    own = [text_of(cell) for cell in rows[at]] + [""] * (width - len(rows[at]))
    units, lower = [""] * width, [""] * width
    for row in range(at + 1, min(layout.first_data, len(rows))):  # of several, the nearest the data counts
        for index, cell in enumerate(words(row, True)):
            bare = cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]", "（）") else cell
            if bare.strip("-=:| "):
                (units if is_measure(bare) else lower)[index] = bare
    upper = words(at - 1, at > 0 and not is_data(rows[at - 1]))
    groups, over = _spread(own, lower), _spread(upper, own) if sum(map(bool, upper)) > 1 else [""] * width
    shared, repeated = Counter(groups), Counter(own)
    # A second row that only translates the first, or repeats the coordinates, divides no heading.
    divides = not names_coordinates(lower)
    names, aliases = [], []
    for index, label in enumerate(unique_names(own)):
        full = f"{groups[index]} {lower[index]}".strip()
        if divides and lower[index] and (shared[groups[index]] > 1 or not own[index]):
            names.append(full)
        elif not own[index] and over[index]:
            names.append(upper[index])
        else:
            names.append(own[index])
        aliases.append([label, full, *[f"{over[index]} {own[index]}"] * (repeated[own[index]] > 1)])
    return Headings(names, aliases, lower, units)


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A merged cell holds its text in its first column only."""
    spread = list(upper)
    for index in range(1, len(spread)):
        if not spread[index] and lower[index] and lower[index - 1]:
            spread[index] = spread[index - 1]
    return spread


def described_names(lines: list[str]) -> Headings:
    """Geo-EAS gives each column a line: a name, perhaps a unit, and after a gap a description."""
    names = [line.strip().replace("\t", "  ").split("  ")[0] for line in lines]
    names = names if len(set(names)) == len(names) else [line.strip() for line in lines]
    words = [name.split() or [""] for name in names]
    units = [each[1] if len(each) == 2 and is_measure(each[1]) else "" for each in words]
    return Headings(names, [[line] for line in lines], [each[0] for each in words], units)
