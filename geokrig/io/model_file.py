"""Models as versioned JSON. docs/model-file.md describes the format."""

from __future__ import annotations

import dataclasses
import difflib
import json
import os
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..aliases import FilePath
from ..messages import GeokrigError, require_choice
from ..model.as_data import FORMAT, model_to_dict
from ..model.covariance import FAMILIES, Component, Covariance, summed
from ..model.model import ModelSpec
from ..model.priors import Priors
from ..model.raster import Raster
from .atomic import replacing
from .reading.decoding import decode
from .reading.files import existing_file, read_bytes
from .reading.headers import plain

_MOST_BYTES = 64 * 1024**2  # thousands of times any real model
Folder = str | os.PathLike[str] | None


def write_model(model: ModelSpec, path: FilePath) -> None:
    """Save a model as JSON. An existing file is replaced only by a finished one.

    Parameters
    ----------
    model : Model
        With the record of its fit.
    path : path
        The paths of the model's rasters are stored relative to it.

    Examples
    --------
    >>> gk.write_model(gk.fit("data/meuse.csv", "zinc", crs=28992), "zinc.json")
    """
    if not isinstance(model, ModelSpec):
        raise GeokrigError(f"Expected a Model, not a {type(model).__name__}. Give the model, then the path.")
    with replacing(path) as temporary:
        data = model_to_dict(model, temporary.parent)
        text = json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False)
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_model(path: str | os.PathLike[str]) -> ModelSpec:
    file = existing_file(path, _MOST_BYTES)
    text = decode(read_bytes(file), file.name).text
    try:
        return model_from_dict(_parsed(text), file.resolve().parent)
    except GeokrigError as error:
        raise GeokrigError(f"{file}: {error}") from None


def model_from_dict(data: Any, folder: Folder = None) -> ModelSpec:
    if not isinstance(data, Mapping) or not ({"format", "covariance"} & set(data)):
        raise GeokrigError("This is no geokrig model. Give a file written by `geokrig fit -o model.json`.")
    version = data.get("format", FORMAT)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise GeokrigError(f'This is no geokrig model: "format" is {_shown(version)}. It should be {FORMAT}.')
    if version > FORMAT:
        raise GeokrigError(
            f"The model has format {version}, and this geokrig reads {FORMAT}. Upgrade geokrig."
        )
    _require_keys(data, "The model", ["format", *_ENTRIES], required=["covariance"])
    given = [name for name in _ENTRIES if data.get(name) is not None]
    return ModelSpec(**{name: _ENTRIES[name](name, data[name], folder) for name in given})


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except GeokrigError:
        raise
    except json.JSONDecodeError as error:
        raise GeokrigError(
            f"This is cut short or is not JSON (line {error.lineno}, column {error.colno}: {error.msg}). "
            "Mend it there, or write it again with `geokrig fit`."
        ) from None
    except (ValueError, RecursionError):
        raise GeokrigError("This is no geokrig model. Give a file written by `geokrig fit`.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise GeokrigError(f'"{key}" is given twice. Keep one.')
        data[key] = value
    return data


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=repr)
    return text if len(text) <= 60 else text[:57] + "..."


def _require_keys(data: Mapping[str, Any], owner: str, known: list[str], required: Collection[str]) -> None:
    for key in data:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            remedy = f'Did you mean "{close[0]}"?' if close else f"Its entries are: {', '.join(known)}."
            raise GeokrigError(f"{owner} has an unknown entry {_shown(key)}. {remedy}")
    for key in required:
        if data.get(key) is None:
            raise GeokrigError(f'{owner} has no "{key}". Add it.')


def _typed(kind: Any, wanted: str) -> Callable[..., Any]:
    def read(name: str, value: Any, folder: Folder = None) -> Any:
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise GeokrigError(f'"{name}" is {_shown(value)}. Give {wanted}.')
        return value

    return read


_number = _typed(int | float, "a number, without quotes")
_flag = _typed(bool, "true or false")
_object = _typed(Mapping, "an object in braces")


