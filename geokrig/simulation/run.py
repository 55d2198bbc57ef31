"""Drawing n realizations of a field, in batches, here or on a cluster."""

from __future__ import annotations

import math
import numbers
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine.cluster import on_cluster
from ..engine.diagnostics import Diagnostics
from ..engine.field import ConditionedField
from ..messages import GeokrigError, Progress, note, warn
from .blocks import GridBlocks, blocks_of, bytes_a_block
from .discretisation import SMALLER_JOB, Discretisation
from .neighbours import warn_of_correlations
from .sampler import Sampler

_MOST_VALUES = 50_000_000_000  # by judgement: 200 GB as float32, and hours at the speeds in the docs

Batch = tuple[int, Array]
"""A member of the field, and the realizations (from 0) that it draws together."""


def require_count_and_seed(n: Any, seed: Any) -> None:
    def whole(number: Any, least: int) -> bool:
        return isinstance(number, numbers.Integral) and not isinstance(number, bool) and int(number) >= least

    if not whole(n, 1):
        raise GeokrigError(f"The number of realizations is {n!r}. Give a whole number, 1 or more.")
    remedy = "Ask for fewer, in several runs with different seeds."
    limits.require_at_most(n, limits.REALIZATIONS, "realizations", remedy)
    if seed is not None and not whole(seed, 0):
        raise GeokrigError(f"The seed is {seed!r}. Give a whole number, 0 or more.")


class Simulation:
    """Realization k has a random stream of its own, and a place in its batch that n does not change."""

    def __init__(self, field: ConditionedField, target: Any, n: int, seed: int | None, support: str) -> None:
        require_count_and_seed(n, seed)
        self.subject, self.n = blocks_of(field, target, support), int(n)
        tile = self.subject.tile
        if not (count := len(tile)):
            raise GeokrigError("There is nothing to simulate. Check the mask, the extent and their CRS.")
        remedy = f"Ask for at most {_MOST_VALUES // count:,} realizations, or use larger cells."
        limits.require_at_most(self.n * count, _MOST_VALUES, "values to draw", remedy)
        if seed is None:
            seed = secrets.randbelow(2**31)
            note(f"The seed is {seed}. Give it again to repeat these realizations.")
        self.seed = int(seed)
        self.attributes = field.attributes(support, seed=str(self.seed))
        self._members, self._weights = field.solvers, np.array(field.weights) / math.fsum(field.weights)
        least = count * bytes_a_block(support, len(tile.low))
        limits.require_memory(least, f"Simulating {count:,} targets", SMALLER_JOB)
        likeliest = field.solvers[0]
        self.layout = Discretisation.of(tile, likeliest.process, isinstance(self.subject, GridBlocks))
        warn_of_correlations(likeliest, self.layout)
        nodes = len(self.layout) + len(field.observations)
        # Each batch sets up its kriging afresh, and local kriging solves its systems again too.
        # By judgement it holds 2**23 values, or up to 2**27 if it would else have under 100 realizations.
        self._rows = int(np.clip(2**23 // nodes, min(100, max(1, 2**27 // nodes)), 256))
        self._lock = threading.Lock()
        self._sampler: tuple[int, Sampler] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def names(self) -> list[str]:
        return [f"realization_{number}" for number in range(1, self.n + 1)]

    def batches(self) -> list[Batch]:
        """Member by member, because only one at a time is kept ready."""
        picks = np.random.default_rng(self.seed).random(self.n)
        member = np.searchsorted(np.cumsum(self._weights)[:-1], picks, side="right")
        drawn = [(int(index), np.flatnonzero(member == index)) for index in np.unique(member)]
        rows = self._rows
        return [(index, own[at : at + rows]) for index, own in drawn for at in range(0, len(own), rows)]

    def sampler(self, member: int, stack: ExitStack | None = None) -> Sampler:
        with self._lock:
            if self._sampler is None or self._sampler[0] != member:
                self._sampler = None
                self._sampler = member, Sampler.of(self._members[member], self.layout, stack)
            return self._sampler[1]

    def draw(self, batch: Batch) -> tuple[Array, list[str]]:
        """(realizations, blocks), and what the user should know of how they were drawn."""
        sampler = self.sampler(batch[0])
        return np.concatenate(list(sampler.draw(self._randoms(batch[1]), self._rows))), sampler.remarks

    def _randoms(self, drawn: Array) -> list[np.random.Generator]:
        streams = (np.random.SeedSequence(self.seed, spawn_key=(int(number),)) for number in drawn)
        return [np.random.Generator(np.random.SFC64(stream)) for stream in streams]

    def _here(self, batches: list[Batch], ready: Callable[[], object]) -> Iterator[tuple[Array, list[str]]]:
        """As `draw`, but a few realizations at a time, so that some can be written as others are made."""
        for number, (member, drawn) in enumerate(batches):
            with ExitStack() as stack:
                sampler = self.sampler(member, stack)
                if not number:
                    ready()
                yield from (
                    (values, sampler.remarks) for values in sampler.draw(self._randoms(drawn), self._rows)
                )

    def run(self, progress: Progress | None, scheduler: str | None = None) -> Iterator[tuple[Array, Array]]:
        """Numbers from 0, and values (realizations, blocks). A Bayesian field's come out of order."""
        batches, said, report = self.batches(), set(), progress or (lambda _: None)
        order, done = np.concatenate([drawn for _, drawn in batches]), 0
        ready = 1 / (len(batches) + 1)  # making ready takes about as long as a batch
        if scheduler:
            report(ready)
        results = (
            on_cluster(scheduler, self.draw, batches)
            if scheduler
            else self._here(batches, partial(report, ready))
        )
        for values, remarks in results:
            for remark in remarks:
                if remark not in said:
                    note(remark)
            said.update(remarks)
            if not done and (empty := int(np.isnan(values[0]).sum())):
                Diagnostics(total=values.shape[1], lost=empty, empty=empty).require_values("targets")
                warn(
                    f"{empty:,} of {values.shape[1]:,} targets are left empty, because a raster or column of "
                    "the model has no usable value there, or their variance is too large to store."
                )
            done += len(values)
            report(1 - (1 - ready) * (1 - done / self.n))
            yield order[done - len(values) : done], values
