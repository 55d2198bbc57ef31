"""Rising curves from Z to the values. `Monotone` makes a whole transform of any of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from .base import Curve

_STEP = 0.1  # between the scores of a table: its corners then move no mean by 0.01%
_SMOOTHING = 0.2  # in scores: the least that 48 Gauss nodes resolve to 0.1% over a whole normal
_FAR = 1e3  # a score that no model reaches


@dataclass(frozen=True)
class Power(Curve):
    """Z = value^power, so that any Z under 0 is a value of 0."""

    distribution: ClassVar[str] = "a power of a Gaussian"
    floor: ClassVar[float] = 0.0

    power: float

    def formula(self, name: str) -> str:
        return f"{name}^{self.power:.3g}"

    def forward(self, values: Array | float) -> Array:
        return np.where(np.asarray(values) >= 0, np.abs(values) ** self.power, np.nan)

    def shifted(self, z: Array, /) -> Array:
        return z * z * z if self.power == 1 / 3 else z ** (1 / self.power)

    def growth(self, sd: Array) -> float:
        return (2 / self.power) ** 0.5


@dataclass(frozen=True)
class Scores(Curve):
    """Straight between the (score, value) pairs of `table`, and straight on beyond its ends."""

    distribution: ClassVar[str] = "Gaussian in their normal scores"
    nodes: ClassVar[int] = 48

    table: tuple[tuple[float, float], ...]

    @property
    def floor(self) -> float:  # type: ignore[override]
        return 0.0 if self.table[0][1] >= 0 else -np.inf

    @cached_property
    def _columns(self) -> Array:
        pairs = np.array(self.table)
        ends = [
            end + _FAR * (end - inner) / abs(end[0] - inner[0]) for end, inner in (pairs[:2], pairs[:-3:-1])
        ]
        return np.vstack([ends[0], pairs, ends[1]]).T.copy()

    def formula(self, name: str) -> str:
        return f"the normal score of {name}"

    def forward(self, values: Array | float) -> Array:
        scores, known = self._columns
        return np.where(np.asarray(values) >= self.floor, np.interp(values, known, scores), np.nan)

    def shifted(self, z: Array, /) -> Array:
        return np.interp(z, *self._columns)

    def bend(self, variance: Array) -> Array:
        return 0.7 / np.sqrt(variance + _SMOOTHING**2)

    def growth(self, sd: Array) -> float:
        return 3.0  # the table's last score, for a thousand values


def score_table(values: Array, above: Array) -> tuple[tuple[float, float], ...]:
    """The values' normal scores, smoothed. There must be two distinct values.

    The table starts at the score of the zeros' share.
    """
    from scipy.special import ndtri

    distinct, counts = np.unique(values, return_counts=True)
    ranks = np.cumsum(counts) - counts / 2
    if distinct[0] == 0:
        ranks[0] = counts[0]
    if above[values == distinct[-1]].all():
        ranks[-1] = len(values) - counts[-1]
    scores = ndtri(ranks / len(values))
    grid = np.linspace(scores[0], scores[-1], max(round(np.ptp(scores) / _STEP), 1) + 1)
    # A point reflection at each end keeps the least and the greatest value where they are.
    fine = np.linspace(scores[0], scores[-1], 20 * len(grid) - 19)
    margin = min(round(4 * _SMOOTHING / (fine[1] - fine[0])), len(fine) - 1)
    padded = np.pad(np.interp(fine, scores, distinct), margin, "reflect", reflect_type="odd")
    weights = np.exp(-np.square(np.arange(-margin, margin + 1) * (fine[1] - fine[0]) / _SMOOTHING) / 2)
    smooth = np.convolve(padded, weights / weights.sum(), "valid")[::20]
    smooth[[0, -1]] = distinct[[0, -1]]
    return tuple(zip(grid.tolist(), smooth.tolist(), strict=True))
