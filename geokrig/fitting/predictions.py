"""Leave-one-out predictions in the data's units, where transforms can be compared and a model checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..engine.solver import Observed
from ..kriging.system import System
from ..likelihood.propagation import Cavities
from ..likelihood.stand_ins import left_out
from ..model.censoring import nearest_limits
from ..model.model import ModelSpec
from ..model.observations import Observations, subset
from ..transforms import Transform

LEVELS = np.arange(1, 20) / 20
"""The quantiles that are scored."""
_MIDDLES = (np.arange(20) + 0.5) / 20
_DRAWS = 2_000  # enough to see a chance of 1 in 1,000
LEVEL_SLACK = 1.15
"""A level this far off is within what clustering alone does to a survey's mean."""
_GROSS_LEVEL = 1.5  # 2 of 647 synthetic lognormal surveys, with variances up to 2, were fitted so far off
RARE = 0.002
"""The chance at which each test gives up on a model. All of them together should err once in a hundred."""


def normal_quantiles(levels: Array) -> Array:
    return np.array([NormalDist().inv_cdf(level) for level in levels])[:, None]


@dataclass(frozen=True, eq=False)
class Predictions:
    """Each observation's normal on Z's scale, given the others.

    Where `side` is -1 or 1, the real value lies under or over the one in `values`. `trusted` is False for
    an outlier that the model was asked to down-weight, and so is not meant to predict.
    """

    system: System
    centre: Array
    variance: Array
    values: Array
    side: Array
    rows: Array
    trusted: Array

    @classmethod
    def of(cls, model: ModelSpec, observations: Observations, system: System | None = None) -> Predictions:
        """Without any observation that the trend cannot do without."""
        if system is None:
            observed = Observed.under(model, observations)
            system = System.solve(observed.process, observed.data)
        each = left_out(model, observations, system)
        arrays = each.centre, each.variance, each.values, each.sides, each.rows, each.trust > 0.5
        return cls(system, *arrays)[each.variance > 0]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Array) -> Predictions:
        arrays = self.centre, self.variance, self.values, self.side, self.rows, self.trusted
        return Predictions(self.system, *(each[index] for each in arrays))

    def without(self, rows: list[int]) -> Predictions:
        """Had these not been observed. The system must have a row for each prediction, and no stand-ins."""
        data, aside = self.system.data, np.isin(self.rows, rows)
        vague = aside * 1e30 * self.system.sill
        centre, variance = Cavities(self.system).given(np.zeros(len(self)), vague, everywhere=True)
        found = replace(self, centre=data.values + data.sites.offset + centre, variance=variance)
        return found[~aside & (variance > 0)]

    @property
    def transform(self) -> Transform:
        return self.system.process.transform

    @cached_property
    def standardised(self) -> Array:
        return (self.transform.forward(self.values) - self.centre) / np.sqrt(self.variance)

    @cached_property
    def _reportable(self) -> tuple[Array, Array]:
        """The nearest limit on each side of each value.

        A laboratory would report any result beyond it as the limit, so the predictions are cut there too.
        Those of measured values as well: a score that cut only the non-detects' would reward a low bias.
        """
        return nearest_limits(self.values, self.side)

    def _values_at(self, scores: Array) -> Array:
        return self.transform.inverse(self.centre + np.sqrt(self.variance) * scores)

    @cached_property
    def means(self) -> Array:
        means = self.transform.unshifted(self.transform.mean(self.centre, self.variance))
        if not self.side.any():
            return means
        slices = self._values_at(normal_quantiles(_MIDDLES))
        return np.clip(means + (np.clip(slices, *self._reportable) - slices).mean(axis=0), *self._reportable)

    @cached_property
    def squared_errors(self) -> Array:
        return (self.means - self.values) ** 2

    @cached_property
    def quantile_scores(self) -> Array:
        """Twice the mean pinball loss, which is close to the CRPS."""
        error = self.values - np.clip(self._values_at(normal_quantiles(LEVELS)), *self._reportable)
        return 2 * (error * (LEVELS[:, None] - (error < 0))).mean(axis=0)

    @cached_property
    def level_factor(self) -> float:
        """By which the mean prediction misses the mean value. Signed values have their spread for a size."""
        expected, found = self.means.mean(), self.values.mean()
        if self.values.min() < 0:
            return float(1 + abs(expected - found) / self.values.std())
        return float(np.maximum(expected / found, found / expected))

    @cached_property
    def off_level(self) -> bool:
        """Whether the level is missed grossly, or by enough to matter and by more than chance.

        Chance is drawn, because the sum of skewed values is far from normal. A wild enough model would put
        any miss down to chance.
        """
        if not LEVEL_SLACK < self.level_factor < _GROSS_LEVEL:
            return self.level_factor > LEVEL_SLACK
        expected, found = self.means.mean(), self.values.mean()
        random, order = np.random.default_rng(0), np.argsort(np.argsort(self.centre))
        drawn = (
            self._values_at(random.normal(size=(100, len(self)))[:, order]) for _ in range(_DRAWS // 100)
        )
        means = np.concatenate([np.clip(each, *self._reportable).mean(axis=1) for each in drawn])
        return bool(np.mean(means <= found if expected > found else means >= found) < RARE)


def sampled(observations: Observations, most: int) -> Array:
    """The indices of at most so many, the same for any order of the rows."""
    order = np.lexsort([observations.y, observations.x, observations.values])
    return np.sort(np.random.default_rng(0).permutation(order)[:most])


def at_most(observations: Observations, most: int) -> Observations:
    return observations if len(observations) <= most else subset(observations, sampled(observations, most))
