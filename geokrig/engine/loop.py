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
    in_turn: bool = False,
) -> Iterator[Result]:
    """`scheduler` is the address of a Dask cluster. `in_turn` is for work that uses every core itself."""
    results: Iterator[Result]
    if scheduler:
        results = on_cluster(scheduler, work, tasks)
    else:
        results = map(work, tasks) if in_turn else in_workers(work, tasks, count)
    for done, result in enumerate(results, 1):
        if progress:
            progress(done / count)
        yield result
