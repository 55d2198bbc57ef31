"""Observations at one place, which no model without a nugget or an error can tell apart."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..messages import counted, first_few, warn
from .model import transformed_values
from .observations import Observations, subset
from .process import Process, stretch

SAME_PLACE = 1e-7
"""Places closer than this many correlation lengths count as one."""


def place_labels(process: Process, position: Array) -> Array:
    """For each position, the index of the first one at the same place."""
    metric = max((metric for _, metric in process.terms), key=lambda matrix: np.abs(matrix).max())
    stretched = stretch(metric if metric.any() else np.eye(len(metric)), position)
    labels = np.arange(position.shape[1])
    slanted = np.sort(np.sqrt([0.31, 0.43, 0.07, 0.17])[: len(stretched)] @ stretched)
    if not (np.diff(slanted) <= SAME_PLACE).any():
        return labels  # the usual case, settled without loading a spatial index
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, labels = np.unique(stretched.T, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(SAME_PLACE, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    groups = connected_components(links, directed=False)[1][labels.ravel()]
    return np.unique(groups, return_index=True)[1][groups]


def merge_repeats(process: Process, observations: Observations) -> Observations:
    """Replace exact observations at one place by their mean on the transformed scale."""
    model = process.model
    exact = np.flatnonzero(process.error_variances(observations) + model.nugget == 0)
    if len(exact) < 2:
        return observations
    position = process.frame.position(observations.x, observations.y, observations.z)
    labels = np.arange(len(observations))
    labels[exact] = exact[place_labels(process, position[:, exact])]
    kept, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(kept) == len(observations):
        return observations
    repeated = counts[group] > 1
    warn(
        f"{counted(int(repeated.sum()), 'observation')} (rows {first_few(observations.rows[repeated])}) "
        f"share {counted(int((counts > 1).sum()), 'location')}. With no nugget or measurement error they "
        "are merged into their mean; give --nugget or --error-sd to keep them as replicates."
    )
    means = np.bincount(group, transformed_values(model, observations)) / counts
    merged = np.exp(means) - model.shift if process.lognormal else means
    return replace(subset(observations, kept), values=np.where(counts > 1, merged, observations.values[kept]))
