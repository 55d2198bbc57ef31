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

    running: deque[Future[Result]] = deque()
    with threadpool_limits(1, user_api="blas"):
        try:
            for task in tasks:
                running.append(pool.submit(work, task))
                if len(running) > 3 * workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
