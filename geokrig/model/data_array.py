"""A raster that is held in memory, as an xarray DataArray gives it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..limits import require_memory
from ..messages import GeokrigError, first_few
from .axes import coordinate_pairs
from .crs import as_crs, wgs84
from .files import embedded
from .gridded import Gridded, Header, Pixels

if TYPE_CHECKING:
    from pyproj import CRS
    from xarray import DataArray

_UNEVEN = 0.01  # of a pixel, beyond the round-off of coordinates in single precision; by judgement
# CF's marks of each axis, in its axis, standard_name or units.
_MARKS = (
    {"x", "longitude", "projection_x_coordinate", "grid_longitude", "degrees_east", "degree_east"},
    {"y", "latitude", "projection_y_coordinate", "grid_latitude", "degrees_north", "degree_north"},
)


@dataclass(frozen=True, repr=False)
class HeldRaster(Gridded):
    title: str
    pixels: Pixels
    values: Array = field(compare=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", hashlib.sha256(np.ascontiguousarray(self.values).data).hexdigest())

    def __repr__(self) -> str:
        return f"<array {self.title}>"

    @property
    def name(self) -> str:
        return self.title

    @property
    def _header(self) -> Header:
        return Header(self.pixels)

    def _read(self, top: int, bottom: int, left: int, right: int) -> Array:
        return self.values[top:bottom, left:right]

    def _declaring(self, number: str) -> str:
        return f"Mask it with array.where(array != {number})."

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        pixels, kind = self.pixels, self.values.dtype.newbyteorder("<")
        return {
            "array": embedded(self.values.astype(kind).tobytes(), folder),
            "name": self.title,
            "type": kind.name,
            "shape": list(pixels.shape),
            "transform": list(pixels.transform),
            "crs": pixels.crs and pixels.crs.to_wkt(),
        }


def held(array: DataArray) -> HeldRaster:
    name = "the array" if array.name is None else str(array.name)
    x, y, degrees = map_axes(array, name)
    if others := [str(each) for each in array.dims if each not in (x, y) and array.sizes[each] != 1]:
        raise GeokrigError(
            f"There are several maps in {name}, along {first_few(others)}. Choose one with .isel()."
        )
    if array.dtype.kind not in "fiub":
        raise GeokrigError(f"There are no numbers in {name}. Give each class a number, and use `classes`.")
    require_memory(24 * array.size, f"Holding {name}", "Save it as a GeoTIFF, and give its path.")
    mapping = _grid_mapping(array)
    crs = _crs(array, mapping) or (wgs84() if degrees else None)
    values = _unpacked(array.squeeze([each for each in array.dims if each not in (x, y)]).transpose(y, x))
    stated = [float(word) for word in str(mapping.get("GeoTransform", "")).split()]
    if x in array.coords and y in array.coords:
        (left, width), (top, height) = (
            _spacing(
                array[axis],
                name,
                stated[index] if stated else None,
                axis == x and crs is not None and crs.is_geographic,
            )
            for axis, index in ((x, 1), (y, 5))
        )
        to_metres = _kilometres(array[x], crs)
        if width < 0:
            values, left, width = values[:, ::-1], left + width * values.shape[1], -width
        if height > 0:
            values, top, height = values[::-1], top + height * values.shape[0], -height
        transform = tuple(to_metres * each for each in (width, 0.0, left, 0.0, height, top))
    elif len(stated) == 6 and (stated[2] or stated[4]):
        transform = _rotated(array, (x, y), name)
    else:
        raise GeokrigError(
            f"There are no coordinates along {x} and {y} in {name}. Add them with assign_coords."
        )
    return HeldRaster(name, Pixels((values.shape[0], values.shape[1]), transform, crs), values.copy())


def map_axes(array: DataArray, name: str) -> tuple[Any, Any, bool]:
    """The dimensions along x and y, and whether they say that they are longitude and latitude."""
    marks = {
        each: {str(array[each].attrs.get(key)).lower() for key in ("axis", "standard_name", "units")}
        for each in array.dims
    }
    x, y = ([each for each in marks if marks[each] & wanted] for wanted in _MARKS)
    pairs = coordinate_pairs(array.dims)
    if len(x) != 1 or len(y) != 1:
        if not pairs:
            raise GeokrigError(
                f"The dimensions of {name} are {first_few(array.dims) or 'none'}, not x and y. "
                "Rename them to x and y, or lon and lat. A curvilinear grid must be resampled first."
            )
        x, y = [pairs[0].x], [pairs[0].y]
    named = any(pair.kind == "degrees" and pair.x == x[0] for pair in pairs)
    return x[0], y[0], named or bool(marks[x[0]] & {"longitude", "degrees_east", "degree_east"})


def _grid_mapping(array: DataArray) -> dict[str, Any]:
    named = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    found = [array.coords[each].attrs for each in (named, "spatial_ref", "crs") if each in array.coords]
    if named and not found and "crs" not in array.attrs:
        raise GeokrigError(
            f"The CRS of {array.name} is in the variable {named!r}, which the array has left behind. Open "
            'the file with decode_coords="all", or give its path, as in file.nc:variable.'
        )
    return found[0] if found else {}


def _crs(array: DataArray, mapping: dict[str, Any]) -> CRS | None:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    stated = mapping.get("crs_wkt") or mapping.get("spatial_ref") or array.attrs.get("crs")
    if stated or "grid_mapping_name" not in mapping:
        return as_crs(stated or None)
    try:
        return as_crs(CRS.from_cf(mapping))
    except (CRSError, KeyError) as error:
        raise GeokrigError(
            f"The grid mapping of {array.name} is no CRS ({error}). Set attrs['crs']."
        ) from None


def _kilometres(axis: DataArray, crs: CRS | None) -> float:
    """Weather models give their axes in km, under a CRS in metres."""
    in_km = str(axis.attrs.get("units")).lower().startswith(("km", "kilomet"))
    return 1000 / crs.axis_info[0].unit_conversion_factor if in_km and crs and crs.is_projected else 1.0


def _unpacked(array: DataArray) -> Array:
    """xarray moves these attributes away once it has applied them."""
    stored, attrs = np.asarray(array.values), array.attrs
    values = stored.astype(np.result_type(stored.dtype, np.float32))
    for key in ("_FillValue", "missing_value", "nodata", "nodatavals"):
        codes = np.ravel(attrs.get(key, []))
        if codes.dtype.kind in "fiu":
            with np.errstate(over="ignore"):
                values[np.isin(values, codes.astype(values.dtype))] = np.nan
    values[np.isinf(values)] = np.nan
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    return values if (scale, offset) == (1, 0) else values.astype(float) * scale + offset


def _spacing(axis: DataArray, name: str, stated: float | None, longitudes: bool) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    if axis.dtype.kind not in "fiu":
        raise GeokrigError(f"The coordinates along {axis.name} of {name} are not numbers. Give numbers.")
    centres = np.unwrap(axis.values.astype(float), period=360) if longitudes else axis.values.astype(float)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else stated or 0.0
    slack = _UNEVEN * abs(step) + np.spacing(np.abs(axis.values).max())
    if not step or not (np.abs(centres - centres[0] - step * np.arange(len(centres))) <= slack).all():
        raise GeokrigError(
            f"The coordinates along {axis.name} of {name} are not evenly spaced. Sort them with .sortby(), "
            "or resample to an even grid with .interp()."
        )
    return float(centres[0] - step / 2), float(step)


def _rotated(array: DataArray, dims: tuple[Any, Any], name: str) -> tuple[float, ...]:
    """From the coordinates of each pixel, since the stated transform is stale after a slice."""
    pairs = [("xc", "yc"), *((pair.x, pair.y) for pair in coordinate_pairs(array.coords))]
    for pair in pairs:
        if all(each in array.coords and set(array[each].dims) == set(dims) for each in pair):
            centres = np.stack([array[each].transpose(*dims).values for each in pair])
            if min(centres.shape[1:]) > 1:
                first = centres[:, 0, 0]
                across = (centres[:, -1, 0] - first) / (centres.shape[1] - 1)
                down = (centres[:, 0, -1] - first) / (centres.shape[2] - 1)
                return tuple(np.column_stack([across, down, first - (across + down) / 2]).ravel().tolist())
    raise GeokrigError(
        f"The rotated grid of {name} has no coordinates. Save it as a GeoTIFF, and give its path."
    )
