"""Choosing a grid's CRS, extent and cell size when the user leaves them open."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, collecting, note
from ..model.checks import positive
from ..model.crs import (
    DEGREES,
    METRES,
    as_crs,
    crs_name,
    full_turn,
    is_lonlat,
    reproject,
    split_length,
    unit_size,
    wgs84,
    wrap_longitude,
)
from ..model.frame import central_longitude, side_by_side
from ..model.observations import Observations
from . import jis_mesh
from .grid import GridSpec, cells_in, checked_extent, masked, require_size, stacked, united

_MARGIN = 0.03  # of the points' span; by judgement, so that the outermost are not on the map's edge


def size_in(cell_size: float | str, crs: Any) -> float:
    """A cell size in the units of the CRS. With no CRS, those are taken to be what the size is given in."""
    number, unit = split_length("The cell size", cell_size)
    geographic = is_lonlat(crs)
    if unit and crs is not None and (unit in DEGREES) != geographic:
        fitting = "degrees, such as 30arcsec" if geographic else "metres, such as 500m"
        raise GeokrigError(
            f"The cell size is {cell_size}, but the grid is in {crs.name}. Give it in {fitting}."
        )
    size = number * {**METRES, **DEGREES}[unit] / (1.0 if crs is None else unit_size(crs)) if unit else number
    if geographic and size > 45:
        raise GeokrigError(
            f"The grid is in degrees, and a cell of {size:g} is too large. For metres, write {number:g}m."
        )
    return size


def covering(
    extent: Any, cell_size: Any, crs: Any, z_extent: Sequence[float] | None, cell_height: float | None
) -> GridSpec:
    """Square cells from the extent's top left corner."""
    crs = as_crs(crs)
    left, bottom, right, top = checked_extent(extent, crs)
    size = size_in(cell_size, crs)
    counts = (top - bottom) / size, (right - left) / size
    require_size(counts[0] * counts[1], size, crs)
    rows, columns = map(cells_in, counts)
    if not np.allclose([rows, columns], counts, rtol=1e-6):
        note(f"The extent is no whole number of cells, so it grows to {columns:,} × {rows:,} cells.")
    return GridSpec((size, 0.0, left, 0.0, -size, top), (rows, columns), crs, stacked(z_extent, cell_height))


def lay_out(
    observations: Observations,
    cell_size: float | str | None = None,
    extent: Any = None,
    crs: Any = None,
    mask: Any = None,
    z_extent: Sequence[float] | None = None,
    cell_height: float | None = None,
) -> GridSpec:
    source, crs = observations.crs, as_crs(crs)
    if crs is not None and source is None:
        raise GeokrigError(
            "The points have no CRS, so they cannot be placed on `grid_crs`. Give theirs with `crs`."
        )
    grid_crs = crs or _crs_for(observations, cell_size)
    mask = _located_mask(mask, source)
    # An extent is in the grid's CRS. When geokrig chose that one, the user most likely typed the points'.
    given = crs is not None or grid_crs is source
    typed = extent is not None and (given or _in_degrees(extent) == grid_crs.is_geographic)
    margin = 0.0
    if typed:
        bounds = np.array(checked_extent(extent, grid_crs))
    elif extent is not None:
        left, bottom, right, top = checked_extent(extent, source)
        x, y = np.meshgrid(np.linspace(left, right, 21), np.linspace(bottom, top, 21))
        bounds = _bounds(x, y, source, grid_crs)
    elif mask is not None:
        import shapely

        from .longitudes import densified

        with collecting():  # its warnings come when it is applied
            x, y = shapely.get_coordinates(densified(united(mask, grid_crs))).T
        bounds = _bounds(x, y, grid_crs, grid_crs)
    else:
        bounds = _bounds(observations.x, observations.y, source, grid_crs)
        span = max(bounds[2:] - bounds[:2])
        if span == 0 and cell_size is None:
            raise GeokrigError(
                "All the points are at one place, which sets no scale. Give `cell_size` or `extent`."
            )
        margin = _MARGIN * span if span > 0 else 50 * size_in(cell_size or 1, grid_crs)
    cells = 500 if observations.z is None else 100
    padded = bounds + margin * np.array([-1, -1, 1, 1])
    default = max(padded[2:] - padded[:2]) / cells
    size = round_size(default) if cell_size is None else size_in(cell_size, grid_crs)
    if not typed:
        snapped = size * np.append(np.floor(padded[:2] / size + 1e-9), np.ceil(padded[2:] / size - 1e-9))
        bounds = _on_earth(snapped, bounds, size, full_turn(grid_crs)) if is_lonlat(grid_crs) else snapped
    grid = covering(tuple(bounds), size, grid_crs, *levels_for(observations, z_extent, cell_height))
    return grid if mask is None else masked(grid, mask)