def _choice(name: str, value: Any, folder: Folder = None) -> str:
    return plain(_typed(str, "a word in quotes")(name, value))


def _read_raster(name: str, value: Any, folder: Folder) -> Raster:
    if isinstance(value, Mapping):
        _require_keys(value, f'"{name}"', ["raster"], required=["raster"])
        value = value["raster"]
    path = _typed(str, "the path of a raster")(name, value).replace("\\", "/")
    # macOS and other systems spell an accented name differently.
    spellings = [
        path,
        *(unicodedata.normalize(form, path) for form in ("NFC", "NFD")),
        os.path.expanduser(path),
    ]
    paths = [os.path.join(os.path.realpath(folder or ""), spelling) for spelling in spellings]
    return Raster(next(filter(os.path.exists, paths), paths[0]))


def _read_rasters(name: str, value: Any, folder: Folder) -> list[Raster]:
    return [_read_raster(name, item, folder) for item in (value if isinstance(value, list) else [value])]


def _read_level(name: str, value: Any, folder: Folder) -> Any:
    if isinstance(value, Mapping):
        return _read_raster(name, value, folder)
    _typed(int | float | str, 'a number, the name of a column, or {"raster": PATH}')(name, value)
    if isinstance(value, str) and "." in value:
        raster = _read_raster(name, value, folder)
        if value.lower().endswith((".tif", ".tiff")) or os.path.isfile(raster.path):
            return raster
    return value


def _parameters(kind: type[Component]) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(kind) if field.init]


def _read_covariance(name: str, value: Any, folder: Folder) -> Covariance:
    parts = [_read_component(_object(name, item)) for item in (value if isinstance(value, list) else [value])]
    if not parts:
        raise GeokrigError('"covariance" is empty. Give a component with a family, a sill and a length.')
    return summed(parts)


def _read_component(data: Mapping[str, Any]) -> Component:
    family = plain(data.get("family", ""))
    require_choice('The covariance\'s "family"', family, FAMILIES)
    kind = FAMILIES[family]
    names = [field.name for field in _parameters(kind)]
    required = [field.name for field in _parameters(kind) if field.default is dataclasses.MISSING]
    _require_keys(data, f"The {kind.family} covariance", ["family", *names], required)
    return kind(**{name: _number(name, data[name]) for name in names if data.get(name) is not None})


def _read_priors(name: str, value: Any, folder: Folder) -> Priors:
    _require_keys(_object(name, value), f'"{name}"', [field.name for field in dataclasses.fields(Priors)], ())
    given = {key: item for key, item in value.items() if item is not None}
    for key in given.keys() - {"as_posterior"}:
        for number in _typed(list, "[mean, variance]")(key, given[key]):
            _number(key, number)
    return Priors(**given)


def _read_bounds(name: str, value: Any, folder: Folder) -> list[float | None]:
    ends = _typed(list, "[lowest, highest], with null for an open end")(name, value)
    return [None if end is None else _number(name, end) for end in ends]


def _read_scores(name: str, value: Any, folder: Folder) -> list[list[float]]:
    pairs = _typed(list, "a list of [score, value] pairs")
    return [[_number(name, number) for number in pairs(name, pair)] for pair in pairs(name, value)]


# One entry for each field of the model. An entry that is absent or null takes the default.
_ENTRIES: dict[str, Callable[[str, Any, Folder], Any]] = {
    "transform": _choice,
    "shift": _number,
    "power": _number,
    "scores": _read_scores,
    "bounds": _read_bounds,
    "censored": _flag,
    "outliers": _choice,
    "covariance": _read_covariance,
    "nugget": _number,
    "error_sd": _number,
    "natural_units": _flag,
    "mean": _read_level,
    "median": _read_level,
    "trend": _choice,
    "drift": _read_rasters,
    "sd": _read_raster,
    "priors": _read_priors,
    "fit": _object,
}
