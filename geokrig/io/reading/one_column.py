"""Places that one column holds: both coordinates in a cell, or the code of a JIS X 0410 mesh."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, note
from ...model.axes import coordinate_pairs, degree_axis, words_of
from ...model.columns import as_text
from ...model.crs import as_crs
from ...targets import jis_mesh
from .angles import read_angle, two_coordinates
from .headers import plain
from .layout import is_pair, is_wkt_point
from .numerals import tidy
from .table import Table

_MESH = re.compile(r"mesh|メッシュ|^key_?code$")
_AS_A_NUMBER = re.compile(r"[.,]00?$|[., ](?=\d{3}(?!\d))")
_ORDERS = {r"lat.*(lon|lng)|緯度.*経度": 1, r"(lon|lng).*lat|経度.*緯度": 0}


def add_coordinates(table: Table, x: str | None, y: str | None) -> None:
    """Give the table a column for each coordinate if it has neither those nor a geometry.

    `x` and `y` may both name the one column, or its halves, as location_2 and location_1.
    """
    named = table.lookup(x) if x is not None and plain(x) == plain(y) else None
    halves = [re.fullmatch(r"(.+)_([12])", str(name)) for name in (x, y) if table.lookup(name) is None]
    east = None
    if len(halves) == 2 and halves[0] and halves[1] and halves[0][2] != halves[1][2]:
        named, east = table.lookup(halves[0][1]), int(halves[0][2]) - 1
    if named is None and (table.geometry is not None or coordinate_pairs(table.columns)):
        return
    if named is None and x is not None and y is not None and table.lookup(x) and table.lookup(y):
        return
    heads = {name: table.first_filled(name)[:50] for name in ([named] if named else table.columns)}
    if any(is_wkt_point(cell) for head in heads.values() for cell in head):
        return
    pairs = [name for name, head in heads.items() if 2 * sum(map(is_pair, head)) > len(head)]
    meshes = [name for name in heads if (named or _MESH.search(plain(name))) and _are_codes(heads[name])]
    if len(pairs) > 1:
        raise GeokrigError(
            f"In {table.name} the places could be in {pairs[0]} or in {pairs[1]}. Choose, as with "
            f"`x={pairs[0]}` and `y={pairs[0]}`."
        )
    if pairs:
        column, (axes, degrees) = pairs[0], _split(table, pairs[0], east)
    elif meshes:
        column = max(meshes, key=lambda name: len(as_text(heads[name])[0]))  # the finest
        axes, degrees = _centres(table, column), True
    else:
        return
    names = ("lon", "lat") if degrees else ("x", "y")
    labels = [name if table.lookup(name) is None else f"{column} {name}" for name in names]
    table.columns |= dict(zip(labels, axes, strict=True))
    table.geometry, table.place_columns = None, (labels[0], labels[1], column)


def _are_codes(cells: list[object]) -> bool:
    return 2 * np.isfinite(_decoded(cells)[0]).sum() > len(cells)


def _decoded(cells: Array | list[object]) -> Array:
    """A program that took the codes for numbers may have saved 53,394,500 or 53394500.0."""
    return jis_mesh.centres([_AS_A_NUMBER.sub("", tidy(cell)) for cell in as_text(cells)])


def _centres(table: Table, column: str) -> Array:
    note(f"{column} is read as JIS X 0410 mesh codes. Each row lies at the centre of its cell.")
    table.crs = as_crs(jis_mesh.CRS)
    return _decoded(table.columns[column])


def _split(table: Table, column: str, east: int | None) -> tuple[Array, bool]:
    """(x, y), and whether they are degrees. `east` is which of the two numbers is x, if the user has said."""
    found, marks = np.full((2, len(table.rows)), np.nan), set()
    for row, cell in enumerate(as_text(table.columns[column]).tolist()):
        for half, text in enumerate(two_coordinates(cell) or ()):
            angle = read_angle(text)
            found[half, row] = angle.degrees if angle else float(text)
            if angle and angle.hemisphere:
                marks.add(half if angle.hemisphere in "EW" else 1 - half)
    sizes = np.nanmedian(np.abs(found), axis=1)
    name = " ".join(words_of(column))
    said = {first for pattern, first in _ORDERS.items() if re.search(pattern, name)}
    plane = name.replace(" ", "") in ("xy", "en", "eastingnorthing")
    degrees = bool(marks or (sizes.max() <= 360 and not plane and sizes.min() <= 90))
    if east is None:
        shown = {int(sizes.argmax())} if degrees and sizes.max() > 90 else set()
        # Plain numbers in a column such as "depths" are no place, so some word must say that they are.
        if not (marks or said or plane or _is_place(name)):
            shown = set()
        evidence = marks | said | shown | ({0} if plane else set())
        if len(evidence) != 1:
            raise GeokrigError(
                f"In {table.name}, {column} holds two numbers, as in {table.quoted(column, 0)}, and their "
                f"order is in doubt. For latitude or northing first give `x={column}_2` and `y={column}_1`, "
                f"and otherwise `x={column}_1` and `y={column}_2`."
            )
        east = evidence.pop()
    order = (("x", "y"), ("longitude", "latitude"))[degrees]
    note(f"{column} is read as {order[east]} and then {order[1 - east]}.")
    return found[[east, 1 - east]], degrees


def _is_place(name: str) -> bool:
    words = r"loc|coord|koord|pos|gps|geo|point|place|wgs|ubic|位置"
    return bool(re.search(words, name)) or degree_axis(name) is not None
