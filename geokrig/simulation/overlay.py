"""Polygons that overlap, cut into parts that do not, so that what they share has one set of nodes."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import shapely
from scipy import sparse

from ..arrays import Array

# These are by judgement.
_SLIVER = 0.01  # of the smaller polygon: an overlap below it comes from digitising
_CRUMB = 1e-5  # of the smallest polygon that a part is in: too little to change a digit that matters
_MOST_NEW_PARTS = 2000  # each is kriged, and has at least 16 nodes in a joint covariance


def overlapping(geometries: Array, large: Array) -> Array:
    """(2, pairs) of polygons that overlap, of which at least one is `large`."""
    first, second = shapely.STRtree(geometries).query(geometries[large], "intersects")
    first = np.flatnonzero(large)[first]
    pairs = np.stack([first, second])[:, (first < second) | ~large[second]]
    shared = shapely.area(shapely.intersection(*geometries[pairs]))
    return pairs[:, shared > _SLIVER * shapely.area(geometries)[pairs].min(axis=0)]


def overlaid(geometries: Array, pairs: Array) -> tuple[Array, sparse.csr_array] | None:
    """The parts, and a sparse (polygons, parts) of ones that says which make up each. None if too many."""
    cut = np.unique(pairs)
    if pairs.shape[1] > 5 * (len(cut) + _MOST_NEW_PARTS):
        return None
    outlines = shapely.union_all(shapely.boundary(geometries[cut]))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(outlines)))
    tree, areas, alike = shapely.STRtree(geometries[cut]), shapely.area(geometries), defaultdict(list)
    for face in faces:
        if owners := sorted(cut[tree.query(face.point_on_surface(), "within")]):
            alike[tuple(owners)].append(face)
    merged = {owners: shapely.union_all(some) for owners, some in alike.items()}
    parts = {owners: part for owners, part in merged.items() if part.area > _CRUMB * areas[[*owners]].min()}
    if len(parts) > len(cut) + _MOST_NEW_PARTS:
        return None
    parts |= {(index,): geometries[index] for index in np.setdiff1d(np.arange(len(geometries)), cut)}
    rows, columns = np.array([(owner, part) for part, owners in enumerate(parts) for owner in owners]).T
    return np.array(list(parts.values())), sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def adjoining(geometries: Array, gaps: Array | float = 0.0) -> Array:
    """(2, pairs) of polygons that lie within the `gaps` of one of them. The lower index comes first."""
    pairs = shapely.STRtree(geometries).query(geometries, "dwithin", gaps)
    return np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
