"""Running tiles in forked workers, which the command line does on Linux.

Tiles make many short NumPy calls, so threads spend much of their time waiting for the interpreter's lock.
Only a process that geokrig owns may be forked: in a user's program, another thread could hold any lock.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from ..messages import GeokrigError, Task, with_warnings
from ..threads import Result, in_order, in_threads, one_blas_thread, thread_count

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3
_allowed = False


def allow_forks() -> None:
    global _allowed
    _allowed = sys.platform == "linux"


def can_fork(tasks: int) -> bool:
    return _allowed and min(tasks, thread_count()) > 1


def in_forks(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Iterator[Result]:
    """As `in_threads`, which it falls back on. Workers inherit `work`; only tasks and results are copied."""
    workers = min(count, thread_count())
    idle: SimpleQueue[_Worker] = SimpleQueue()

    def on_a_worker(task: Task) -> tuple[Result, list[str]]:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    with one_blas_thread(), ExitStack() as started:
        try:
            for _ in range(workers):
                idle.put(worker := _Worker(work, thread_count() // workers))
                started.callback(worker.stop)
        except OSError:
            started.close()
            yield from in_threads(work, tasks)
            return
        # A thread waits on each worker, so that they go on while the caller writes a result.
        yield from in_order(ThreadPoolExecutor(workers), workers, on_a_worker, tasks)


class _Worker:
    """It alone holds the far end of its pipe, so its death is seen even in the middle of a message.

    The workers of a ProcessPoolExecutor share one pipe, which then hangs, and they need semaphores.
    """

    def __init__(self, work: Callable[[Any], Any], threads: int) -> None:
        from multiprocessing import get_context

        context = get_context("fork")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(work, far_end, os.getpid(), threads), daemon=True
        )
        with far_end:
            self._process.start()

    def run(self, task: Any) -> tuple[Any, list[str]]:
        try:
            self._pipe.send(task)
            answer, failure = self._pipe.recv()
        except (EOFError, OSError):
            self.stop()
            status = self._process.exitcode or 0
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise GeokrigError(
                f"A worker process {how}, most often for lack of memory. Free some, or set GEOKRIG_THREADS "
                "to run fewer workers."
            ) from None
        if failure:
            raise answer from RuntimeError(f"In a worker process:\n{failure}")
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.join()


def _serve(work: Callable[[Any], Any], pipe: Connection, parent: int, threads: int) -> None:
    global _allowed
    _allowed = False
    os.environ["GEOKRIG_THREADS"] = str(threads)
    # The parent alone answers Ctrl-C, and however it ends, its workers end with it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    library = ctypes.CDLL(None)
    library.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    if hasattr(library, "mallopt"):  # each tile then reuses the last one's pages
        # 32 MiB is the most that glibc takes. Keeping four times that is by judgement.
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
    while True:
        try:
            pipe.send((with_warnings(work, pipe.recv()), ""))
        except Exception as error:
            pipe.send((error, traceback.format_exc()))
