"""Writing a grid's realizations as they are drawn, so that memory holds only a batch."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from ..aliases import FilePath
from ..arrays import Array
from ..targets.grid import GridSpec, full_shape
from .geotiff import band_names, geotiff_writer
from .results import GEOTIFF, replacing_netcdf, suffix_of
from .stacks import netcdf_stack

STREAMED = (*GEOTIFF, ".nc")

WriteRealization = Callable[[int, Array], None]
"""Takes a realization's number, from 0, and its values ([levels,] rows, columns)."""


@contextmanager
def realization_writer(
    path: FilePath, grid: GridSpec, names: Sequence[str], attributes: Mapping[str, object], cog: bool = False
) -> Iterator[WriteRealization]:
    shape = full_shape(grid)
    if suffix_of(path) in GEOTIFF:
        levels = math.prod(shape[:-2])
        with geotiff_writer(path, grid, band_names(names, grid), attributes, cog=cog) as write_bands:
            yield lambda number, values: write_bands(number * levels, 0, 0, values.reshape(-1, *grid.shape))
        return
    with (
        replacing_netcdf(path) as temporary,
        netcdf_stack(temporary, grid, ["value"], attributes, len(names), "f4") as write,
    ):
        yield lambda number, values: write((number,), values[None])
