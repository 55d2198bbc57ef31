"""What is believed of a model's parameters before the observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..markup import call_text
from ..messages import GeokrigError
from .checks import finite, positive

Moments = tuple[float, float]
GAMMA_PARAMETERS = ("sill", "length", "vertical_length", "nugget", "error_variance")


@dataclass(frozen=True, kw_only=True, repr=False)
class Priors:
    """What is believed of a model's parameters before the observations. They make a `Model` Bayesian.

    Each prior is a pair (mean, variance). A parameter without one keeps the value that the model has.

    Parameters
    ----------
    mean : (float, float), optional
        A normal prior on the unknown trend's average over the observations, on the transformed scale.
        Without it, that is as uncertain as in ordinary kriging.
    sill, nugget, error_variance : (float, float), optional
        Gamma priors, on the transformed scale. A sum of covariances keeps its proportions.
    length, vertical_length : (float, float), optional
        Gamma priors, in the units of the lengths. A minor length moves in proportion to `length`.
    as_posterior : bool, default False
        The distributions are final, and the observations do not update them.

    Examples
    --------
    >>> gk.Model(gk.Exponential(0.6, 400), priors=gk.Priors(sill=(0.6, 0.04)))
    Model(Exponential(sill=0.6, length=400), priors=Priors(sill=(0.6, 0.04)))
    """

    mean: Moments | None = None
    sill: Moments | None = None
    length: Moments | None = None
    vertical_length: Moments | None = None
    nugget: Moments | None = None
    error_variance: Moments | None = None
    as_posterior: bool = False

    __repr__ = call_text

    def __post_init__(self) -> None:
        for name, pair in stated_priors(self).items():
            object.__setattr__(self, name, _moments(name, pair))
        if not isinstance(self.as_posterior, bool):
            raise GeokrigError(f"as_posterior is {self.as_posterior!r}. Give true or false.")


def stated_priors(priors: Priors) -> dict[str, Moments]:
    pairs = {name: getattr(priors, name) for name in ("mean", *GAMMA_PARAMETERS)}
    return {name: pair for name, pair in pairs.items() if pair is not None}


def normal_moments(name: str, pair: Any) -> Moments:
    label = f"prior on the {name}"
    try:
        mean, variance = [pair] if isinstance(pair, str | Mapping) else pair
    except (TypeError, ValueError):
        raise GeokrigError(f"The {label} is {pair!r}. Give two numbers: its mean and variance.") from None
    return finite(f"The mean of the {label}", mean), positive(f"The variance of the {label}", variance)


def _moments(name: str, pair: Any) -> Moments:
    label = f"prior on the {name.replace('_', ' ')}"
    centre, variance = normal_moments(name.replace("_", " "), pair)
    if name != "mean" and not 1e-15 < positive(f"The mean of the {label}", centre) / variance**0.5 < 1e15:
        raise GeokrigError(
            f"The mean and standard deviation of the {label} are too far apart to compute with. Bring them "
            "closer, or give the parameter a fixed value."
        )
    return centre, variance
