"""One call from a file of points to a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast, overload

import numpy as np

from ..aliases import FilePath, PlacesLike, ShapesLike
from ..docstrings import documented
from ..io import model_file
from ..messages import Progress, share_of
from ..options import FitOptions, KrigeOptions, SimulateOptions
from ..request import Points, Request, require_known
from ..targets.dataset import mesh_codes
from .model import Model, as_public

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from typing_extensions import Unpack
    from xarray import Dataset


@overload
def krige(
    points: Points,
    value: str | Sequence[str] | None = None,
    *,
    at: None = None,
    blocks: None = None,
    **options: Unpack[KrigeOptions],
) -> Dataset: ...
@overload
def krige(
    points: Points,
    value: str | Sequence[str] | None = None,
    *,
    at: FilePath | PlacesLike | None = None,
    blocks: FilePath | ShapesLike | None = None,
    **options: Unpack[KrigeOptions],
) -> GeoDataFrame: ...
@documented(KrigeOptions)
def krige(
    points: Points,
    value: str | Sequence[str] | None = None,
    *,
    at: FilePath | PlacesLike | None = None,
    blocks: FilePath | ShapesLike | None = None,
    **options: Unpack[KrigeOptions],
) -> Dataset | GeoDataFrame:
    """Read the points, fit whatever part of the model is not given, and map the values.

    Parameters
    ----------
    points : path, DataFrame, GeoDataFrame or Observations
        The measurements: a text table, a workbook, a vector file, or one of these objects.
    value : str or list of str, optional
        The column of the measured quantity. A list gives a map for each.

    Returns
    -------
    xarray.Dataset or geopandas.GeoDataFrame
        The layers, in the data's units (squared for variances): a Dataset on a grid, and with `at` or
        `blocks` those features with a column for each layer. Many maps lie along the dimensions
        ``variable`` and `by`, whose coordinates hold each one's model and scores; for features they are
        further rows, and that table is ``attrs["models"]``.

    Examples
    --------
    >>> hazard = gk.krige("data/meuse.csv", "zinc", crs=28992, cell_size="200m", exceed=500)
    >>> list(hazard)
    ['estimate', 'error_variance', 'conditional_variance', 'exceedance_500']
    """
    require_known(options, KrigeOptions)
    progress = options.get("progress")
    given = {**options, "at": at, "blocks": blocks}
    if options.get("by") is not None or options.get("shared_covariance") or np.ndim(value):  # type: ignore[arg-type]
        from ..groups.results import krige_each

        result = krige_each(Request(points, None, given), value, progress)
    else:
        request = Request(points, cast("str | None", value), given, share_of(progress, 0, 0.3))
        job = request.target, request.layers, request["support"], request["estimator"], request["chunks"]
        with request.with_workers():
            result = request.field.predict(*job, share_of(progress, 0.3, 1))
    return result.assign_coords(mesh_code=mesh_codes(result)) if options.get("mesh") else result


@overload
def simulate(
    points: Points,
    value: str | None = None,
    *,
    at: None = None,
    blocks: None = None,
    **options: Unpack[SimulateOptions],
) -> Dataset: ...
@overload
def simulate(
    points: Points,
    value: str | None = None,
    *,
    at: FilePath | PlacesLike | None = None,
    blocks: FilePath | ShapesLike | None = None,
    **options: Unpack[SimulateOptions],
) -> GeoDataFrame: ...
@documented(SimulateOptions)
def simulate(
    points: Points,
    value: str | None = None,
    *,
    at: FilePath | PlacesLike | None = None,
    blocks: FilePath | ShapesLike | None = None,
    **options: Unpack[SimulateOptions],
) -> Dataset | GeoDataFrame:
    """Read the points, fit whatever part of the model is not given, and draw equally likely maps.

    Parameters
    ----------
    points : path, DataFrame, GeoDataFrame or Observations
        The measurements, as for `krige`.

    Returns
    -------
    xarray.Dataset or geopandas.GeoDataFrame
        In the data's units: on a grid the variable ``value``, with the dimension ``realization``; with `at`
        or `blocks` the columns ``realization_1`` and so on.

    Examples
    --------
    >>> drawn = gk.simulate("data/meuse.csv", "zinc", crs=28992, cell_size="400m", n=20, seed=1)
    >>> drawn["value"].dims
    ('realization', 'y', 'x')
    """
    from ..simulation.results import simulate

    require_known(options, SimulateOptions)
    progress = options.get("progress")
    request = Request(points, value, {**options, "at": at, "blocks": blocks}, share_of(progress, 0, 0.3))
    job = (
        request.target,
        options.get("n", request["n"]),
        request["seed"],
        request["support"],
        request["chunks"],
    )
    return simulate(request.field, *job, share_of(progress, 0.3, 1))


@documented(FitOptions)
def fit(
    points: Points,
    value: str | None = None,
    *,
    progress: Progress | None = None,
    **options: Unpack[FitOptions],
) -> Model:
    """Find the model that best explains the points. What is given is fixed, and the rest is fitted.

    Parameters
    ----------
    points : path, DataFrame, GeoDataFrame or Observations
        The measurements, as for `krige`.

    Returns
    -------
    Model
        Print it to read it in words. Its `fit` holds the details.

    Examples
    --------
    >>> model = gk.fit("data/meuse.csv", "zinc", crs=28992, covariance="spherical", nugget=0.05)
    >>> model.nugget, model.fit.method
    (0.05, 'reml')
    """
    require_known(options, FitOptions)
    return as_public(Request(points, value, options, progress).model)


def read_model(path: FilePath) -> Model:
    """Open a model that `write_model` or ``geokrig fit`` saved, or that was written by hand.

    Parameters
    ----------
    path : path
        A JSON file. The rasters that it names are looked for relative to it.

    Returns
    -------
    Model
        The model, with the record of its fit.

    Examples
    --------
    >>> gk.write_model(gk.Model(gk.Exponential(0.6, 400), nugget=0.05), "zinc.json")
    >>> gk.read_model("zinc.json")
    Model(Exponential(sill=0.6, length=400), nugget=0.05)
    """
    return as_public(model_file.read_model(path))
