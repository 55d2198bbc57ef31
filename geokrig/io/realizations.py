"""Writing a grid's realizations as they are drawn, so that memory holds only a batch."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from ..targets.dataset import as_dataset
from ..targets.grid import GridSpec, full_shape
from .atomic import replacing
from .geotiff import band_names, geotiff_writer
from .results import GEOTIFF, suffix_of

STREAMED = (*GEOTIFF, ".nc")

WriteRealization = Callable[[int, Array], None]
"""Takes a realization's number, from 0, and its values ([levels,] rows, columns)."""


def realization_writer(
    path: str | os.PathLike[str], grid: GridSpec, names: Sequence[str], attributes: Mapping[str, Any]
) -> AbstractContextManager[WriteRealization]:
    return (_geotiff if suffix_of(path) in GEOTIFF else _netcdf)(path, grid, names, attributes)


@contextmanager
def _geotiff(
    path: str | os.PathLike[str], grid: GridSpec, names: Sequence[str], attributes: Mapping[str, Any]
) -> Iterator[WriteRealization]:
    levels = 1 if grid.levels is None else grid.levels[2]
    with geotiff_writer(path, grid, band_names(names, grid), attributes) as write:
        yield lambda number, values: write(number * levels, 0, 0, values.reshape(levels, *grid.shape))


@contextmanager
def _netcdf(
    path: str | os.PathLike[str], grid: GridSpec, names: Sequence[str], attributes: Mapping[str, Any]
) -> Iterator[WriteRealization]:
    import netCDF4

    shape = full_shape(grid)
    outline = as_dataset(grid, {"value": np.broadcast_to(np.float32(0), (len(names), *shape))}, attributes)
    layer: Any = outline["value"]
    with replacing(path) as temporary:
        try:
            outline.drop_vars("value").reset_coords().to_netcdf(temporary, engine="netcdf4")
            with netCDF4.Dataset(temporary, "a") as file:
                chunks = (*[1] * (len(shape) - 1), *(min(size, 1024) for size in grid.shape))
                variable = file.createVariable(
                    "value", "f4", layer.dims, "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
                )
                variable.set_var_chunk_cache(size=2**22)
                others = " ".join(str(name) for name in layer.coords if name not in layer.dims)
                variable.setncatts({**layer.attrs, "grid_mapping": "spatial_ref", "coordinates": others})

                def write(number: int, values: Array) -> None:
                    with np.errstate(over="ignore"):
                        single = values.astype(np.float32)
                    variable[number] = single[..., ::-1, :] if _is_south_up(grid) else single

                yield write
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise GeokrigError(
                f"{os.fspath(path)} could not be written ({error}); the disk may be full. Free some space."
            ) from None


def _is_south_up(grid: GridSpec) -> bool:
    """A Dataset turns such a grid north up."""
    _, b, _, d, e, _ = grid.transform
    return b == d == 0 and e > 0
