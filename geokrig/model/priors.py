"""What is believed of a model's parameters before the observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..messages import GeokrigError, counted
from .checks import finite, positive

if TYPE_CHECKING:
    from .model import Model

Moments = tuple[float, float]
GAMMA_PARAMETERS = ("sill", "length", "vertical_length", "nugget", "error_variance")
SUMMARY = ("mean", "sd", "quantile_0.05", "median", "quantile_0.95")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Each prior is a pair (mean, variance). A parameter without one keeps the value that the model has.

    `mean` is a normal prior on the unknown trend's average over the observations, on the transformed scale;
    without it, that is as uncertain as in ordinary kriging. The others are gamma priors. A minor length
    moves in proportion to `length`, and a sum of covariances keeps its proportions. With `as_posterior`
    the distributions are final, and the observations do not update them.
    """

    mean: Moments | None = None
    sill: Moments | None = None
    length: Moments | None = None
    vertical_length: Moments | None = None
    nugget: Moments | None = None
    error_variance: Moments | None = None
    as_posterior: bool = False

    def __post_init__(self) -> None:
        for name, pair in stated_priors(self).items():
            object.__setattr__(self, name, _moments(name, pair))
        if not isinstance(self.as_posterior, bool):
            raise GeokrigError(f"as_posterior is {self.as_posterior!r}. Give true or false.")


def stated_priors(priors: Priors) -> dict[str, Moments]:
    pairs = {name: getattr(priors, name) for name in ("mean", *GAMMA_PARAMETERS)}
    return {name: pair for name, pair in pairs.items() if pair is not None}


def _moments(name: str, pair: Any) -> Moments:
    label = f"prior on the {name.replace('_', ' ')}"
    try:
        mean, variance = [pair] if isinstance(pair, str | Mapping) else pair
    except (TypeError, ValueError):
        raise GeokrigError(f"The {label} is {pair!r}. Give two numbers: its mean and variance.") from None
    centre = (finite if name == "mean" else positive)(f"The mean of the {label}", mean)
    variance = positive(f"The variance of the {label}", variance)
    if name != "mean" and not 1e-15 < centre / variance**0.5 < 1e15:
        raise GeokrigError(
            f"The mean and standard deviation of the {label} are too far apart to compute with. Bring them "
            "closer, or give the parameter a fixed value."
        )
    return centre, variance


def require_suitable(priors: Any, model: Model) -> None:
    if not isinstance(priors, Priors):
        raise GeokrigError(f"{priors!r} is no Priors. Give one such as Priors(sill=(1, 0.5)).")
    if priors.mean and model.trend == "none":
        raise GeokrigError(
            "The mean has a prior, but the model takes it as known. Drop --prior-mean, or add --trend "
            "constant to make it the prior of a constant that is added to the known mean."
        )
    if priors.mean and priors.as_posterior and (model.trend != "constant" or model.drift):
        raise GeokrigError(
            "A mean taken as the posterior says nothing of a slope or a drift. Use a constant trend, or "
            "drop as_posterior."
        )
    if (priors.sill or priors.length or priors.vertical_length) and all(
        part.family == "constant" for part in model.covariance.components
    ):
        raise GeokrigError("A constant covariance takes no prior on its sill or length. Add another family.")


def describe_priors(model: Model, priors: Priors) -> str:
    """The priors, and the posterior that `fit` recorded, in the layout of the rest of the description."""
    from .wording import entry_of, quantity_text

    def words(name: str, mean: float, sd: float | None) -> str:
        return f"{name.replace('_', ' ')} {quantity_text(mean, sd, unit(name))}"

    def unit(name: str) -> str:
        return str((model.fit or {}).get("length_unit") or "") * (name == "length")

    stated = stated_priors(priors)
    before = [
        f"{words(name, mean, variance**0.5)}, {'normal' if name == 'mean' else 'gamma'}"
        for name, (mean, variance) in stated.items()
    ]
    before += ["the trend: flat"] * ("mean" not in stated and (model.trend != "none" or bool(model.drift)))
    before += ["taken as the posterior: the observations do not update them"] * priors.as_posterior
    after = []
    for name, summary in (entry_of(model.fit, "posterior", Mapping) or {}).items():
        mean, sd, low, _, high = (entry_of(summary, key) for key in SUMMARY)
        if None not in (mean, low, high):
            ends = (quantity_text(end, None, unit(name)) for end in (low, high))
            after.append(f"{words(name, mean, sd)}; 90% between {' and '.join(ends)}")
    if after and (count := entry_of(model.fit, "posterior_observations", int)):
        after.append(f"after {counted(count, 'observation')}; ± is one standard deviation")
    return "\n".join(
        f"{'' if at else label:<12}{line}"
        for label, lines in (("Priors", before or ["none: every parameter is known"]), ("Posterior", after))
        for at, line in enumerate(lines)
    )
