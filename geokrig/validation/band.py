"""Where a variogram's dots fall by chance alone, from fields drawn under the model at the same places.

Pairs share their points, so the dots stray from the curve together, and much farther than their counts
suggest.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engine.solver import Observed
from ..kriging.system import System, ordinary_residuals
from ..messages import collecting
from ..model.censoring import nearest_limits
from ..numerics.cholesky import cholesky

MOST_POINTS = 1_500  # which take about a quarter of a second
_DRAWS = 240  # enough for a 5% quantile to within a seventh of a standard deviation
_MEMBERS = 8  # of a Bayesian field, each of which costs a factor; by judgement
_LEVELS = 0.05, 0.5, 0.95


def drawn_residuals(members: Sequence[tuple[float, Observed]], index: Array) -> Array:
    """(points, draws) at those of the observations, less their least-squares trend as the real ones are."""
    random, shares = np.random.default_rng(0), np.cumsum([weight for weight, _ in members])
    picks = np.searchsorted(shares, shares[-1] * (np.arange(_MEMBERS) + 0.5) / _MEMBERS)
    process, data = members[0][1].process, members[0][1].data.recorded[index]
    fields = [
        _drawn(members[pick][1], index, random.normal(size=(len(index), count * _DRAWS // _MEMBERS)))
        for pick, count in Counter(picks.tolist()).items()
    ]
    return np.column_stack(
        [ordinary_residuals(process, replace(data, values=one)) for one in np.hstack(fields).T]
    )


def _drawn(member: Observed, index: Array, normals: Array) -> Array:
    process, data = member.process, member.data[index]
    sites, recorded = data.sites, data.recorded
    drawn = cholesky(lambda: process.covariance(sites, sites) + np.diag(recorded.noise))[0] @ normals
    if data.sides is None:
        return drawn + (recorded.values - ordinary_residuals(process, recorded))[:, None]
    with collecting(notes=False):  # limits would bias least squares
        mean = System.solve(process, data).trend.coefficients @ sites.trend + sites.offset
    # A real value beyond a limit stands at it, so a drawn one stands at the nearest limit that could apply.
    least, most = nearest_limits(recorded.values + sites.offset, data.sides)
    return np.clip(drawn + mean[:, None], least[:, None], most[:, None]) - sites.offset[:, None]


def band_of(drawn: Array, first: Array, second: Array, cell: Array, cells: Array) -> Array:
    """(3, cells): each one's 5%, 50% and 95% semivariance. NaN where it has no pair."""
    from scipy.sparse import coo_array

    band, count = np.full((3, len(cells)), np.nan), len(drawn)
    for at, number in enumerate(cells):
        if (here := cell == number).any():
            one, other = first[here], second[here]
            links = coo_array((np.ones(len(one)), (one, other)), (count, count)).tocsr()
            squares = np.bincount(np.concatenate([one, other]), minlength=count) @ drawn**2
            band[:, at] = np.quantile(
                (squares / 2 - (drawn * (links @ drawn)).sum(axis=0)) / len(one), _LEVELS
            )
    return band
