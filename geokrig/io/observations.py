"""Observations from a table or a vector layer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import CrsLike, FilePath
from ..arrays import Array
from ..docstrings import documented
from ..messages import GeokrigError, counted, note, require_choice, warn
from ..model.checks import non_negative
from ..model.crs import as_crs, crs_name, wrap_longitude
from ..model.observations import Observations, comparable
from .reading.headers import is_identifier, measure
from .reading.long_tables import records_of
from .reading.missing import general_codes, has_code, nodata_codes, require_no_codes
from .reading.non_detects import BELOW_LIMIT, apply_limits, results_of, with_bare_limits
from .reading.other_columns import other_columns
from .reading.places import Places, coordinate_columns, geometry_of, places_of_columns, places_of_geometry
from .reading.qualifiers import remarks_on
from .reading.reference import observed_crs
from .reading.remarks import Remark
from .reading.selection import groups_by, rows_where
from .reading.sources import read_table
from .reading.table import Numbers, Table, listed_rows
from .reading.units import unit_of

if TYPE_CHECKING:
    from pandas import DataFrame


@documented()
def read_observations(
    source: FilePath | DataFrame,
    value: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: CrsLike | None = None,
    layer: str | None = None,
    error_sd: float | str | None = None,
    nodata: float | Iterable[float] | None = None,
    below_limit: str | None = None,
    qualifier: str | None = None,
    detection_limit: float | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Mapping[str, object] | str | Iterable[str] | None = None,
    unit: str | None = None,
) -> Observations:
    """Read point measurements. Rows that cannot be used are left out, with a warning.

    Parameters
    ----------
    source : path, DataFrame or GeoDataFrame
        A text table, a workbook or a vector file, or a table in memory.
    value : str, optional
        The column of the measured quantity. It may be left out if only one column could be it.
    error_sd : float or str, optional
        The standard deviation of the measurement error, on the transformed scale: a number or a column.

    Returns
    -------
    Observations
        In the source's own units and CRS, with its other numeric columns. `columns[name]` gives text too.

    Examples
    --------
    >>> gk.read_observations("data/meuse.csv", "zinc", crs=28992)
    Observations(155 of zinc, 113 to 1839, Amersfoort / RD New (EPSG:28992))
    """
    table = open_table(source, value, x=x, y=y, layer=layer, encoding=encoding, decimal=decimal, where=where)
    limited = {"below_limit": below_limit, "qualifier": qualifier, "detection_limit": detection_limit}
    settings: dict[str, Any] = {"error_sd": error_sd, "nodata": nodata, "unit": unit, **limited}
    return observations_in(table, value, x=x, y=y, z=z, crs=crs, **settings)


def open_table(source: FilePath | DataFrame, value: str | None, where: object = None, **form: Any) -> Table:
    """`form` holds any of x, y, layer, encoding and decimal."""
    form = dict.fromkeys(("x", "y", "layer", "encoding", "decimal")) | form
    table = read_table(source, value=value, most_rows=limits.OBSERVATIONS, **form)
    return rows_where(table, where) if where else table


def observations_in(
    table: Table,
    value: str | None,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: CrsLike | None = None,
    error_sd: float | str | None = None,
    nodata: float | Iterable[float] | None = None,
    below_limit: str | None = None,
    qualifier: str | None = None,
    detection_limit: float | str | None = None,
    unit: str | None = None,
    places: Places | None = None,
) -> Observations:
    if below_limit is not None:
        require_choice("`below_limit`", below_limit, BELOW_LIMIT)
    codes, given = nodata_codes(nodata), as_crs(crs)
    places = places or _places(table, x, y, given)
    z_column = None if z is None or (z == "geometry" and not places.columns) else table.find(z, "`z`")
    error_column = table.find_unless_number(error_sd, "`error_sd`")
    limit_column = table.find_unless_number(detection_limit, "`detection_limit`")
    used = [*places.columns, *table.place_columns, z_column, error_column, limit_column]
    column = _value_column(table, value, [*used, qualifier and table.lookup(qualifier)])

    remarks = remarks_on(table, column, qualifier, used)
    sieve = _Sieve(table, places.index, codes)
    results = sieve.results(column, remarks, places, below_limit, detection_limit)
    sieve.locate(places)
    heights = None if z is None else sieve.heights(places) if z_column is None else sieve.measure(z_column)
    errors = None if error_column is None else sieve.measure(error_column)
    if error_sd is not None and errors is None:
        errors = np.full(len(sieve.rows), non_negative("`error_sd`", error_sd))
    values, marks = sieve.limited(column, results, below_limit)
    kept = sieve.finish()

    places.x[~kept] = np.nan
    heights = None if heights is None else heights[kept]
    found = observed_crs(table.name, places, table.crs, given)
    axes = comparable(places.x[kept], places.y[kept], heights, found)
    observations = Observations(
        places.x[kept],
        places.y[kept],
        values[kept],
        z=heights,
        error_sd=None if errors is None else errors[kept],
        crs=found,
        name=column,
        unit=_unit(table, column, places.index[kept], unit),
        columns=other_columns(table, [column, *places.columns], places.index[kept], general_codes(codes)),
        rows=sieve.rows[kept],
        records=records_of(table, column, [z_column, *places.columns], places.index[kept], axes),
        **{name: marked[kept] for name, marked in marks.items()},  # type: ignore[arg-type]
    )
    _report(table, places, observations)
    return observations


def groups_in(
    table: Table, value: str | None, by: str | None, **settings: Any
) -> dict[str, Callable[[], Observations]]:
    """What reads each group's observations. The columns and the places are settled on all the rows."""
    places = _places(table, settings.get("x"), settings.get("y"), as_crs(settings.get("crs")))
    named = [settings.get(name) for name in ("z", "error_sd", "qualifier", "detection_limit")]
    taken = [by, *places.columns, *table.place_columns, *(each and table.lookup(each) for each in named)]
    column = _value_column(table, value, taken)

    def read(rows: Array) -> Observations:
        some = table.take(rows, [by] if by else [])
        return observations_in(some, column, places=places.of_rows(rows), **settings)

    groups = {"": np.arange(len(table.rows))} if by is None else groups_by(table, by)
    return {label: partial(read, rows) for label, rows in groups.items()}


