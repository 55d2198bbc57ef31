"""Realizations as a Dataset or a GeoDataFrame: in memory, or drawn by Dask when they are asked for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .. import limits
from ..aliases import Chunks, PlacesLike
from ..arrays import Array
from ..engine.cluster import dask_module
from ..engine.field import ConditionedField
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
    subject = simulation.subject
    if chunks is not None:
        return _lazily(simulation, chunks)
    size = subject.wanted.size if isinstance(subject, GridBlocks) else 3 * len(subject.tile)
    limits.require_memory(
        8 * n * size,
        f"Holding {n:,} realizations",
        "Ask for fewer, pass chunks= for a lazy Dataset, or write a .tif or .nc with the geokrig command.",
    )
    values = np.empty(
        (n, *(subject.wanted.shape if isinstance(subject, GridBlocks) else [len(subject.tile)]))
    )
    for drawn, batch in simulation.run(progress):
        values[drawn] = subject.spread(batch) if isinstance(subject, GridBlocks) else batch
    if isinstance(subject, GridBlocks):
        return as_dataset(subject.grid, {"value": values}, simulation.attributes)
    table = subject.result(simulation.names, values, {})
    table.attrs["seed"] = simulation.seed
    return table


def _lazily(simulation: Simulation, chunks: Any) -> Any:
    """`chunks` is a number of realizations, "auto" for those drawn together, or sizes by dimension."""
    subject = simulation.subject
    if not isinstance(subject, GridBlocks):
        raise GeokrigError("Only a grid can be lazy. Drop chunks= for points and polygons.")
    dask, arrays = dask_module("dask"), dask_module("dask.array")
    shared, batches = dask.delayed(simulation, traverse=False), simulation.batches()
    drawn = arrays.concatenate(
        [
            arrays.from_delayed(
                dask.delayed(_on_grid)(shared, batch), (len(batch[1]), *subject.wanted.shape), float
            )
            for batch in batches
        ]
    )
    order = np.concatenate([numbers for _, numbers in batches])
    if (np.diff(order) < 0).any():
        drawn = drawn[np.argsort(order)]
    dataset = as_dataset(subject.grid, {"value": drawn}, simulation.attributes)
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
