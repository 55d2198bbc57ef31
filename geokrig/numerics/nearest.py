"""The nearest point of many segments, or of a few triangles, to each of many places."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

_FEW = 6  # segments that are quicker tried one by one than through a tree; measured
_TOLERANCE = 1e-5  # relative, in a distance
_AT_ONCE = 8192  # places whose arrays stay in the processor's cache


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("i...,i...->...", first, second)


def from_segments(places: Array, start: Array, along: Array) -> Array:
    """The step to each place from the nearest point of its segment. The arrays broadcast."""
    step = places - start
    fraction = _dot(step, along) / np.maximum(_dot(along, along), 1e-300)
    step -= along * np.clip(fraction, 0, 1)
    return step


class Segments:
    """`ends` is (axes, 2, segments). The search is quickest when none is much longer than the usual one."""

    def __init__(self, ends: Array) -> None:
        from scipy.spatial import KDTree

        self._start, self._along = ends[:, 0].copy(), ends[:, 1] - ends[:, 0]
        self._longest = float(np.linalg.norm(self._along, axis=0).max())
        # A vertex stands for the segment that starts at it, and the one before if that ends there.
        index = np.arange(ends.shape[2])
        joined = np.append(False, (ends[:, 0, 1:] == ends[:, 1, :-1]).all(axis=0))
        last = np.flatnonzero(~np.append(joined[1:], False) & self._along.any(axis=0))
        self._touching = np.hstack([[index, index - joined], [last, last]])
        # Boxes cut at their middles stay plump along a line, and are quicker to build.
        vertices = np.hstack([ends[:, 0], ends[:, 1, last]]).T
        self._tree = KDTree(vertices, balanced_tree=False)

    def steps(self, places: Array) -> Array:
        """To each finite place from the nearest point."""
        starts = range(0, places.shape[1], _AT_ONCE)
        return np.hstack(
            [places[:, :0], *(self._steps(places[:, start : start + _AT_ONCE], 2) for start in starts)]
        )

    def _steps(self, places: Array, count: int) -> Array:
        segments = self._start.shape[1]
        if segments <= max(_FEW, count):
            return self._best(places, np.arange(segments)[:, None])
        reach, vertex = self._tree.query(places.T, count)
        step = self._best(places, self._touching.take(vertex[:, :-1].T, axis=1).reshape(-1, places.shape[1]))
        # Any other segment has both its ends at least `reach` away.
        unsure = _dot(step, step) * (1 - 2 * _TOLERANCE) > np.maximum(
            reach[:, -1] ** 2 - self._longest**2 / 4, 0
        )
        if unsure.any():
            batches = np.array_split(np.flatnonzero(unsure), -(-unsure.sum() * count // (16 * _AT_ONCE)))
            for batch in filter(len, batches):
                step[:, batch] = self._steps(places[:, batch], 3 * count)
        return step

    def _best(self, places: Array, tried: Array) -> Array:
        steps = from_segments(
            places[:, None], self._start.take(tried, axis=1), self._along.take(tried, axis=1)
        )
        return steps[:, np.argmin(_dot(steps, steps), axis=0), np.arange(places.shape[1])]


class Triangles:
    """`corners` is (3 axes, 3 corners, triangles). One may have collapsed to a segment or a point."""

    def __init__(self, corners: Array) -> None:
        self._corners, self._sides = corners, np.roll(corners, -1, axis=1) - corners
        normal = np.cross(self._sides[:, 0], self._sides[:, 1], axis=0)
        size = np.linalg.norm(normal, axis=0)
        self._solid = size > 1e-9 * _dot(self._sides, self._sides).max(axis=0)
        self._normal = normal / np.where(self._solid, size, 1)
        self._inward = np.cross(self._normal[:, None], self._sides, axis=0)

    def steps(self, places: Array, among: Array | None = None) -> Array:
        """To each finite place from the nearest point."""
        among = np.arange(self._corners.shape[2]) if among is None else among
        if not places.size:
            return places
        low, high = places.min(axis=1), places.max(axis=1)
        among = self._rivals((low + high) / 2, float(np.linalg.norm(high - low)) / 2, among)
        axis = np.argmax(high - low)
        first = places[axis] < (low[axis] + high[axis]) / 2
        if places.shape[1] * len(among) > 2 * _AT_ONCE and first.any():
            steps = np.empty_like(places)
            for half in (first, ~first):
                steps[:, half] = self.steps(places[:, half], among)
            return steps
        steps = self._from(places, among)
        return steps[:, np.argmin(_dot(steps, steps), axis=0), np.arange(places.shape[1])]

    def _rivals(self, centre: Array, radius: float, among: Array) -> Array:
        """Those that may be the nearest somewhere in a ball. A distance lies above its tangent."""
        steps = self._from(centre[:, None], among)[..., 0]
        distances = np.linalg.norm(steps, axis=0)
        slopes, best = steps / np.maximum(distances, 1e-300), np.argmin(distances)
        bend = radius**2 / max(2 * distances[best], radius / 2, 1e-300)
        turn = np.linalg.norm(slopes - slopes[:, best, None], axis=0)
        return among[distances - distances[best] <= turn * radius + bend]

    def _from(self, places: Array, among: Array) -> Array:
        """(axes, triangles, places)"""
        corners, sides = self._corners[..., among, None], self._sides[..., among, None]
        steps = places[:, None, None] - corners
        beyond = _dot(steps, self._inward[..., among, None]) < 0
        normal = self._normal[:, among, None]
        best = normal * _dot(steps[:, 0], normal)
        least = np.where(self._solid[among, None] & ~beyond.any(axis=0), -1.0, np.inf)
        for side in range(3):
            step = from_segments(steps[:, side], np.zeros(()), sides[:, side])
            square = _dot(step, step)
            best, least = np.where(square < least, step, best), np.minimum(square, least)
        return best
