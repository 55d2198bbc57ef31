"""From results as a laboratory reports them to values, and marks on those that are only limits."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, counted, first_few, warn
from ...model.axes import words_of
from ...model.checks import positive
from .missing import has_code
from .remarks import Remark, is_bare_non_detect
from .table import Numbers, Table, listed_rows

BELOW_LIMIT = {
    "half": "taken as half the limit",
    "limit": "taken as the limit",
    "drop": "left out",
    "censored": "censored",
}
_LIMIT_WORD = re.compile(r"limit|[mir]?dl|m?rl|pql|lo[dqr]|.*(下限|限界)値?")
_MAYBE_UNMEASURED = ("n.d.", "n/d", "n.n.")  # also "not determined": with no limit, they are missing


class Results(NamedTuple):
    """`values` are the limits where `below` or `above`. `bare` are the non-detects that state none."""

    values: Array
    below: Array
    above: Array
    bare: Array


def results_of(table: Table, column: str, remarks: Array | None) -> Results:
    numbers = table.numbers(column, remarked=True).announced()
    values, below, above = numbers.values, numbers.below, numbers.above
    unread, bare = np.isnan(values), np.zeros(len(values), bool)
    bare[unread] = [is_bare_non_detect(cell) for cell in table.columns[column][unread].tolist()]
    if remarks is not None:
        marked = remarks == Remark.BELOW
        bare |= marked & (unread | (values == 0))  # a zero stands in for the number that there is not
        below, above = below | marked, above | (remarks == Remark.ABOVE)
        if (both := (below | bare) & above).any():
            raise GeokrigError(
                f"In {table.name}, {column} and its qualifier put a value both under and over a limit "
                f"({listed_rows(table.rows[both])}). Mend one, or give `qualifier=none`."
            )
    return Results(np.where(bare, np.nan, values), below | bare, above, bare)


def with_bare_limits(
    table: Table, column: str, results: Results, detection_limit: float | str | None, codes: Collection[float]
) -> Array:
    """The values, in which each bare non-detect has the limit that is given, or else the commonest stated."""
    values, bare = results.values.copy(), results.bare
    if (source := table.find_unless_number(detection_limit, "`detection_limit`")) is not None:
        limits = table.numbers(source, remarked=True).announced().values
        values[bare] = np.where(has_code(limits, codes) | (limits <= 0), np.nan, limits)[bare]
    elif detection_limit is not None:
        values[bare] = positive("`detection_limit`", detection_limit)
    if not (lacking := bare & np.isnan(values)).any():
        return values
    first = int(np.argmax(lacking))
    where = listed_rows(table.rows[lacking])
    if is_bare_non_detect(table.columns[column][first]):
        where += f"; such as {table.quoted(column, first)}"
    cause = f"{column} has {counted(int(lacking.sum()), 'non-detect')} with no limit ({where})"
    named = (name for name in table.columns if any(map(_LIMIT_WORD.fullmatch, words_of(name))))
    likely = [name for name in named if name not in (column, source) and table.is_numeric(name)]
    hint = f" Limits may be in {first_few(likely)}." * bool(likely)
    limits, counts = np.unique(
        values[results.below & (values > 0) & ~has_code(values, codes)], return_counts=True
    )
    if len(limits):
        values[lacking] = usual = limits[counts == counts.max()][-1]
        among = f"the commonest of the others' limits ({first_few(f'{each:g}' for each in limits)})"
        why = among if len(limits) > 1 else "as for the others"
        warn(
            f"{cause}. The limit is taken to be {usual:g}, {why}. "
            f"`detection_limit` sets it; leave a cell empty if nothing was measured.{hint}"
        )
    elif not all(str(cell).strip() in _MAYBE_UNMEASURED for cell in table.columns[column][lacking].tolist()):
        measured = values[(values > 0) & ~has_code(values, codes)]
        least = f" (the least measured value is {measured.min():g})" if len(measured) else ""
        raise GeokrigError(
            f"{cause}, and no other row states one. Give `detection_limit` a number or a column{least}. "
            f"`below_limit=drop` leaves them out, which makes the map too high.{hint}"
        )
    return values


def apply_limits(
    column: str, numbers: Numbers, rows: Array, below_limit: str | None
) -> tuple[Array, dict[str, Array]]:
    """The values, and the marks that `Observations` takes. Without a rule, it is left to the model."""
    values, below, above = numbers.values, numbers.below, numbers.above
    halving = below_limit in (None, "half")
    if halving and (negative := below & (values < 0)).any():
        raise GeokrigError(
            f"{column} has a negative detection limit ({listed_rows(rows[negative])}), and half of that is "
            "above it. Give `below_limit=censored`, `below_limit=limit` or `below_limit=drop`."
        )
    for marked, where, other in ((below, "below a detection", "half the"), (above, "above an upper", "the")):
        if not marked.any():
            continue
        found = (
            f"{column} has {counted(int(marked.sum()), 'value')} {where} limit ({listed_rows(rows[marked])})"
        )
        if below_limit is None:
            warn(
                f"{found}. Such values are censored under an automatic transform, or a saved model that "
                f"censors. Any other takes {other} limit, unless you give `below_limit=censored`."
            )
        else:
            rule = below_limit if marked is below or below_limit == "censored" else "limit"
            warn(f"{found}, {BELOW_LIMIT[rule]}, as `below_limit={below_limit}` asks.")
    marks = {None: {"halved": below, "capped": above}, "censored": {"below": below, "above": above}}
    return np.where(below & halving, values / 2, values), marks.get(below_limit, {})
