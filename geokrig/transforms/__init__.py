"""How the measured quantity W follows from the Gaussian field Z. A new transform is listed here."""

from collections.abc import Callable

from .base import Curve, Transform
from .curves import Power, Scores
from .identity import Identity
from .logarithm import Logarithm
from .monotone import Monotone

__all__ = ["TRANSFORMS", "Curve", "Identity", "Logarithm", "Monotone", "Power", "Scores", "Transform"]

TRANSFORMS: dict[str, tuple[Callable[..., Curve], str]] = {
    "log": (Logarithm, "shift"),
    "none": (Identity, "shift"),
    "power": (Power, "power"),
    "scores": (Scores, "scores"),
}
"""Each curve, and the field of the model that it is made from."""
