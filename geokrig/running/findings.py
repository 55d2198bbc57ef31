"""What a finished map shows that its user should hear about."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ..kriging.layers import Mixture
from ..kriging.moments import Row
from ..messages import warn

_LARGEST_FLOAT32 = 3e38


@dataclass(frozen=True)
class Findings:
    """Counts of blocks, which add up over tiles."""

    total: int = 0
    empty: int = 0
    inflated: int = 0
    overflowing: int = 0

    @classmethod
    def of(cls, mixture: Mixture) -> Findings:
        moments = mixture.moments[int(np.argmax(mixture.weights))]
        mean, variance = moments[Row.CONDITIONAL_MEAN], moments[Row.CONDITIONAL_VARIANCE]
        empty = np.isnan(moments[Row.BLOCK_VARIANCE])
        with np.errstate(over="ignore", invalid="ignore"):
            # A squared coefficient of variation of 24 puts the mean at five times the median.
            inflated = variance > 24 * mean**2 if mixture.model.transform == "log" else empty[:0]
            overflowing = ~empty & ~(np.abs(moments[: Row.BLOCK_VARIANCE]).max(axis=0) < _LARGEST_FLOAT32)
        return cls(len(mean), int(empty.sum()), int(inflated.sum()), int(overflowing.sum()))

    def __add__(self, other: Findings) -> Findings:
        return Findings(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def report(self, noun: str) -> None:
        if not self.total:
            warn(
                f"There are no {noun} to estimate, so the result is empty. Check the mask, the extent and "
                "their CRS."
            )
        if self.empty:
            warn(
                f"{self.empty:,} of {self.total:,} {noun} are left empty, because a raster or column of the "
                "model has no usable value there, or they lie off the Earth."
            )
        if self.inflated:
            warn(
                f"In {self.inflated:,} of {self.total:,} {noun} the data say so little that the lognormal "
                "mean is over five times the median. The estimate there rests on the model, not on "
                f"measurements: mask those {noun}, or read the median layer beside it."
            )
        if self.overflowing:
            warn(
                f"In {self.overflowing:,} {noun} a value is too large to store. Use a simpler --trend or a "
                "smaller extent, or rescale the values."
            )
