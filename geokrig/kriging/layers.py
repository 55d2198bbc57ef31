"""From moments to the layers that users ask for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..messages import GeokrigError, require_choice
from ..model.checks import finite
from ..transforms.base import Normals, Row, Transform
from ..transforms.logarithm import Logarithm

DEFAULT_LAYERS = ("estimate", "error_variance", "conditional_variance")
MEANINGS = {
    "estimate": "estimated average",
    "error_variance": "error variance over all possible data",
    "conditional_variance": "variance given these data",
    "conditional_mean": "mean given these data",
    "conditional_sd": "standard deviation given these data",
    "median": "median given these data",
    "log_mean": "mean of the logarithm given these data",
    "log_sd": "standard deviation of the logarithm given these data",
}
_NUMBERED = {
    "exceedance": "probability of exceeding {}",
    "quantile": "{} quantile given these data",
    "density": "probability density at {}",
}


@dataclass(frozen=True)
class Layers:
    """A request. Thresholds and probabilities are kept as typed, because they name their layers."""

    plain: tuple[str, ...] = DEFAULT_LAYERS
    exceed: tuple[str, ...] = ()
    quantile: tuple[str, ...] = ()
    density: tuple[str, ...] = ()

    @classmethod
    def parse(cls, layers: Any = None, exceed: Any = (), quantile: Any = (), density: Any = ()) -> Layers:
        if isinstance(layers, str):
            layers = [name.strip().lower() for name in layers.split(",") if name.strip()]
        plain: list[str] = []
        numbered = dict(zip(_NUMBERED, map(as_typed, (exceed, quantile, density)), strict=True))
        for name in DEFAULT_LAYERS if layers is None else layers:
            kind, _, number = str(name).partition("_")
            if kind in numbered and number:
                numbered[kind].append(number)
            else:
                require_choice("A layer", name, MEANINGS)
                plain.append(name)
        for kind, numbers in numbered.items():
            for number in numbers:
                if not 0 < finite(f"The number for a {kind} layer", number) < 1 and kind == "quantile":
                    raise GeokrigError(
                        f"A quantile is {number}. Give a probability between 0 and 1, such as 0.95."
                    )
        if not (plain or any(numbered.values())):
            raise GeokrigError(f"No layer is asked for. Choose from: {', '.join(MEANINGS)}.")
        return cls(*(tuple(dict.fromkeys(names)) for names in (plain, *numbered.values())))

    @property
    def _numbered(self) -> list[tuple[str, str]]:
        kinds = zip(_NUMBERED, (self.exceed, self.quantile, self.density), strict=True)
        return [(kind, number) for kind, numbers in kinds for number in numbers]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.plain, *(f"{kind}_{number}" for kind, number in self._numbered))

    @property
    def use_distribution(self) -> bool:
        """Whether they need more than the moments."""
        return bool(self._numbered or {"median", "log_mean", "log_sd"} & set(self.plain))

    def require_possible(self, transform: Transform) -> None:
        if transform.closed_form and not transform.logarithmic and {"log_mean", "log_sd"} & set(self.plain):
            raise GeokrigError(
                "log_mean and log_sd need the log transform. Without it, ask for conditional_mean "
                "and conditional_sd."
            )

    def compute(self, mixture: Mixture) -> Array:
        """One row for each of `names`."""
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            rows = [mixture.layer(name) for name in self.plain]
            rows += [getattr(mixture, kind)(float(number)) for kind, number in self._numbered]
        return np.stack(rows) if rows else mixture.moments[0, :0]


def as_typed(numbers: Any) -> list[str]:
    if numbers is None:
        return []
    several = isinstance(numbers, Iterable) and not isinstance(numbers, str)
    return [str(number).strip() for number in (numbers if several else [numbers])]


def meaning(name: str, support: str | None) -> str:
    if (name, support) == ("estimate", "point"):
        return "estimated value"
    kind, _, number = name.partition("_")
    return MEANINGS.get(name) or _NUMBERED.get(kind, name.replace("_", " ")).replace("{}", number)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each block's distribution: a weighted list of normals on the transformed scale.

    `moments` is (parts, rows, blocks). A plain field has one part. A block's part is the one that has
    its conditional mean and variance (moment matching), which is exact for a point.
    """

    transform: Transform
    weights: Sequence[float] | Array
    moments: Array

    def layer(self, name: str) -> Array:
        if name in ("estimate", "conditional_mean"):
            return self.transform.unshifted(self._average(self.moments[:, Row[name.upper()]]))
        if name in ("error_variance", "block_variance"):
            return self._average(self.moments[:, Row[name.upper()]])
        if name == "median":
            return self.quantile(0.5)
        if name in ("log_mean", "log_sd"):
            lognormal = Logarithm().normals(self.moments, self.weights)
            centre, sd = lognormal.centre, lognormal.sd
            return (
                self._average(centre) if name == "log_mean" else np.sqrt(self._total_variance(centre, sd**2))
            )
        variance = self._total_variance(
            self.moments[:, Row.CONDITIONAL_MEAN], self.moments[:, Row.CONDITIONAL_VARIANCE]
        )
        return np.sqrt(variance) if name == "conditional_sd" else variance

    def exceedance(self, threshold: float) -> Array:
        return self._above(self._normals.level(threshold))

    def quantile(self, probability: float) -> Array:
        from scipy.special import ndtri

        each = self._normals.centre + self._normals.sd * ndtri(probability)
        level, low, high = self._average(each), each.min(axis=0), each.max(axis=0)
        for _ in range(100 if len(each) > 1 else 0):  # Newton's method, kept inside the bracket
            excess = self._above(level) - (1 - probability)
            if not ((np.abs(excess) > 1e-9) & (high - low > 1e-12 * np.abs(level))).any():
                break
            low, high = np.where(excess > 0, level, low), np.where(excess > 0, high, level)
            level = level + excess / self._density(level)
            level = np.where((level >= low) & (level <= high), level, (low + high) / 2)
        return self._normals.value(level)

    def density(self, value: float) -> Array:
        """In the data's units."""
        level = self._normals.level(value)
        density = self._density(level)  # far past a limit it vanishes, and so does the slope
        return density / np.where(density == 0, 1, self._normals.slope(level))

    @cached_property
    def _normals(self) -> Normals:
        return self.transform.normals(self.moments, self.weights)

    def _above(self, level: Array) -> Array:
        from scipy.special import ndtr

        centre, sd = self._normals.centre, self._normals.sd
        # A value that is certain, and equals the threshold but for round-off, does not exceed it.
        surely = centre - level > 1e-12 * (np.abs(centre) + self.transform.curvature)
        return np.minimum(self._average(np.where(sd == 0, surely, ndtr((centre - level) / sd))), 1)

    def _density(self, level: Array) -> Array:
        centre, sd = self._normals.centre, self._normals.sd
        bell = np.exp(-(((level - centre) / sd) ** 2) / 2)
        # A certain value has no density, and gets NaN. Far past a limit it is only nearly certain.
        faded = (bell == 0) & (not self.transform.closed_form)
        return self._average(bell / np.where(faded, 1, sd * np.sqrt(2 * np.pi)))

    def _average(self, values: Array) -> Array:
        return values[0] if len(values) == 1 else np.tensordot(self.weights, values, axes=1)

    def _total_variance(self, means: Array, variances: Array) -> Array:
        return (
            variances[0]
            if len(means) == 1
            else self._average(variances + (means - self._average(means)) ** 2)
        )
