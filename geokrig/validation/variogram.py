"""The empirical variogram, with what the model expects of the same pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..engine.solver import Observed
from ..kriging.system import Data, ordinary_residuals
from ..messages import GeokrigError, note
from ..model.process import Process
from ..numerics.spatial import extent, random_subset
from .band import MOST_POINTS, band_of, drawn_residuals

if TYPE_CHECKING:
    from pandas import DataFrame

Members = Sequence[tuple[float, Observed]]
"""A field's, or those of a model that was never solved."""

BAND = ("lower", "middle", "upper")
_MOST_PAIRS = 4_000_000  # about a second's work
_PILOT = 2000  # points from which the number of pairs is foreseen
_PAIRS_AT_ONCE = 100_000  # so that their arrays stay in the processor's cache
_MOST_DIRECTIONS, _MOST_BINS = 12, 1000
_EARTH_DIAMETER = 12_742_000.0  # metres, on average


@dataclass(frozen=True)
class _Search:
    """Pairs at most `across` apart on the ground and `up` apart in z, binned along one of the two."""

    direction: str
    across: float
    up: float
    sectors: int
    bins: int


def variogram(
    members: Members,
    directions: int = 1,
    bins: int = 15,
    max_distance: float | str | None = None,
    band: bool = False,
) -> DataFrame:
    """A row for each direction and bin that has pairs. `attrs["notes"]` tells of any subsample.

    With `band`, nine in ten semivariances would lie between `lower` and `upper` if the model were true.
    """
    import pandas as pd

    require_counts(directions, bins)
    data, drawn = members[0][1].data, None
    if band:
        index = random_subset(data.sites.position, data.recorded.values, MOST_POINTS)
        drawn = index, drawn_residuals(members, index)
    members = [(weight, Observed(one.process, one.data.recorded)) for weight, one in members]
    frame, position = members[0][1].process.frame, members[0][1].data.sites.position
    ground = position[:-1] if frame.vertical else position
    if max_distance is None:
        across = min(float(np.linalg.norm(np.ptp(ground, axis=1))) / 3, extent(ground) / 2)
    else:
        across = frame.length("The greatest distance", max_distance)
    up = float(np.ptp(position[-1])) / 2 if frame.vertical else 0.0
    searches = [_Search("horizontal", across, up / bins, directions, bins)] * (across > 0)
    searches += [_Search("vertical", across / bins, up, 1, bins)] * (up > 0)
    notes: list[str] = []
    if (sides := members[0][1].data.sides) is not None:
        notes.append(
            f"Values at a limit or a bound ({np.count_nonzero(sides):,}) stand at it in the variogram, which "
            "therefore lies under the model."
        )
    if band and len(data) > MOST_POINTS:
        notes.append(f"The band is that of a random {MOST_POINTS:,} observations, and so somewhat too wide.")
    parts = [pd.DataFrame(_binned(members, search, notes, drawn)) for search in searches]
    if not sum(map(len, parts)):
        raise GeokrigError(
            f"No two observations are within {across:g} {frame.unit or 'units'} of each other, so there is "
            "no variogram. Give a larger `max_distance`, or more observations."
        )
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)
    table.attrs["notes"] = notes
    for words in notes:
        note(words)
    return table


def require_counts(directions: Any, bins: Any) -> None:
    for name, count, most in (("directions", directions, _MOST_DIRECTIONS), ("bins", bins, _MOST_BINS)):
        if not (isinstance(count, Integral) and 1 <= int(count) <= most):
            raise GeokrigError(f"`{name}` is {count!r}. Give a whole number from 1 to {most:,}.")


