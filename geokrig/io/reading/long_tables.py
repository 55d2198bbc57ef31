"""Tables with several rows for a place: one for each analyte, date or depth."""

import re
from itertools import islice

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, counted, first_few, note, warn
from ...model.axes import words_of
from ...model.repeats import labels_of
from .headers import plain
from .numerals import is_missing
from .table import Table

_UNIT_WORD = re.compile(r"units?|uom|unites?|unita|unidad(es?)?|einheit|eenheid|単位|单位|단위")
_UNIT_FILLER = re.compile(r"of|de|measure(ment)?|result|value|reporting|code|cd|name|\d+")
# A column called "unit" may also hold rock or land units, so its cells must be units of measure.
_MEASURE = re.compile(
    r"%|percent|pp[mbt]v?|[mck]?m|met(er|re)s?|ft|feet|in|inch(es)?|g|gal|(°|deg ?)[cf]|[hkm]?pa|ntu|[um]s"
    r"|([pnumck]?(g|m|s|mol|eq|bq|ci|sv|gy)|t|oz|lb|bu|cfu|mpn) ?/.+"
)
_SAME_MEASURE = {
    **dict.fromkeys(("mg/kg", "ug/g", "g/t", "mg/l"), "ppm"),
    **dict.fromkeys(("ug/kg", "ng/g", "ug/l"), "ppb"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **{"percent": "%", "feet": "ft", "inch": "in", "inches": "in", "degc": "°c", "degf": "°f"},
}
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
    if units := _mixed_units(table, value, index):
        raise GeokrigError(
            f"{pooled}The column {value} is in several units: {units}. Keep only the rows of one "
            "quantity, and convert them to one unit."
        )
    if varying and count <= (1 - _MANY_REPEATS) * len(index):
        warn(
            f"{pooled}They are pooled as repeated measurements of one quantity. If they are not, keep only "
            "the rows that belong on one map."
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


def _mixed_units(table: Table, value: str, index: Array) -> str:
    """What the value's own column of units holds in the rows `index`, if that is more than one unit."""
    names, own = list(table.columns), set(words_of(value))
    at = names.index(value)
    for name in names[at + 1 :] + names[:at][::-1]:  # of several, each follows its value
        words = set(words_of(name))
        rest = {word for word in words if not _UNIT_WORD.fullmatch(word)}
        if rest != words and all(word in own or _UNIT_FILLER.fullmatch(word) for word in rest):
            break
    else:
        return ""
    first: dict[str, str] = {}
    cells = table.columns[name][index].tolist()
    for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str) and not is_missing(cell)):
        unit = plain(cell).replace("μ", "u").replace(" ", "").replace("^", "")
        first.setdefault(_SAME_MEASURE.get(unit, unit), cell)
    if len(first) < 2 or 2 * sum(bool(_MEASURE.fullmatch(unit)) for unit in first) < len(first):
        return ""
    units = (f"{cell.strip()!r} (row {table.rows[index[cells.index(cell)]]})" for cell in first.values())
    return f"{name} has {first_few(islice(units, 6))}"
