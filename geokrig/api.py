"""One call from a file of points to a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .kriging.layers import Layers
from .messages import Progress, share_of
from .model.model import Model
from .request import Request


def krige(
    points: Any,
    value: str | None = None,
    *,
    layers: str | Sequence[str] | None = None,
    exceed: Any = (),
    quantile: Any = (),
    density: Any = (),
    support: str = "block",
    estimator: str = "unbiased",
    chunks: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Fit whatever part of the model is not given, and map the column `value` of `points`.

    `points` is a path, a GeoDataFrame or Observations. `options` are the input, target and model options of
    the command line, with underscores: `crs=28992, cell_size="40m", covariance="exponential"`. The result is
    an xarray Dataset on a grid, and a GeoDataFrame with `at=` or `blocks=`.
    """
    wanted = Layers.parse(layers, exceed, quantile, density)
    request = Request(points, value, options, share_of(progress, 0, 0.3))
    target = request.target
    return request.field._predict(target, wanted, support, estimator, chunks, share_of(progress, 0.3, 1))


def simulate(
    points: Any,
    value: str | None = None,
    *,
    n: int = 100,
    seed: int | None = None,
    support: str = "block",
    chunks: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """As `krige`, but draw `n` realizations of the target."""
    request = Request(points, value, options, share_of(progress, 0, 0.3))
    target = request.target
    return request.field.simulate(
        target, n, seed=seed, support=support, chunks=chunks, progress=share_of(progress, 0.3, 1)
    )


def fit(points: Any, value: str | None = None, *, progress: Progress | None = None, **options: Any) -> Model:
    """The model that best explains the points. What is given is fixed, and the rest is fitted.

    `points` is Observations, a path or a GeoDataFrame. `options` are the command's input and model options,
    with underscores: `covariance="matern32", nugget=0, bayesian=True`. Print the result to read it.
    """
    return Request(points, value, options, progress, targeted=False).model
