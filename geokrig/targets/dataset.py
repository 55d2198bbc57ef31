"""Layers on a grid as a georeferenced xarray Dataset, with CF attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..arrays import Array
from ..kriging.layers import meaning
from ..messages import GeokrigError
from ..model.crs import as_crs
from . import jis_mesh
from .grid import GridSpec, to_world

if TYPE_CHECKING:
    import xarray
    from pyproj import CRS


def as_dataset(
    grid: GridSpec,
    layers: Mapping[str, Any],
    attributes: Mapping[str, Any],
    groups: Mapping[str, Array] | None = None,
) -> xarray.Dataset:
    """Each layer is ([realizations,] [levels,] rows, columns), as NumPy or Dask arrays.

    `groups` names other leading dimensions, with their labels. The result is north up.
    """
    import xarray

    a, b, c, d, e, f = grid.transform
    flip = b == d == 0 and e > 0
    if flip:
        e, f = -e, f + e * grid.shape[0]
    rows, columns = np.arange(grid.shape[0]) + 0.5, np.arange(grid.shape[1]) + 0.5
    x_attributes, y_attributes = _axis_attributes(grid.crs)
    coordinates: dict[str, Any]
    if b == d == 0:
        coordinates = {"y": ("y", e * rows + f, y_attributes), "x": ("x", a * columns + c, x_attributes)}
    else:
        del x_attributes["axis"], y_attributes["axis"]  # no dimension runs along either
        x, y = to_world(grid, columns, rows[:, None])
        coordinates = {"yc": (("y", "x"), y, y_attributes), "xc": (("y", "x"), x, x_attributes)}
    reference = {"long_name": "coordinate reference system", **_grid_mapping(grid.crs)}
    reference["GeoTransform"] = " ".join(repr(float(number)) for number in (c, a, b, f, d, e))
    coordinates["spatial_ref"] = ((), np.int32(0), reference)
    dimensions: tuple[str, ...] = ("y", "x")
    if grid.levels is not None:
        bottom, height, count = grid.levels
        # A CF vertical axis must state its unit and its direction, and geokrig knows neither.
        about = {"long_name": "height or depth, as in the observations", "cell_height": height}
        coordinates["z"] = ("z", bottom + height * (np.arange(count) + 0.5), about)
        dimensions = ("z", *dimensions)
    for name, labels in reversed(list((groups or {}).items())):
        coordinates[name], dimensions = (name, labels, {"long_name": name}), (name, *dimensions)
    variables = {}
    for name, values in layers.items():
        extra = ("realization",) * (values.ndim - len(dimensions))
        if extra:
            numbers = np.arange(1, len(values) + 1, dtype=np.int32)
            coordinates["realization"] = (extra, numbers, {"standard_name": "realization", "units": "1"})
        values = values[..., ::-1, :] if flip else values
        encoding = {"grid_mapping": "spatial_ref"}
        unit = layer_unit(name, attributes.get("unit", ""))
        about = {"long_name": meaning(name, attributes.get("support"))} | ({"units": unit} if unit else {})
        variables[name] = xarray.Variable(extra + dimensions, values, about, encoding)
    title = f"Map of {attributes.get('variable', 'values')}"
    heading = {"Conventions": "CF-1.8", "title": title, "history": f"Made by geokrig {__version__}"}
    dataset = xarray.Dataset(variables, coordinates, {**heading, **attributes})
    for coordinate in dataset.coords.values():
        coordinate.encoding["_FillValue"] = None
    return dataset


def layer_unit(name: str, unit: str) -> str:
    """That of a layer, or of a band that is named after one, where the values are in `unit`."""
    if not unit or name.startswith(("log_", "exceedance")):
        return ""
    factor = unit if unit.isalpha() else f"({unit})"
    if name.startswith("density"):
        return f"1/{factor}"
    return f"{factor}^2" if "variance" in name.split("_")[:2] else unit


def unit_in(dataset: xarray.Dataset | xarray.DataArray) -> str:
    """That of the values. One map that was selected from many has its own."""
    own = dataset.coords.get("unit")
    return str(dataset.attrs.get("unit", "") if own is None or own.ndim else own.item())


def mesh_codes(dataset: xarray.Dataset) -> xarray.DataArray | None:
    """Each cell's, if they are squares of Japan's mesh."""
    import xarray

    mesh = jis_mesh.mesh_of(grid_of(dataset))
    if mesh is None:
        return None
    codes = jis_mesh.codes(dataset["x"].values, dataset["y"].values[:, None], mesh)
    return xarray.DataArray(codes, dims=("y", "x"), attrs={"long_name": "JIS X 0410 mesh code"})


def grid_of(dataset: xarray.Dataset) -> GridSpec:
    """The grid of a Dataset, which may have been sliced since it was made."""
    referenced = "spatial_ref" in dataset.coords or "spatial_ref" in dataset
    if not referenced or not {"x", "y"} <= set(dataset.dims):
        raise GeokrigError("This is no georeferenced raster. Give a Dataset that geokrig made on a grid.")
    reference = dataset["spatial_ref"].attrs
    c, a, b, f, d, e = (float(word) for word in reference.get("GeoTransform", "0 1 0 0 0 -1").split())
    if "xc" in dataset.coords:
        x, y = (dataset[name].transpose("y", "x").values for name in ("xc", "yc"))
        a, b, d, e = _step(x[0], a), _step(x[:, 0], b), _step(y[0], d), _step(y[:, 0], e)
        c, f = float(x[0, 0]) - (a + b) / 2, float(y[0, 0]) - (d + e) / 2
    else:
        (c, a), (f, e) = _edge_and_step(dataset["x"].values, c, a), _edge_and_step(dataset["y"].values, f, e)
    levels = None
    if "z" in dataset.dims:
        z = dataset["z"]
        levels = (*_edge_and_step(z.values, np.nan, z.attrs.get("cell_height", 1.0)), z.size)
    shape = dataset.sizes["y"], dataset.sizes["x"]
    return GridSpec((a, b, c, d, e, f), shape, as_crs(reference.get("crs_wkt")), levels)


def _edge_and_step(centres: Array, edge: float, step: float) -> tuple[float, float]:
    """The recorded edge and step where the centres still agree with them, as those carry no round-off."""
    step = _step(centres, step)
    found = float(centres[0]) - step / 2
    return edge if abs(found - edge) < 1e-6 * abs(step) else found, step


def _step(centres: Array, step: float) -> float:
    noise = 4 * np.spacing(np.abs(centres).max())  # all that a barely rotated grid's small step may be
    if len(centres) > 1 and not np.allclose(np.diff(centres), step, rtol=1e-6, atol=noise):
        step = float(centres[-1] - centres[0]) / (len(centres) - 1)
        if not np.allclose(np.diff(centres), step, rtol=1e-6, atol=noise):
            raise GeokrigError(
                "The Dataset's cells are unevenly spaced, which a raster cannot be. Slice it evenly."
            )
    return step


def _axis_attributes(crs: CRS | None) -> list[dict[str, str]]:
    by_axis = {} if crs is None else {axis.get("axis"): axis for axis in crs.cs_to_cf()}
    return [by_axis.get(axis, {"axis": axis, "long_name": f"{axis.lower()} coordinate"}) for axis in "XY"]


def _grid_mapping(crs: Any) -> dict[str, Any]:
    """CF's description, and the WKT. Two common projections that CF has no name for get their nearest."""
    if crs is None:
        return {}
    mapping = {**crs.to_cf(), "spatial_ref": crs.to_wkt()}
    if getattr(crs.coordinate_operation, "method_name", "") == "Oblique Stereographic":
        nearest = crs.to_json_dict()
        nearest["conversion"]["method"] = {"name": "Stereographic"}
        return {**crs.from_json_dict(nearest).to_cf(), **mapping, "comment": "Only the WKT is exact."}
    if crs.name == "WGS 84 / Pseudo-Mercator":
        sphere = crs.from_dict({"proj": "merc", "R": crs.ellipsoid.semi_major_metre, "lat_ts": 0}).to_cf()
        sphere.pop("scale_factor_at_projection_origin", None)  # CF takes this or a standard parallel
        return {**sphere, **mapping}
    return mapping