def _binned(
    members: Members, search: _Search, notes: list[str], drawn: tuple[Array, Array] | None
) -> dict[str, Any]:
    """`drawn` has the indices of some observations, and residuals drawn at them."""
    process, data, size = members[0][1].process, members[0][1].data, search.sectors * search.bins
    residuals = ordinary_residuals(process, data)
    pairs, used = _pairs(process, data, search)
    if used < len(data):
        notes.append(
            f"The {search.direction} pairs are among a random {used:,} of the {len(data):,} observations."
        )
    totals = np.zeros((4, size))
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        first, second = pairs[start : start + _PAIRS_AT_ONCE].T
        steps = data.sites.position[:, second] - data.sites.position[:, first]
        kept, cell, distance = _classes(process, steps, search)
        first, second = first[kept], second[kept]
        expected = sum(
            weight * _expected(member.process, member.data[first], member.data[second])
            for weight, member in members
        )
        observed = (residuals[first] - residuals[second]) ** 2 / 2
        totals += [np.bincount(cell, values, size) for values in (None, distance, observed, expected)]
    filled = np.flatnonzero(totals[0])
    distance, observed, expected = totals[1:, filled] / totals[0, filled]
    columns = {
        "direction": search.direction,
        "azimuth": filled // search.bins * (180 / search.sectors if search.sectors > 1 else math.nan),
        "distance": distance,
        "pairs": totals[0, filled].astype(int),
        "semivariance": observed,
        "model": expected,
    }
    if drawn is not None:
        some = data[drawn[0]]
        first, second = _pairs(process, some, search)[0].T
        kept, cell, _ = _classes(
            process, some.sites.position[:, second] - some.sites.position[:, first], search
        )
        band = band_of(drawn[1], first[kept], second[kept], cell, filled)
        columns |= dict(zip(BAND, band, strict=True))
    return columns


def _pairs(process: Process, data: Data, search: _Search) -> tuple[Array, int]:
    """The pairs in the search's box, among as many points as keeps them few; and how many points that is."""
    from scipy.spatial import KDTree

    position = data.sites.position
    box = np.full(len(position), search.across or 1.0)
    if process.frame.vertical:
        box[-1] = search.up or 1.0
    scaled, order, reach = (
        (position / box[:, None]).T,
        random_subset(position, data.values, len(data)),
        1 + 1e-9,
    )
    pilot = KDTree(scaled[order[:_PILOT]])
    share = (pilot.count_neighbors(pilot, reach, p=np.inf) - pilot.n + 2) / pilot.n**2
    chosen = order[: int(math.sqrt(2 * _MOST_PAIRS / share))]
    return chosen[KDTree(scaled[chosen]).query_pairs(reach, p=np.inf, output_type="ndarray")], len(chosen)


def _classes(process: Process, steps: Array, search: _Search) -> tuple[Array, Array, Array]:
    """Which steps count, and for those the bin (numbered through all sectors) and the distance."""
    frame = process.frame
    ground = np.linalg.norm(steps[:-1] if frame.vertical else steps, axis=0)
    if frame.curved:
        ground = _EARTH_DIAMETER * np.arcsin(np.minimum(ground / _EARTH_DIAMETER, 1))
    distance, limit = (
        (np.abs(steps[-1]), search.up) if search.direction == "vertical" else (ground, search.across)
    )
    kept = ground <= search.across * (1 + 1e-9)
    if frame.vertical or search.sectors > 1:
        kept &= distance > 0  # such a pair has no direction
    # A distance on an edge, as on a regular grid, belongs to the nearer bin.
    ring = np.clip(np.ceil(distance[kept] / limit * search.bins - 1e-9), 1, search.bins).astype(int) - 1
    turns = np.arctan2(steps[0, kept], steps[1, kept]) / np.pi
    sector = np.floor(turns * search.sectors + 0.5 + 1e-9).astype(int) % search.sectors
    return kept, sector * search.bins + ring, distance[kept]


def _expected(process: Process, first: Data, second: Data) -> Array:
    own = sum(process.variance(end.sites.scale) + end.noise for end in (first, second))
    return own / 2 - process.paired(first.sites, second.sites)
