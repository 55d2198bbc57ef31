"""What a model knows at places beside their position: a mean, a standard deviation or a drift."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError
from .frame import Frame

if TYPE_CHECKING:
    from pyproj import CRS

Source: TypeAlias = "FilePath | Covariate"
Columns: TypeAlias = "Mapping[str, Array] | None"
"""The attributes of listed points. Cells and polygons have None."""


class Edges(ABC):
    """The lines along which a covariate jumps. Equal ones are cut along once."""

    crs: CRS | None

    @abstractmethod
    def pixel_coordinates(
        self, x: Array, y: Array, crs: CRS | None, home: CRS | None, centres: Array | None = None
    ) -> Array:
        """Two coordinates of each place in `crs`. The edges lie where either is a whole number.

        `home` is the observations' CRS. `centres` are the (x, y) of the shapes that the places are corners
        of, whose coordinates must not jump where the longitudes do.
        """


class Covariate(ABC):
    """Values at places, and its edges if it has any. Without edges it is taken to be smooth."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def caveat(self) -> str:
        """What else to say when it has no value at an observation."""
        return ""

    @property
    def edges(self) -> Edges | None:
        return None

    @abstractmethod
    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns) -> Array:
        """At places in `crs`, or else the frame's. NaN where it has no value."""

    @abstractmethod
    def as_data(self, folder: FilePath | None) -> object:
        """Its entry in a model file in that folder."""


class Column(str, Covariate):
    """The name of a column of the points, in any letter case."""

    @property
    def name(self) -> str:
        return str(self)

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns) -> Array:
        if columns is None:
            raise GeokrigError(
                f"The known mean or median is the column {self!r}, so it is known at points only. "
                "Use `at` with a file that has this column, or give a raster."
            )
        names = [self] if self in columns else [n for n in columns if n.casefold() == self.casefold()]
        if not names:
            raise GeokrigError(
                f"The known mean or median {self!r} is neither a number, a raster file nor a numeric "
                "column of the points. Check the name; the targets need the column too."
            )
        return np.asarray(columns[names[0]], dtype=float)

    def as_data(self, folder: FilePath | None) -> str:
        return str(self)
