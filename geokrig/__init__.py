"""Lognormal block kriging: from point measurements to hazard maps.

The names listed here are the public interface. The modules they come from are private.
"""

from importlib import import_module
from typing import Any

from ._version import __version__

# Loaded on first use, so that `geokrig --help` does not wait for NumPy.
_HOMES = {
    "Constant": "model.covariance",
    "Exponential": "model.covariance",
    "Field": "field",
    "Gaussian": "model.covariance",
    "GeokrigError": "messages",
    "GeokrigWarning": "messages",
    "Grid": "targets.grid",
    "Matern": "model.covariance",
    "Matern32": "model.covariance",
    "Matern52": "model.covariance",
    "Model": "model.model",
    "Observations": "model.observations",
    "Priors": "model.priors",
    "Spherical": "model.covariance",
    "fit": "api",
    "krige": "api",
    "read_model": "io.model_file",
    "read_observations": "io.observations",
    "simulate": "api",
    "summarize": "simulation.summary",
    "write_geotiff": "io.geotiff",
    "write_model": "io.model_file",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geokrig' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
