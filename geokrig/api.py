"""One call from a file of points to a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .kriging.layers import Layers
from .messages import Progress, share_of
from .request import Request


def krige(
    points: Any,
    value: str | None = None,
    *,
    layers: str | Sequence[str] | None = None,
    exceed: Any = (),
    quantile: Any = (),
    support: str = "block",
    estimator: str = "unbiased",
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Fit whatever part of the model is not given, and map the column `value` of `points`.

    `points` is a path, a GeoDataFrame or Observations. `options` are the input, target and model options of
    the command line, with underscores: `crs=28992, cell_size="40m", covariance="exponential"`. The result is
    an xarray Dataset on a grid, and a GeoDataFrame with `at=` or `blocks=`.
    """
    Layers.parse(layers, exceed, quantile)  # a mistyped layer is refused before the fit, not after it
    request = Request(points, value, options, share_of(progress, 0, 0.3))
    target = request.target
    return request.field.predict(
        target,
        layers=layers,
        exceed=exceed,
        quantile=quantile,
        support=support,
        estimator=estimator,
        progress=share_of(progress, 0.3, 1),
    )
