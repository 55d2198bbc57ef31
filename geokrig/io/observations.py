"""Observations from a table or a vector layer."""

from __future__ import annotations

from typing import Any

from ..model.observations import Observations
from .points import read_points


def read_observations(
    source: Any,
    value: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    error_sd: float | str | None = None,
    nodata: Any = None,
    below_limit: str = "half",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Observations:
    table = read_points(source, x=x, y=y, z=z, crs=crs, layer=layer, encoding=encoding, decimal=decimal)
    numbers = table.select_dtypes("number")
    value = value or numbers.columns[-1]
    table = table[table[value].notna()]
    return Observations(
        table.geometry.x,
        table.geometry.y,
        table[value],
        z=table.geometry.z if z else None,
        error_sd=table[error_sd] if isinstance(error_sd, str) else error_sd,
        crs=table.crs,
        name=value,
        columns={name: table[name].to_numpy(float) for name in numbers},
    )
