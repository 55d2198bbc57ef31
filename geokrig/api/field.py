"""A model conditioned on observations, and a map that follows new ones."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, cast, overload

from ..aliases import Chunks, FilePath, Length, NumbersLike, PlacesLike
from ..docstrings import documented
from ..engine.field import ConditionedField
from ..fitting.fit import refit as fitted_again
from ..kriging.layers import Layers
from ..live import LiveLayers
from ..markup import card
from ..messages import GeokrigError, Progress, counted
from ..model.observations import Observations, observation_rows, with_unseen
from ..model.wording import model_rows
from ..options import PredictOptions
from ..request import Given, condition
from .grid import Grid
from .model import Model, as_public

if TYPE_CHECKING:
    import numpy as np
    from geopandas import GeoDataFrame
    from numpy.typing import NDArray
    from pandas import DataFrame
    from typing_extensions import Unpack
    from xarray import Dataset

    from ..blocksize import BlockSizes
    from ..validation.result import Validation


class Field:
    """What a model says about every place, given observations. `Model.condition` makes one too.

    Parameters
    ----------
    model : Model
        With priors, the field is averaged over the posterior of its parameters.
    observations : Observations
        Lengths are in the units of their CRS, or in metres for longitude and latitude.

    Examples
    --------
    >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
    >>> field = gk.Field(gk.Model(gk.Exponential(0.6, 400), nugget=0.05), points)
    >>> field.observations is points
    True
    """

    def __init__(
        self, model: Model, observations: Observations, *, _solved: ConditionedField | None = None
    ) -> None:
        if not isinstance(model, Model):
            raise GeokrigError(f"Expected a Model, not a {type(model).__name__}. Make one, or use fit.")
        self._field = _solved or condition(model, observations)

    @property
    def model(self) -> Model:
        """The model. With priors, its `fit` holds the posterior."""
        return cast(Model, self._field.model)

    @property
    def observations(self) -> Observations:
        """The observations, as they were given."""
        return self._field.observations

    @property
    def posterior(self) -> dict[str, dict[str, float]]:
        """Of a Bayesian field: each parameter's mean, sd, median, quantile_0.05 and quantile_0.95."""
        if self.model.priors is None or self.model.fit is None:
            raise AttributeError("Only a field whose model has priors has a posterior.")
        return {name: dict(summary) for name, summary in (self.model.fit.posterior or {}).items()}

    @overload
    def predict(self, target: Grid, **options: Unpack[PredictOptions]) -> Dataset: ...
    @overload
    def predict(self, target: PlacesLike, **options: Unpack[PredictOptions]) -> GeoDataFrame: ...
    @documented(PredictOptions)
    def predict(self, target: Grid | PlacesLike, **options: Unpack[PredictOptions]) -> Dataset | GeoDataFrame:
        """Krige the average over each cell or polygon, or the value at each point.

        Parameters
        ----------
        target : Grid, GeoDataFrame, GeoSeries, DataFrame, shapely geometries or array of (x, y) rows
            Without a CRS of its own, it is in that of the observations.

        Returns
        -------
        xarray.Dataset or geopandas.GeoDataFrame
            The layers, in the data's units (squared for variances): a Dataset for a Grid, and otherwise the
            features with a column for each layer.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> list(field.predict(gk.Grid.around(points, "250m"), layers="estimate", quantile=0.95))
        ['estimate', 'quantile_0.95']
        """
        given = Given(options, PredictOptions)
        job = given.layers, given["support"], given["estimator"], given["chunks"], given["progress"]
        return self._field.predict(target, *job)

    @overload
    def simulate(
        self,
        target: Grid,
        n: int = 100,
        *,
        seed: int | None = None,
        support: str = "block",
        chunks: Chunks | None = None,
        progress: Progress | None = None,
    ) -> Dataset: ...
    @overload
    def simulate(
        self,
        target: PlacesLike,
        n: int = 100,
        *,
        seed: int | None = None,
        support: str = "block",
        chunks: None = None,
        progress: Progress | None = None,
    ) -> GeoDataFrame: ...
    @documented()
    def simulate(
        self,
        target: Grid | PlacesLike,
        n: int = 100,
        *,
        seed: int | None = None,
        support: str = "block",
        chunks: Chunks | None = None,
        progress: Progress | None = None,
    ) -> Dataset | GeoDataFrame:
        """Draw equally likely realizations that agree with the observations.

        Parameters
        ----------
        target : Grid, points or polygons
            As for `predict`.

        Returns
        -------
        xarray.Dataset or geopandas.GeoDataFrame
            In the data's units: for a Grid the variable ``value``, with the dimension ``realization``, and
            otherwise the columns ``realization_1`` and so on.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> list(field.simulate([[179500, 330500]], 2, seed=1))
        ['geometry', 'realization_1', 'realization_2']
        """
        from ..simulation.results import simulate

        return simulate(self._field, target, n, seed, support, chunks, progress)

    def joint_covariance(self, target: PlacesLike) -> NDArray[np.float64]:
        """The covariances between points or polygons, given the observations.

        Parameters
        ----------
        target : points or polygons
            As for `predict`.

        Returns
        -------
        numpy.ndarray
            A row and a column for each target, in the data's units squared. An empty target's are NaN.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> field.joint_covariance([[179500, 330500], [179600, 330500], [180200, 331900]]).shape
        (3, 3)
        """
        from ..simulation.joint import joint_covariance

        return joint_covariance(self._field, target)

    def weights(self, target: PlacesLike) -> NDArray[np.float64]:
        """The kriging weight of each observation, on the transformed scale.

        Parameters
        ----------
        target : points or polygons
            As for `predict`.

        Returns
        -------
        numpy.ndarray
            A row for each target and a column for each observation. With an unknown mean a row sums to 1.

        Examples
        --------
        >>> points = gk.Observations([0, 10], [0, 0], [1.2, 3.4])
        >>> gk.Model(gk.Exponential(0.6, 40)).condition(points).weights([[5, 0]]).round(3).tolist()
        [[0.5, 0.5]]
        """
        from ..simulation.weights import kriging_weights

        return kriging_weights(self._field, target)

    def update(self, new: Observations, *, refit: bool = False) -> Field:
        """Add observations.

        Parameters
        ----------
        new : Observations
            Those that the field already has, to the last digit, count once.
        refit : bool, default False
            Whether to fit again, to all the observations, whatever part of the model was fitted.

        Returns
        -------
        Field
            A new field. This one stays as it is.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> len(field.update(gk.Observations(179500, 330500, 420.0)).observations)
        156
        """
        if refit:
            observations = with_unseen(self.observations, new)
            return Field(as_public(fitted_again(self.model, observations)), observations)
        solved = self._field.updated(new)
        return self if solved is self._field else Field(self.model, solved.observations, _solved=solved)

    @documented()
    def live_map(
        self,
        grid: Grid,
        *,
        layers: str | Iterable[str] | None = None,
        exceed: NumbersLike = (),
        quantile: NumbersLike = (),
        support: str = "block",
        estimator: str = "unbiased",
        progress: Progress | None = None,
    ) -> LiveMap:
        """Draw a map that takes new observations far faster than `predict` draws one.

        Parameters
        ----------
        grid : Grid
            The cells to map.

        Returns
        -------
        LiveMap
            With the current `result` and `field`, and `update`.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> field.live_map(gk.Grid.around(points, "250m"), layers="estimate")
        LiveMap(estimate on 14 × 17 cells, 155 observations of zinc)
        """
        wanted = Layers.parse(layers, exceed, quantile)
        return LiveMap(self, LiveLayers(self._field, grid, wanted, support, estimator, progress))

    @documented()
    def cross_validate(
        self, *, folds: int | None = None, test: Observations | None = None, progress: Progress | None = None
    ) -> Validation:
        """Score the model by predicting points that it has not seen: by default each from the others.

        Returns
        -------
        Validation
            Print it, or read its `scores`, its `table` of residuals and its `suspects`.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> round(field.cross_validate().scores["rmse"])
        221
        """
        from ..validation.run import validate

        return validate(self._field, folds, test, progress)

    @documented()
    def variogram(
        self, *, directions: int = 1, bins: int = 15, max_distance: Length | None = None
    ) -> DataFrame:
        """The empirical variogram, beside what the model expects of the same pairs.

        Returns
        -------
        pandas.DataFrame
            A row for each direction and class: the mean `distance` in the units of the lengths, the number
            of `pairs`, and the `semivariance` and the `model` on the transformed scale.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> list(field.variogram(bins=5))
        ['direction', 'azimuth', 'distance', 'pairs', 'semivariance', 'model']
        """
        from ..validation.variogram import variogram

        return variogram(self._field.members, directions, bins, max_distance)

    @documented()
    def block_size(
        self,
        tolerance: float | None = None,
        *,
        relative: bool = False,
        target: Grid | PlacesLike | None = None,
        sizes: Sequence[Length] | None = None,
        estimator: str = "unbiased",
        progress: Progress | None = None,
    ) -> BlockSizes:
        """Scan the error variance against the cell size, for the least size that meets a tolerance.

        Parameters
        ----------
        target : Grid or points, optional
            The tolerance must hold at each of the points, or all over the grid, or by default all over the
            area that the observations enclose.

        Returns
        -------
        BlockSizes
            Its `table` has a row for each size. Its `size` is in the units of the lengths, or None.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> field.block_size(0.3, relative=True, target=[[179500, 330500]], sizes=[50, 200, 800]).size
        800.0
        """
        from ..blocksize import scan_sizes

        return scan_sizes(self._field, tolerance, relative, target, sizes, estimator, progress)

    def report(self, path: FilePath, result: Dataset | GeoDataFrame | None = None) -> None:
        """Write one HTML page with the maps, the model, the variogram and the validation.

        Parameters
        ----------
        path : path
            It ends in .html. The page needs no other file.
        result : xarray.Dataset or geopandas.GeoDataFrame, optional
            What `predict` returned. By default a coarse map is drawn.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> field.report("zinc.html")
        """
        from ..report.html import write_report

        write_report(path, self._field, result=result)

    def __repr__(self) -> str:
        return f"Field({self.model!r}, {_subject(self.observations)})"

    def _repr_html_(self) -> str:
        return card("Field", [*observation_rows(self.observations), *model_rows(self.model)])


