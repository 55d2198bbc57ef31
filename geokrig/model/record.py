"""How a model was fitted. docs/model-file.md lists the entries."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn, TypedDict

import numpy as np


class Settings(TypedDict):
    """What was asked of the fit, so that it can be repeated."""

    covariance: str
    anisotropy: str
    given: list[str]


class Term(TypedDict):
    term: str
    coefficient: float | None
    standard_error: float | None


class Found(TypedDict):
    """What an effect was found to do. `level` is the trend's average, on the transformed scale."""

    term: str
    coefficients: list[float]
    standard_errors: list[float]
    level: float
    gain: float | None


SUMMARY = ("mean", "sd", "quantile_0.05", "median", "quantile_0.95")
_NUMBER = (int, float)
_SOME_NUMBER = (int, float, type(None))

# A shape is a type, [the shape of each item], or {key: shape} with `str` for any key.
_SHAPES = {
    **dict.fromkeys(("variable", "method", "length_unit", "likelihood", "transform_choice"), str),
    **dict.fromkeys(("observations", "limits", "posterior_observations"), int),
    **dict.fromkeys(("priors", "converged"), bool),
    "fitted": [str],
    "settings": {"covariance": str, "anisotropy": str, "given": [str]},
    "log_likelihood": _NUMBER,
    "trend": [{"term": str, "coefficient": _SOME_NUMBER, "standard_error": _SOME_NUMBER}],
    "effects": [
        {
            "term": str,
            "coefficients": [_NUMBER],
            "standard_errors": [_NUMBER],
            "level": _NUMBER,
            "gain": _SOME_NUMBER,
        }
    ],
    "trend_origin": [_NUMBER],
    "standard_errors": {str: _NUMBER},
    "candidates": [dict],
    "trace": [dict],
    "transforms": [dict],
    "transform_asked": str,
    "posterior": {str: dict.fromkeys(SUMMARY, _NUMBER)},
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitRecord(dict[str, Any]):
    """Each entry is a typed attribute, None where there is none, and a key of a read-only dict of JSON data.

    `other` keeps the entries of a file that are unknown or malformed. They steer nothing.
    """

    variable: str | None = None
    method: str | None = None
    observations: int | None = None
    limits: int | None = None
    fitted: list[str] | None = None
    length_unit: str | None = None
    settings: Settings | None = None
    log_likelihood: float | None = None
    likelihood: str | None = None
    trend: list[Term] | None = None
    effects: list[Found] | None = None
    trend_origin: list[float] | None = None
    standard_errors: dict[str, float] | None = None
    priors: bool | None = None
    converged: bool | None = None
    candidates: list[dict[str, str | bool | float | None]] | None = None
    trace: list[dict[str, float | None]] | None = None
    transform_asked: str | None = None
    transform_choice: str | None = None
    transforms: list[dict[str, str | bool | float | None]] | None = None
    posterior: dict[str, dict[str, float]] | None = None
    posterior_observations: int | None = None
    other: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        dict.update(self, as_json(self.other))
        for name in (
            each.name
            for each in fields(self)
            if each.name in _SHAPES and getattr(self, each.name) is not None
        ):
            object.__setattr__(self, name, as_json(getattr(self, name)))
            dict.__setitem__(self, name, as_json(getattr(self, name)))

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> FitRecord:
        data = as_json(data)
        typed = {name: value for name, value in data.items() if _conforms(value, _SHAPES.get(name, ()))}
        return cls(**typed, other={name: value for name, value in data.items() if name not in typed})

    def __reduce__(self) -> tuple[object, tuple[dict[str, Any]]]:
        return FitRecord.of, (dict(self),)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("The record of a fit is read-only. Make a copy with dict(model.fit).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore[assignment]


def _conforms(value: object, shape: Any) -> bool:
    if isinstance(shape, list):
        return isinstance(value, list) and all(_conforms(item, shape[0]) for item in value)
    if not isinstance(shape, dict):
        return isinstance(value, shape)
    if not isinstance(value, dict):
        return False
    wanted = dict.fromkeys(value, shape[str]) if str in shape else shape
    return all(key in value and _conforms(value[key], each) for key, each in wanted.items())


def as_json(value: Any) -> Any:
    """A copy that JSON can hold: no NumPy types, and None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
