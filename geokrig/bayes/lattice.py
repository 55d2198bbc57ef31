"""Integrating a density of a few variables on a lattice that spreads from its peak.

The trapezoid rule converges faster than any power of the step on a smooth peak, and a lattice that grows
wherever the density is still high follows a curved ridge, such as that of sill against length.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, Progress
from ..threads import in_threads

LogDensity = Callable[[Array], tuple[float, ...]]
"""The log-density at a point, and then anything else that should be kept for that point."""

_AT_ONCE = 16  # points whose neighbours are visited together; fixed, so that the cores change no result
_MOST_ROUNDS = 12  # by judgement: enough for a step that grows by half each round to grow 86-fold


@dataclass(frozen=True, eq=False)
class Lattice:
    """`points` are rows, and the columns of `steps` lead from one to its neighbours."""

    points: Array
    weights: Array
    extras: Array
    steps: Array

    @property
    def mean(self) -> Array:
        return self.weights @ self.points

    @property
    def covariance(self) -> Array:
        centred = self.points - self.mean
        return centred.T @ (self.weights[:, None] * centred)


def explore(
    density: LogDensity,
    peak: Array,
    covariance: Array,
    step: float,
    depth: float,
    progress: Progress | None,
    costly: bool = False,
) -> Lattice:
    """`step` is in standard deviations, and the lattice ends where the log-density is `depth` under its top.

    `peak` and `covariance` are first guesses. If the lattice shows them wrong, it is laid again.
    A `costly` density is shared among threads.
    """
    size = len(peak)
    if not size:
        return Lattice(np.empty((1, 0)), np.ones(1), np.array([density(peak)[1:]]), np.empty((0, 0)))
    radius = math.sqrt(2 * depth) / step + 0.5
    expected = (math.pi * radius**2) ** (size / 2) / math.gamma(size / 2 + 1)
    steps, reached = step * np.linalg.cholesky(covariance), itertools.count(1)

    def densities(points: list[Array]) -> Iterator[tuple[float, ...]]:
        for found in in_threads(density, points) if costly else map(density, points):
            if progress:
                progress(1 - math.exp(-2 * next(reached) / expected))
            yield found

    for _ in range(_MOST_ROUNDS):
        lattice, whole = _flood(densities, peak, steps, depth, int(4 * expected), _AT_ONCE if costly else 1)
        inverse = np.linalg.inv(steps)
        narrowest = np.linalg.eigvalsh(inverse @ lattice.covariance @ inverse.T)[0]
        if whole and narrowest > (0.75 / step) ** 2:
            return lattice
        peak = lattice.points[np.argmax(lattice.weights)]
        if whole:  # what falls between the points counts too, so that no width comes out as nothing
            steps = step * np.linalg.cholesky(lattice.covariance + steps @ steps.T / 50)
        else:
            steps, step = 1.5 * steps, 1.5 * step
    raise GeokrigError(
        "The posterior is too irregular to integrate. Give tighter priors, or fix `length` or `nugget`."
    )


def _flood(
    densities: Callable[[list[Array]], Iterator[tuple[float, ...]]],
    start: Array,
    steps: Array,
    depth: float,
    most: int,
    at_once: int,
) -> tuple[Lattice, bool]:
    """Visit the neighbours of the highest points first. Also tells whether it got to the end."""
    origin = (0,) * len(start)
    seen = dict(zip([origin], densities([start]), strict=True))
    top, frontier = seen[origin][0], [(-seen[origin][0], origin)]
    while frontier and -frontier[0][0] > top - depth and len(seen) < most:
        highest = [
            heapq.heappop(frontier)[1] for _ in range(at_once) if frontier and -frontier[0][0] > top - depth
        ]
        around = itertools.product(highest, range(len(start)), (-1, 1))
        moved = ((*here[:axis], here[axis] + move, *here[axis + 1 :]) for here, axis, move in around)
        new = [there for there in dict.fromkeys(moved) if there not in seen]
        for there, found in zip(new, densities([start + steps @ there for there in new]), strict=True):
            seen[there], top = found, max(top, found[0])
            heapq.heappush(frontier, (-found[0], there))
    places = sorted(place for place, found in seen.items() if found[0] > top - 2 * depth)
    table = np.array([seen[place] for place in places])
    weights = np.exp(table[:, 0] - top)
    lattice = Lattice(start + np.array(places) @ steps.T, weights / weights.sum(), table[:, 1:], steps)
    return lattice, len(seen) < most