def _places(table: Table, x: str | None, y: str | None, crs: Any) -> Places:
    geometry = geometry_of(table) if x is None and y is None else None
    if geometry is None:
        geographic = crs is not None and crs.is_geographic
        columns = coordinate_columns(table, x, y, crs, prefer_degrees=crs is None or geographic)
        return places_of_columns(table, *columns, crs)
    places = places_of_geometry(table, geometry)
    several = np.bincount(places.index) > 1
    if several.any():
        warn(
            f"There are several points in {listed_rows(table.rows[several], 'feature')} of {table.name}. "
            "Each point is taken as an observation with its feature's value."
        )
    return places


def _value_column(table: Table, value: str | None, taken: list[str | None]) -> str:
    if value is not None:
        return table.find(value, "`value`")
    taken = [*taken, *table.selectors]
    numeric = [name for name in table.columns if name not in taken and table.holds_results(name)]
    likely = [name for name in numeric if not (table.headed and is_identifier(name))]
    if len(likely) == 1:
        return likely[0]
    if not numeric and set(table.columns) <= set(taken):
        raise GeokrigError(
            f"There are no numbers to map in {table.name}. Give a table with a column of values."
        )
    raise GeokrigError(
        f"Which column of {table.name} holds the values? Give `value` {table.choices(numeric or None)}"
    )


def _unit(table: Table, column: str, index: Array, given: str | None) -> str:
    found = unit_of(table, column, index)
    if given is None:
        return found
    if found and given and measure(found) != measure(given):
        warn(f"{table.name} gives {column} in {found}. `unit` labels it {given}, and converts nothing.")
    return given


