"""Writing many maps to one NetCDF file as they are made, so that memory holds only one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..targets.dataset import as_dataset
from ..targets.grid import GridSpec, full_shape

_CHUNK_SIDE = 1024  # by judgement: 4 MiB of float32, which is all that the cache then has to hold

WriteMap = Callable[[tuple[int, ...], Array], None]
"""Takes a map's place along the leading dimensions, and its values (layers, [levels,] rows, columns)."""


@contextmanager
def netcdf_stack(
    path: Path,
    grid: GridSpec,
    layers: Sequence[str],
    attributes: Mapping[str, object],
    leading: Mapping[str, Array] | int,
    kind: str,
) -> Iterator[WriteMap]:
    """`leading` gives the labels along each dimension, or the number of realizations."""
    import netCDF4

    labels = None if isinstance(leading, int) else leading
    counts = [leading] if isinstance(leading, int) else [len(each) for each in leading.values()]
    shape = (*counts, *full_shape(grid))
    outline: Any = as_dataset(
        grid, dict.fromkeys(layers, np.broadcast_to(np.float32(0), shape)), attributes, labels
    )
    _, b, _, d, e, _ = grid.transform
    row_step = -1 if b == d == 0 and e > 0 else 1  # a Dataset turns a south-up grid north up
    outline.drop_vars(layers).reset_coords().to_netcdf(path, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        chunks = (*[1] * (len(shape) - 2), *(min(size, _CHUNK_SIDE) for size in grid.shape))
        for name, layer in outline.items():
            variable = file.createVariable(
                name, kind, layer.dims, "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
            )
            variable.set_var_chunk_cache(size=np.dtype(kind).itemsize * math.prod(chunks))
            others = " ".join(str(each) for each in layer.coords if each not in layer.dims)
            variable.setncatts({**layer.attrs, "grid_mapping": "spatial_ref", "coordinates": others})

        def write(place: tuple[int, ...], values: Array) -> None:
            with np.errstate(over="ignore"):
                for name, cells in zip(layers, values, strict=True):
                    file[name][place] = cells[..., ::row_step, :].astype(kind)

        yield write


def add_table(path: Path, columns: Mapping[str, tuple[tuple[str, ...], Array]]) -> None:
    """As coordinates of the file as a whole. GDAL takes any that a layer lists for its x and y."""
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        for name, (dimensions, cells) in columns.items():
            kind = {"O": str, "f": "f8"}.get(cells.dtype.kind, "i4")
            file.createVariable(name, kind, dimensions)[:] = cells  # type: ignore[call-overload]
        file.setncattr("coordinates", " ".join(columns))
