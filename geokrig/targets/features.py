"""Listed points or polygons as a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few, require_choice, warn
from ..model.columns import as_text
from ..model.crs import as_crs
from ..model.model import ModelSpec, columns_among
from ..model.observations import floats, require_valid_degrees
from ..model.process import Process
from ..quadrature.chart import Chart
from .coordinates import as_table
from .points import PointTile
from .tiles import Tile

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

SUPPORTS = ("block", "point")
_FAR = 5  # root-mean-square radii of the observations; by Chebyshev, at most 4% of those lie farther out


@dataclass(frozen=True, eq=False)
class Features:
    """`tile` holds the rows of `table` that are listed in `rows`: those that have a geometry."""

    table: GeoDataFrame
    rows: Array
    tile: Tile

    @classmethod
    def of(cls, target: Any, process: Process, support: str = "block") -> Features:
        """From a GeoDataFrame, a GeoSeries, shapely geometries or an array of coordinates."""
        import shapely

        require_choice("The support", support, SUPPORTS)
        table = as_table(target, process.frame, process.model)
        geometries, crs = np.asarray(table.geometry.values), as_crs(table.crs)
        kinds = np.where(shapely.is_empty(geometries), -1, shapely.get_type_id(geometries))
        is_point, is_polygon = kinds == 0, np.isin(kinds, (3, 6))
        odd = (kinds >= 0) & ~(is_polygon if is_polygon.any() else is_point)
        if odd.any():
            raise GeokrigError(
                "The targets must be all points or all polygons, and rows "
                f"{first_few(np.flatnonzero(odd) + 1)} are not (the first is a "
                f"{geometries[odd][0].geom_type}). Remove or convert them."
            )
        located = np.isfinite(shapely.bounds(geometries)).all(axis=1)
        geometries = _repaired(geometries, is_polygon & located)
        usable = (is_point | (shapely.area(geometries) > 0)) & located
        if not usable.all():
            warn(
                f"{counted(int((~usable).sum()), 'target')} (rows {first_few(np.flatnonzero(~usable) + 1)}) "
                "lack a location or an area, and are left empty."
            )
        rows = np.flatnonzero(usable)
        geometries = geometries[rows]
        bounds = shapely.bounds(geometries)
        require_valid_degrees(bounds[:, ::2], bounds[:, 1::2], crs or process.frame.crs)
        _warn_if_far(bounds.T, process, crs)
        if is_polygon.any():
            from .longitudes import rejoined
            from .polygons import PolygonTile

            geometries = rejoined(geometries, crs or process.frame.crs)
            if support == "point":
                geometries = shapely.centroid(geometries)
            elif process.frame.vertical:
                raise GeokrigError("Polygons have no depth. With `z`, use a grid of voxels or listed points.")
            else:
                return cls(
                    table,
                    rows,
                    PolygonTile.of(geometries, crs, columns_read(table.iloc[rows], process.model)),
                )
        return cls(table, rows, _points(geometries, table.iloc[rows], process, crs))

    def with_columns(self, names: tuple[str, ...], values: Array) -> GeoDataFrame:
        """The table with a new column for each row of `values`, which has one column for each of `rows`."""
        filled = np.full((len(self.table), len(names)), np.nan)
        filled[self.rows] = values.T
        return with_columns(self.table, names, filled)


def with_columns(table: GeoDataFrame, names: tuple[str, ...], filled: Array) -> GeoDataFrame:
    import pandas as pd

    taken = {str(column).casefold() for column in table.columns} | set(names)
    renamed = {}
    for column in table.columns:
        if str(column).casefold() in names:
            renamed[column] = f"{column}_input"
            while renamed[column].casefold() in taken:
                renamed[column] += "_"
            warn(f"The targets already have a column {column!r}. It is kept as {renamed[column]!r}.")
    added = pd.DataFrame(filled, columns=list(names), index=table.index)
    return cast("GeoDataFrame", pd.concat([table.rename(columns=renamed), added], axis=1))


def _warn_if_far(bounds: Array, process: Process, crs: CRS | None) -> None:
    """Targets that are all far from the data are most often in another order of axes, or another CRS."""
    frame = replace(process.frame, vertical=False)
    reach = _FAR * np.hypot(*process.spread[:2]) + max(part.length for part, _ in process.terms)
    for west, south, east, north in (bounds[:, :1], bounds):  # the first target usually settles it
        x, y = np.stack([(west + east) / 2, west, east]), np.stack([(south + north) / 2, south, north])
        with np.errstate(invalid="ignore"):
            places = frame.position(x, y, crs=crs)
            radius = np.linalg.norm(places - places[:, :1], axis=0).max(axis=0)
            gaps = np.linalg.norm(places[:, 0] - process.centre[: len(places), None], axis=0) - radius
        if not len(gaps) or not (gaps > reach).all():
            return
    warn(
        f"Every target is far from the observations, at least {f'{gaps.min():,.0f} {frame.unit}'.strip()} "
        "from their centre, so the result is extrapolated. Check the CRS, and that each point is a row "
        "(x, y) with the easting or longitude first."
    )


def _points(geometries: Array, table: GeoDataFrame, process: Process, crs: CRS | None) -> PointTile:
    import shapely

    places = shapely.get_coordinates(geometries, include_z=process.frame.vertical).T
    if np.isnan(places).any():
        raise GeokrigError(
            "The observations have a z, so each target point needs one. Give them the `z` column."
        )
    return PointTile(Chart.identity(len(places), crs), places, places, columns_read(table, process.model))


def columns_read(table: GeoDataFrame, model: ModelSpec) -> dict[str, Array]:
    """Those that the model reads."""
    wanted = {str(name): table[name] for name in columns_among(model, table.columns)}
    return {
        name: floats(each) if each.dtype.kind in "fiu" else as_text(each) for name, each in wanted.items()
    }


def _repaired(geometries: Array, polygons: Array) -> Array:
    import shapely

    invalid = polygons & ~shapely.is_valid(geometries)
    if not invalid.any():
        return geometries
    rows = first_few(np.flatnonzero(invalid) + 1)
    warn(f"The polygons in rows {rows} have invalid rings, and were repaired.")
    geometries = geometries.copy()
    geometries[invalid] = shapely.make_valid(geometries[invalid], method="structure", keep_collapsed=False)
    return geometries
