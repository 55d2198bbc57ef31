"""What a field expects a measurement to be, without having seen it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..kriging.layers import Mixture
from ..transforms.base import Normals, Transform

CENTRE, VARIANCE, ESTIMATE = range(3)
"""The rows of one member's predictions: a normal on the transformed scale, which includes the measurement's
own error, and the `estimate` layer with any shift still in it."""

_REACH, _STEPS = 6.0, 300  # in standard deviations; the midpoint rule then holds a score to 0.1%


@dataclass(frozen=True, eq=False)
class Forecast(Mixture):
    """A mixture whose `weights` are (members, points), and whose `moments` have the rows above."""

    @classmethod
    def of(cls, transform: Transform, weights: Sequence[float] | Array, members: Sequence[Array]) -> Forecast:
        moments = np.stack(members)
        shares = np.broadcast_to(np.reshape(weights, (len(moments), -1)), moments[:, CENTRE].shape)
        return cls(transform, shares / shares.sum(axis=0), moments)

    def taken(self, index: Array) -> Forecast:
        return Forecast(self.transform, np.asarray(self.weights)[:, index], self.moments[..., index])

    @property
    def estimate(self) -> Array:
        return self.transform.unshifted(self._average(self.moments[:, ESTIMATE]))

    @property
    def centre(self) -> Array:
        """The mean on the transformed scale."""
        return self._average(self.moments[:, CENTRE])

    def standardised(self, values: Array) -> Array:
        """The standard normal score with each value's probability: (value - centre) / sd for one member."""
        from scipy.special import log_ndtr, logsumexp, ndtri_exp

        centre, sd = self._normals.centre, self._normals.sd
        scores = (self.transform.forward(values) - centre) / sd
        if len(scores) == 1:
            return scores[0]
        below, above = (logsumexp(log_ndtr(side * scores), axis=0, b=self.weights) for side in (1, -1))
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def crps(self, values: Array) -> Array:
        """E|X - value| - E|X - X'| / 2, in the data's units."""
        centre, variance = self.moments[:, CENTRE], self.moments[:, VARIANCE]
        gap = self.transform.mean_gap
        within = [self._average(gap(centre, variance, *one)) for one in zip(centre, variance, strict=True)]
        transformed, mean = (
            self.transform.forward(values),
            self.transform.unshifted(self.transform.mean(centre, variance)),
        )
        to_value = np.where(
            np.isnan(transformed), np.abs(mean - values), gap(centre, variance, transformed, 0.0)
        )
        return self._average(to_value - np.stack(within) / 2)

    def crps_beyond(self, limits: Array, sides: Array) -> Array:
        """The part of the CRPS's integral that a limit settles: over the values that it rules out."""
        from scipy.special import ndtr

        centre, sd, start = self._normals.centre, self._normals.sd, self.transform.forward(limits)
        # From the limit to where the forecast begins, and then through it in even steps.
        near, far = ((-sides * centre + reach * sd) for reach in (-_REACH, _REACH + sd))
        near, far = np.maximum(near.min(axis=0), -sides * start), np.maximum(far.max(axis=0), -sides * start)
        total, edge = np.zeros(len(limits)), start
        for share in np.linspace(0, 1, _STEPS):
            last, edge = edge, -sides * (near + share * (far - near))
            chance = self._average(ndtr(sides * ((last + edge) / 2 - centre) / sd) if share else 1.0 + 0 * sd)
            total += chance**2 * np.abs(self.transform.shifted(edge) - self.transform.shifted(last))
        return total

    @cached_property
    def _normals(self) -> Normals:
        return Normals(self.transform, self.moments[:, CENTRE], np.sqrt(self.moments[:, VARIANCE]))

    def _average(self, values: Array) -> Array:
        return (self.weights * values).sum(axis=0)
