"""What `geokrig update` needs, as a zip of JSON and plain NumPy arrays. See docs/model-file.md."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..kriging.layers import Layers
from ..messages import GeokrigError
from ..model.as_data import model_to_dict
from ..model.columns import as_text, is_text, names_in
from ..model.crs import as_crs
from ..model.model import ModelSpec, columns_among
from ..model.observations import MARKS, Observations
from ..targets.grid import GridSpec
from ..targets.windows import PackedMask
from .atomic import replacing
from .model_file import model_from_dict

FORMAT = 2
_KIND = "geokrig state"
_NUMBERS = ("x", "y", "values", "z", "error_sd", "rows", "records", *MARKS)


@dataclass(frozen=True, eq=False)
class State:
    """`reading` holds the input options that the first file was read with."""

    model: ModelSpec
    observations: Observations
    target: Any
    layers: Layers
    support: str
    estimator: str
    reading: dict[str, Any]


def write_state(state: State, path: str | os.PathLike[str]) -> None:
    observations = state.observations
    arrays = {
        name: getattr(observations, name) for name in _NUMBERS if getattr(observations, name) is not None
    }
    columns = columns_among(state.model, names_in(observations.columns))
    for index, cells in enumerate(observations.columns[name] for name in columns):
        arrays[f"column_{index}"] = as_text(cells) if is_text(cells) else np.asarray(cells, float)
    record = {
        "kind": _KIND,
        "format": FORMAT,
        "model": model_to_dict(state.model, _folder(path)),
        "observations": {
            "name": observations.name,
            "unit": observations.unit,
            "crs": _wkt(observations.crs),
            "columns": columns,
        },
        "target": _grid_record(state.target, arrays)
        if isinstance(state.target, GridSpec)
        else _table_record(state.target),
        "layers": state.layers.names,
        "support": state.support,
        "estimator": state.estimator,
        "reading": state.reading,
    }
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("state.json", json.dumps(record, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_state(path: str | os.PathLike[str]) -> State:
    name = os.fspath(path)
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise GeokrigError(
            f"The state file {name} does not exist. Make it with: geokrig krige ... --state {name}"
        )
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require_memory(3 * size, f"The state file {name}", "Use a larger machine.")
            record = json.loads(archive.read("state.json"))
            if record["kind"] != _KIND:
                raise KeyError("kind")
            if record["format"] not in range(1, FORMAT + 1):
                raise GeokrigError(
                    f"{name} has format {record['format']}, and this geokrig reads up to {FORMAT}. Upgrade "
                    "geokrig."
                )
            members = [member for member in archive.namelist() if member.endswith(".npy")]
            arrays = {
                member[:-4]: np.load(io.BytesIO(archive.read(member)), allow_pickle=False)
                for member in members
            }
        return _state(record, arrays, _folder(path))
    except GeokrigError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        EOFError,
        OSError,
        RuntimeError,
    ):
        raise GeokrigError(
            f"{name} is not a geokrig state file, or it is damaged or cut short. Restore it from a copy, or "
            "make it again with geokrig krige --state."
        ) from None


def _state(record: dict[str, Any], arrays: dict[str, Array], folder: Path) -> State:
    about, target = record["observations"], record["target"]
    observations = Observations(
        **{name: arrays[name] for name in _NUMBERS if name in arrays},
        crs=about["crs"],
        name=about["name"],
        unit=about.get("unit", ""),
        columns={name: arrays[f"column_{index}"] for index, name in enumerate(about["columns"])},
    )
    return State(
        model_from_dict(record["model"], folder),
        observations,
        _grid(target, arrays) if "transform" in target else _table(target),
        Layers.parse(record["layers"]),
        record["support"],
        record["estimator"],
        dict(record["reading"]),
    )


def _folder(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path))).parent


def _wkt(crs: Any) -> str | None:
    return None if crs is None else crs.to_wkt()


def _grid_record(grid: GridSpec, arrays: dict[str, Array]) -> dict[str, Any]:
    if grid.template is not None:
        arrays["template"] = PackedMask.of(grid.template, grid.shape).bits
    mask = None if grid.mask is None else grid.mask.wkb_hex
    return {
        "transform": grid.transform,
        "shape": grid.shape,
        "crs": _wkt(grid.crs),
        "levels": grid.levels,
        "mask": mask,
    }


def _grid(record: dict[str, Any], arrays: dict[str, Array]) -> GridSpec:
    template = PackedMask(arrays["template"]) if "template" in arrays else None
    levels = record["levels"] and tuple(record["levels"])
    mask = record["mask"] and _geometries(record["mask"])
    return GridSpec(
        tuple(record["transform"]), tuple(record["shape"]), as_crs(record["crs"]), levels, template, mask
    )


def _geometries(text: Any) -> Any:
    import shapely

    return shapely.from_wkb(text)


def _table_record(table: Any) -> dict[str, Any]:
    import shapely

    def plain(column: Any) -> list[Any]:
        cells = [
            None if missing else cell for cell, missing in zip(column.tolist(), column.isna(), strict=True)
        ]
        return [cell if cell is None or isinstance(cell, str | int | float) else str(cell) for cell in cells]

    attributes = table.drop(columns=table.geometry.name)
    return {
        "crs": _wkt(table.crs),
        "geometry": shapely.to_wkb(np.asarray(table.geometry.values), hex=True).tolist(),
        "columns": [
            {"name": name, "type": str(column.dtype), "values": plain(column)}
            for name, column in attributes.items()
        ],
    }


def _table(record: dict[str, Any]) -> Any:
    import geopandas
    import pandas as pd

    columns = {each["name"]: pd.Series(each["values"], dtype=object) for each in record["columns"]}
    for each in record["columns"]:
        if each["type"] not in ("str", "object"):
            columns[each["name"]] = columns[each["name"]].astype(each["type"])
    geometry = _geometries(np.array(record["geometry"], dtype=object))
    return geopandas.GeoDataFrame(columns, geometry=geometry, crs=record["crs"])
