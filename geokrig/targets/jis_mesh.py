"""Japan's standard grid squares, JIS X 0410: their codes, and grids whose cells are those squares.

A square of 40' by 1° is cut 8 by 8 and then 10 by 10 to make the 1 km mesh, which is then halved three times.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, require_choice
from ..model.crs import as_crs
from .grid import GridSpec

CRS = 6668  # JGD2011
HALVINGS = {"1km": 0, "500m": 1, "250m": 2, "125m": 3}
_WEST, _COLUMNS, _ROWS = 100, 80, 120  # the origin's longitude, and 1 km cells in a degree
_JAPAN = (122, 20, 154, 46)  # the squares that the standard lists
_MARGIN = 1.5  # degrees: more than the margin of a map of all Japan
# J-SHIS ends a code with N, for the present datum.
_CODE = re.compile(r"(\d\d)(\d\d)(?:([0-7])([0-7])(?:(\d)(\d)([1-4]{0,3}))?)?N?", re.ASCII)


def centres(codes: Sequence[str]) -> Array:
    """(longitudes, latitudes), with NaN for what is no code of a square in Japan."""
    found = np.full((2, len(codes)), np.nan)
    for at, code in enumerate(codes):
        if not (match := _CODE.fullmatch(code.replace("-", ""))):
            continue
        digits = [int(each) for each in match.groups()[:6] if each]
        steps = list(zip(digits[::2], digits[1::2], (1, 8, 10), strict=False))
        steps += [(*divmod(int(quarter) - 1, 2), 2) for quarter in match[7] or ""]
        row = column = 0
        for north, east, cuts in steps:
            row, column = row * cuts + north, column * cuts + east
        count = math.prod(cuts for *_, cuts in steps)
        found[:, at] = _WEST + (column + 0.5) / count, (row + 0.5) / count / 1.5
    west, south, east, north = _JAPAN
    return np.where((found >= [[west], [south]]).all(0) & (found <= [[east], [north]]).all(0), found, np.nan)


def codes(longitude: Array, latitude: Array, mesh: str) -> Array:
    """Those of the squares that hold these places, as integers."""
    halvings = HALVINGS[mesh]
    column = np.floor((longitude - _WEST) * (_COLUMNS << halvings)).astype(np.int64)
    row = np.floor(latitude * (_ROWS << halvings)).astype(np.int64)
    east, north = column >> halvings, row >> halvings
    code = north // 80 * 100 + east // 80
    code = (code * 100 + north // 10 % 8 * 10 + east // 10 % 8) * 100 + north % 10 * 10 + east % 10
    for bit in reversed(range(halvings)):
        code = code * 10 + 1 + 2 * (row >> bit & 1) + (column >> bit & 1)
    return code


def covering(bounds: Sequence[float], mesh: str, levels: tuple[float, float, int] | None) -> GridSpec:
    """The squares that meet `bounds`, which are in degrees."""
    require_choice("`mesh`", mesh, HALVINGS)
    left, bottom, right, top = bounds
    west, south, east, north = _JAPAN
    if not (
        west - _MARGIN <= left <= right <= east + _MARGIN
        and south - _MARGIN <= bottom <= top <= north + _MARGIN
    ):
        raise GeokrigError(
            f"The mesh is Japan's, from {west} to {east}° E and {south} to {north}° N, and this area runs "
            f"from {left:g} to {right:g}° E and {bottom:g} to {top:g}° N. Check the CRS, or give `cell_size`."
        )
    across, up = _COLUMNS << HALVINGS[mesh], _ROWS << HALVINGS[mesh]
    slack = 1e-3  # of a cell, so that an edge typed to six decimals adds no row
    first, low = math.floor(left * across + slack), math.floor(bottom * up + slack)
    last, high = max(math.ceil(right * across - slack), first + 1), max(math.ceil(top * up - slack), low + 1)
    transform = (1 / across, 0.0, first / across, 0.0, -1 / up, high / up)
    return GridSpec(transform, (high - low, last - first), as_crs(CRS), levels)


def mesh_of(grid: GridSpec) -> str | None:
    """The mesh whose squares the grid's cells are, if any."""
    a, b, c, d, e, f = grid.transform
    if b or d:
        return None
    for mesh, halvings in HALVINGS.items():
        counts = np.array([a, c, -e, f]) * np.repeat([_COLUMNS << halvings, _ROWS << halvings], 2)
        if np.allclose(counts, [1, round(counts[1]), 1, round(counts[3])], 0, 1e-7):
            return mesh if grid.crs == as_crs(CRS) else None
    return None
