"""How far overlapping patches disagree, which tells where their rings are too narrow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kriging.accuracy import CLOSE, ROUGH
from ..transforms.base import Row, Transform

# Of the prior's variance: where round-off begins, and where a variance has faded away past a limit.
_NO_VARIANCE, _FADED = 1e-9, 1e-3


class Seam(NamedTuple):
    """What one patch may move the blend by, and the factors that widen its ring while it moves it more.

    `mean` is in standard deviations, and `variance` is relative. `in_estimate` bounds the error in the
    logarithm's variance, half of which is one in the estimate. `overlap` scales the blend's width, as
    patches that agree closely need little of it.
    """

    mean: float
    variance: float
    in_estimate: float
    widenings: tuple[float, ...]
    overlap: float

    def width(self, transform: Transform, own: Array, blend: Array, weight: Array) -> float:
        """The widest, in these tolerances, given a patch's moments and the blend's at the same blocks."""
        mean, variance = blend[Row.CONDITIONAL_MEAN], blend[Row.CONDITIONAL_VARIANCE]
        least = np.fmax.reduce(blend[Row.BLOCK_VARIANCE]) * (
            _NO_VARIANCE if transform.closed_form else _FADED
        )
        with np.errstate(all="ignore"):
            allowed = self.variance * variance + least
            if transform.curvature:
                allowed = np.minimum(allowed, self.in_estimate * (variance + mean**2))
            widths = (
                np.abs(own[Row.CONDITIONAL_MEAN] - mean) / (self.mean * np.sqrt(variance + least)),
                np.abs(own[Row.CONDITIONAL_VARIANCE] - variance) / allowed,
            )
        return float(np.fmax.reduce(weight * np.array(widths), None, initial=0))


# By judgement: about a third of what the map is held to, as a blend errs by more than its parts differ.
SEAMS = {ROUGH: Seam(0.02, 0.015, np.inf, (2.0,), 1.0), CLOSE: Seam(np.inf, 2e-3, 3e-4, (2.0, 4.0), 0.35)}
