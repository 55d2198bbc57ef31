"""Lognormal block kriging: from point measurements to hazard maps.

The names listed here are the public interface. The modules they come from are private.

Examples
--------
>>> import geokrig as gk
>>> hazard = gk.krige("data/meuse.csv", "zinc", crs=28992, cell_size="200m", exceed=500)
>>> gk.write_geotiff(hazard, "zinc.tif")
"""

import importlib
from typing import TYPE_CHECKING

from ._version import __version__

if TYPE_CHECKING:
    from .api.field import Field
    from .api.functions import fit, krige, read_model, simulate
    from .api.grid import Grid
    from .api.model import Model
    from .api.regressor import KrigingRegressor
    from .io.bands import contours
    from .io.geotiff import write_geotiff
    from .io.model_file import write_model
    from .io.observations import read_observations
    from .messages import GeokrigError, GeokrigWarning
    from .model.covariance import Constant, Exponential, Gaussian, Matern, Matern32, Matern52, Spherical
    from .model.observations import Observations
    from .model.priors import Priors
    from .simulation.summary import summarize
else:
    # Loaded on first use, so that `geokrig --help` does not wait for NumPy. A type checker must not see
    # this, or it would accept any name.
    _HOMES = {
        "api.field": "Field",
        "api.functions": "fit krige read_model simulate",
        "api.grid": "Grid",
        "api.model": "Model",
        "api.regressor": "KrigingRegressor",
        "io.bands": "contours",
        "io.geotiff": "write_geotiff",
        "io.model_file": "write_model",
        "io.observations": "read_observations",
        "messages": "GeokrigError GeokrigWarning",
        "model.covariance": "Constant Exponential Gaussian Matern Matern32 Matern52 Spherical",
        "model.observations": "Observations",
        "model.priors": "Priors",
        "simulation.summary": "summarize",
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f".{home}", __name__), name)
        raise AttributeError(f"module 'geokrig' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Constant",
    "Exponential",
    "Field",
    "Gaussian",
    "GeokrigError",
    "GeokrigWarning",
    "Grid",
    "KrigingRegressor",
    "Matern",
    "Matern32",
    "Matern52",
    "Model",
    "Observations",
    "Priors",
    "Spherical",
    "__version__",
    "contours",
    "fit",
    "krige",
    "read_model",
    "read_observations",
    "simulate",
    "summarize",
    "write_geotiff",
    "write_model",
]
