"""One map's cells as an array."""

from __future__ import annotations

from typing import cast

from ..arrays import Array
from ..engine.field import ConditionedField
from ..engine.prediction import assembled
from ..request import Request
from ..targets.grid import GridSpec, full_shape
from ..targets.windows import Tiling


def cells_of(part: Request) -> Array:
    """(layers, [levels,] rows, columns)"""
    tiling = part.field.tiling(part.target, part["support"])  # type: ignore[arg-type]
    return _cells(part.field, tiling, part)


class _OneWindow(Tiling):
    @property
    def window_shape(self) -> tuple[int, ...]:
        return full_shape(self.grid)


def cells_in_one(conditioned: ConditionedField, part: Request) -> Array:
    grid = conditioned.tiling(cast(GridSpec, part.target), part["support"]).grid
    return _cells(conditioned, _OneWindow(grid, part["support"]), part)


def _cells(conditioned: ConditionedField, tiling: Tiling, part: Request) -> Array:
    job = conditioned.grid_job(tiling, part.layers, part["estimator"])
    return assembled(tiling, job.rows, job.windows(tiling, None, part["scheduler"]))
