"""A field of a polygon layer, such as the soil type or the land use of each zone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import FilePath
from ..arrays import Array
from .covariates import Columns, Covariate, coded
from .frame import Frame
from .layer import Layer

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True, repr=False)
class Zones(Covariate):
    """`cells` has each polygon's number or text. Where polygons overlap, the smallest holds."""

    layer: Layer
    field: str
    cells: tuple[float | str, ...]
    smooth = False

    def __hash__(self) -> int:
        return hash((self.layer, self.field))

    def __repr__(self) -> str:
        return repr(self.name)

    @property
    def name(self) -> str:
        return ":".join(filter(None, [self.layer.name, self.field]))

    @property
    def outlines(self) -> Layer:
        return self.layer

    @property
    def path(self) -> str | None:
        return self.layer.path

    @property
    def caveat(self) -> str:
        return f" Those lie in no polygon that has a {self.field}."

    @property
    def textual(self) -> bool:  # type: ignore[override]
        return isinstance(self.cells[0], str)

    @cached_property
    def _coded(self) -> tuple[Array, dict[float, str]]:
        return coded(np.array(self.cells, object)) if self.textual else (np.array(self.cells, float), {})

    def labels(self, columns: Columns) -> dict[float, str]:
        return self._coded[1]

    @cached_property
    def _precedence(self) -> Array:
        import shapely

        return np.argsort(np.argsort(shapely.area(self.layer.shapes), kind="stable"))

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns = None) -> Array:
        frame.meet(self.layer.crs)
        place, polygon = self.layer.holding(x, y, crs, frame.crs)
        order = np.argsort(self._precedence[polygon], kind="stable")
        place, first = np.unique(place[order], return_index=True)
        values = np.full(np.size(x), np.nan)
        values[place] = self._coded[0][polygon[order[first]]]
        return values.reshape(np.shape(x))

    def as_data(self, folder: FilePath | None) -> dict[str, object]:
        entry = {"field": self.field, **self.layer.as_data(folder)}
        return {**entry, "values": list(self.cells)} if entry.get("shapes") else entry
