"""What a finished map shows that its user should hear about."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..arrays import Array
from ..kriging.layers import Layers
from ..messages import GeokrigError, warn
from ..model.effect_words import beyond_words
from ..model.process import Process
from ..targets.points import PointTile
from ..targets.tiles import Tile
from ..transforms.base import Row

_FLOAT32 = np.finfo(np.float32)
_TINY_UNIT = 1e-15  # its square is within eight digits of the least that a GeoTIFF holds
_LOW = 0.1  # an estimate this far under the median is plain to see on a map
_MOST_SKEW = 0.3, 0.05  # under an even mean, and otherwise; from benchmarks/block_quantiles.py
_EMPTY = "a raster or column of the model has no usable value there, or they lie off the Earth"
_WARNINGS = {
    "empty": f"{{}} are left empty, because {_EMPTY}.",
    "inflated": "In {} the data say so little that the lognormal mean is over five times the median. The "
    "estimate there rests on the model, not on measurements: mask them, or read the median layer beside it.",
    "low": "In {} the trend is so uncertain that the estimate, which is unbiased over all possible data, "
    "errs low: it lies well below the median. Read the conditional_mean or median layer there, or use a "
    "simpler `trend`.",
    "skewed": "In {} the average may be far from lognormal, so the median, quantiles and exceedance are "
    "rough: a probability can be off by 0.1 or more. The means and variances hold. Summarize realizations "
    "instead, or use smaller blocks.",
    "large": "In {} a value is too large to store. Use a simpler `trend` or a smaller extent, or rescale the "
    "values.",
    "small": "In {} a value is too small to store, and a GeoTIFF would hold zero. Rescale the values, as by "
    "giving them in a smaller unit.",
}


class Diagnostics(Counter[str]):
    """Counts of blocks, which add up over tiles. A key with {} in it is its own warning."""

    @classmethod
    def of(cls, process: Process, tile: Tile, moments: Array, layers: Layers, values: Array) -> Diagnostics:
        transform, empty = process.transform, np.isnan(moments[Row.BLOCK_VARIANCE])
        estimate, _, mean, variance = moments[: Row.BLOCK_VARIANCE]
        plain, nowhere = values[: len(layers.plain)], np.zeros(1, bool)
        with np.errstate(all="ignore"):
            slope = transform.slope(mean)
            found = {
                "empty": empty,
                "lost": ~np.isfinite(values).any(axis=0),
                # A squared coefficient of variation of 24 puts a lognormal mean at five times the median.
                "inflated": transform.curvature * variance > 24 * slope**2,
                "large": nowhere,
                "small": nowhere.copy(),
            }
            # The extremes are far quicker to find than the blocks.
            stored = moments[: Row.BLOCK_VARIANCE]
            if not max(-stored.min(initial=0), stored.max(initial=0)) < _FLOAT32.max:
                found["large"] = ~empty & ~(np.abs(stored).max(axis=0) < _FLOAT32.max)
            if not (plain.min(initial=1) >= _FLOAT32.tiny or process.constant):
                found["small"] = ((plain != 0) & (np.abs(plain) < _FLOAT32.tiny)).any(axis=0)
            if kinks := [each for each in transform.kinks if math.isfinite(each)]:
                # Past a limit the variances fade to nothing, whatever the unit. So the unit itself is judged.
                sd = np.sqrt(process.variance(None) + process.model.nugget)
                found["small"] &= np.ptp(transform.shifted(kinks[0] + sd * np.array([-1, 1]))) < _TINY_UNIT
            if "estimate" in layers.plain and (mean - estimate > _LOW * slope).any():
                median = transform.shifted(transform.matched(mean, variance)[0])
                found["low"] = median - estimate > _LOW * transform.slope(median)
            if layers.use_distribution and not isinstance(tile, PointTile):
                found["skewed"] = _skewed(process, moments)
            found |= {beyond_words(effect): where for effect, where in process.beyond(moments[Row.TERMS :])}
        return cls(
            {"total": len(tile), **{kind: int(np.count_nonzero(where)) for kind, where in found.items()}}
        )

    def require_values(self, noun: str) -> None:
        if not self["total"]:
            raise GeokrigError(f"There are no {noun} to estimate. Check the mask, the extent and their CRS.")
        if self["lost"] == self["total"]:
            cause = _EMPTY if self["empty"] else "the trend is carried too far beyond the observations"
            raise GeokrigError(
                f"All {self['total']:,} {noun} would be empty, because {cause}. Check the targets, the "
                "rasters and each CRS, or use a simpler `trend`."
            )

    def report(self, noun: str) -> None:
        for kind, words in (_WARNINGS | {kind: kind for kind in self if "{}" in kind}).items():
            if self[kind]:
                warn(words.replace("{}", f"{self[kind]:,} of {self['total']:,} {noun}", 1))


def _skewed(process: Process, moments: Array) -> Array:
    """Moment matching fails where a block is both uncertain and made of unlike parts."""
    transform, model = process.transform, process.model
    spread = transform.matched(moments[Row.CONDITIONAL_MEAN], moments[Row.CONDITIONAL_VARIANCE])[1]
    kept = transform.matched(moments[Row.PRIOR_MEAN], moments[Row.BLOCK_VARIANCE])[1]
    averaged_out = 1.0 if model.sd is not None or model.natural_units else process.variance(None) - kept
    even = model.trend in ("none", "constant") and not process.covariates
    return transform.curvature * spread * averaged_out > _MOST_SKEW[not even]
