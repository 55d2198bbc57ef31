"""Filled bands between the contours of a map, as polygons."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..aliases import NumbersLike
from ..arrays import Array
from ..kriging.layers import as_typed
from ..messages import GeokrigError, warn
from ..model.checks import finite
from ..targets.dataset import grid_of, layer_unit, unit_in
from ..targets.grid import GridSpec, to_world
from ..targets.layout import round_size

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import DataArray, Dataset

_BANDS = 8  # about as many as a legend's colours can tell apart
_SKEWED = 30  # of the greatest value to the least: from here 1, 2, 5, 10 gives five bands or more
_CELL_BYTES = 64  # contourpy's three arrays and its cache, and the copies made here


def contours(result: Dataset | DataArray, levels: NumbersLike | None = None) -> GeoDataFrame:
    """Filled bands between contours, which together cover the cells that have a value.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        One map that geokrig made on a grid. Of a Dataset the estimate is taken, or else the first layer.
    levels : numbers, optional
        Where one band ends and the next begins. By default round numbers.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each band, where `lower` < value <= `upper`, with its `label` and its `area` on the ground.
        The outer bands end at the map's least and greatest value.

    Examples
    --------
    >>> hazard = gk.krige("data/meuse.csv", "zinc", crs=28992, cell_size="200m")
    >>> list(gk.contours(hazard, [200, 500])["label"])
    ['up to 200', '200 to 500', 'over 500']
    """
    import xarray

    if isinstance(result, xarray.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xarray.Dataset):
        raise GeokrigError(
            f"A {type(result).__name__} has no contours. Give a map that geokrig made on a grid."
        )
    grid, name = grid_of(result), contoured(list(map(str, result.data_vars)))
    layer = result[name]
    if others := [str(each) for each in layer.dims if each not in ("x", "y")]:
        raise GeokrigError(f"Contours are of one map, and this has one for each {others[0]}. Select one.")
    unit = layer.attrs.get("units") or layer_unit(name, unit_in(result))
    return bands(grid, layer.transpose("y", "x").values, levels_of(levels), name, unit)


def contoured(layers: list[str] | tuple[str, ...]) -> str:
    return "estimate" if "estimate" in layers else layers[0]


def levels_of(given: Any) -> list[float]:
    words = [word for each in as_typed(given) for word in each.replace(",", " ").split()]
    return sorted({finite("A level", word) for word in words})


def bands(grid: GridSpec, values: Array, levels: list[float], name: str, unit: str) -> GeoDataFrame:
    """Values run straight between the cells' centres, and level from the outermost to the map's edge."""
    import geopandas
    import shapely
    from contourpy import contour_generator

    from ..simulation.area import polygon_sizes

    require_room(grid)
    known = np.isfinite(values)
    if not known.any():
        raise GeokrigError("The map is empty, so it has no contours.")
    low, high = float(values[known].min()), float(values[known].max())
    inner = [level for level in levels or _round_levels(values[known]) if low <= level < high]
    if levels and not inner:
        warn(
            f"The map runs from {low:.4g} to {high:.4g}, so it crosses none of the `levels` and is one band."
        )
    rows, columns = (np.r_[0, np.arange(size) + 0.5, size] for size in grid.shape)
    filled = np.pad(_filled(values, known), 1, "edge")
    generator = contour_generator(columns, rows, filled, fill_type="OuterOffset")
    shapes = []
    for lower, upper in itertools.pairwise([-math.inf, *inner, math.inf]):
        found: Any = generator.filled(lower, upper)
        outlines = (np.split(points, offsets[1:-1]) for points, offsets in zip(*found, strict=True))
        parts = [shapely.Polygon(outer, holes) for outer, *holes in outlines]
        shapes.append(shapely.MultiPolygon(parts))
    repaired = _valid(np.array(shapes, object))
    if not known.all():
        repaired = shapely.intersection(repaired, _footprint(known))
    placed = _valid(shapely.transform(repaired, lambda places: np.column_stack(to_world(grid, *places.T))))
    ends = [f"{level:.12g}" for level in inner]
    labels = [f"{first} to {second}" for first, second in itertools.pairwise(ends)]
    labels = [f"up to {ends[0]}", *labels, f"over {ends[-1]}"] if ends else [f"{low:.4g} to {high:.4g}"]
    fields = {"lower": [low, *inner], "upper": [*inner, high], "label": labels, "layer": name, "unit": unit}
    table = geopandas.GeoDataFrame(fields, geometry=placed, crs=grid.crs)
    table = table[shapely.area(placed) > 0].reset_index(drop=True)
    areas, area_unit = polygon_sizes(table) or (np.empty(0), "")
    table.insert(3, "area", areas)
    table.insert(4, "area_unit", area_unit.replace("²", "2"))
    return table


def require_room(grid: GridSpec) -> None:
    cells = math.prod(grid.shape)
    limits.require_memory(_CELL_BYTES * cells, f"Contouring {cells:,} cells", "Use larger cells.")


def _round_levels(values: Array) -> list[float]:
    low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
    if high - low <= 1e-6 * abs(high):  # all that a constant map varies by in single precision
        return []
    if low > 0 and high > _SKEWED * low and middle < high / 4:
        powers = range(math.floor(math.log10(max(low, high / 1e4))), math.ceil(math.log10(high)))
        return [float(f"{step}e{power}") for power in powers for step in (1, 2, 5)]
    step = round_size((high - low) / _BANDS)
    counts = range(math.floor(low / step) + 1, math.ceil(high / step))
    return [float(f"{count * step:.12g}") for count in counts]


def _filled(values: Array, known: Array) -> Array:
    """An empty cell takes its nearest neighbour's value, so that the bands reach the edge of a mask."""
    if known.all():
        return values.astype(float)
    from scipy.ndimage import distance_transform_edt

    return values[tuple(distance_transform_edt(~known, None, False, True))].astype(float)


def _footprint(known: Array) -> Any:
    import shapely
    from rasterio.features import shapes

    parts: list[Any] = [shapely.geometry.shape(each) for each, _ in shapes(known.view(np.uint8), known)]
    return shapely.MultiPolygon(parts)


def _valid(shapes: Array) -> Array:
    """As MultiPolygons. A level that a value equals leaves rings that touch, and clipping leaves lines."""
    import shapely

    mended = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    parts = (shapely.get_parts(shapely.get_parts(shape)) for shape in mended)
    return np.array([shapely.MultiPolygon(list(each[shapely.area(each) > 0])) for each in parts], object)
