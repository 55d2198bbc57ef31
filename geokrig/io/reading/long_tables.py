"""Tables with several rows for a place: one for each analyte, date or depth."""

import re

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, counted, first_few, note, warn
from ...model.repeats import labels_of
from .table import Table
from .units import mixed_units

_DATE = re.compile(r"\s*(\d{4}[-/.年]\d\d?[-/.月]\d|\d\d?[-/.]\w{1,3}[-/.]\d\d)")
# Set so that none of 22 public surveys, where up to 21% of the rows repeat a place, gets the warning.
_MANY_REPEATS, _MOST_PLACES = 0.2, 0.8


def records_of(
    table: Table, value: str, used: list[str | None], index: Array, axes: list[Array]
) -> Array | None:
    """`Observations.records` for the rows `index`, which lie at `axes`. Says what is pooled at a place."""
    records, pooled = None, ""
    varying: list[str] = []
    places = labels_of(*axes)
    count = int(places.max()) + 1
    if count < len(index):
        shared, records = np.bincount(places)[places] > 1, np.zeros(len(index), int)
        others = [name for name in table.columns if name not in (value, *used)]
        records[shared], varying = _compared(table, others, index[shared], places[shared])
        cause = f", and those at one place differ in {first_few(varying, 3)}" if varying else ""
        pooled = f"{table.name} has {counted(len(index), 'row')} at {counted(count, 'place')}{cause}. "
    if units := mixed_units(table, value, index):
        raise GeokrigError(
            f"{pooled}The column {value} is in several units: {units}. Keep only the rows of one "
            "quantity with `where`, or map each with `by`. Rows of one quantity must be in one unit."
        )
    if varying and count <= (1 - _MANY_REPEATS) * len(index):
        warn(
            f"{pooled}They are pooled as repeated measurements of one quantity. If they are not, keep only "
            f"the rows that belong on one map with `where`, or map each with `by={varying[0]}`."
        )
    elif pooled:
        note(pooled.strip())
    return records


def _compared(table: Table, names: list[str], index: Array, places: Array) -> tuple[Array, list[str]]:
    """A label for each row's cells, and the columns that tell the rows at a place apart, likeliest first."""
    _, first, places = np.unique(places, return_index=True, return_inverse=True)
    records, varying = np.zeros(len(index), int), {}
    for name in names:
        cells = table.columns[name][index]
        kinds = labels_of(cells)
        records = labels_of(records, kinds)
        # Analytes and depths recur from place to place, as names and other measurements do not.
        recurs = 3 * (kinds.max() + 1) <= len(kinds) or _DATE.match(str(cells[0]))
        if recurs and len(np.unique(places[kinds != kinds[first][places]])) >= _MOST_PLACES * len(first):
            varying[name] = table.is_numeric(name), kinds.max()
    return records, sorted(varying, key=varying.__getitem__)
