"""The statistical model, apart from any observations."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few, require_choice
from .checks import finite, non_negative
from .covariance import Covariance
from .observations import Observations
from .priors import Priors, describe_priors, require_suitable
from .raster import Raster

if TYPE_CHECKING:
    from ..field import Field

TRANSFORMS = ("log", "none")
TREND_DEGREES = {"none": -1, "constant": 0, "linear": 1, "quadratic": 2}
_RASTER_SUFFIXES = (".tif", ".tiff", ".nc", ".vrt", ".asc", ".img", ".grd", ".sdat")


@dataclass(frozen=True)
class Model:
    """ln(W + shift) = known mean + trend + drift + correlated field + nugget.

    `mean` or `median` is known and in the data's units: a number, a raster's path or a column's name.
    `trend` is "constant" by default, and "none" when a mean or median is given. `drift` rasters enter
    with unknown coefficients. An `sd` raster multiplies the correlated field. With `natural_units` the
    sills are variances of W itself. `error_sd` is a measurement error that every observation has, beside
    its own. With `priors` the model is Bayesian. `fit` records how the model was fitted.
    """

    covariance: Covariance
    nugget: float = 0.0
    _: KW_ONLY
    transform: str = "log"
    shift: float = 0.0
    mean: Any = None
    median: Any = None
    trend: str | None = None
    drift: Any = ()
    sd: Any = None
    natural_units: bool = False
    error_sd: float = 0.0
    priors: Priors | None = None
    fit: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.covariance, Covariance):
            raise GeokrigError(f"{self.covariance!r} is no covariance. Give one such as Exponential(1, 400).")
        known = self.mean is not None or self.median is not None
        single = isinstance(self.drift, str | os.PathLike | Raster)
        tidied = {
            "nugget": non_negative("The nugget", self.nugget),
            "error_sd": non_negative("The measurement error", self.error_sd),
            "shift": finite("The shift", self.shift),
            "mean": _known_level("The mean", self.mean),
            "median": _known_level("The median", self.median),
            "trend": self.trend or ("none" if known else "constant"),
            "drift": tuple(_raster(path) for path in ([self.drift] if single else self.drift or ())),
            "sd": None if self.sd is None else _raster(self.sd),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        require_choice("The transform", self.transform, TRANSFORMS)
        require_choice("The trend", self.trend, TREND_DEGREES)
        self._require_consistent()
        if self.priors is not None:
            require_suitable(self.priors, self)

    def _require_consistent(self) -> None:
        if self.mean is not None and self.median is not None:
            raise GeokrigError("Both a mean and a median are given. Give one of --mean and --median.")
        if self.shift and self.transform == "none":
            raise GeokrigError("A shift belongs to the log transform. Drop --shift or --transform none.")
        if self.natural_units and self.sd is not None:
            raise GeokrigError("--natural-variance and --sd both set the variance. Give one of them.")
        level = known_level(self)
        if self.transform == "log" and self.natural_units and level is None:
            raise GeokrigError("A variance in the data's units needs a known level. Add --mean or --median.")
        if self.transform == "log" and isinstance(level, float) and level + self.shift <= 0:
            raise GeokrigError(
                f"The known mean or median is {level:g}, which has no logarithm. Give it in the data's own "
                "units, or use --transform none."
            )

    def condition(self, observations: Observations) -> Field:
        """The field that this model describes, given these observations."""
        # The only upward imports: the interface asks for this method.
        if self.priors is not None:
            from ..bayes.field import BayesianField

            return BayesianField(self, observations)
        from ..field import Field

        return Field(self, observations)

    def __str__(self) -> str:
        from .wording import describe

        return describe(self) + ("" if self.priors is None else "\n" + describe_priors(self, self.priors))


def known_level(model: Model) -> float | str | Raster | None:
    return model.median if model.mean is None else model.mean


def rasters_of(model: Model) -> tuple[Raster, ...]:
    sources = (known_level(model), model.sd, *model.drift)
    return tuple(dict.fromkeys(source for source in sources if isinstance(source, Raster)))


def transformed_values(model: Model, observations: Observations) -> Array:
    if model.transform == "none":
        return observations.values
    shifted = observations.values + model.shift
    bad = shifted <= 0
    if bad.any():
        least = observations.values.min()
        raise GeokrigError(
            f"{observations.name} has {counted(int(bad.sum()), 'value')} that "
            f"{'the shift leaves ' if model.shift else 'are '}zero or negative "
            f"(rows {first_few(observations.rows[bad])}; the least is {least:g}), and these have no "
            f"logarithm. Use --shift C with C above {abs(least):g}, or --transform none."
        )
    return np.log(shifted)


def _raster(source: Any) -> Raster:
    if isinstance(source, Raster):
        return source
    if not isinstance(source, str | os.PathLike):
        raise GeokrigError(f"Expected the path of a raster, not a {type(source).__name__}. Give a path.")
    return Raster(os.fspath(source))


def _known_level(name: str, source: Any) -> float | str | Raster | None:
    if source is None:
        return None
    if isinstance(source, Raster | os.PathLike):
        return _raster(source)
    if isinstance(source, str):
        try:
            float(source)
        except ValueError:
            suffix = os.path.splitext(source)[1].lower()
            is_raster = suffix in _RASTER_SUFFIXES or (bool(suffix) and os.path.isfile(source))
            return _raster(source) if is_raster else source
    return finite(name, source)