class LiveMap:
    """A map that follows arriving observations. `Field.live_map` makes one.

    Attributes
    ----------
    result : xarray.Dataset
        The current map, as `Field.predict` gives it.
    field : Field
        The current field.
    """

    def __init__(self, field: Field, layers: LiveLayers) -> None:
        self._layers, self.field, self.result = layers, field, layers.result

    @documented()
    def update(self, new: Observations, progress: Progress | None = None, *, refit: bool = False) -> Dataset:
        """Add one observation or several. Earlier results stay as they were.

        Parameters
        ----------
        new : Observations
            Those that the map already has, to the last digit, count once.
        refit : bool, default False
            Whether to fit again, to all the observations, whatever part of the model was fitted.

        Returns
        -------
        xarray.Dataset
            The new `result`.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> field = gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(points)
        >>> live = field.live_map(gk.Grid.around(points, "250m"))
        >>> live.update(gk.Observations(179500, 330500, 420.0)) is live.result
        True
        """
        if refit:
            self._layers.draw(self.field.update(new, refit=True)._field, progress)  # noqa: SLF001
        else:
            self._layers.update(new, progress)
        if (solved := self._layers.field).observations is not self.field.observations or refit:
            self.field = Field(cast(Model, solved.model), solved.observations, _solved=solved)
        self.result = self._layers.result
        return self.result

    def _layers_in_words(self) -> str:
        size = " × ".join(f"{self.result.sizes[axis]:,}" for axis in "xyz" if axis in self.result.sizes)
        return f"{', '.join(map(str, self.result))} on {size} cells"

    def __repr__(self) -> str:
        return f"LiveMap({self._layers_in_words()}, {_subject(self.field.observations)})"

    def _repr_html_(self) -> str:
        return card(
            "LiveMap", [("Layers", self._layers_in_words()), *observation_rows(self.field.observations)]
        )


def _subject(observations: Observations) -> str:
    return f"{counted(len(observations), 'observation')} of {observations.name}"
