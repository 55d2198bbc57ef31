"""The one loop over tiles: on this machine or on a cluster, always in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ..messages import Progress, Task
from ..threads import Result
from .cluster import on_cluster
from .workers import in_workers


def over_tiles(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    count: int,
    progress: Progress | None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """`scheduler` is the address of a Dask cluster."""
    results = on_cluster(scheduler, work, tasks) if scheduler else in_workers(work, tasks, count)
    for done, result in enumerate(results, 1):
        if progress:
            progress(done / count)
        yield result
