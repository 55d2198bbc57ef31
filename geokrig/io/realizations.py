"""Writing a grid's realizations as they are drawn, so that memory holds only a batch."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..targets.dataset import as_dataset
from ..targets.grid import GridSpec, full_shape
from .geotiff import band_names, geotiff_writer
from .results import GEOTIFF, replacing_netcdf, suffix_of

STREAMED = (*GEOTIFF, ".nc")
_CHUNK_SIDE = 1024  # by judgement: 4 MiB of float32, which is all that the cache then has to hold

WriteRealization = Callable[[int, Array], None]
"""Takes a realization's number, from 0, and its values ([levels,] rows, columns)."""


@contextmanager
def realization_writer(
    path: FilePath, grid: GridSpec, names: Sequence[str], attributes: Mapping[str, object]
) -> Iterator[WriteRealization]:
    shape = full_shape(grid)
    if suffix_of(path) in GEOTIFF:
        levels = math.prod(shape[:-2])
        with geotiff_writer(path, grid, band_names(names, grid), attributes) as write_bands:
            yield lambda number, values: write_bands(number * levels, 0, 0, values.reshape(-1, *grid.shape))
        return
    import netCDF4

    outline = as_dataset(grid, {"value": np.broadcast_to(np.float32(0), (len(names), *shape))}, attributes)
    layer: Any = outline["value"]
    _, b, _, d, e, _ = grid.transform
    row_step = -1 if b == d == 0 and e > 0 else 1  # a Dataset turns a south-up grid north up
    with replacing_netcdf(path) as temporary:
        outline.drop_vars("value").reset_coords().to_netcdf(temporary, engine="netcdf4")
        with netCDF4.Dataset(temporary, "a") as file:
            chunks = (*[1] * (len(shape) - 1), *(min(size, _CHUNK_SIDE) for size in grid.shape))
            variable = file.createVariable(
                "value", "f4", layer.dims, "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
            )
            variable.set_var_chunk_cache(size=4 * _CHUNK_SIDE**2)
            others = " ".join(str(name) for name in layer.coords if name not in layer.dims)
            variable.setncatts({**layer.attrs, "grid_mapping": "spatial_ref", "coordinates": others})

            def write(number: int, values: Array) -> None:
                with np.errstate(over="ignore"):
                    variable[number] = values[..., ::row_step, :].astype(np.float32)

            yield write
