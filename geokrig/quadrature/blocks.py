"""The moments of blocks of any shape and size."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..kriging.leaves import Leaf
from ..kriging.moments import blank_moments
from ..messages import warn
from ..model.covariates import Columns
from ..numerics.spatial import distance
from ..transforms.base import Row
from .chart import Chart
from .evaluation import WholeMean, evaluate
from .mesh import MOST_NODES, Mesh
from .parts import parts_of, step_counts
from .pieces import Pieces
from .terms import Terms

_MOST_PASSES = 7  # by judgement: seven passes can quarter a piece into more than `MOST_NODES`
_LONGEST_TO_LUMP = 0.15  # in correlation lengths: the pixels of a smaller block act as one
# These two are by judgement: time, against the error of lumping pixels in a long block.
_PIXELS_CHEAP_TO_KEEP_APART = 256
_PIECES_FOR_MORE_PIXELS = 128


def average_blocks(
    expansion: Expansion,
    chart: Chart,
    blocks: Pieces,
    whole_mean: WholeMean,
    estimator: str,
    columns: Columns = None,
    leaves: list[Leaf] | None = None,
) -> Array:
    """Refine by the bound that the observations give, then again wherever the result shows the need.

    `leaves` are those that the blocks have already, if any.
    """
    leaves = leaves or [Leaf(expansion, np.arange(len(blocks)))]
    system, process = expansion.system, expansion.system.process
    moments = blank_moments(system, len(blocks))
    mesh = Mesh.whole(system, chart, blocks).unbent()
    terms = Terms(system, chart, columns)
    pixels = step_counts(terms, *blocks.bounds)
    low, high = (chart.position(process.frame, corner) for corner in blocks.bounds)
    diagonals = [distance(metric @ low, metric @ high) for _, metric in process.terms]
    long = np.max(diagonals, axis=0) > _LONGEST_TO_LUMP
    apart = (pixels == 1) | long & (pixels <= _PIXELS_CHEAP_TO_KEEP_APART)
    while (wanted := long & ~apart & (mesh.by_block() < _PIECES_FOR_MORE_PIXELS)).any():
        mesh = mesh.halved(wanted[mesh.pieces.block])
    importance = mesh.neighbours.importance(np.full(len(blocks), np.inf), expansion.accuracy)
    errors = np.zeros(len(blocks))
    for _ in range(_MOST_PASSES):
        mesh = mesh.refined(importance)
        block, counts = mesh.pieces.block, mesh.by_block()
        parts = parts_of(terms, mesh.pieces, apart[block])
        found = evaluate(leaves, terms, mesh, parts, whole_mean, estimator, moments)
        importance = mesh.neighbours.importance(variance_left(moments), expansion.accuracy)
        rough = np.sqrt(mesh.by_block(mesh.squared_errors(importance)[0]))
        shortfall = found.steep + found.uneven
        total = mesh.by_block(shortfall)
        errors = np.where(counts > 0, np.maximum(rough, total), errors)
        again = ((total > 1) | (rough > 1.5)) & mesh.has_room()
        if not again.any():
            break
        # Halving lessens the unevenness of a smooth raster. Where it has not, each pixel gets its own nodes.
        parted = (
            ~apart & (mesh.by_block(found.uneven) > 1) & (pixels <= np.minimum(64 * counts, MOST_NODES / 4))
        )
        apart |= parted
        chosen = ((total > 1) & ~parted)[block]
        chosen &= shortfall * counts[block] > 0.5
        cut = mesh.where(again[block] & chosen)
        for _ in chart.origin:
            cut = cut.halved(np.ones(len(cut.pieces), bool))
        mesh = Mesh.joined([mesh.where(again[block] & ~chosen), cut])
    if errors.max() > 5:
        warn(
            "Some blocks hold so many observations or so much variation that their averages may miss 0.1% in "
            "the estimate and 1% in the variances. For that accuracy, use smaller blocks."
        )
    return moments


def variance_left(moments: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.abs(moments[Row.ERROR_VARIANCE] / moments[Row.BLOCK_VARIANCE])
