"""Measured values and where they were measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import CrsLike
from ..arrays import Array
from ..markup import card
from ..messages import GeokrigError, counted, first_few, note, warn
from .axes import degree_axis
from .columns import as_text, columns_at, joined_columns
from .crs import as_crs, crs_name, full_turn, is_lonlat, reproject, unit_size
from .frame import Frame

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pyproj import CRS

MARKS = ("below", "above", "halved", "capped")


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Point measurements. `read_observations` makes them from a file; arrays do as well.

    Parameters
    ----------
    x, y : array_like
        Easting or longitude, and northing or latitude, in the units of `crs`.
    values : array_like
        In the data's units. A masked number counts as NaN, which is refused.
    z : array_like, optional
        Height or depth, in any unit, for kriging in three dimensions.
    error_sd : float or array_like, optional
        The standard deviation of the measurement error, on the transformed scale.
    crs : int, str or pyproj.CRS, optional
        Without one, distances are in the coordinates' own units.
    name : str, default 'value'
        What was measured.
    unit : str, optional
        That of the values, such as "mg/kg". It labels the results.
    columns : mapping of array_like, optional
        Other numbers or text for each point, such as a known mean or a class.
    rows : array_like of int, optional
        The row numbers that messages quote.
    below, above : array_like of bool, optional
        True where the value is a limit that the real one lies under, or over. These are censored.
    halved, capped : array_like of bool, optional
        True where the value is half the limit of a non-detect, or the limit of a value over the range. A
        model with `censored` censors these at their limits, and any other takes them as they are.
    records : array_like of int, optional
        Tells repeats from copies: rows at one place share a number if the rest of their source is the same.

    Examples
    --------
    >>> gk.Observations([0, 10, 20], [5, 0, 5], [1.2, 3.4, 2.2], name="lead")
    Observations(3 of lead, 1.2 to 3.4, no CRS)
    """

    x: Array
    y: Array
    values: Array
    z: Array | None = field(default=None, kw_only=True)
    error_sd: Array | None = field(default=None, kw_only=True)
    crs: CRS | None = field(default=None, kw_only=True)
    name: str = field(default="value", kw_only=True)
    unit: str = field(default="", kw_only=True)
    columns: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    rows: Array = field(default_factory=lambda: np.empty(0, int), kw_only=True)
    below: Array = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    above: Array = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    halved: Array = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    capped: Array = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    records: Array | None = field(default=None, kw_only=True)

    if TYPE_CHECKING:  # it takes more than it holds

        def __init__(
            self,
            x: ArrayLike,
            y: ArrayLike,
            values: ArrayLike,
            *,
            z: ArrayLike | None = None,
            error_sd: ArrayLike | None = None,
            crs: CrsLike | None = None,
            name: str = "value",
            unit: str = "",
            columns: Mapping[str, ArrayLike] = ...,
            rows: ArrayLike = ...,
            below: ArrayLike | None = None,
            above: ArrayLike | None = None,
            halved: ArrayLike | None = None,
            capped: ArrayLike | None = None,
            records: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        count = np.size(self.values)
        if count == 0:
            raise GeokrigError("There are no observations. Give at least one point with a value.")
        limits.require_at_most(count, limits.OBSERVATIONS, "observations", "Split the area or thin them.")
        rows = np.array(self.rows) if np.size(self.rows) == count else np.arange(1, count + 1)
        object.__setattr__(self, "rows", rows)
        object.__setattr__(self, "unit", " ".join(str(self.unit or "").split()))
        object.__setattr__(self, "crs", as_crs(self.crs))
        if self.records is not None and len(self.records) != count:
            object.__setattr__(self, "records", None)
        if isinstance(self.columns, dict):
            object.__setattr__(self, "columns", {name: _column(each) for name, each in self.columns.items()})
        if [degree_axis(str(getattr(axis, "name", ""))) for axis in (self.x, self.y)] == [1, 0]:
            warn("x is named as a latitude and y as a longitude, so they look swapped. x is longitude.")
        for name in ("x", "y", "values", "z", "error_sd"):
            if getattr(self, name) is not None or name in ("x", "y"):
                object.__setattr__(self, name, self._numbers(name, getattr(self, name)))
        for name in MARKS:
            flags = getattr(self, name)
            flags = flags if flags is not None and np.any(flags) else np.zeros(count)
            object.__setattr__(self, name, self._numbers(name, flags) != 0)
        if (twice := np.sum([getattr(self, name) for name in MARKS], axis=0) > 1).any():
            raise GeokrigError(
                f"Rows {first_few(self.rows[twice])} are marked as more than one kind of limit. A value lies "
                "under its limit or over it: mark each once."
            )
        if self.error_sd is not None and (self.error_sd < 0).any():
            where = first_few(self.rows[self.error_sd < 0])
            raise GeokrigError(f"The measurement error is negative in rows {where}. Give 0 or more.")
        require_valid_degrees(self.x, self.y, self.crs)

    def _numbers(self, name: str, given: Any) -> Array:
        try:
            numbers = np.atleast_1d(floats(given))
        except (TypeError, ValueError):
            raise GeokrigError(f"{name} holds something other than numbers. Give numbers.") from None
        if name == "error_sd" and numbers.size == 1:
            numbers = np.full(len(self.rows), numbers.item())
        if numbers.shape != self.rows.shape:
            raise GeokrigError(f"{name} has shape {numbers.shape}. Give one number for each value.")
        if not np.isfinite(numbers).all():
            rows = first_few(self.rows[~np.isfinite(numbers)])
            raise GeokrigError(f"{name} is missing or infinite in rows {rows}. Mend or remove those rows.")
        numbers.flags.writeable = False
        return numbers

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        spread = f"{self.values.min():g} to {self.values.max():g}"
        return f"Observations({len(self):,} of {self.name}, {spread}, {crs_name(self.crs)})"

    def _repr_html_(self) -> str:
        return card("Observations", observation_rows(self))

    @cached_property
    def _frame(self) -> Frame:
        return Frame.around(self.x, self.y, self.crs, self.z is not None)


def observation_rows(observations: Observations) -> list[tuple[str, str]]:
    low, middle, high = np.quantile(observations.values, [0, 0.5, 1])
    axes = {"x": observations.x, "y": observations.y, "z": observations.z}
    spans = (
        f"{name} {axis.min():.7g} to {axis.max():.7g}" for name, axis in axes.items() if axis is not None
    )
    return [
        ("Data", f"{counted(len(observations), 'observation')} of {observations.name}"),
        *([("Unit", observations.unit)] if observations.unit else []),
        ("Values", f"{low:g} to {high:g}; median {middle:g}, mean {observations.values.mean():.4g}"),
        *([("Limits", limits_text)] if (limits_text := _counted_limits(*limit_sides(observations))) else []),
        ("Coordinates", crs_name(observations.crs)),
        ("Extent", "; ".join(spans)),
    ]


def limit_sides(observations: Observations) -> tuple[Array, Array]:
    """Which values lie under a limit and which over one, whether or not they are censored."""
    return observations.below | observations.halved, observations.above | observations.capped


def _counted_limits(below: Array, above: Array) -> str:
    kinds = ((below, "non-detect"), (above, "over-range value"))
    return " and ".join(counted(int(marked.sum()), noun) for marked, noun in kinds if marked.any())


def restored(observations: Observations) -> Observations:
    """With every limit censored."""
    if not (observations.halved.any() or observations.capped.any()):
        return observations
    below, above = limit_sides(observations)
    values, none = observations.values * (1 + observations.halved), np.zeros(len(observations), bool)
    return replace(observations, values=values, below=below, above=above, halved=none, capped=none)


def fate_of_limits(observations: Observations, censored: bool) -> str:
    """What a model does with the limits, in sentences. Empty if there are none."""
    held = restored(observations) if censored else observations
    known = _counted_limits(held.below, held.above)
    sentences = [f"Censored, so that only the side of the limit counts: {known}."] * bool(known)
    for marked, noun, fate in (
        (held.halved, "non-detect", "half the"),
        (held.capped, "over-range value", "the"),
    ):
        if marked.any():
            sentences.append(f"Taken as {fate} limit: {counted(int(marked.sum()), noun)}.")
    return " ".join(sentences)


def floats(given: Any) -> Array:
    """A copy as floats, with NaN for what a mask hides and for pandas' NA."""
    if hasattr(given, "isna"):
        given = np.where(given.isna(), np.nan, given.astype(object)) if np.any(given.isna()) else given
    # A netCDF variable shows its mask only to asanyarray, and a list of masked arrays only to np.ma.
    given = given if isinstance(given, list | tuple) else np.asanyarray(given)
    return np.array(np.ma.array(given, float).filled(np.nan))


def _column(given: Any) -> Any:
    """As it came, unless it holds text, or numbers of which some are missing."""
    try:
        numbers = floats(given)
    except (TypeError, ValueError):
        return as_text(given) if np.ndim(np.asarray(given, object)) == 1 else given
    return numbers if np.isnan(numbers).any() else given


def require_observations(given: object) -> None:
    if not isinstance(given, Observations):
        raise GeokrigError(f"Expected Observations, not a {type(given).__name__}. Use read_observations.")


def frame_of(observations: Observations) -> Frame:
    return observations._frame  # noqa: SLF001 - kept off the public surface


def coordinates_of(observations: Observations) -> Array:
    """(x, y[, z]) in their own CRS."""
    return np.stack([axis for axis in (observations.x, observations.y, observations.z) if axis is not None])


def subset(observations: Observations, index: Array) -> Observations:
    def taken(numbers: Array | None) -> Any:
        return None if numbers is None else numbers[index]

    return Observations(
        *(taken(numbers) for numbers in (observations.x, observations.y, observations.values)),
        z=taken(observations.z),
        error_sd=taken(observations.error_sd),
        crs=observations.crs,
        name=observations.name,
        unit=observations.unit,
        columns=columns_at(observations.columns, index),
        rows=observations.rows[index],
        **{name: taken(getattr(observations, name)) for name in MARKS},
        records=taken(observations.records),
    )


def joined(first: Observations, second: Observations) -> Observations:
    """Both sets in the first one's CRS, with the columns that both have."""
    if (first.z is None) != (second.z is None):
        raise GeokrigError("Only one of the two sets of observations has a z. Give both one, or neither.")
    frame_of(first).meet(second.crs)
    x, y = reproject(second.x, second.y, second.crs, first.crs)
    errors = [np.zeros(len(part)) if part.error_sd is None else part.error_sd for part in (first, second)]
    return Observations(
        np.concatenate([first.x, x]),
        np.concatenate([first.y, y]),
        np.concatenate([first.values, second.values]),
        z=None if first.z is None or second.z is None else np.concatenate([first.z, second.z]),
        error_sd=None if first.error_sd is None and second.error_sd is None else np.concatenate(errors),
        crs=first.crs,
        name=first.name,
        unit=first.unit or second.unit,
        columns=joined_columns(first.columns, second.columns),
        rows=np.concatenate([first.rows, second.rows]),
        **{name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in MARKS},
        records=_joined_records(first, second),
    )


def stacked(parts: Sequence[Observations]) -> Observations:
    """The places, values and limits of several sets that are in one CRS."""

    def whole(name: str) -> Any:
        return (
            None
            if getattr(parts[0], name) is None
            else np.concatenate([getattr(each, name) for each in parts])
        )

    return Observations(**{name: whole(name) for name in ("x", "y", "values", "z", *MARKS)}, crs=parts[0].crs)


def _joined_records(first: Observations, second: Observations) -> Array | None:
    """Nothing shows that a row of one source is a copy of a row of the other."""
    if first.records is None and second.records is None:
        return None
    old, new = (
        np.zeros(len(part), int) if part.records is None else part.records for part in (first, second)
    )
    return np.concatenate([old, np.asarray(new) - np.min(new) + np.max(old) + 1])


def comparable(x: Array, y: Array, z: Array | None, crs: Any) -> list[Array]:
    """Coordinates that are equal at one place: 354.7 and -5.3 are one meridian, but for round-off."""
    return [np.round(x % full_turn(crs), 10) if is_lonlat(crs) else x, y, *([] if z is None else [z])]


def with_unseen(known: Observations, new: Observations) -> Observations:
    """`known`, with those of `new` that it does not hold to the last digit.

    `known` itself if there are none.
    """
    require_observations(new)
    both = joined(known, new)
    errors = [] if both.error_sd is None else [both.error_sd]
    # A non-detect is the same one whether it is held at its limit or at half of it.
    values = both.values * (1 + both.halved)
    sides = 1 * (both.above | both.capped) - (both.below | both.halved)
    if not sides[: len(known)].any():  # a state of format 1 holds the halves, and does not mark them
        values, sides = both.values, 1 * both.above - both.below
    columns = np.stack([*comparable(both.x, both.y, both.z, both.crs), values, sides, *errors])
    suspects = np.flatnonzero(np.isin(values[: len(known)], values[len(known) :]))
    held, unseen = Counter(map(tuple, columns[:, suspects].T.tolist())), np.ones(len(both), bool)
    for index, row in enumerate(map(tuple, columns[:, len(known) :].T.tolist()), len(known)):
        if held[row]:
            held[row], unseen[index] = held[row] - 1, False
    if unseen.all():
        return both
    note(
        f"Already known, and not counted again: {counted(int((~unseen).sum()), 'observation')} (rows "
        f"{first_few(both.rows[~unseen])})."
    )
    return subset(both, unseen) if unseen[len(known) :].any() else known


def require_valid_degrees(x: Array, y: Array, crs: Any) -> None:
    if crs is None or not crs.is_geographic or not np.size(x):
        return
    east, north = np.abs(x).max() * unit_size(crs), np.abs(y).max() * unit_size(crs)
    if east > 360 or north > 360:
        raise GeokrigError(
            f"Coordinates reach {max(east, north):,.0f}, which cannot be degrees: these look like projected "
            f"numbers, but the CRS is {crs.name}. Give their projected CRS with `crs`."
        )
    if north > 90:
        cause = "Longitude and latitude look swapped" if east <= 90 else "That is past the pole"
        raise GeokrigError(f"A latitude reaches {north:g}. {cause}: `x` is longitude and `y` is latitude.")
