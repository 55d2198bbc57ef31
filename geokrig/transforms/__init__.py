"""How the measured quantity W follows from the Gaussian field Z. A new transform is listed here."""

from .base import Transform
from .identity import Identity
from .logarithm import Logarithm

__all__ = ["TRANSFORMS", "Identity", "Logarithm", "Transform"]

TRANSFORMS: dict[str, type[Transform]] = {"log": Logarithm, "none": Identity}
