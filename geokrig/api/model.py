"""The model as users hold it."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING

from ..io.effects import with_sources
from ..markup import call_text, card
from ..model.model import ModelSpec, known_level
from ..model.observations import Observations
from ..model.wording import describe, model_rows

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence

    from ..model.covariance import Covariance
    from ..model.covariates import Source
    from ..model.effects import Effect
    from ..model.priors import Priors
    from .field import Field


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

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        usual = {"trend": "constant" if known_level(self) is None else "none", "fit": self.fit}
        return call_text(self, **usual).replace("covariance=", "", 1)

    def _repr_html_(self) -> str:
        return card("Model", model_rows(self))


def as_public(model: ModelSpec) -> Model:
    return Model(**{each.name: getattr(model, each.name) for each in fields(model)})
