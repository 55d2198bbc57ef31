"""Many maps in memory, for `krige`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..messages import (
    GeokrigError,
    Progress,
)
from ..request import Request
from ..targets.dataset import as_dataset
from ..targets.grid import GridSpec, full_shape
from .cells import cells_of
from .run import Group, Groups


def krige_each(request: Request, values: str | Sequence[str] | None, progress: Progress | None) -> Any:
    """A Dataset with a dimension for the groups, or a GeoDataFrame with a row for each group and target."""
    if request["chunks"] is not None:
        raise GeokrigError(
            "Several maps cannot be lazy. Drop `chunks`, or write a .nc with the geokrig command."
        )
    groups, names = Groups(request, values), request.layers.names
    job = groups.target, request.layers, request["support"], request["estimator"]
    if not isinstance(groups.target, GridSpec):
        import pandas as pd

        tables: dict[Group, Any] = {}
        groups.each(lambda group, part, _: tables.update({group: part.field.predict(*job)}), progress)
        for group, table in tables.items():
            for at, (name, labels) in enumerate(groups.coordinates.items()):
                table.insert(at, f"by_{name}" if name in table else name, labels[group.place[at]])
        result = pd.concat([tables[group] for group in groups.live], ignore_index=True)
        result.attrs = {"models": groups.rows()}
        return result
    shape = (len(names), *map(len, groups.dimensions.values()), *full_shape(groups.target))
    remedy = "Write a .nc with the geokrig command, or use larger cells."
    limits.require_memory(8 * math.prod(shape), f"Holding {len(groups.groups):,} maps", remedy)
    layers = np.full(shape, np.nan)

    def keep(group: Group, part: Request, cells: Array | None) -> None:
        np.moveaxis(layers, 0, len(group.place))[group.place] = cells_of(part) if cells is None else cells

    groups.each(keep, progress)
    attributes = groups.attributes(*job[2:])
    dataset = as_dataset(groups.target, dict(zip(names, layers, strict=True)), attributes, groups.coordinates)
    return dataset.assign_coords(groups.table_coordinates())
