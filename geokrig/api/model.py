"""The model as users hold it."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, overload

from ..docstrings import documented
from ..io.effects import with_sources
from ..markup import call_text, card
from ..model.model import ModelSpec, known_level
from ..model.observations import Observations
from ..model.wording import describe, model_rows

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence

    import numpy as np
    from geopandas import GeoDataFrame
    from numpy.typing import NDArray
    from xarray import Dataset

    from ..aliases import PlacesLike
    from ..model.covariance import Covariance
    from ..model.covariates import Source
    from ..model.effects import Effect
    from ..model.priors import Priors
    from .field import Field
    from .grid import Grid


class Model(ModelSpec):
    """A statistical model: ln(W + shift) = known mean + trend + drift + effects + correlated field + nugget.

    Print it to read it in words. `fit` makes one from data.

    Parameters
    ----------
    covariance : Exponential, Gaussian, Spherical, Matern32, Matern52, Matern or Constant
        Or several added with ``+``.
    nugget : float, default 0
        Real variation at a tiny scale, as a variance on the transformed scale.
    transform : {'log', 'none', 'power', 'scores'}, default 'log'
        What is Gaussian: the logarithm of W, W itself, a power with a floor at zero, or a normal score.
    shift : float, default 0
        Added to the values before the logarithm, in the data's units.
    power : float, optional
        The exponent of the power transform, such as 0.5.
    scores : sequence of (score, value), optional
        The table of the normal-score transform, which `fit` makes. It runs straight on beyond its ends.
    bounds : (float, float), optional
        No result leaves them, and an observation at one is censored there. An end may be infinite.
    censored : bool, default False
        Whether non-detects that were read without `below_limit` are censored, or stand for half their limit.
    outliers : {'report', 'downweight'}, default 'report'
        With 'downweight', an observation that its neighbours contradict counts for less.
    mean, median : float or source, optional
        One of them, if known, in the data's units. A source is a raster, a DataArray, a polygon layer's field
        or the name of a column.
    trend : {'none', 'constant', 'linear', 'quadratic'}, optional
        A polynomial with unknown coefficients: 'constant' by default, and 'none' with a known mean or median.
    drift : source or list of sources, optional
        They enter the transformed mean linearly, with unknown coefficients.
    effects : sequence, optional
        What `fit` made of its covariates and earthquake, as another model's `effects`.
    coefficient_priors : mapping of (mean, variance), optional
        Normal priors, by the name of a drift or of a term of the trend: 'constant', 'x', 'x*y' and so on.
    sd : source, optional
        It multiplies the correlated field.
    natural_units : bool, default False
        The sills are variances of W itself. It needs a known mean or median.
    error_sd : float, default 0
        A measurement error that every observation has beside its own, on the transformed scale.
    priors : Priors, optional
        They make the model Bayesian.
    fit : mapping, optional
        How the model was fitted. It is kept as a read-only mapping whose entries are also attributes.

    Examples
    --------
    >>> model = gk.Model(gk.Exponential(sill=0.6, length=400), nugget=0.05, trend="linear")
    >>> model
    Model(Exponential(sill=0.6, length=400), nugget=0.05, trend='linear')
    """

    if TYPE_CHECKING:  # it takes more than it holds

        def __init__(
            self,
            covariance: Covariance,
            nugget: float = 0.0,
            *,
            transform: str = "log",
            shift: float = 0.0,
            power: float | None = None,
            scores: Sequence[Sequence[float]] | None = None,
            bounds: Sequence[float | None] | None = None,
            censored: bool = False,
            outliers: str = "report",
            mean: float | Source | None = None,
            median: float | Source | None = None,
            trend: str | None = None,
            drift: Source | Iterable[Source] | None = (),
            effects: Sequence[Effect] = (),
            coefficient_priors: Mapping[str, Sequence[float]] | Sequence[tuple[str, Sequence[float]]] = (),
            sd: Source | None = None,
            natural_units: bool = False,
            error_sd: float = 0.0,
            priors: Priors | None = None,
            fit: Mapping[str, object] | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in ("drift", "sd", "mean", "median")}
        for name, source in with_sources(given, None).items():
            object.__setattr__(self, name, source)
        super().__post_init__()

    def condition(self, observations: Observations) -> Field:
        """The field that this model describes, given these observations.

        Parameters
        ----------
        observations : Observations
            Lengths are in the units of their CRS, or in metres for longitude and latitude.

        Returns
        -------
        Field
            It predicts, simulates and validates.

        Examples
        --------
        >>> points = gk.read_observations("data/meuse.csv", "zinc", crs=28992)
        >>> gk.Model(gk.Exponential(0.6, 400)).condition(points)
        Field(Model(Exponential(sill=0.6, length=400)), 155 observations of zinc)
        """
        from .field import Field

        return Field(self, observations)

    @overload
    def simulate(
        self, target: Grid, n: int = 100, *, seed: int | None = None, support: str = "block"
    ) -> Dataset: ...
    @overload
    def simulate(
        self, target: PlacesLike, n: int = 100, *, seed: int | None = None, support: str = "block"
    ) -> GeoDataFrame: ...
    @documented()
    def simulate(
        self, target: Grid | PlacesLike, n: int = 100, *, seed: int | None = None, support: str = "block"
    ) -> Dataset | GeoDataFrame:
        """Draw realizations of the model alone, with no observations. Its mean or median must be known.

        Parameters
        ----------
        target : Grid, points or polygons
            Lengths are in the units of its CRS, or in metres for longitude and latitude.

        Returns
        -------
        xarray.Dataset or geopandas.GeoDataFrame
            As from `Field.simulate`.

        Examples
        --------
        >>> model = gk.Model(gk.Exponential(0.6, 40), mean=100)
        >>> model.simulate(gk.Grid((0, 0, 100, 50), 10), 3, seed=1)["value"].shape
        (3, 5, 10)
        """
        from ..simulation.results import simulate
        from ..simulation.unconditional import prior_field

        return simulate(prior_field(self, target), target, n, seed, support, None, None)

    def joint_covariance(self, target: PlacesLike) -> NDArray[np.float64]:
        """The covariances between points or polygons' averages under the model alone.

        Parameters
        ----------
        target : points or polygons
            As for `simulate`.

        Returns
        -------
        numpy.ndarray
            A row and a column for each target, in the data's units squared.

        Examples
        --------
        >>> model = gk.Model(gk.Exponential(4, 40), transform="none", mean=100)
        >>> model.joint_covariance([[0, 0], [40, 0]]).round(2).tolist()
        [[4.0, 1.47], [1.47, 4.0]]
        """
        from ..simulation.joint import joint_covariance
        from ..simulation.unconditional import prior_field

        return joint_covariance(prior_field(self, target), target)

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        usual = {"trend": "constant" if known_level(self) is None else "none", "fit": self.fit}
        return call_text(self, **usual).replace("covariance=", "", 1)

    def _repr_html_(self) -> str:
        return card("Model", model_rows(self))


def as_public(model: ModelSpec) -> Model:
    return Model(**{each.name: getattr(model, each.name) for each in fields(model)})
