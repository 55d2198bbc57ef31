"""Realizations as a Dask array, drawn when they are asked for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from ..running.cluster import dask_module
from ..targets.dataset import as_dataset
from .run import Batch, Simulation
from .subject import Cells


def lazy_realizations(simulation: Simulation, chunks: Any) -> Any:
    """`chunks` is a number of realizations, "auto" for those drawn together, or sizes by dimension."""
    subject = simulation.subject
    if not isinstance(subject, Cells):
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
    return cast("Cells", simulation.subject).spread(simulation.draw(batch)[0])
