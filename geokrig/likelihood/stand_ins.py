"""Stand-ins for the limits and outliers among any number of observations, and each one's prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kriging.system import Data, System, TrendPrior
from ..messages import GeokrigError, collecting, counted, first_few, note, warn
from ..model.model import ModelSpec
from ..model.observations import Observations
from ..model.process import Process
from ..model.repeats import merge_repeats
from ..numerics.least_squares import least_squares
from ..numerics.spatial import bisection, random_subset
from ..threads import in_threads
from .propagation import TOLERANCE, StandIns, propagate

EXACT_STAND_INS = 2_000  # observations, at which one system takes about half a second
UNSETTLED = (
    "The censored or down-weighted observations did not settle, so the map near them is approximate. "
    "Give a small `nugget`, or a rougher `covariance`."
)
_GROUP = 200  # observations that share a system; chosen for speed
_NEIGHBOURS = ((1, 24), (8, 8), (64, 8))  # of every so-manyth observation, so many: tests hold it to exact
_FOR_THE_TREND = 1_000  # observations, which fix the mean to 3% of a standard deviation at best
_MANY_OUTLIERS = 0.1  # of the observations: five times the share that the error's model expects


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Each observation beside the normal that the others predict for a new measurement there, on Z's scale.

    `values` are in the data's units, and are limits where `sides` is -1 (below) or +1 (above). `centre` and
    `variance` are NaN for an observation that the trend cannot do without.
    """

    centre: Array
    variance: Array
    values: Array
    sides: Array
    rows: Array
    trust: Array


def left_out(model: ModelSpec, observations: Observations, system: System | None = None) -> LeftOut:
    """Under a plain model, with exact repeats merged. It warns of nothing: conditioning does.

    `system` is the one already solved for these, if any, which may save factoring again.
    """
    with collecting(notes=False):
        process = Process.around(model, observations)
        merged = merge_repeats(process, observations)
        data = Data.of(process, merged)
        if system and system.data.original is None and len(data) <= EXACT_STAND_INS:
            found = propagate(system)
        else:
            found = stand_ins(process, data, tolerance=100 * TOLERANCE)
    sides = np.zeros(len(data), int) if data.sides is None else data.sides
    centre = data.values + data.sites.offset + found.centre
    return LeftOut(centre, found.variance, merged.values, sides, merged.rows, found.trust)


def needs_stand_ins(process: Process, sides: Array | None) -> bool:
    return sides is not None or (process.model.outliers == "downweight" and not process.constant)


def with_stand_ins(process: Process, data: Data, rows: Array, trend_prior: TrendPrior | None = None) -> Data:
    """The data as kriging takes them. They follow from the model and the observations alone."""
    if not needs_stand_ins(process, data.sides):
        return data
    with collecting():  # the system that is solved next tells of any jitter
        found = stand_ins(process, data, trend_prior)
    if not found.converged:
        warn(UNSETTLED)
    _tell_of_outliers(found.trust, rows)
    return data.standing_in(found.shift, found.extra)


def _tell_of_outliers(trust: Array, rows: Array) -> None:
    worst = np.argsort(trust, kind="stable")[: (trust < 1).sum()]
    if not len(worst):
        return
    weights = first_few((f"row {rows[at]} to {trust[at]:.2g}" for at in worst[:11]), 10)
    words = f"Down-weighted {counted(len(worst), 'observation')} that the others contradict: {weights}."
    if len(worst) > max(_MANY_OUTLIERS * len(rows), 3):
        warn(f"{words} So many suggest that the model is at fault: check `sill`, `nugget` and `transform`.")
    else:
        note(words)


def require_measured(trend: Array, sides: Array | None) -> None:
    """Limits alone would let the trend run off without end."""
    if sides is None:
        return
    if sides.all():
        raise GeokrigError(
            "Every value is censored or on a bound, so nothing tells how far beyond its limit the field "
            "lies. Add measured values, use `below_limit=half`, or give the whole model with `mean` or "
            "`median`."
        )
    least_squares(trend.T, sides)  # a trend that is collinear anyway has its own message
    try:
        least_squares(trend.T[sides == 0], sides[sides == 0])
    except GeokrigError:
        raise GeokrigError(
            f"Only {counted(int((sides == 0).sum()), 'value')} of {len(sides):,} are neither censored nor "
            "on a bound, and they cannot settle the trend and drift. Use a simpler `trend`, or less `drift`."
        ) from None


def stand_ins(
    process: Process,
    data: Data,
    trend_prior: TrendPrior | None = None,
    start: StandIns | None = None,
    tolerance: float = TOLERANCE,
) -> StandIns:
    """From one system, or for many observations from each group's neighbourhood, in linear time."""
    if process.flat_terms > (0 if trend_prior is None else len(trend_prior.root)):
        require_measured(data.sites.trend[process.coefficient_prior.flat], data.sides)

    def among(index: Array | slice, prior: TrendPrior | None) -> StandIns:
        begin = None if start is None else (start.shift[index], start.extra[index])
        return propagate(System.solve(process, data[index], prior), begin, tolerance)

    if len(data) <= EXACT_STAND_INS:
        return among(slice(None), trend_prior)
    order = random_subset(data.sites.position, data.values, len(data))
    if len(data.sites.trend):
        few = _telling_of_the_trend(data, order)
        first = among(few, trend_prior)
        trend = System.solve(process, data[few].standing_in(first.shift, first.extra), trend_prior).trend
        trend_prior = TrendPrior(trend.coefficients, np.linalg.inv(trend.basis).T)
    return _by_groups(process.stretched(data.sites.position), order, lambda index: among(index, trend_prior))


def _telling_of_the_trend(data: Data, order: Array) -> Array:
    """A random few, and the measured ones at each term's ends: a rare drift is told apart only there."""
    measured = order if data.sides is None else order[data.sides[order] == 0]
    trend = data.sites.trend[:, measured]
    return np.union1d(order[:_FOR_THE_TREND], measured[[trend.argmin(axis=1), trend.argmax(axis=1)]])


def _by_groups(places: Array, order: Array, among: Callable[[Array], StandIns]) -> StandIns:
    from scipy.spatial import KDTree

    trees = [KDTree(places.T[order[::every]], balanced_tree=False) for every, _ in _NEIGHBOURS]

    def solved(group: Array) -> tuple[Array, bool]:
        near = [
            order[every * tree.query(places.T[group], count)[1].ravel()]
            for tree, (every, count) in zip(trees, _NEIGHBOURS, strict=True)
        ]
        found = among(np.concatenate([group, np.setdiff1d(np.concatenate(near), group)]))
        rows = np.stack([found.shift, found.extra, found.centre, found.variance, found.trust])
        return rows[:, : len(group)], found.converged

    groups = bisection(places, -(-len(order) // _GROUP), order)
    parts, converged = zip(*in_threads(solved, groups), strict=True)
    shift, extra, centre, variance, trust = np.hstack(parts)[:, np.argsort(np.concatenate(groups))]
    return StandIns(shift, extra, centre, variance, trust, all(converged))
