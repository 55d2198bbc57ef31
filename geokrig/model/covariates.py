"""What a model knows at places beside their position: the sources of its mean, spread and covariates."""

from __future__ import annotations

import unicodedata
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from ..messages import GeokrigError
from .columns import as_text, names_in
from .frame import Frame

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS
    from xarray import DataArray

    from .layer import Layer

Source: TypeAlias = "FilePath | DataArray | GeoDataFrame | Covariate"
Columns: TypeAlias = "Mapping[str, Array] | None"
"""The attributes of listed points or polygons. Cells have None."""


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
    """Values at places."""

    smooth = True
    """Whether it has no steps. If not, it is constant between its `edges` or `outlines`, or over a block."""

    textual = False
    """Whether its values are the codes of texts, which only name classes."""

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

    @property
    def outlines(self) -> Layer | None:
        """The lines along which it jumps or, if it is smooth, may have a kink."""
        return None

    def labels(self, columns: Columns) -> dict[float, str]:
        """The text of each code. Empty unless it is `textual`."""
        return {}

    @abstractmethod
    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns) -> Array:
        """At places in `crs`, or else the frame's. NaN where it has no value."""

    def sample_closely(self, x: Array, y: Array, crs: CRS | None, frame: Frame) -> Array:
        """For a slope: the places in the later rows are a hair from those in the first."""
        return self.sample(x, y, crs, frame, None)

    @abstractmethod
    def as_data(self, folder: FilePath | None) -> object:
        """Its entry in a model file in that folder."""


class Column(str, Covariate):
    """The name of a column of numbers, in any letter case."""

    smooth = False

    @property
    def name(self) -> str:
        return str(self)

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns) -> Array:
        cells = self._cells(columns)
        if cells.dtype.kind in "fiub":
            values = cells.astype(float)
        else:
            import pandas as pd

            values = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    def _cells(self, columns: Columns) -> Array:
        if columns is None:
            raise GeokrigError(
                f"{self.name!r} is a column, so it is known at points only, and a grid needs it in every "
                "cell. Give it as a raster, or as a polygon layer's field (zones.gpkg:field); or predict "
                "with `at` or `blocks`, from a file that has this column."
            )
        names = (
            [self] if self in columns else [n for n in names_in(columns) if n.casefold() == self.casefold()]
        )
        if not names:
            raise GeokrigError(
                f"{self.name!r} is neither a number, a raster file nor a column of the points. Check the "
                "name; the targets need the column too."
            )
        return np.asarray(columns[names[0]])

    def as_data(self, folder: FilePath | None) -> object:
        return str(self)


class TextColumn(Column):
    """The name of a column of classes."""

    textual = True

    def labels(self, columns: Columns) -> dict[float, str]:
        return coded(self._cells(columns))[1]

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns) -> Array:
        return coded(self._cells(columns))[0]

    def as_data(self, folder: FilePath | None) -> object:
        return {"column": str(self), "text": True}


def class_code(text: str) -> float:
    """The same in every file and run, whatever the letter case and the spaces round it."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    with suppress(ValueError):  # one file's text 07 is another's number 7
        plain = plain if abs(float(plain)) >= 2**53 else repr(float(plain))
    return float(zlib.crc32(plain.encode("utf-8", "replace")))


def coded(cells: Array) -> tuple[Array, dict[float, str]]:
    """Each cell's class code, NaN for an empty one, and the text of each code."""
    texts = as_text(cells).tolist()
    codes = {text: class_code(text) for text in sorted(set(texts), reverse=True) if text}
    return np.array([codes.get(text, np.nan) for text in texts]), {code: text for text, code in codes.items()}