def on_mesh(
    observations: Observations,
    mesh: str,
    extent: Any,
    mask: Any,
    z_extent: Sequence[float] | None,
    cell_height: float | None,
) -> GridSpec:
    """The squares of Japan's mesh that meet the extent, or the mask, or the points with a margin."""
    source, crs = observations.crs, as_crs(jis_mesh.CRS)
    if source is None:
        raise GeokrigError("The points have no CRS, so they cannot be placed on the `mesh`. Give `crs`.")
    mask = _located_mask(mask, source)
    if extent is not None:
        own = crs if _in_degrees(extent) else source
        left, bottom, right, top = checked_extent(extent, own)
        bounds = _bounds(*np.meshgrid(np.linspace(left, right, 21), np.linspace(bottom, top, 21)), own, crs)
    elif mask is not None:
        with collecting():  # its warnings come when it is applied
            bounds = np.array(united(mask, crs).bounds)
    else:
        bounds = _bounds(observations.x, observations.y, source, crs)
        bounds += _MARGIN * max(bounds[2:] - bounds[:2]) * np.array([-1, -1, 1, 1])
    grid = jis_mesh.covering(bounds.tolist(), mesh, stacked(*levels_for(observations, z_extent, cell_height)))
    return grid if mask is None else masked(grid, mask)


def _located_mask(mask: Any, crs: Any) -> Any:
    if mask is None or getattr(mask, "crs", None) is not None or crs is None:
        return mask
    import geopandas

    return geopandas.GeoSeries([united(mask, None)], crs=crs)


def _on_earth(cells: Array, needed: Array, size: float, turn: float) -> Array:
    """The bounds of the cells, less those past a pole or a whole turn. They still hold `needed`."""
    left, bottom, right, top = cells
    pole, half = turn / 4, size * math.floor(turn / size + 1e-9) / 2
    if right - left > turn + 1e-9:
        usual = turn / 2 if needed[0] >= 0 else 0.0
        middle = usual if math.isclose(2 * half, turn) else (needed[0] + needed[2]) / 2
        left, right = middle - half, middle + half
    last = size * math.floor(pole / size + 1e-9)
    bottom, top = max(bottom, -last), min(top, last)
    # Where the size does not divide the latitudes, the rows start at a pole to reach the places near it.
    height = size * min(round((top - bottom) / size) + 1, math.floor(2 * pole / size + 1e-9))
    if needed[1] < -last - 1e-9:
        bottom, top = -pole, height - pole
    elif needed[3] > last + 1e-9:
        bottom, top = pole - height, pole
    return np.array([left, max(bottom, -pole), right, min(top, pole)])


def levels_for(
    observations: Observations, z_extent: Sequence[float] | None, cell_height: float | None
) -> tuple[Sequence[float] | None, float | None]:
    """By default, about ten round levels that hold the observations."""
    if observations.z is None:
        return z_extent, cell_height
    if z_extent is not None:
        if cell_height is None and np.shape(z_extent) == (2,):
            cell_height = (z_extent[1] - z_extent[0]) / 10
        return z_extent, cell_height
    low, high = float(observations.z.min()), float(observations.z.max())
    if cell_height is None:
        cell_height = round_size((high - low or 10.0) / 10)
    height = positive("The cell height", cell_height)
    first = math.floor(low / height + 1e-9)
    return (height * first, height * max(math.ceil(high / height - 1e-9), first + 1)), height


def round_size(size: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    power = math.floor(math.log10(size))
    sizes = [float(f"{step}e{power}") for step in (1, 2, 2.5, 5, 10)]
    return min(sizes, key=lambda nice: abs(math.log(nice / size)))


def _in_degrees(extent: Sequence[float]) -> bool:
    left, bottom, right, top = checked_extent(extent, None if extent[0] < extent[2] else wgs84())
    return max(abs(left), abs(bottom), abs(top), right - left) <= 360 or max(map(abs, extent)) <= 360


def _bounds(x: Array, y: Array, source: Any, crs: Any) -> Array:
    x, y = reproject(x, y, source, crs)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise GeokrigError(
            f"Some points lie outside the area that {crs.name} can map. Choose another `grid_crs`."
        )
    x = side_by_side(x, crs)
    return np.array([x.min(), y.min(), x.max(), y.max()])


def _crs_for(observations: Observations, cell_size: float | str | None) -> Any:
    """The points' own CRS, unless the cell size is in a unit that it does not have."""
    crs = observations.crs
    unit = "" if cell_size is None else split_length("The cell size", cell_size)[1]
    if crs is None:
        if unit in METRES:
            note(
                "The points have no CRS, so their coordinates are taken as metres for the cell size "
                f"{cell_size}."
            )
        return None
    if not unit or (unit in DEGREES) == crs.is_geographic:
        return crs
    chosen = wgs84() if unit in DEGREES else projection_for(observations)
    name = crs_name(chosen)
    note(f"A cell size of {cell_size} needs another CRS than the points', so the grid is in {name}.")
    return chosen


def projection_for(observations: Observations) -> Any:
    """A CRS in true metres: the UTM zone where that fits, and otherwise an equal-area one."""
    longitude, latitude = reproject(observations.x, observations.y, observations.crs, wgs84())
    east, north = central_longitude(longitude), float(latitude.min() + latitude.max()) / 2
    zone = int((east + 180) // 6) % 60 + 1
    if np.abs(wrap_longitude(longitude - (6 * zone - 183), 0.0)).max() <= 7 and np.abs(latitude).max() <= 80:
        return as_crs((32600 if north >= 0 else 32700) + zone)
    centred: Any = as_crs(f"+proj=laea +lon_0={east:.0f} +lat_0={north:.0f} +datum=WGS84 +units=m")
    name = f"Lambert azimuthal equal-area at {east:.0f}°, {north:.0f}°"
    return as_crs({**centred.to_json_dict(), "name": name})
