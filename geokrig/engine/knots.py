"""Knots: places whose unseen values carry what far observations say, so that a patch need not hold those."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..kriging.accuracy import LITTLE_NOISE
from ..kriging.system import Data
from ..model.covariance import is_analytic, is_exponential, varying
from ..model.process import Process, Sites
from ..numerics.nodes import squares
from ..numerics.spatial import outside_box

# All by judgement, against dense kriging of uniform, clustered and striped layouts.
_OBSERVATIONS_A_KNOT = 6
_MOST = 900, 2000  # for the variances alone, and for the means too. Their algebra grows as the cube
_CANDIDATES = 8  # for each knot
_EVENNESS = 30  # knots over which their density follows the observations'; the gaps get their share
# Under a rough covariance, one with a smooth component, and one with no cusp. Each screens less.
_REACH = 3.0, 5.0, 7.0  # in a knot's gaps
_REACH_IN_NOISE = 2.4  # under the exponential, which screens best, where a few percent of error will do
_BLUR = 1e-3  # of the noise in the mean of a knot's observations
# Knots with no cusp screen only if blurred: by this times their squared gap in lengths, as the variance that
# is left falls likewise.
_ANALYTIC_BLUR, _MOST_BLUR = 0.6, 0.1
_LEAST_BLUR = 1e-8  # of the sill, so that any covariance factors


@dataclass(frozen=True, eq=False)
class Knots:
    """Each knot is a moved copy of the observation `source`, and is the field there plus the noise `blur`.

    They come in the order that fills the widest gap first. `reach` is a multiple of that gap, and `places`
    are the positions, both as the covariance measures length. `precision` is what systems with knots are
    factored in: single for a rough covariance with noise, whose pivots are large.
    """

    source: Array
    sites: Sites
    places: Array
    reach: Array
    blur: float
    precision: type

    @classmethod
    def among(cls, process: Process, data: Data, shuffled: Array, loose: bool) -> Knots:
        """`shuffled` has the observations in a random order."""
        count, draw = min(_MOST[loose], len(data) // _OBSERVATIONS_A_KNOT + 1), np.random.default_rng(0)
        position, drawn = data.sites.position, shuffled[: _CANDIDATES * count]
        source = np.resize(drawn, _CANDIDATES * count)
        sample = KDTree(process.stretched(position[:, drawn[:count]]).T)

        def sparseness(position: Array) -> Array:
            widths = sample.query(process.stretched(position).T, [min(_EVENNESS, count)], workers=-1)[0][:, 0]
            return np.maximum(widths, 1e-9 * extent)

        extent = float(np.max(sample.maxes - sample.mins)) or 1.0
        # Most candidates stay among the observations, and some go as far as the map may.
        shortest = sparseness(position[:, source]) / 10
        lengths = shortest * (extent / 2 / shortest) ** (draw.uniform(size=len(source)) ** 2)
        steps: Array = draw.standard_normal((len(position), len(source)))
        steps = np.linalg.solve(process.stretched(np.eye(len(position))), steps / np.sqrt(squares(steps)))
        candidates = process.frame.moved(position[:, source], steps * lengths)
        places = process.stretched(candidates)
        chosen, gaps = _farthest_first(places, sparseness(candidates), count)
        sill = float(np.mean(process.variance(data.sites.scale)))
        covariance, noise = process.model.covariance, float(np.median(data.recorded.noise))
        close = process.at_distances([np.array(1e-3)] * len(process.terms))
        noisy = data.noise.min() > LITTLE_NOISE * sill
        precision = np.float32 if noisy and close <= 0.9999 * process.variance(None) else np.float64
        smooth = any(part.correlation(np.array(1e-3)) > 0.9999 for part in varying(covariance))
        analytic = is_analytic(covariance)
        share = np.clip(_ANALYTIC_BLUR * np.median(gaps) ** 2 * analytic, _BLUR, _MOST_BLUR)
        blur = max(_LEAST_BLUR * sill, float(share) * noise * count / len(data))
        reach = (
            _REACH_IN_NOISE if loose and noisy and is_exponential(covariance) else _REACH[smooth + analytic]
        )
        sites = replace(data.sites[source[chosen]], position=candidates[:, chosen])
        return cls(source[chosen], sites, places.take(chosen, axis=1), reach * gaps, blur, precision)

    def __len__(self) -> int:
        return len(self.source)

    def near(self, low: Array, high: Array, widening: float = 1.0) -> Array:
        """Those that count for a box: all inside, and ever sparser ones farther out."""
        return np.flatnonzero(outside_box(self.places, low, high) <= widening * self.reach)

    def after(self, data: Data, observations: Array, knots: Array) -> Data:
        """Those observations, and then those knots as if they were observed too."""
        both, count = data[np.append(observations, self.source[knots])], len(observations)
        both.sites.position[:, count:], both.noise[count:] = self.sites.position[:, knots], self.blur
        return both


def _farthest_first(places: Array, widths: Array, count: int) -> tuple[Array, Array]:
    """Each next place is the farthest from those before, in its own widths. Also returns those distances."""
    chosen, gaps = np.empty(count, int), np.empty(count)
    squared, weights = np.full(len(widths), 4 * squares(np.ptp(places, axis=1))), widths**-2.0
    for step in range(count):
        chosen[step] = next_one = np.argmax(squared * weights)
        gaps[step] = squared[next_one]
        np.minimum(squared, squares(places - places[:, next_one, None]), out=squared)
    return chosen, np.sqrt(gaps)
