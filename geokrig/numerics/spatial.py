"""Measuring, ordering and splitting places, which are (axes, ...)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array, ranges
from .nodes import squares


def stretch(metric: Array, position: Array) -> Array:
    if position.ndim > 2 and not position.flags.c_contiguous:
        return np.einsum("ij,j...->i...", metric, position)  # keeps the order in memory
    return (metric @ position.reshape(len(position), -1)).reshape(len(metric), *position.shape[1:])


def distance(first: Array, second: Array, lift: float = 0.0, out: Array | None = None) -> Array:
    """Euclidean distance along the first axis, with the places `lift` apart along one more.

    Differences come first, so near points lose no digits.
    """
    total = np.subtract(first[0], second[0], out=out)
    total *= total
    if lift:
        total += lift**2
    for one, other in zip(first[1:], second[1:], strict=True):
        step = one - other
        step *= step
        total += step
    return np.sqrt(total, out=total if total.ndim and total.dtype.kind == "f" else None)


def distances_between(
    first: Array, second: Array, precision: type, expanded_in: type | None, lift: float = 0.0
) -> Callable[..., Array]:
    """The `distance` of some rows of the first places to some columns of the second, into any array given.

    To expand the square as |a|² + |b|² - 2 a·b takes half the time, and loses the digits of near places.
    """
    if expanded_in is None:
        first, second = first.astype(precision)[..., None], second.astype(precision)[:, None]
        return lambda rows, columns, out=None: distance(first[:, rows], second[..., columns], lift, out)
    left: Array = np.empty((len(first) + 2, first.shape[1]), expanded_in)
    right = np.empty((len(left), second.shape[1]), left.dtype)
    left[:-2], left[-2], left[-1] = -2 * first, squares(first) + lift**2, 1
    right[:-2], right[-2], right[-1] = second, 1, squares(second)

    def expanded(rows: slice, columns: slice, out: Array | None = None) -> Array:
        total = np.matmul(left[:, rows].T, right[:, columns], out=out if expanded_in is precision else None)
        if out is None:
            out = total if expanded_in is precision else np.empty(total.shape, precision)
        return np.sqrt(np.abs(total, out=out, casting="same_kind"), out=out)

    return expanded


def outside_box(places: Array, low: Array, high: Array) -> Array:
    """How far each place lies outside a box."""
    return np.sqrt(squares(np.maximum(np.maximum(low[:, None] - places, places - high[:, None]), 0)))


def within_reach(centres: Array, reach: Array, places: Array) -> tuple[Array, Array]:
    """Each pair of a centre and a place that is no farther from it, along any axis, than its `reach`."""
    first, last = (centres - reach).min(axis=1, keepdims=True), (centres + reach).max(axis=1, keepdims=True)
    place = np.flatnonzero(((places >= first) & (places <= last)).all(axis=0))
    # Bands across the other axes are laid end to end along the first. A place is listed in three of each.
    along, wanted = places[0, place] - first[0], centres[0] - first[0]
    stride = 2 * (last - first)[0]
    for axis in range(1, len(centres)):
        width = max(reach[axis].max(), (last - first)[axis, 0] / 256, 1e-300)
        band = np.floor((places[axis, place] - first[axis]) / width)
        along, place = (along + stride * (band + [[-1], [0], [1]])).ravel(), np.tile(place, 3)
        wanted = wanted + stride * np.floor((centres[axis] - first[axis]) / width)
        stride = stride * 260
    order, slack = np.argsort(along, kind="stable"), reach[0] + 1e-15 * stride
    centre, index = ranges(*np.searchsorted(along[order], [wanted - slack, wanted + slack]))
    place = place[order][index]
    for axis in reversed(range(len(centres))):
        close = np.abs(places[axis].take(place) - centres[axis].take(centre)) <= reach[axis].take(centre)
        centre, place = centre.compress(close), place.compress(close)
    return centre, place


def lattice_within(gram: Array, places: Array, shape: Array) -> tuple[Array, Array]:
    """Each pair of a place and a whole-numbered point under `shape` whose step s has sᵀ gram s ≤ 1."""
    root = np.linalg.cholesky(gram).T
    place, points = np.arange(places.shape[1]), np.empty((0, places.shape[1]), int)
    left = np.ones(len(place))
    for axis in reversed(range(len(places))):  # the later axes fix the middle of this one's range
        own = places.take(place, axis=1)
        middle = own[axis] - root[axis, axis + 1 :] @ (points - own[axis + 1 :]) / root[axis, axis]
        half = np.sqrt(np.maximum(left, 0)) / root[axis, axis]
        ends = np.clip([np.ceil(middle - half), np.floor(middle + half) + 1], 0, shape[axis])
        pair, at = ranges(*ends.astype(int))
        place, points = place[pair], np.vstack([at, points.take(pair, axis=1)])
        left = left[pair] - np.square(root[axis, axis] * (at - middle[pair]))
    return place, points


def extent(position: Array) -> float:
    """The width of the circle about the centroid that holds all but strays, such as a (0, 0)."""

    def distances(chosen: Array | slice) -> Array:
        return np.linalg.norm(position - position[:, chosen].mean(axis=1, keepdims=True), axis=0)

    rough = distances(slice(None))
    central = rough <= np.quantile(rough, 0.9) * (1 + 1e-9)
    if not np.ptp(position[:, central], axis=1).any():
        return 2 * float(rough.max())
    closer = distances(central)
    # By judgement, and not a whole number, which points on a lattice could equal.
    kept = closer < 30.5 * closer[central].max()
    return 2 * float(distances(kept)[kept].max())


def width_and_height(position: Array, vertical: bool) -> tuple[float, float]:
    """The `extent` on the ground and along z. Each is exactly 0 where the places do not spread that way."""
    ground, up = np.split(position, [len(position) - vertical])
    width, height = (extent(axes) if np.ptp(axes, axis=1).any() else 0.0 for axes in (ground, up))
    return width, height


def along_widest(places: Array, index: Array) -> tuple[int, Array]:
    """The axis on which these places spread most, and their indices in order along it."""
    local = [row[index] for row in places]
    axis = int(np.argmax([np.ptp(row) for row in local]))
    return axis, index[np.argsort(local[axis], kind="stable")]


def bisection(places: Array, count: int, index: Array | None = None) -> list[Array]:
    """Indices of `count` compact groups of equal size, from halving across the widest axis."""
    index = np.arange(places.shape[1]) if index is None else index
    if count <= 1:
        return [index] * count
    ordered, half = along_widest(places, index)[1], count // 2
    cut = len(index) * half // count
    return bisection(places, half, ordered[:cut]) + bisection(places, count - half, ordered[cut:])


def compact_groups(centres: Array, most: int) -> list[Array]:
    """Ascending indices of groups of at most `most` places that lie close together on the map."""
    return [np.sort(group) for group in bisection(centres[:2], -(-centres.shape[1] // most))]


def random_subset(position: Array, values: Array, most: int) -> Array:
    """At most `most` indices in a random order, the same on every run and for any order of the rows."""
    return np.random.default_rng(0).permutation(np.lexsort([values, *position]))[:most]
