"""Keeping a result in its place when a format cannot hold its CRS, which GDAL then drops in silence."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS
    from shapely import Geometry, LinearRing


def places_alike(crs: CRS, stored: str | None, bounds: Sequence[float]) -> bool:
    """Whether the CRS read back from a file puts `bounds` where `crs` does, whatever its name."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if stored is None or crs.equals(stored, ignore_axis_order=True):
        return stored is not None
    # Not only the corners, which on a map of the world lie off the Earth.
    places = np.reshape(np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 5).T), (2, -1))
    try:
        moved = np.array(Transformer.from_crs(crs, stored, always_xy=True).transform(*places))
    except ProjError:
        return False
    found = np.isfinite(moved)
    # The tolerance is by judgement: 6 cm at the Earth's radius, far above rounding and below a datum's shift.
    return bool(found.any() and np.abs(moved - places)[found].max() <= 1e-8 * np.abs(places).max())


def write_sidecar(raster: Path, crs: CRS) -> None:
    """GDAL, and so QGIS, prefers this to what the raster itself holds."""
    text = f"<PAMDataset><SRS>{html.escape(crs.to_wkt(), quote=False)}</SRS></PAMDataset>\n"
    Path(f"{raster}.aux.xml").write_text(text, encoding="utf-8")


def in_wgs84(frame: GeoDataFrame) -> GeoDataFrame:
    """As RFC 7946 asks: rings run anticlockwise, and are cut at the antimeridian."""
    import shapely

    moved = frame.to_crs(4326)
    shapes = np.array(moved.geometry.values)
    west, _, east, _ = shapely.bounds(shapes).T
    # Straight edges curve in degrees, so wide shapes get more vertices: 64, by judgement.
    wide = (east - west > 1) & (shapely.area(shapes) > 0)
    originals = frame.geometry[wide]
    shapes[wide] = originals.segmentize(shapely.length(originals.values) / 64).to_crs(4326)
    for row in np.flatnonzero(wide & (east - west > 180)):
        parts = []
        for part in shapely.get_parts(shapes[row]):
            outer, *holes = map(_enclosed, shapely.get_rings(part))
            parts.append(shapely.difference(outer, shapely.union_all(holes)))
        shapes[row] = shapely.union_all(parts)
    moved[frame.geometry.name] = type(frame.geometry)(shapely.orient_polygons(shapes), frame.index, moved.crs)
    return moved


def _enclosed(ring: LinearRing) -> Geometry:
    """The area within a ring that may cross the antimeridian, or go round a pole."""
    import shapely

    east, north = shapely.get_coordinates(ring).T
    east = np.unwrap(east, period=360)
    if abs(east[-1] - east[0]) > 180:
        east, north = np.r_[east, east[-1], east[0]], np.r_[north, [np.copysign(90, north.mean())] * 2]
    turns = shapely.polygons([np.column_stack([east + turn, north]) for turn in (-360, 0, 360)])
    whole = shapely.make_valid(turns, method="structure", keep_collapsed=False)
    return shapely.union_all(shapely.clip_by_rect(whole, -180, -91, 180, 91), grid_size=1e-9)
