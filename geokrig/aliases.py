"""The types of what users pass. Nothing heavy is imported to name them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from numpy.typing import ArrayLike
    from pandas import DataFrame
    from pyproj import CRS
    from rasterio.crs import CRS as RasterCRS
    from shapely import Geometry

FilePath: TypeAlias = "str | PathLike[str]"
Length: TypeAlias = "float | str"
NumbersLike: TypeAlias = "float | str | Iterable[float | str] | None"
CrsLike: TypeAlias = "int | str | CRS | RasterCRS | Mapping[str, object]"
ShapesLike: TypeAlias = "GeoDataFrame | GeoSeries | Geometry | Sequence[Geometry]"
PlacesLike: TypeAlias = "ShapesLike | DataFrame | ArrayLike"
Chunks: TypeAlias = "int | str | Mapping[str, int]"
