"""Integrating a density of a few variables on a lattice that spreads from its peak.

The trapezoid rule converges faster than any power of the step on a smooth peak, and a lattice that grows
wherever the density is still high follows a curved ridge, such as that of sill against length.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, Progress

LogDensity = Callable[[Array], tuple[float, ...]]
"""The log-density at a point, and then anything else that should be kept for that point."""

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
    density: LogDensity, peak: Array, covariance: Array, step: float, depth: float, progress: Progress | None
) -> Lattice:
    """`step` is in standard deviations, and the lattice ends where the log-density is `depth` under its top.

    `peak` and `covariance` are first guesses. If the lattice shows them wrong, it is laid again.
    """
    size = len(peak)
    if not size:
        return Lattice(np.empty((1, 0)), np.ones(1), np.array([density(peak)[1:]]), np.empty((0, 0)))
    radius = math.sqrt(2 * depth) / step + 0.5
    expected = (math.pi * radius**2) ** (size / 2) / math.gamma(size / 2 + 1)
    steps, reached = step * np.linalg.cholesky(covariance), itertools.count(1)

    def counted(point: Array) -> tuple[float, ...]:
        if progress:
            progress(1 - math.exp(-2 * next(reached) / expected))
        return density(point)

    for _ in range(_MOST_ROUNDS):
        lattice, whole = _flood(counted, peak, steps, depth, int(4 * expected))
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


def _flood(density: LogDensity, start: Array, steps: Array, depth: float, most: int) -> tuple[Lattice, bool]:
    """Visit the neighbours of the highest point first. Also tells whether it got to the end."""
    origin = (0,) * len(start)
    seen = {origin: density(start)}
    top, frontier = seen[origin][0], [(-seen[origin][0], origin)]
    while frontier and -frontier[0][0] > top - depth and len(seen) < most:
        _, here = heapq.heappop(frontier)
        for axis, move in itertools.product(range(len(here)), (-1, 1)):
            if (there := (*here[:axis], here[axis] + move, *here[axis + 1 :])) not in seen:
                seen[there] = density(start + steps @ there)
                top = max(top, seen[there][0])
                heapq.heappush(frontier, (-seen[there][0], there))
    places = sorted(place for place, found in seen.items() if found[0] > top - 2 * depth)
    table = np.array([seen[place] for place in places])
    weights = np.exp(table[:, 0] - top)
    lattice = Lattice(start + np.array(places) @ steps.T, weights / weights.sum(), table[:, 1:], steps)
    return lattice, len(seen) < most
