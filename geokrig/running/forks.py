"""Running tiles in forked workers, which the command line does on Linux.

Tiles make many short NumPy calls, so threads spend much of their time waiting for the interpreter's lock.
Only a process that geokrig owns may be forked: in a user's program, another thread could hold any lock.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..messages import collecting, repeated
from ..threads import in_order, thread_count

_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3
_allowed = False
_work: Callable[[Any], Any]


def allow_forks() -> None:
    global _allowed
    _allowed = sys.platform == "linux"


def can_fork(tasks: int) -> bool:
    return _allowed and min(tasks, thread_count()) > 1


def in_forks(work: Callable[[Any], Any], tasks: Iterable[Any], count: int) -> Iterator[Any]:
    """As `in_threads`. The workers inherit `work`, so only tasks and results are copied."""
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    workers = min(count, thread_count())
    settings = work, os.getpid(), thread_count() // workers
    try:
        for result, said in in_order(
            ProcessPoolExecutor(workers, get_context("fork"), _start, settings), workers, _run, tasks
        ):
            yield repeated(result, said)
    except BrokenProcessPool:
        raise MemoryError from None  # what gets a worker killed


def _start(work: Callable[[Any], Any], parent: int, threads: int) -> None:
    global _work, _allowed
    _work, _allowed = work, False
    os.environ["GEOKRIG_THREADS"] = str(threads)
    # The parent alone answers Ctrl-C, and however it ends, its workers end with it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    library = ctypes.CDLL(None)
    library.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    if hasattr(library, "mallopt"):  # each tile then reuses the last one's pages
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def _run(task: Any) -> tuple[Any, list[str]]:
    with collecting() as said:
        return _work(task), said
