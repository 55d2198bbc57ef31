"""Where the rows of a table are: from its geometry, or from the columns that hold coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, collecting, note, warn
from ...model.axes import Pair, coordinate_pairs, degree_axis, words_of
from ...model.crs import reproject, wgs84, wrap_longitude
from .angles import Angle, read_angle
from .layout import is_wkt_point
from .numerals import tidy
from .packed import unpacked_angles
from .table import Table, listed_rows

if TYPE_CHECKING:
    from pyproj import CRS

_POINT, _MULTIPOINT = 0, 4  # shapely's type ids
_OVERRUN = 6  # degrees: a country often stretches one UTM zone over the next


@dataclass
class Places:
    """NaN marks an unusable coordinate. `index` is each place's row: a MultiPoint gives several places."""

    x: Array
    y: Array
    index: Array
    z: Array | None = None
    columns: tuple[str, ...] = ()
    in_degrees: bool = False

    @property
    def usable(self) -> Array:
        return np.isfinite(self.x) & np.isfinite(self.y)

    def of_rows(self, rows: Array) -> Places:
        """`rows` ascend."""
        kept = np.isin(self.index, rows)
        z = None if self.z is None else self.z[kept]
        return replace(self, x=self.x[kept], y=self.y[kept], index=rows.searchsorted(self.index[kept]), z=z)

    @property
    def usable_xy(self) -> tuple[Array, Array]:
        return self.x[self.usable], self.y[self.usable]


def geometry_of(table: Table) -> Array | None:
    """The table's geometry, or that of a column of WKT points if it has no coordinate columns."""
    if table.geometry is not None or coordinate_pairs(table.columns):
        return table.geometry
    for cells in table.columns.values():
        if any(map(is_wkt_point, cells[:20])):
            import shapely

            text = np.array([cell if isinstance(cell, str) else None for cell in cells], object)
            return shapely.from_wkt(text, on_invalid="ignore")
    return None


def places_of_geometry(table: Table, geometry: Array) -> Places:
    import shapely

    present = ~(shapely.is_missing(geometry) | shapely.is_empty(geometry))
    wrong = present & ~np.isin(shapely.get_type_id(geometry), (_POINT, _MULTIPOINT))
    if wrong.any():
        raise GeokrigError(
            f"Expected points in {table.name}, but found a {geometry[wrong][0].geom_type} "
            f"({listed_rows(table.rows[wrong], 'feature')}). Give points, such as the centroids."
        )
    found, index = shapely.get_coordinates(geometry, include_z=True, return_index=True)
    absent = np.setdiff1d(np.arange(len(geometry)), index)
    index = np.concatenate([index, absent])
    order = np.argsort(index, kind="stable")
    x, y, z = np.concatenate([found, np.full((len(absent), 3), np.nan)])[order].T
    return Places(x, y, index[order], z if np.isfinite(z).any() else None)


def coordinate_columns(
    table: Table, x: str | None, y: str | None, crs: CRS | None, prefer_degrees: bool
) -> tuple[str, str]:
    """The columns that were named, and those whose names say that they are the rest."""
    if table.place_columns:
        return table.place_columns[0], table.place_columns[1]
    x = None if x is None else table.find(x, "`x`")
    y = None if y is None else table.find(y, "`y`")
    if x is None or y is None:
        pairs = coordinate_pairs(table.columns)
        if x or y:
            pairs = [pair for pair in pairs if x == pair.x or y == pair.y]
        x, y = _best(table, pairs, crs, prefer_degrees) if pairs else _unnamed(table, x, y)
    if x == y:
        raise GeokrigError(f"`x` and `y` are both {x!r}. Give two different columns.")
    if degree_axis(x) == 1 and degree_axis(y) == 0:
        raise GeokrigError(f"Longitude and latitude are swapped. Give `x={y}` and `y={x}`.")
    return x, y


def _best(table: Table, pairs: list[Pair], crs: CRS | None, prefer_degrees: bool) -> tuple[str, str]:
    @cache
    def merit(pair: Pair) -> tuple[bool, int, bool, bool, int]:
        blank = not (table.is_numeric(pair.x) or _angles(table.columns[pair.x][:50]))
        misfit = _misfit(table, pair, crs) if len(pairs) > 1 else 0
        return blank, misfit, pair.kind == "initials", (pair.kind == "degrees") != prefer_degrees, pair.rank

    best, *others = sorted(pairs, key=merit)
    for rival in others:
        if merit(rival) == merit(best) and rival.kind == best.kind and not _same_places(table, best, rival):
            raise GeokrigError(
                f"In {table.name} the coordinates could be {best.x} and {best.y}, or {rival.x} and "
                f"{rival.y}. Choose with `x` and `y`."
            )
    return table.find(best.x, "`x`"), table.find(best.y, "`y`")


def _misfit(table: Table, pair: Pair, crs: CRS | None) -> int:
    """2 for degrees in place of projected numbers or the reverse, 1 for places outside the CRS's area."""
    try:
        with collecting(notes=False):
            x, y = places_of_columns(table, pair.x, pair.y).usable_xy
    except GeokrigError:
        return 0  # said again if this pair is chosen
    small = 2 * np.count_nonzero(np.maximum(np.abs(x), np.abs(y)) <= 360) >= len(x)
    if crs is None or crs.is_geographic:
        return 0 if small or (crs is None and pair.kind != "degrees") else 2
    return 2 if small else int(not within_area(crs, *reproject(x[:1000], y[:1000], crs, wgs84()), _OVERRUN))


