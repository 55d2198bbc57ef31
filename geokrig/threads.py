"""Running tiles on threads, in order and in bounded memory."""

import os
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import Any, TypeVar

from .machine import available_cores
from .messages import GeokrigError, Task, repeated, setting, with_warnings

Result = TypeVar("Result")

# By library, and by thread where its limit is a thread's own: who holds the limit, and what it was before.
_holders: Counter[tuple[str, int]] = Counter()
_earlier: dict[tuple[str, int], int] = {}
_changing = threading.RLock()  # the collector may close an abandoned generator at any moment
_share: ContextVar[int] = ContextVar("share", default=0)
_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


def thread_share(count: int) -> AbstractContextManager[int]:
    """For work that runs beside other work, and so has only some of the cores."""
    return setting(_share, count)


def thread_count() -> int:
    if _share.get():
        return _share.get()
    asked = os.environ.get("GEOKRIG_THREADS")
    if not asked:
        return available_cores()
    if not asked.isdecimal() or int(asked) < 1:
        raise GeokrigError(f"GEOKRIG_THREADS is {asked!r}. Set it to a whole number, 1 or more.")
    return int(asked)


@lru_cache(1)
def _blas(_imported: int) -> Any:
    """Finding the libraries takes milliseconds, and a new one comes only with an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[Callable[[], object]]:
    """Hold BLAS to one thread. Of holds that overlap, in any order, the last to end restores it.

    The limit of MKL, and of a BLAS on OpenMP, is each thread's own. A thread that lives only within the
    hold calls the yielded function to take it too.
    """
    blas = _blas(len(sys.modules))
    local = [
        library
        for library in blas.lib_controllers
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    held = {(each.filepath, threading.get_ident() * (each in local)): each for each in blas.lib_controllers}

    def add_holders(count: int) -> None:
        with _changing:
            for key, library in held.items():
                _holders[key] += count
                if _holders[key] and library.num_threads != 1:
                    _earlier.setdefault(key, library.num_threads)
                    library.set_num_threads(1)
                elif not _holders[key] and key in _earlier:
                    library.set_num_threads(_earlier.pop(key))
            with blas.limit():  # until one of these ends, threadpoolctl lets no other thread set OpenBLAS
                pass

    add_holders(1)
    try:
        yield lambda: [library.set_num_threads(1) for library in local]
    finally:
        add_holders(-1)


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], most: int = 0) -> Iterator[Result]:
    """Results in the order of the tasks. BLAS is held to one thread, because each task has a core."""
    count, context, outer, own = most or thread_count(), copy_context(), _abandoned.get(), threading.Event()
    context.run(_abandoned.set, (*outer, own))

    def run(task: Task) -> tuple[Result, list[str]]:
        if any(each.is_set() for each in outer):  # these tasks are part of one that nobody waits for
            raise CancelledError
        return context.copy().run(with_warnings, work, task)

    def submit(task: Task) -> Future[tuple[Result, list[str]]]:
        try:
            return pool.submit(run, task)
        except RuntimeError as error:
            raise GeokrigError(
                f"The system refuses another thread ({error}). Set GEOKRIG_THREADS to run fewer."
            ) from None

    with one_blas_thread() as limit_thread:
        pool = ThreadPoolExecutor(count, "geokrig", limit_thread)
        try:
            yield from (repeated(*future.result()) for future in ahead(map(submit, tasks), count))
        except BaseException:
            own.set()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


def together(*works: Callable[[], Any]) -> list[Any]:
    """The results of unlike tasks, in threads."""
    return list(in_threads(lambda work: work(), works))


def ahead(submitted: Iterator[Task], workers: int) -> Iterator[Task]:
    """Draws only a few futures for each worker ahead of the one awaited, which bounds the memory."""
    running: deque[Task] = deque()
    for future in submitted:
        running.append(future)
        if len(running) > 3 * workers:  # by judgement: enough that one slow tile seldom idles the rest
            yield running.popleft()
    while running:
        yield running.popleft()
