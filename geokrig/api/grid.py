"""The grid as users hold it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, overload

from ..aliases import CrsLike, FilePath, Length, ShapesLike
from ..docstrings import documented
from ..markup import card
from ..model.crs import crs_name
from ..model.observations import Observations
from ..targets.grid import GridSpec, full_shape, grid_like, masked
from ..targets.layout import covering, lay_out

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from xarray import DataArray


class Grid(GridSpec):
    """Square cells that cover an extent from its top left corner, or a stack of voxels.

    Parameters
    ----------
    extent : (xmin, ymin, xmax, ymax)
        In the units of `crs`. It grows to a whole number of cells.
    cell_size : float or str
        In the units of `crs`, or with its own: "500m", "1km", "30arcsec".
    crs : int, str or pyproj.CRS, optional
        By default that of the observations.
    z_extent : (zmin, zmax), optional
        Stacks the cells into voxels, in the units of the observations' z.
    cell_height : float, optional
        By default the whole of `z_extent`.

    Attributes
    ----------
    shape : (rows, columns)
    transform : (a, b, c, d, e, f)
        With x = a column + b row + c and y = d column + e row + f.
    bounds : (xmin, ymin, xmax, ymax)
    levels : (bottom, height, count) or None

    Examples
    --------
    >>> gk.Grid((178400, 329600, 181600, 333800), "200m", crs=28992)
    Grid(16 × 21 cells of 200, Amersfoort / RD New (EPSG:28992))
    """

    @overload
    def __init__(
        self,
        extent: ArrayLike,
        cell_size: Length,
        crs: CrsLike | None = None,
        *,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> None: ...
    @overload
    def __init__(self, extent: GridSpec) -> None: ...
    def __init__(
        self,
        extent: ArrayLike | GridSpec,
        cell_size: Length | None = None,
        crs: CrsLike | None = None,
        *,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> None:
        grid = (
            extent
            if isinstance(extent, GridSpec)
            else covering(extent, cell_size, crs, z_extent, cell_height)
        )
        super().__init__(*(getattr(grid, each.name) for each in fields(grid)))

    @classmethod
    @documented()
    def like(
        cls,
        raster: FilePath | DataArray,
        *,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> Grid:
        """A raster's own grid. Its nodata cells are left empty.

        Parameters
        ----------
        raster : path or xarray.DataArray
            Any georeferenced raster that GDAL reads, or a variable such as "dem.nc:height".
            It may be rotated.

        Returns
        -------
        Grid
            With the raster's shape, transform and CRS.

        Examples
        --------
        >>> gk.Grid.like("data/meuse_dist.tif").shape
        (104, 78)
        """
        return cls(grid_like(raster, z_extent, cell_height))

    @classmethod
    @documented()
    def around(
        cls,
        observations: Observations,
        cell_size: Length | None = None,
        *,
        extent: ArrayLike | None = None,
        crs: CrsLike | None = None,
        mask: ShapesLike | None = None,
        z_extent: Sequence[float] | None = None,
        cell_height: float | None = None,
    ) -> Grid:
        """A grid over the observations, or over an extent or a mask.

        Parameters
        ----------
        observations : Observations
            They set whatever is left open.
        crs : int, str or pyproj.CRS, optional
            The grid's. By default the points' own, or a local projection for a metric size on degrees.

        Returns
        -------
        Grid
            Its edges are round numbers, unless an extent is given.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> gk.Grid.around(points, "500m").bounds
        (178000.0, 329500.0, 182000.0, 334000.0)
        """
        return cls(lay_out(observations, cell_size, extent, crs, mask, z_extent, cell_height))

    def masked(self, polygons: ShapesLike) -> Grid:
        """Leave empty the cells whose centres lie outside these polygons.

        Parameters
        ----------
        polygons : GeoDataFrame, GeoSeries or shapely geometry
            In any CRS. Without one they are in the grid's.

        Returns
        -------
        Grid
            The same cells, with this mask as well as any earlier one.

        Examples
        --------
        >>> import shapely
        >>> gk.Grid((0, 0, 100, 100), 10).masked(shapely.Point(50, 50).buffer(30))
        Grid(10 × 10 cells of 10, no CRS, masked)
        """
        return Grid(masked(self, polygons))

    def _rows(self) -> dict[str, str]:
        size = " × ".join(f"{count:,}" for count in full_shape(self)[::-1])
        rows = {"Size": f"{size} cells of {math.hypot(self.transform[0], self.transform[3]):g}"}
        return rows | {"CRS": crs_name(self.crs)} | ({} if self.mask is None else {"Mask": "masked"})

    def __repr__(self) -> str:
        return f"Grid({', '.join(self._rows().values())})"

    def _repr_html_(self) -> str:
        return card("Grid", [*self._rows().items(), ("Bounds", ", ".join(f"{x:.9g}" for x in self.bounds))])
