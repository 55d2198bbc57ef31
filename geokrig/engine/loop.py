"""The one loop over tiles: on threads, in forked workers or on a cluster, always in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ..messages import Progress, Task
from ..threads import Result, in_threads
from .cluster import on_cluster
from .forks import can_fork, in_forks


def over_tiles(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    count: int,
    progress: Progress | None,
    scheduler: str | None = None,
    has_threads: bool = False,
    forks: bool = True,
) -> Iterator[Result]:
    """`scheduler` is the address of a Dask cluster. Work that `has_threads` takes its tasks in turn."""
    results: Iterator[Result]
    if scheduler:
        results = on_cluster(scheduler, work, tasks)
    elif forks and can_fork(count):
        results = in_forks(work, tasks, count)
    else:
        results = map(work, tasks) if has_threads else in_threads(work, tasks)
    for done, result in enumerate(results, 1):
        if progress:
            progress(done / count)
        yield result
