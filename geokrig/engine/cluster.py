"""Dask: lazy arrays, and running tiles on a dask.distributed cluster."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import wait
from contextlib import closing, suppress
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, Task, repeated, with_warnings
from ..targets.windows import Window
from ..threads import Result, ahead, one_blas_thread

_CONNECTING = 10  # seconds; a mistyped address should fail soon
_PATIENCE = 60  # seconds without an answer or a worker; Dask restarts a killed one in a few


def dask_module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise GeokrigError(
            'This needs Dask. Install it with: pip install "dask[array,distributed]"'
        ) from None


def on_cluster(address: str, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Results in the order of the tasks. `work` reaches each worker once, unless Dask frees an idle copy."""
    with closing(_Cluster(address)) as cluster:
        threads = cluster.threads()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, can be run again when the workers that held it are killed.
            held = cluster.submit(attrgetter("value"), _Opaque(work))
        for future in ahead((cluster.submit(_run, held, _Opaque(task)) for task in tasks), threads):
            yield repeated(*cluster.result(future))


class _Cluster:
    """A Dask client that names what went wrong, and never waits for ever."""

    def __init__(self, address: str) -> None:
        self.address, self.distributed = address, dask_module("distributed")
        for name in ("distributed", "distributed.client"):  # they log a lost connection with tracebacks
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self.client = self.distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError, self.distributed.TimeoutError) as error:
            raise GeokrigError(
                f"No Dask scheduler answers at {address} ({error}). Check the address."
            ) from None

    def threads(self) -> int:
        """How many the workers have, once there are any."""
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                if threads := sum(self.client.nthreads(callback_timeout=_PATIENCE).values()):
                    return threads
            except Exception:  # a closed client fails in many ways, which vary with Dask's version
                raise self._lost() from None
            time.sleep(0.1)
        raise GeokrigError(
            f"The scheduler at {self.address} has had no workers for {_PATIENCE} s. "
            f"Start one with: dask worker {self.address}"
        )

    def submit(self, *call: Any) -> Any:
        try:
            return self.client.submit(*call, pure=False)
        except Exception:
            self.threads()
            raise

    def result(self, future: Any) -> tuple[Any, list[str]]:
        import asyncio

        try:
            # A timeout in future.result would break off a slow download.
            fetch = asyncio.run_coroutine_threadsafe(
                self.client.gather(future, asynchronous=True), self.client.loop.asyncio_loop
            )
            while not wait([fetch], timeout=1).done and not fetch.done():
                self.threads()
            return fetch.result()
        except (self.distributed.KilledWorker, ImportError) as error:
            raise GeokrigError(
                f"The cluster failed ({error}). Each worker needs this version of geokrig, and enough memory."
            ) from None
        except Exception as error:
            if future.status == "error" or isinstance(error, GeokrigError):
                raise
            raise self._lost() from None

    def close(self) -> None:
        with suppress(OSError, self.distributed.TimeoutError):
            self.client.close(timeout=_CONNECTING)

    def _lost(self) -> GeokrigError:
        return GeokrigError(
            f"The Dask scheduler at {self.address} stopped answering, or dropped the work. "
            "Restart it and run this again, or leave out `scheduler`."
        )


class _Opaque:
    """Keeps Dask from looking inside a task for keys and calls."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(work: Callable[[Any], Result], task: _Opaque) -> tuple[Result, list[str]]:
    with one_blas_thread():
        return with_warnings(work, task.value)


def lazy_windows(work: Callable[[Window], Array], windows: Iterable[Window], count: int) -> Any:
    """A Dask array (count, ...) in which `work(window)` gives each window."""
    dask, arrays = dask_module("dask"), dask_module("dask.array")
    held, windows = dask.delayed(_Opaque(work), traverse=False), list(windows)
    starts = [sorted({window[axis].start for window in windows}) for axis in range(len(windows[0]))]
    blocks = np.empty([len(each) for each in starts], object)
    for window in windows:
        shape = (count, *(part.stop - part.start for part in window))
        block = arrays.from_delayed(dask.delayed(_run_lazily)(held, _Opaque(window)), shape, float)
        blocks[tuple(each.index(part.start) for each, part in zip(starts, window, strict=True))] = block
    return arrays.block(blocks.tolist())


def _run_lazily(work: _Opaque, window: _Opaque) -> Any:
    return work.value(window.value)
