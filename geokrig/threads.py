"""Running tiles on threads, in order and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from .messages import GeokrigError

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count() -> int:
    setting = os.environ.get("GEOKRIG_THREADS")
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise GeokrigError(f"GEOKRIG_THREADS is {setting!r}. Set it to a whole number, 1 or more.")
    return int(setting)


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    count, context = thread_count(), copy_context()
    pool = ThreadPoolExecutor(count, thread_name_prefix="geokrig")
    return in_order(pool, count, lambda task: context.copy().run(work, task), tasks)


def in_order(
    pool: Executor, workers: int, work: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Results in the order of the tasks. BLAS is held to one thread, because each task has a core."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        try:
            yield from results_of((pool.submit(work, task) for task in tasks), workers)
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


def results_of(submitted: Iterator[Future[Result]], workers: int) -> Iterator[Result]:
    """Draws only a few futures for each worker ahead of the one awaited, which bounds the memory."""
    running: deque[Future[Result]] = deque()
    for future in submitted:
        running.append(future)
        if len(running) > 3 * workers:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
