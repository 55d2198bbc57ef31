"""A covariate's part in the trend: columns whose coefficients have a normal prior."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, require_choice
from .checks import finite, non_negative, positive
from .covariates import Covariate, class_code

SATURATION_KM = 6.0
"""Shaking stops growing this near a rupture. Published models have 4 to 10 km."""
VS30_LIMITS = (150.0, 1500.0)
"""In m/s: the range that published site terms are fitted over."""
SEISMIC: dict[str, Callable[[Array], Array]] = {
    "spreading": lambda km: np.log(np.hypot(km, SATURATION_KM) / 50),
    "anelastic": lambda km: np.hypot(km, SATURATION_KM) / 100,
    "distant": lambda km: km / 100,
    "site": lambda vs30: np.log(np.where(vs30 > 0, np.clip(vs30, *VS30_LIMITS), np.nan) / 500),
}
SCALES = ("linear", "log", "classes", *SEISMIC)
MOST_CLASSES = 200  # each is a column at every node of a map; by judgement
_ROUND_OFF = 1e-5  # of a covariate's range: what averaging over a cell in single precision may add to it


@dataclass(frozen=True, repr=False)
class Effect:
    """Each coefficient is normal with this `mean` and `variance`. With no variance it has no columns.

    A number's column is its value on the `scale`, less `centre`, and is level past `floor` and `ceiling`.
    Each of the `classes` has a column, and one more stands for any other class. `observed` is the least
    and greatest value at the observations. `fitted` tells that the scale and variance were chosen for them.
    """

    source: Covariate
    scale: str = "linear"
    _: KW_ONLY
    mean: float = 0.0
    variance: float = 1.0
    centre: float = 0.0
    floor: float | None = None
    ceiling: float | None = None
    observed: tuple[float, float] | None = None
    classes: tuple[str, ...] = ()
    fitted: bool = False

    def __post_init__(self) -> None:
        require_choice(f"The scale of {self.source.name}", self.scale, SCALES)
        finite(f"The prior mean of {self.name}", self.mean)
        finite(f"The centre of {self.name}", self.centre)
        (positive if self.mean else non_negative)(f"The prior variance of {self.name}", self.variance)
        for name in ("floor", "ceiling"):
            if getattr(self, name) is not None:
                positive(f"The {name} of {self.name}", getattr(self, name))
        if self.source.textual and self.scale != "classes":
            raise GeokrigError(f"{self.source.name} holds text, which names classes. Give it as `covariate`.")
        if self.scale == "classes" and self.mean:
            raise GeokrigError(
                f"The classes of {self.name} differ about the average. Give a prior mean of 0."
            )
        if len(set(self._codes.tolist())) < len(self.classes):
            raise GeokrigError(f"A class of {self.name} is listed twice. Keep one.")
        if len(self.classes) > MOST_CLASSES:
            raise GeokrigError(
                f"{self.name} has {len(self.classes):,} classes at the observations, and at most "
                f"{MOST_CLASSES} can be used. Group them; or if it is a quantity, make every cell a number."
            )

    def __repr__(self) -> str:
        return repr(self.name)

    def __hash__(self) -> int:
        return hash((self.source, self.scale))

    @property
    def name(self) -> str:
        """That of its coefficient."""
        if self.scale in SEISMIC:
            return self.scale
        return f"ln({self.source.name})" if self.scale == "log" else self.source.name

    @property
    def width(self) -> int:
        return 0 if not self.variance else len(self.classes) + 1 if self.scale == "classes" else 1

    @cached_property
    def _codes(self) -> Array:
        if self.source.textual:
            return np.array([class_code(each) for each in self.classes])
        return np.array([finite(f"A class of {self.name}", each) for each in self.classes])

    def scaled(self, values: Array) -> Array:
        """NaN where the scale has no place for a value."""
        if self.floor or self.ceiling:
            values = np.clip(values, self.floor, self.ceiling)
        if self.scale != "log":
            return SEISMIC[self.scale](values) if self.scale in SEISMIC else values
        return np.log(np.where(values > 0, values, np.nan))

    def columns(self, values: Array) -> Array:
        """(columns, *the values' shape)."""
        if self.scale != "classes":
            return (self.scaled(values) - self.centre)[None]
        members = np.equal.outer(self._codes, values)
        return np.where(np.isnan(values), np.nan, np.concatenate([members, ~members.any(0, keepdims=True)]))

    def seen_at(self, values: Array, labels: Mapping[float, str]) -> Effect:
        """With these observed values among its classes, or within its range."""
        values = values[~np.isnan(values)]
        if self.scale in SEISMIC or not len(values):  # published priors hold beyond the stations too
            return self
        if self.scale != "classes":
            values = np.append(values, self.observed or ())
            return replace(self, observed=(float(values.min()), float(values.max())))
        new = np.setdiff1d(values, self._codes).tolist()
        names = [labels[code] if self.source.textual else repr(code).removesuffix(".0") for code in new]
        return replace(self, classes=(*self.classes, *(sorted(names) if labels else names)))

    def beyond(self, columns: Array) -> Array:
        """Where its columns, or their averages over blocks, show what no observation did."""
        if self.scale == "classes":
            return columns[-1] > _ROUND_OFF
        if self.observed is None:
            return np.zeros(columns.shape[1:], bool)
        low, high = self.columns(np.array(self.observed))[0]
        return np.abs(columns[0] - (low + high) / 2) > (0.5 + _ROUND_OFF) * (high - low) + 1e-12 * abs(high)