def within_area(crs: CRS, longitude: Array, latitude: Array, margin: float = 0) -> bool:
    """Whether most points lie where the CRS is meant to be used, or within `margin` degrees of there."""
    if (area := crs.area_of_use) is None:
        return True
    span = (area.east - area.west) % 360 or 360
    with np.errstate(invalid="ignore"):
        inside = (longitude - area.west + margin) % 360 <= span + 2 * margin
    inside &= (area.south - margin <= latitude) & (latitude <= area.north + margin)
    return 2 * int(inside.sum()) >= len(inside)


def _same_places(table: Table, first: Pair, second: Pair) -> bool:
    """Whether two pairs are one set of coordinates written twice, as in degrees and in DMS."""
    with collecting(notes=False):
        one, two = (places_of_columns(table, pair.x, pair.y) for pair in (first, second))
    east = wrap_longitude(two.x - one.x, 0) + one.x if one.in_degrees else two.x
    usable = np.array_equal(one.usable, two.usable)
    # 3e-4 degrees is just over a second of arc, to which DMS is often rounded.
    return usable and np.allclose([one.x, one.y], [east, two.y], 0, 3e-4, equal_nan=True)


def _unnamed(table: Table, x: str | None, y: str | None) -> tuple[str, str]:
    numeric = [name for name in table.columns if table.is_numeric(name)]
    if table.headed or x or y or len(numeric) < 2:
        raise GeokrigError(
            f"The coordinate columns of {table.name} are not recognised. Give `x` and `y`, each "
            f"{table.choices()}"
        )
    warn(
        f"There is no header in {table.name}, so {numeric[0]} is taken as x and {numeric[1]} as y. "
        "If that is wrong, give `x` and `y`."
    )
    return numeric[0], numeric[1]


def places_of_columns(table: Table, x: str, y: str, crs: CRS | None = None) -> Places:
    """`crs` is the one that the coordinates are said to be in."""
    geographic = crs is not None and crs.is_geographic
    in_degrees = named = (degree_axis(x), degree_axis(y)) == (0, 1)
    axes = []
    for axis, column in enumerate((x, y)):
        numbers = table.numbers(column, small=in_degrees or geographic)
        values = numbers.announced().values
        values[numbers.below | numbers.above] = np.nan
        unread = np.flatnonzero(np.isnan(values))
        angles = _angles(table.columns[column][unread])
        # A stray "12 30" among plain projected numbers is not an angle.
        if angles and (in_degrees or geographic or len(angles) > len(values) - len(unread)):
            _require_hemispheres(table, column, axis, {hemisphere for _, hemisphere in angles.values()})
            values[unread[list(angles)]] = [degrees for degrees, _ in angles.values()]
            in_degrees = True
        axes.append(values)
    if named and not table.place_columns:
        axes = unpacked_angles(table, (x, y), axes, crs is not None and not geographic)
    for axis, column in enumerate((x, y)):
        if degree_axis(column) == axis:
            axes[axis] = _completed(table, column, axis, axes[axis])
    return Places(axes[0], axes[1], np.arange(len(table.rows)), columns=(x, y), in_degrees=in_degrees)


def _angles(cells: Array) -> dict[int, Angle]:
    texts = enumerate(cells.tolist())
    return {at: angle for at, cell in texts if isinstance(cell, str) and cell and (angle := read_angle(cell))}


def _require_hemispheres(table: Table, column: str, axis: int, found: set[str]) -> None:
    if wrong := found & set(("NS", "EW")[axis]):
        raise GeokrigError(
            f"Longitude and latitude look swapped: in {table.name}, {column} is marked {min(wrong)}. "
            "`x` is longitude and `y` is latitude."
        )


def _completed(table: Table, column: str, axis: int, degrees: Array) -> Array:
    """Add what other columns, or the header, hold of an angle: minutes, seconds and the hemisphere."""
    negative, sides = np.signbit(degrees), ("EW", "NS")[axis]
    size, whole = np.abs(degrees), not (degrees % 1 > 0).any()
    for name, cells in table.columns.items():
        words = set(words_of(name))
        related = name != column and degree_axis(name) == axis
        if related and whole:
            if words & {"min", "minute", "minutes", "m"}:
                note(f"{name} is added to {column} as minutes of arc.")
                size = size + table.numbers(name, small=True).values / 60
            if words & {"sec", "second", "seconds"} or ("s" in words and table.is_numeric(name)):
                note(f"{name} is added to {column} as seconds of arc.")
                size = size + table.numbers(name, small=True).values / 3600
        names_sides = "".join(words_of(name)).upper() in (sides, sides[::-1])
        if cells.dtype.kind not in "iuf" and (related or names_sides):
            letters = ["" if cell is None else tidy(str(cell)).upper() for cell in cells.tolist()]
            if set(letters) <= {*sides, ""}:
                negative |= np.array(letters, object) == sides[1]
    if set(words_of(column)) & ({"w", "west"}, {"s", "south"})[axis] and not negative.any():
        warn(f"{column} counts degrees {('west', 'south')[axis]}, so its numbers are taken as negative.")
        negative = ~negative
    return np.where(negative, -size, size)
