"""The array type. Coordinates are always stored axis first: shape (axes, ...)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All the ranges end to end: which range each number is from, and the number."""
    counts = stops - starts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (stops - np.cumsum(counts))[which]
