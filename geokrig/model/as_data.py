"""A model as plain JSON data. docs/model-file.md describes the format."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..aliases import FilePath
from .covariance import Covariance
from .covariates import Covariate
from .effects import Effect
from .model import ModelSpec
from .priors import Priors, stated_priors
from .record import as_json

FORMAT = 2


def model_to_dict(model: ModelSpec, folder: FilePath | None = None) -> dict[str, Any]:
    """Paths are relative to `folder`, or absolute without one."""

    def entry(value: object) -> object:
        if isinstance(value, Covariate):
            return value.as_data(folder)
        if isinstance(value, Covariance):
            return [
                {
                    "family": part.family,
                    **{each.name: getattr(part, each.name) for each in fields(part) if each.init},
                }
                for part in value.components
            ]
        if isinstance(value, Effect):
            return {each.name: entry(getattr(value, each.name)) for each in fields(value)}
        if isinstance(value, Priors):
            return {**stated_priors(value), "as_posterior": value.as_posterior}
        return [entry(item) for item in value] if isinstance(value, tuple) else value

    entries = {each.name: entry(getattr(model, each.name)) for each in fields(model)}
    return as_json({"format": FORMAT, **entries, "coefficient_priors": dict(model.coefficient_priors)})
