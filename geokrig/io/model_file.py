"""Models as versioned JSON. docs/model-file.md describes the format."""

from __future__ import annotations

import dataclasses
import difflib
import json
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..aliases import FilePath
from ..messages import GeokrigError, require_choice
from ..model.as_data import FORMAT, model_to_dict
from ..model.checks import finite
from ..model.covariance import FAMILIES, Component, Covariance, summed
from ..model.covariates import Covariate
from ..model.effects import Effect
from ..model.model import ModelSpec
from ..model.priors import Priors
from .atomic import replacing
from .covariates import source_from_data
from .effects import is_number
from .reading.decoding import decode
from .reading.files import existing_file, read_bytes
from .reading.headers import plain

_MOST_BYTES = 1024**3  # a model holds any covariate that came from memory and has no file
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


def read_model(path: FilePath) -> ModelSpec:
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


def _read_source(name: str, value: Any, folder: Folder) -> Covariate:
    _typed(str | Mapping, 'a source such as {"raster": PATH}')(name, value)
    return source_from_data(name, value, folder)


def _listed(read: Callable[[str, Any, Folder], Any]) -> Callable[[str, Any, Folder], list[Any]]:
    return lambda name, value, folder: [
        read(name, item, folder) for item in (value if isinstance(value, list) else [value])
    ]


def _read_level(name: str, value: Any, folder: Folder) -> float | Covariate:
    _typed(int | float | str | Mapping, 'a number, the name of a column, or {"raster": PATH}')(name, value)
    return float(value) if is_number(value) else source_from_data(name, value, folder)


def _read_effect(name: str, value: Any, folder: Folder) -> Effect:
    _require_keys(_object(name, value), "An effect", list(_EFFECT), required=["source", "variance"])
    return Effect(**{key: _EFFECT[key](key, item, folder) for key, item in value.items() if item is not None})


def _read_pair(name: str, value: Any, folder: Folder = None) -> tuple[float, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise GeokrigError(f'"{name}" is {_shown(value)}. Give two numbers in brackets.')
    return tuple(finite(f'"{name}"', _number(name, number)) for number in value)


def _read_coefficient_priors(name: str, value: Any, folder: Folder) -> dict[str, tuple[float, ...]]:
    return {key: _read_pair(key, pair) for key, pair in _object(name, value).items()}


def _read_classes(name: str, value: Any, folder: Folder) -> tuple[str, ...]:
    return tuple(_listed(_typed(str, "the names of the classes, in quotes"))(name, value, folder))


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


_EFFECT: dict[str, Callable[[str, Any, Folder], Any]] = {
    "source": _read_source,
    "scale": _choice,
    **dict.fromkeys(("mean", "variance", "centre", "floor", "ceiling"), _number),
    "observed": _read_pair,
    "classes": _read_classes,
    "fitted": _flag,
}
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
    "drift": _listed(_read_source),
    "effects": _listed(_read_effect),
    "coefficient_priors": _read_coefficient_priors,
    "sd": _read_source,
    "priors": _read_priors,
    "fit": _object,
}