def _report(table: Table, places: Places, observations: Observations) -> None:
    where = "x is {} and y is {}, ".format(*places.columns) if places.columns else ""
    crs = "with no CRS" if observations.crs is None else f"in {crs_name(observations.crs)}"
    note(
        f"Read {counted(len(observations), 'value')} of {observations.name} from {table.name}: {where}{crs}."
    )
    if observations.crs is not None and observations.crs.is_geographic:
        origin = (observations.x == 0) & (observations.y == 0)
        others = np.hypot(wrap_longitude(observations.x, 0), observations.y)[~origin]
        if origin.any() and len(others) and others.min() > max(5, np.ptp(others)):
            warn(
                f"Longitude and latitude are both 0 in {listed_rows(observations.rows[origin])} of "
                f"{table.name}, far from the other points. If that means unknown, remove or blank them."
            )


class _Sieve:
    """Reads the columns that an observation needs, and counts each row left out under its first fault."""

    def __init__(self, table: Table, index: Array, codes: list[float]) -> None:
        self.table, self.index, self.codes = table, index, codes
        self.rows = table.rows[index]
        self.kept = np.ones(len(index), bool)
        self.losses: list[str] = []

    def results(
        self,
        column: str,
        remarks: Array | None,
        places: Places,
        below_limit: str | None,
        detection_limit: float | str | None,
    ) -> Numbers:
        read = results_of(self.table, column, remarks)
        placed = np.bincount(self.index[places.usable], minlength=len(read.bare)) > 0
        read.bare[~placed] = False  # an ND with no place is a legend
        if remarks is not None:
            self._drop(remarks[self.index] == Remark.REJECTED, "a result that its qualifier rejects")
        if below_limit == "drop":  # any limit will do
            values = np.where(read.bare, np.finfo(float).tiny, read.values)
        else:
            values = with_bare_limits(self.table, column, read, detection_limit, self.codes)
        self._sift(column, values[self.index], self.codes, is_value=True)
        return Numbers(values[self.index], read.below[self.index], read.above[self.index])

    def limited(
        self, column: str, results: Numbers, below_limit: str | None
    ) -> tuple[Array, dict[str, Array]]:
        """After the other faults, so that only the limits that would be used are counted."""
        usable = Numbers(results.values, results.below & self.kept, results.above & self.kept)
        if below_limit == "drop":
            if self.kept.any() and (usable.below == self.kept).all():
                self.losses.append("every value is below its detection limit")
            self.kept &= ~usable.below
        return apply_limits(column, usable, self.rows, below_limit)

    def locate(self, places: Places) -> None:
        if not places.columns:
            self._drop(~places.usable, "no geometry")
        for column, values in zip(places.columns, (places.x, places.y), strict=False):
            self._sift(column, values, general_codes(self.codes))

    def heights(self, places: Places) -> Array:
        if places.z is None:
            raise GeokrigError(f"The points in {self.table.name} have no Z. Give `z` {self.table.choices()}")
        self._drop(~np.isfinite(places.z), "no Z")
        return places.z

    def measure(self, column: str) -> Array:
        values = self.table.numbers(column).announced().values[self.index]
        self._sift(column, values, general_codes(self.codes))
        return values

    def finish(self) -> Array:
        reasons = "; ".join(self.losses)
        if not self.kept.any():
            raise GeokrigError(f"No row of {self.table.name} can be used: {reasons}. Check the columns.")
        if self.losses:
            warn(f"Left out of {self.table.name}: {reasons}.")
        return self.kept

    def _sift(self, column: str, values: Array, codes: list[float], is_value: bool = False) -> None:
        unread = np.zeros(len(self.table.rows), bool)
        unread[self.index[np.isnan(values) & self.kept]] = True
        if unread.any():
            where = self.table.describe_unread(column, unread)
            self.losses.append(f"{counted(int(unread.sum()), 'row')} with no number for {column} ({where})")
            self.kept &= ~np.isnan(values)
        self._drop(has_code(values, codes), f"the nodata code for {column}")
        require_no_codes(column, values[self.kept], self.rows[self.kept], self.codes, is_value)

    def _drop(self, faulty: Array, fault: str) -> None:
        rows = self.rows[faulty & self.kept]
        if len(rows):
            self.losses.append(f"{counted(len(rows), 'row')} with {fault} ({listed_rows(rows)})")
            self.kept &= ~faulty
