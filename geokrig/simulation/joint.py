"""The covariance between targets, given the observations."""

from __future__ import annotations

from functools import partial

import numpy as np

from .. import limits
from ..aliases import PlacesLike
from ..arrays import Array
from ..engine.field import ConditionedField
from ..messages import GeokrigError
from ..model.columns import columns_at
from ..targets.features import Features
from ..targets.grid import GridSpec
from ..targets.points import PointTile
from ..transforms.monotone import Monotone
from .conditioning import Conditioning
from .discretisation import Discretisation
from .error_covariance import error_covariance
from .matching import MomentMatching, kriged_moments
from .neighbours import warn_of_correlations

# The counts are by judgement: memory grows as the square of the targets, and time as that of the nodes.
_MOST_POINTS = 10_000
_MOST_POLYGONS = 2_000
_MOST_NODES = 16_384
_NODES_A_STRIP = 512
_TOLERANCE = 0.008  # in a correlation, to hold the 0.01 of the docs
_MOST_MAGNIFIED = 4  # times the 0.25% to which a variance is kriged, that is 0.01 too


def require_listed(target: GridSpec | PlacesLike) -> PlacesLike:
    if isinstance(target, GridSpec):
        raise GeokrigError("A joint covariance is for listed points or polygons. Use `at` or `blocks`.")
    return target


def require_few(count: int, points: bool) -> None:
    most, noun = (_MOST_POINTS, "points") if points else (_MOST_POLYGONS, "polygons")
    limits.require_at_most(count, most, f"{noun} for a joint covariance", "List fewer, or use simulate.")


def joint_covariance(field: ConditionedField, target: GridSpec | PlacesLike) -> Array:
    """In the data's units, for listed points or polygons. An empty target's row and column are NaN."""
    features = Features.of(require_listed(target), field.process)
    tile, count = features.tile, len(features.table)
    require_few(count, isinstance(tile, PointTile))
    matrix = np.full((count, count), np.nan)
    if not len(tile):
        return matrix
    weights, likeliest = np.array(field.weights), field.solvers[0]
    layout = Discretisation.of(tile, likeliest.process, False, _MOST_NODES)
    warn_of_correlations(likeliest, layout, adjoining_mended=True)
    observations = min(len(field.observations), limits.EXACT_OBSERVATIONS)
    needed = 32 * len(layout.tile) ** 2 + 24 * len(layout) * observations
    limits.require_memory(needed, f"The covariance of {count:,} targets", "List fewer.")
    total, means = np.zeros((len(tile), len(tile))), np.empty((len(weights), len(tile)))
    for row, (weight, member) in enumerate(field.members):
        means[row], covariance = _moments(Conditioning.of(member, layout))
        total += weight * covariance
    spread = (means - weights @ means) * np.sqrt(weights)[:, None]
    total += spread.T @ spread
    matrix[np.ix_(features.rows, features.rows)] = (total + total.T) / 2
    return matrix


def _moments(conditioning: Conditioning) -> tuple[Array, Array]:
    """A plain field's means and covariance at the targets."""
    layout, matching = conditioning.layout, MomentMatching.of(conditioning)
    means, covariance = _from_nodes(conditioning, matching)
    if conditioning.neighbours.error > _TOLERANCE:
        _krige_adjoining(conditioning, covariance)
    if layout.targets is None:
        return means, covariance
    covariance = matching.mixing @ (matching.mixing @ np.nan_to_num(covariance)).T
    means, variances = kriged_moments(conditioning, layout.targets)
    scale = np.sqrt(variances / np.maximum(covariance.diagonal(), 1e-300))
    return means, covariance * np.outer(scale, scale)


def _krige_adjoining(conditioning: Conditioning, covariance: Array) -> None:
    """Nodes miss the covariance along a boundary. The kriged variance of two polygons as one has it all."""
    import shapely

    from ..targets.polygons import PolygonTile
    from .overlay import adjoining

    layout, polygons = conditioning.layout, conditioning.layout.polygons
    pairs = adjoining(polygons, np.sqrt(shapely.area(polygons) / layout.counts) / 2)
    covered = layout.sums(conditioning.usable.astype(int)) == layout.counts
    pairs = pairs[:, covered[pairs].all(axis=0)]
    columns = getattr(layout.tile, "columns", None) or {}
    for column in columns.values():  # two polygons as one must have one value of each
        pairs = pairs[:, column[pairs[0]] == column[pairs[1]]]
    unions = np.asarray(shapely.union(*polygons[pairs]))
    apart = shapely.area(unions) > 0.999 * shapely.area(polygons)[pairs].sum(axis=0)
    pairs, variances = pairs[:, apart], covariance.diagonal()
    shares = layout.sizes[pairs] / layout.sizes[pairs].sum(axis=0)
    if not pairs.size:
        return
    joined = PolygonTile.of(unions[apart], layout.tile.chart.crs, columns_at(columns, pairs[0]))
    whole = kriged_moments(conditioning, joined)[1]
    between = (whole - (shares**2 * variances[pairs]).sum(axis=0)) / (2 * shares.prod(axis=0))
    # Beside a far larger variance, the difference is lost in the quadrature's error.
    sound = whole < _MOST_MAGNIFIED * 2 * (shares * np.sqrt(variances[pairs])).prod(axis=0)
    first, second = pairs[:, sound]
    covariance[first, second] = covariance[second, first] = between[sound]


def _from_nodes(view: Conditioning, matching: MomentMatching) -> tuple[Array, Array]:
    """The blocks' means and covariance, as realizations have them."""
    layout, between = view.layout, error_covariance(view)
    total = np.zeros((len(layout.tile),) * 2)
    every, starts = np.arange(len(layout)), layout.starts
    block = np.arange(len(layout.tile)).repeat(layout.counts)
    strips = np.split(every, np.unique(starts[block[_NODES_A_STRIP::_NODES_A_STRIP]]))
    strips, transform = [strip for strip in strips if len(strip)], view.process.transform

    def covariance(rows: Array, columns: Array) -> Array:
        """Of the nodes' values on the transformed scale."""
        errors = between(rows, columns) * np.outer(matching.gain[rows], matching.gain[columns])
        errors += matching.slope[:, rows].T @ matching.slope[:, columns]
        return errors + matching.lacking[block[rows], None] * (block[rows, None] == block[columns])

    variances = np.concatenate([covariance(s, s).diagonal() for s in strips]) + matching.smoothing
    means = transform.mean(matching.level, variances)
    masses = matching.share * transform.slope(means)
    series = transform.series(matching.level, variances) if isinstance(transform, Monotone) else None
    for rows in strips:
        columns, first, last = every[rows[0] :], block[rows[0]], block[rows[-1]] + 1
        kernel = (
            transform.kernel
            if series is None
            else partial(series[rows, None].covariance, series[None, columns])
        )
        pairs = kernel(covariance(rows, columns)) * np.outer(masses[rows], masses[columns])
        pairs = np.add.reduceat(pairs, starts[first:-1] - rows[0], axis=1)
        total[first:last, first:] += np.add.reduceat(pairs, starts[first:last] - rows[0], axis=0)
    total = np.triu(total)
    total += np.triu(total, 1).T
    return np.where(matching.empty, np.nan, layout.sums(matching.share * means)), total
