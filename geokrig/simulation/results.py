"""Realizations as a Dataset or a GeoDataFrame: in memory, or drawn by Dask when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from .. import limits
from ..aliases import Chunks, PlacesLike
from ..arrays import Array
from ..engine.cluster import dask_module
from ..engine.field import ConditionedField, require_eager
from ..messages import GeokrigError, Progress
from ..targets.dataset import as_dataset
from ..targets.grid import GridSpec
from .blocks import GridBlocks
from .run import Batch, Simulation

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import Dataset


def simulate(
    field: ConditionedField,
    target: GridSpec | PlacesLike,
    n: int,
    seed: int | None,
    support: str,
    chunks: Chunks | None,
    progress: Progress | None,
) -> Dataset | GeoDataFrame:
    simulation = Simulation(field, target, n, seed, support)
    blocks = simulation.subject
    cells = blocks if isinstance(blocks, GridBlocks) else None
    if cells and chunks is not None:
        return _lazily(simulation, cells, chunks)
    require_eager(chunks)
    shape = cells.wanted.shape if cells else (len(blocks.tile),)
    limits.require_memory(
        (8 if cells else 24) * n * math.prod(shape),  # a table is copied twice as it is built
        f"Holding {n:,} realizations",
        "Ask for fewer, pass chunks= for a lazy Dataset, or write a .tif or .nc with the geokrig command.",
    )
    values = np.empty((n, *shape))
    for drawn, batch in simulation.run(progress):
        values[drawn] = cells.spread(batch) if cells else batch
    if cells:
        return as_dataset(cells.grid, {"value": values}, simulation.attributes)
    table = blocks.result(simulation.names, values, {})
    table.attrs["seed"] = simulation.seed
    return table


def _lazily(simulation: Simulation, cells: GridBlocks, chunks: Chunks) -> Dataset:
    """`chunks` is a number of realizations, "auto" for those drawn together, or sizes by dimension."""
    dask, arrays = dask_module("dask"), dask_module("dask.array")
    shared, batches = dask.delayed(simulation, traverse=False), simulation.batches()
    on_grid, shape = dask.delayed(_on_grid), cells.wanted.shape
    parts = [arrays.from_delayed(on_grid(shared, batch), (len(batch[1]), *shape), float) for batch in batches]
    drawn, order = arrays.concatenate(parts), np.concatenate([numbers for _, numbers in batches])
    if (np.diff(order) < 0).any():
        drawn = drawn[np.argsort(order)]
    dataset = as_dataset(cells.grid, {"value": drawn}, simulation.attributes)
    if chunks is True or chunks == "auto":
        return dataset
    try:
        return dataset.chunk(chunks if isinstance(chunks, Mapping) else {"realization": chunks})
    except (TypeError, ValueError, KeyError, ZeroDivisionError):
        raise GeokrigError(
            f'chunks is {chunks!r}. Give a number of realizations, "auto", or sizes by dimension.'
        ) from None


def _on_grid(simulation: Simulation, batch: Batch) -> Array:
    return cast("GridBlocks", simulation.subject).spread(simulation.draw(batch)[0])
