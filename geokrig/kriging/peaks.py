"""Bounds on the covariances over a box, for the peaks that could hide between its samples."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..model.covariance import Spherical
from ..model.process import Process, Sites
from ..numerics.nodes import squares
from ..numerics.spatial import distance

_WIDEST_SEEN = 10  # a box's radius in lengths, up to which no tail from outside it slips between its samples


def is_wide(process: Process, samples: Array) -> bool:
    """Whether every component could hide, so that `unseen_peaks` bounds the whole covariance."""
    steps = samples - samples.mean(axis=1, keepdims=True)
    return all(squares(metric @ steps).max() > _WIDEST_SEEN**2 for _, metric in process.terms)


def unseen_peaks(process: Process, sites: Sites, samples: Array, degree: int) -> Array:
    """The most that can hide between a box's samples: a short component, or a spherical one's rim."""
    distances = [np.array(1e3)] * len(process.terms)
    for index, (part, metric) in enumerate(process.terms):
        stretched = metric @ samples
        centre = stretched.mean(axis=1, keepdims=True)
        if (radius := distance(stretched, centre).max()) > 3 or isinstance(part, Spherical):
            gaps = distance(metric @ sites.position, centre)
            rim = 1 - (np.pi * radius / (degree + 1)) ** 2 / 8  # the chord between two samples
            crossing = np.where(gaps + radius > 1, rim, 1e3) if radius <= 3 else 0
            seen = (gaps > radius) & (radius < _WIDEST_SEEN) & (not isinstance(part, Spherical))
            distances[index] = np.where(seen, 1e3, np.maximum(np.maximum(gaps - radius, crossing), 0))
    if not any(each.ndim for each in distances):
        return np.zeros(())
    constant = process.at_distances([np.where(metric.any(), 1e3, 0.0) for _, metric in process.terms])
    peaks = process.at_distances(distances) - constant
    return peaks if sites.scale is None else peaks * sites.scale
