"""Sharing a long job with other Python processes, in the same way on every platform.

Tiles make many short NumPy calls, so threads spend much of their time waiting for the interpreter's lock.
A job starts on threads. If it looks long, each thread but one starts a worker, and hands its tasks to that
once it is ready. Whatever a worker fails to do, its thread does instead, so a worker never causes an error.
"""

from __future__ import annotations

import os
import pickle  # nosec B403  # only between a process and the workers that it starts
import subprocess  # nosec B404
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, cast

from .._version import __version__
from ..machine import available_memory, tune_process
from ..messages import Task, logger, repeated, setting, with_warnings
from ..threads import Result, in_threads, one_blas_thread, thread_count, thread_share
from .deferred import LEAST_DEFERRED

# By judgement: a worker takes about half a second to start, and a few hundred megabytes for its tiles.
_WORTH_A_WORKER, _WORTH_EACH_MORE = 1.2, 0.15  # seconds that the job has yet to run
_WORKER_BYTES = 300e6
_MOST_BYTES = 300e6  # a larger job is all matrix products, which threads share well
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1"}
_GREETING = b"geokrig worker "
_READY = _GREETING + f"{__version__}\n".encode()  # an upgrade may have come since this process began
_SURELY_LONG = 500_000  # cells
_standing_by: ContextVar[list[_Worker]] = ContextVar("standing_by")
_IMPORTS = f"pyproj, {__package__}.field, {__name__} as workers"
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {_IMPORTS}{{}}; workers.serve()"


@contextmanager
def standing_by(cells: int, observations: int = 0) -> Iterator[None]:
    """Before a large map, start a worker, so that it loads while the model is fitted and solved."""
    worker = _Worker()
    if cells >= _SURELY_LONG and thread_count() > 1 and available_memory() > 4 * _WORKER_BYTES:
        worker.launch(in_patches=observations >= LEAST_DEFERRED)
    try:
        with setting(_standing_by, [worker] * worker.launched):
            yield
    finally:
        worker.stop()


