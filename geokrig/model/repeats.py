"""Observations at one place, which no model without a nugget or an error can tell apart."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, ranges
from ..messages import GeokrigError, counted, first_few, warn
from ..numerics.spatial import distance, stretch
from .censoring import with_limits
from .model import transformed_values
from .observations import Observations, subset
from .process import Process

SAME_PLACE = 1e-7
"""Places closer than this many correlation lengths count as one."""


def labels_of(*columns: Array) -> Array:
    """For each row a number from 0 up, which it shares with the rows that equal it in every column."""
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        sortable = np.array(list(map(repr, column)), "T") if column.dtype == object else column
        kinds = np.unique(sortable, return_inverse=True)[1]
        labels = np.unique(labels * len(labels) + kinds, return_inverse=True)[1]
    return labels


def _stretched(process: Process, position: Array) -> tuple[Array, Array]:
    """Positions in correlation lengths, and how far each lies along a slanted line, for sorting."""
    metric = max((metric for _, metric in process.terms), key=lambda matrix: np.abs(matrix).max())
    stretched = stretch(metric if metric.any() else np.eye(len(metric)), position)
    return stretched, np.sqrt([0.31, 0.43, 0.07, 0.17])[: len(stretched)] @ stretched


def coinciding(process: Process, targets: Array, observed: Array) -> tuple[Array, Array]:
    """The targets that lie on exactly one observation, and that observation.

    On replicates, a target is one more.
    """
    (targets, target_keys), (observed, keys) = _stretched(process, targets), _stretched(process, observed)
    order = np.argsort(keys)
    starts, stops = (np.searchsorted(keys[order], target_keys + slack) for slack in (-SAME_PLACE, SAME_PLACE))
    target, index = ranges(starts, stops)
    same = distance(targets[:, target], observed[:, order[index]]) <= SAME_PLACE
    target, observation = target[same], order[index[same]]
    single = np.bincount(target)[target] == 1
    return target[single], observation[single]


def place_labels(process: Process, position: Array) -> Array:
    """For each position, the index of the first one at the same place."""
    stretched, keys = _stretched(process, position)
    labels = np.arange(position.shape[1])
    if not (np.diff(np.sort(keys)) <= SAME_PLACE).any():
        return labels  # the usual case, settled without loading a spatial index
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, labels = np.unique(stretched.T, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(SAME_PLACE, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    groups = connected_components(links, directed=False)[1][labels.ravel()]
    return np.unique(groups, return_index=True)[1][groups]


def repeat_labels(process: Process, observations: Observations) -> Array:
    """For each observation, the index of the first that it is merged with: usually its own."""
    labels = np.arange(len(observations))
    exact = np.flatnonzero(process.error_variances(observations) + process.model.nugget == 0)
    if len(exact) > 1:
        position = process.frame.position(observations.x, observations.y, observations.z)
        labels[exact] = exact[place_labels(process, position[:, exact])]
    return labels


def merge_repeats(process: Process, observations: Observations) -> Observations:
    """Replace exact observations at one place by their mean on the transformed scale.

    A limit is no part of a mean. Where a place has only limits, the tightest stands for them all.
    """
    model, labels = process.model, repeat_labels(process, observations)
    observations = with_limits(model, observations)
    kept, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(kept) == len(observations):
        return observations
    repeated, measured = counts[group] > 1, ~(observations.below | observations.above)
    numbers = np.bincount(group, measured)
    below, above = (
        (np.bincount(group, side) > 0) & (numbers == 0) for side in (observations.below, observations.above)
    )
    if (both := (below & above)[group]).any():
        raise GeokrigError(
            f"Rows {first_few(observations.rows[both])} put one place both under a limit and over one. "
            "With no nugget or measurement error they cannot be merged: give `nugget` or `error_sd`."
        )
    limits = " A limit counts only where nothing was measured, and then the tightest." * bool(
        (repeated & ~measured).any()
    )
    warn(
        f"{counted(int(repeated.sum()), 'observation')} (rows {first_few(observations.rows[repeated])}) "
        f"share {counted(int((counts > 1).sum()), 'location')}. With no nugget or measurement error they "
        f"are merged into their mean; give `nugget` or `error_sd` to keep them as replicates.{limits}"
    )
    means = np.bincount(group, measured * transformed_values(model, observations)) / np.maximum(numbers, 1)
    least, most = np.full(len(kept), np.inf), np.full(len(kept), -np.inf)
    np.minimum.at(least, group, observations.values)
    np.maximum.at(most, group, observations.values)
    on_a_bound = (least == most) & np.isin(least, process.transform.limits)  # round-off must not move it off
    values = np.select(
        [(counts == 1) | below | on_a_bound, above], [least, most], process.transform.inverse(means)
    )
    return replace(subset(observations, kept), values=values, below=below, above=above)
