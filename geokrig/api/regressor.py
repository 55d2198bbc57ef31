"""Kriging as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import CrsLike, Length
from ..arrays import Array
from ..io.covariates import several
from ..messages import GeokrigError
from ..model.axes import coordinate_pairs
from ..model.covariance import Covariance
from ..model.observations import Observations
from ..options import ModelOptions
from ..request import Request, require_known
from .field import Field
from .model import Model, as_public

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:  # the name must exist for `from geokrig import *`

    class RegressorMixin:  # type: ignore[no-redef]
        def __new__(cls, *_: object, **__: object) -> RegressorMixin:
            raise ImportError(
                'KrigingRegressor needs scikit-learn 1.6 or later: pip install "geokrig[sklearn]"'
            )

    BaseEstimator = object


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Point kriging for scikit-learn. What is not given is fitted, as by `fit`.

    Two columns of X are the coordinates: those that are named so, or else the first two. Any others are
    covariates.

    Parameters
    ----------
    transformation : {'auto', 'log', 'none', 'power', 'scores'}, optional
        The `transform` of `fit`. To scikit-learn, that name would mean a transformer.
    covariance, sill, length, nugget, trend, crs : optional
        As for `fit`. Columns named as longitude and latitude are in EPSG:4326 by default.
    options : mapping, optional
        Any other options of the model, such as ``{"bounds": (0, 100)}``.

    Attributes
    ----------
    model_ : Model
    field_ : Field

    Examples
    --------
    >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
    >>> places = list(zip(points.x, points.y))
    >>> regressor = gk.KrigingRegressor(covariance="exponential").fit(places, points.values)
    >>> estimate, sd = regressor.predict([[179500, 330500]], return_std=True)
    """

    def __init__(
        self,
        *,
        transformation: str | None = None,
        covariance: str | Covariance | None = None,
        sill: float | None = None,
        length: Length | None = None,
        nugget: float | None = None,
        trend: str | None = None,
        crs: CrsLike | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.transformation = transformation
        self.covariance = covariance
        self.sill = sill
        self.length = length
        self.nugget = nugget
        self.trend = trend
        self.crs = crs
        self.options = options

    def fit(self, X: ArrayLike, y: ArrayLike) -> KrigingRegressor:
        """Fit the model to the values `y` at the places `X`, and condition it on them."""
        features, values = validate_data(self, X, y, y_numeric=True, dtype=float, ensure_min_samples=2)
        options = dict(self.options or {})
        require_known(options, ModelOptions)
        own = {name: getattr(self, name) for name in ("covariance", "sill", "length", "nugget", "trend")}
        own = {
            name: given
            for name, given in {**own, "transform": self.transformation}.items()
            if given is not None
        }
        if twice := sorted(own.keys() & options.keys()):
            raise GeokrigError(f"`{twice[0]}` is given both as a parameter and in options. Keep one.")
        east, north, columns, degrees = self._split(features)
        crs = 4326 if self.crs is None and degrees else self.crs
        observations = Observations(east, north, values, crs=crs, columns=columns)
        if "model" not in options:
            named = [each for given in options.values() for each in several(given) if isinstance(each, str)]
            unused = [name for name in columns if name not in named]
            options["covariate"] = [*several(options.get("covariate")), *unused]
        solved = Request(observations, None, options | own).field
        self.model_: Model = as_public(solved.model)
        self.field_ = Field(self.model_, observations, _solved=replace(solved, model=self.model_))
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> NDArray[np.float64] | tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The estimate at each place, and with `return_std` the standard deviation given the data."""
        import geopandas

        check_is_fitted(self, "field_")
        east, north, columns, _ = self._split(validate_data(self, X, dtype=float, reset=False))
        places = geopandas.points_from_xy(east, north, crs=self.field_.observations.crs)
        table = geopandas.GeoDataFrame(columns, geometry=places)
        found = self.field_.predict(table, layers=["estimate", "conditional_sd"])
        estimate, sd = (found[name].to_numpy(float, copy=True) for name in ("estimate", "conditional_sd"))
        return (estimate, sd) if return_std else estimate

    def _split(self, features: Array) -> tuple[Array, Array, dict[str, Array], bool]:
        """x, y, the covariates, and whether the coordinates are named as degrees. One column is a line."""
        names = [str(name) for name in getattr(self, "feature_names_in_", ())]
        pairs = coordinate_pairs(names)
        names = names or [f"column_{at + 1}" for at in range(features.shape[1])]
        columns = dict(zip(names, features.T, strict=True))
        east, north = pairs[0][:2] if pairs else [*names, ""][:2]
        x, y = columns.pop(east), columns.pop(north, np.zeros(len(features)))
        return x, y, columns, bool(pairs) and pairs[0].kind == "degrees"