def in_workers(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Iterator[Result]:
    """As `in_threads`, for `count` tasks. Workers take part only if `work` can be pickled."""
    places = max(1, min(count, thread_count()))
    share, begun, ended = thread_count() // places, time.monotonic(), threading.Event()
    workers, started = [_Worker() for _ in range(places - 1)], 0
    waiting: list[_Worker] = _standing_by.get([])
    if workers and waiting:
        workers[0] = waiting.pop()
    # A place to run a task: a worker, or None for this process. One is given up while its worker starts.
    idle: SimpleQueue[_Worker | None] = SimpleQueue()
    surplus = threading.Semaphore(0)
    for _ in range(places):
        idle.put(None)

    def run(task: Task) -> Result:
        nonlocal started
        started += 1
        # The last tasks get more threads, for the cores of those that end first.
        threads = min(2, places) * share if count - started < places else share
        while (worker := idle.get()) is None and surplus.acquire(blocking=False):
            pass
        try:
            if answer := worker and worker.run(task, threads):
                return cast(Result, repeated(*answer))
            if ended.is_set():
                raise CancelledError
            with thread_share(threads):
                return work(task)
        finally:
            idle.put(worker)

    def recruit(number: int) -> None:
        wanted = _WORTH_A_WORKER + _WORTH_EACH_MORE * number
        if not workers[number].launched:
            while (time.monotonic() - begun) * (count - started) < wanted * max(started, places):
                if ended.wait(0.02):
                    return
            surplus.release()
        workers[number].start(job)
        idle.put(workers[number])

    job, size = _packed(work) if places > 1 else ([], _MOST_BYTES)
    room = int(min(available_memory() / 2 / (size + _WORKER_BYTES), places)) if size < _MOST_BYTES else 0
    try:
        with suppress(RuntimeError):  # no thread to spare, which `in_threads` reports
            for number in range(min(places - 1, room)):
                if workers[number].launched:  # it is all but ready, so its first task waits for it
                    idle.get()
                threading.Thread(target=recruit, args=[number], daemon=True).start()
        yield from in_threads(run, tasks, places)
    finally:
        ended.set()
        for worker in workers:
            worker.stop()


@contextmanager
def aside(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Begin `work` in a worker, if one can be had. What is yielded awaits that, or else does the work."""
    waiting: list[_Worker] = _standing_by.get([])
    worker, threads, answers = waiting.pop() if waiting else _Worker(), thread_count() // 2, []
    job, size = _packed(partial(_without_task, work)) if threads else ([], _MOST_BYTES)

    def ask() -> None:
        worker.start(job)
        answers.append(worker.run(None, threads))
        worker.stop()

    def result() -> Result:
        if asking.is_alive():
            asking.join()
        return cast(Result, repeated(*answer)) if answers and (answer := answers.pop()) else work()

    asking = threading.Thread(target=ask, daemon=True)
    try:
        if size < _MOST_BYTES and available_memory() > 4 * (size + _WORKER_BYTES):
            with suppress(RuntimeError):  # no thread to spare
                asking.start()
        yield result
    finally:
        worker.stop()


def _without_task(work: Callable[[], Result], _: None) -> Result:
    return work()


def _is_python(program: str | None) -> bool:
    """Where Python is embedded or frozen, `sys.executable` is the host, which must not be started again."""
    return Path(program or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)


def _packed(work: object) -> tuple[list[Any], float]:
    """The pickle and then its arrays, which are not copied; and their size."""
    arrays: list[pickle.PickleBuffer] = []
    try:
        rest = pickle.dumps(work, 5, buffer_callback=arrays.append)
    except Exception as error:  # a user's own object can fail in any way
        logger.debug(f"The job stays on threads, because it cannot be pickled: {error}")
        return [], _MOST_BYTES
    flat = [array.raw() for array in arrays]
    return [rest, *map(pickle.PickleBuffer, flat)], len(rest) + sum(each.nbytes for each in flat)


class _Worker:
    """It alone holds the far ends of its pipes, so its death is seen even in the middle of a message."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._ready, self._stopped, self._changing = False, False, threading.Lock()

    @property
    def launched(self) -> bool:
        return self._process is not None

    def launch(self, in_patches: bool = False) -> None:
        program = _PROGRAM.format(f", {__package__}.local" * in_patches)
        with self._attempt(), self._changing:
            if not (self.launched or self._stopped) and _is_python(sys.executable):
                self._process = subprocess.Popen(  # nosec B603
                    [sys.executable, "-c", program, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | _SETTINGS,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )

    def start(self, job: list[Any]) -> None:
        self.launch()
        with self._attempt():
            lines = cast(IO[bytes], self._process.stdout) if self._process else ()
            # A site's start-up files may print first.
            if next((line for line in lines if _GREETING in line), b"").endswith(_READY):
                self._ready = self._ask((_proj_settings(), job))

    def run(self, task: object, threads: int) -> tuple[Any, list[str]] | None:
        """The result and its warnings, or None if this worker cannot give them."""
        if self._ready:
            with self._attempt():
                return self._ask((task, threads))
        return None

    def _ask(self, question: object) -> Any:
        process = cast("subprocess.Popen[bytes]", self._process)
        _send(question, cast(IO[bytes], process.stdin))
        return pickle.load(cast(IO[bytes], process.stdout))  # nosec B301

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            logger.debug(f"A worker is given up, and a thread does its share: {error!r}")
            self.stop()

    def stop(self) -> None:
        with self._changing:
            self._ready, self._stopped = False, True
            if self._process:
                self._process.kill()
                self._process.wait()
                for pipe in (self._process.stdin, self._process.stdout):
                    with suppress(OSError):
                        cast(IO[bytes], pipe).close()


def _proj_settings() -> tuple[str, bool] | None:
    """A user may have changed them, and every tile must be placed by the same datum grids."""
    pyproj = sys.modules.get("pyproj")
    return (pyproj.datadir.get_data_dir(), pyproj.network.is_network_enabled()) if pyproj else None


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, 5)
    pipe.flush()


def serve() -> None:
    """A worker's life. It ends at any error, and so when its parent has gone."""
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that no library prints into the answers
    tune_process()
    answers.write(_READY)
    answers.flush()
    proj, (rest, *arrays) = pickle.load(questions)  # nosec B301
    if proj:
        import pyproj

        pyproj.datadir.set_data_dir(proj[0])
        pyproj.network.set_network_enabled(proj[1])
    work = pickle.loads(rest, buffers=arrays)  # nosec B301
    _send(True, answers)
    with one_blas_thread():
        while True:
            task, threads = pickle.load(questions)  # nosec B301
            os.environ["GEOKRIG_THREADS"] = str(threads)
            _send(with_warnings(work, task), answers)
