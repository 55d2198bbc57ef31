"""Dask: lazy arrays, and running tiles on a dask.distributed cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from operator import attrgetter
from typing import Any

from ..messages import GeokrigError, collecting, repeated
from ..threads import one_blas_thread, results_of


def dask_module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise GeokrigError(
            'This needs Dask. Install it with: pip install "dask[array,distributed]"'
        ) from None


def on_cluster(
    address: str, work: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
) -> Iterator[Any]:
    """`work(shared, task)` for each task, in order. `shared` reaches each worker once."""
    distributed = dask_module("distributed")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GeokrigError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise GeokrigError(
                f"The scheduler at {address} has no workers. Start one with: dask worker {address}"
            ) from None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, can be run again when the workers that held it are killed.
            held = client.submit(attrgetter("value"), _Opaque(shared), pure=False)
        submitted = (client.submit(_run, work, held, _Opaque(task), pure=False) for task in tasks)
        try:
            for result, said in results_of(submitted, max(sum(client.nthreads().values()), 1)):
                yield repeated(result, said)
        except (distributed.KilledWorker, ImportError) as error:
            raise GeokrigError(
                f"The cluster failed ({error}). Each worker needs this version of geokrig, and enough memory."
            ) from None


class _Opaque:
    """Keeps Dask from looking inside a task for keys and calls."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(work: Callable[[Any, Any], Any], shared: Any, task: _Opaque) -> tuple[Any, list[str]]:
    with one_blas_thread(), collecting() as said:
        return work(shared, task.value), said


def lazy_windows(
    work: Callable[[Any, Any], Any], shared: Any, windows: Iterable[tuple[slice, ...]], count: int
) -> Any:
    """A Dask array (count, ...) in which `work(shared, window)` gives each window."""
    import numpy as np

    dask, arrays = dask_module("dask"), dask_module("dask.array")
    held, windows = dask.delayed(_Opaque(shared), traverse=False), list(windows)
    starts = [sorted({window[axis].start for window in windows}) for axis in range(len(windows[0]))]
    blocks = np.empty([len(each) for each in starts], object)
    for window in windows:
        shape = (count, *(part.stop - part.start for part in window))
        block = arrays.from_delayed(dask.delayed(_run_lazily)(work, held, _Opaque(window)), shape, float)
        blocks[tuple(each.index(part.start) for each, part in zip(starts, window, strict=True))] = block
    return arrays.block(blocks.tolist())


def _run_lazily(work: Callable[[Any, Any], Any], shared: _Opaque, window: _Opaque) -> Any:
    return work(shared.value, window.value)
