"""The array type. Coordinates are always stored axis first: shape (axes, ...)."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
