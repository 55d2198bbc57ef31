"""A model placed in a frame: its mean and covariance at any site, before any conditioning."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few
from ..numerics.least_squares import collinear
from ..numerics.spatial import distance, distances_between, stretch
from ..transforms import Monotone, Transform
from .anisotropy import warn_of_departure
from .covariance import NIL_SILL, Component
from .covariates import Column, Columns, Covariate, Edges
from .effects import Effect
from .frame import Frame
from .model import TREND_DEGREES, ModelSpec, covariates_of, known_level, transform_of
from .observations import Observations, frame_of

Covariates = Mapping[Covariate, Array]
_WIDEST_EXPANDED = 10  # lengths, over which a square expanded in double precision gives r as well as single
_THINNEST = 1e-3  # of its length: a line of points whose coordinates are rounded to a metre in 300


@dataclass(frozen=True)
class Sites:
    """Places as the model sees them. Every array ends in the same shape.

    `position` is (axes, ...), `trend` is (terms, ...), and `offset` is the known part of the transformed
    mean. `scale` multiplies the correlated field; it is None where that is the same everywhere.
    """

    position: Array
    offset: Array
    trend: Array
    scale: Array | None = None

    @classmethod
    def bare(cls, position: Array, scale: Array | None = None) -> Sites:
        """For where only covariances matter."""
        return cls(position, position[0], position[:0], scale)

    def map(self, change: Callable[[Array], Array]) -> Sites:
        """Apply a change of the trailing axes to every array."""
        scale = None if self.scale is None else change(self.scale)
        return Sites(change(self.position), change(self.offset), change(self.trend), scale)

    def listed(self) -> Sites:
        """With one trailing axis."""
        return self.map(lambda array: array.reshape(*array.shape[: -self.offset.ndim], self.offset.size))

    def __getitem__(self, index: Any) -> Sites:
        trailing = index if isinstance(index, tuple) else (index,)
        return self.map(lambda array: array[(..., *trailing)])

    def take(self, index: Array) -> Sites:
        """Along the last axis. Unlike indexing, it leaves each row's values side by side in memory."""
        # `take` would first copy the whole of a broadcast row.
        return self.map(lambda array: array.take(index, axis=-1) if array.ndim > 1 else array[index])

    def __len__(self) -> int:
        return self.offset.shape[-1]

    @property
    def complete(self) -> Array:
        """False where a raster or column has no usable value."""
        known = np.isfinite(self.offset) & np.isfinite(self.trend).all(axis=0)
        return known if self.scale is None else known & np.isfinite(self.scale)

    @staticmethod
    def joined(parts: Sequence[Sites]) -> Sites:
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays, axis=-1)

        return Sites(join("position"), join("offset"), join("trend"), join("scale"))


class CoefficientPrior(NamedTuple):
    """`flat` marks the trend's columns with no prior. The others' are independent normals."""

    flat: Array
    means: Array
    sds: Array


@dataclass(frozen=True, eq=False)
class Process:
    """`centre` and `spread` standardise the polynomial trend's axes, so that it keeps full accuracy.

    `order` is that of a `Monotone` transform's kernel. The trend's columns are the polynomial's, the
    drifts' and the effects'.
    """

    model: ModelSpec
    frame: Frame
    centre: Array
    spread: Array
    order: int = 1

    @classmethod
    def around(cls, model: ModelSpec, observations: Observations) -> Process:
        frame = frame_of(observations)
        position = frame.position(observations.x, observations.y, observations.z)
        for index, part in enumerate(model.covariance.components):
            if frame.curved and part.anisotropic and frame.first_check(f"anisotropy {index}"):
                warn_of_departure(part, frame, observations.x, observations.y)
        spread = position.std(axis=1)
        spread[:2] = np.hypot(*spread[:2]) / np.sqrt(2)
        if model.effects:
            model = replace(model, effects=tuple(seen_by(each, observations) for each in model.effects))
        return cls(model, frame, position.mean(axis=1), np.where(spread > 0, spread, 1.0))

    @cached_property
    def transform(self) -> Transform:
        transform = transform_of(self.model)
        return replace(transform, order=self.order) if isinstance(transform, Monotone) else transform

    def of_order(self, order: int) -> Process:
        return self if order == self.order else replace(self, order=order)

    @cached_property
    def covariates(self) -> tuple[Covariate, ...]:
        return covariates_of(self.model, idle=False)

    @cached_property
    def named_terms(self) -> list[tuple[str, float]]:
        """The name of each column before the effects', and the size by which it has been divided."""
        degree, spread = TREND_DEGREES[str(self.model.trend)], self.spread
        axes = [("x", spread[0]), ("y", spread[1]), ("z", spread[-1])][: 2 + self.frame.vertical]
        products = [(f"{a}*{b}", s * t) for (a, s), (b, t) in combinations_with_replacement(axes, 2)]
        drifts = [(each.name, 1.0) for each in self.model.drift]
        return [("constant", 1.0)] * (degree >= 0) + axes * (degree > 0) + products * (degree > 1) + drifts

    @property
    def polynomial_terms(self) -> int:
        return len(self.named_terms) - len(self.model.drift)

    @cached_property
    def effect_columns(self) -> list[tuple[Effect, slice]]:
        """Where each effect that has columns lies among the trend's."""
        effects = [each for each in self.model.effects if each.width]
        ends = np.cumsum([len(self.named_terms), *(each.width for each in effects)]).tolist()
        return [(each, slice(ends[at], ends[at + 1])) for at, each in enumerate(effects)]

    @cached_property
    def coefficient_prior(self) -> CoefficientPrior:
        priors, names = dict(self.model.coefficient_priors), [name for name, _ in self.named_terms]
        for name in priors.keys() - set(names):
            known = first_few([*names, *(each.name for each in self.model.effects)], 30) or "none"
            raise GeokrigError(
                f"`prior_coefficient` names {name!r}, which is no term of this model. Its terms are: {known}."
            )
        rows = [
            np.multiply(priors[name], [size, size**2]) for name, size in self.named_terms if name in priors
        ]
        rows += [
            np.array([each.mean, each.variance]) for each in self.model.effects for _ in range(each.width)
        ]
        means, variances = np.reshape(rows, (-1, 2)).T
        flat = [name not in priors for name in names] + [False] * sum(
            each.width for each in self.model.effects
        )
        return CoefficientPrior(np.array(flat, bool), means, np.sqrt(variances))

    @property
    def flat_terms(self) -> int:
        """How many of the trend's coefficients have no prior. They have the first rows of its basis."""
        return int(self.coefficient_prior.flat.sum())

    @property
    def shrinks(self) -> bool:
        """Whether any coefficient has a prior."""
        return not self.coefficient_prior.flat.all()

    def with_effects(self, effects: Iterable[Effect]) -> Process:
        return replace(self, model=replace(self.model, effects=tuple(effects)))

    def beyond(self, trend: Array) -> list[tuple[Effect, Array]]:
        """For each effect, where the trend's columns lie outside what the observations showed of it."""
        return [(effect, effect.beyond(trend[columns])) for effect, columns in self.effect_columns]

    @cached_property
    def edges(self) -> tuple[Edges, ...]:
        return tuple(dict.fromkeys(each.edges for each in self.covariates if each.edges))

    @property
    def constant(self) -> bool:
        """Whether this is the fit to values that do not vary."""
        return self._sill == NIL_SILL and not self.model.nugget

    @cached_property
    def terms(self) -> tuple[tuple[Component, Array], ...]:
        """Each covariance component, with the matrix that turns a step into its r."""
        frame = self.frame
        return tuple(
            (part, part.metric(frame.curved, frame.vertical)) for part in self.model.covariance.components
        )

    def holds_in(self, frame: Frame) -> bool:
        """Whether the model means the same in that frame. On the Earth, north depends on the origin."""
        directed = TREND_DEGREES[str(self.model.trend)] > 0 or any(part.anisotropic for part, _ in self.terms)
        moved = frame.curved and frame.origin != self.frame.origin
        if TREND_DEGREES[str(self.model.trend)] > 0 and self.model.coefficient_priors:
            return False  # the priors are about the observations' centroid
        return frame.curved == self.frame.curved and not (directed and moved)

    @cached_property
    def _sill(self) -> float:
        return sum(part.sill for part, _ in self.terms)

    @property
    def _natural(self) -> bool:
        return self.model.natural_units and bool(self.transform.curvature)

    @property
    def separable(self) -> bool:
        """Whether a site's scale is a plain factor of its covariances."""
        return not self._natural or isinstance(known_level(self.model), float)

    def sample(self, x: Array, y: Array, crs: Any, columns: Columns = None) -> Covariates:
        return {each: each.sample(x, y, crs, self.frame, columns) for each in self.covariates}

    def sites(self, position: Array, covariates: Covariates) -> Sites:
        """NaN marks the sites where a covariate is missing or impossible."""
        model, shape = self.model, position.shape[1:]
        given = known_level(model)
        level = np.broadcast_to(covariates[given] if isinstance(given, Covariate) else given or 0.0, shape)
        scale = (
            None if model.sd is None else np.where(covariates[model.sd] >= 0, covariates[model.sd], np.nan)
        )
        if given is not None:
            level = self.transform.forward(level)
            if not self.separable:
                scale = np.reciprocal(self._natural_slope(level))
            if model.mean is not None:
                level = self.transform.centre(
                    self.transform.shifted(level), self.variance(scale) + model.nugget
                )
        columns = [*self.polynomial(position), *(covariates[each] for each in model.drift)]
        for effect, _ in self.effect_columns:
            columns += [np.broadcast_to(each, shape) for each in effect.columns(covariates[effect.source])]
        return Sites(position, level, np.stack(columns) if columns else np.empty((0, *shape)), scale)

    def observed_sites(self, observations: Observations) -> Sites:
        x, y, crs = observations.x, observations.y, observations.crs
        covariates = self.sample(x, y, crs, observations.columns)
        sites = self.sites(self.frame.position(x, y, observations.z, crs), covariates)
        if not sites.complete.all():
            gaps = [source for source, values in covariates.items() if np.isnan(values).any()]
            names = first_few(source.name for source in gaps or covariates)
            problem = "has no value" if gaps else "is zero or negative"
            assumed = max((source.caveat for source in gaps), default="")
            typed = all(isinstance(source, Column) for source in gaps or covariates)
            remedy = "Mend those cells" if typed else "Check its CRS, fill it there"
            raise GeokrigError(
                f"{names} {problem} at {counted(int((~sites.complete).sum()), 'observation')} (rows "
                f"{first_few(observations.rows[~sites.complete])}). {remedy}, or remove those rows.{assumed}"
            )
        sloping = TREND_DEGREES[str(self.model.trend)] > 0 and self.coefficient_prior.flat[:3].all()
        if sloping and len(sites) > 2:
            widths = np.linalg.svd(
                sites.trend[1:3] - sites.trend[1:3].mean(axis=1)[:, None], compute_uv=False
            )
            if widths[1] < _THINNEST * widths[0]:
                raise collinear(len(sites), self.flat_terms)
        return sites

    def polynomial(self, position: Array) -> list[Array]:
        degree = TREND_DEGREES[str(self.model.trend)]
        columns = [np.ones(position.shape[1:])] if degree >= 0 else []
        if degree > 0:
            chosen = [0, 1, -1] if self.frame.vertical else [0, 1]
            axes = [(position[axis] - self.centre[axis]) / self.spread[axis] for axis in chosen]
            columns += axes
            if degree > 1:
                columns += [first * second for first, second in combinations_with_replacement(axes, 2)]
        return columns

    def _natural_slope(self, level: Array) -> Array | float:
        """The transform's slope at the mean, from the known mean or median on the transformed scale."""
        mean = self.transform.shifted(level)
        if self.model.mean is None:
            mean = self.transform.mean_of_median(mean, self._sill, self.model.nugget)
        return self.transform.slope(mean)

    def at_distances(
        self, distances: Sequence[Array], scales: Array | None = None, out: Array | None = None
    ) -> Array:
        """The covariance, given r for each component and the product of the two sites' scales.

        `out` may be the first component's r.
        """
        total = np.multiply(self.terms[0][0].sill, self.terms[0][0].correlation(distances[0]), out=out)
        for (part, _), r in zip(self.terms[1:], distances[1:], strict=True):
            total = np.add(total, part.sill * part.correlation(r), out=out)
        if scales is not None:
            total = np.multiply(total, scales, out=out)
        if not self._natural:
            return total
        level = known_level(self.model)
        if isinstance(level, float):
            total = total / self._natural_slope(self.transform.forward(level)) ** 2
        return np.positive(self.transform.inverse_kernel(total), out=out)

    def at_positions(
        self, first: Array, second: Array, scales: Array | None = None, precision: type = np.float64
    ) -> Array:
        """The covariance between positions whose trailing shapes broadcast together.

        For single `precision`, measure them from a place among them.
        """
        distances = [
            distance(
                stretch(metric, first).astype(precision, copy=False),
                stretch(metric, second).astype(precision, copy=False),
            )
            for _, metric in self.terms
        ]
        return self.at_distances(distances, scales).astype(precision, copy=False)

    def paired(self, first: Sites, second: Sites, precision: type = np.float64) -> Array:
        """The covariance, without the nugget, between sites whose shapes broadcast together."""
        scales = None if first.scale is None or second.scale is None else first.scale * second.scale
        return self.at_positions(first.position, second.position, scales, precision)

    def covariance(self, first: Sites, second: Sites) -> Array:
        """The matrix of covariances, without the nugget, between two lists of sites."""
        matrix = np.empty((len(first), len(second)))
        step = max(1, 40_000 // max(len(second), 1))  # strips that stay in the processor's cache
        for start in range(0, len(first), step):
            matrix[start : start + step] = self.paired(first[start : start + step, None], second[None, :])
        return matrix

    def among(self, sites: Sites, noise: Array | float, precision: type = np.float64) -> Array:
        """The sites' covariance matrix, with `noise` on its diagonal. Only its upper triangle is whole."""
        count, start = len(sites), 0
        matrix: Array = np.zeros((count, count), precision)
        position = sites.position if precision is np.float64 else sites.position - sites.position[:, :1]
        measures = []
        for _, metric in self.terms:
            places = stretch(metric, position)
            expand = precision is np.float32 and np.abs(places).max(initial=0) < _WIDEST_EXPANDED
            measures.append(distances_between(places, places, precision, np.float64 if expand else None))
        while start < count:
            rows = slice(start, start + max(1, min(64, 40_000 // (count - start))))
            distances = [measure(rows, slice(start, None)) for measure in measures]
            scales = None if sites.scale is None else sites.scale[rows, None] * sites.scale[start:]
            self.at_distances(distances, scales, out=matrix[rows, start:])
            start = rows.stop
        matrix.flat[:: count + 1] += noise
        return matrix

    def variance(self, scale: Array | None) -> Array:
        """The variance without the nugget: a scalar where there is no scale."""
        return self.at_distances([np.zeros(())] * len(self.terms), None if scale is None else scale**2)

    def stretched(self, position: Array) -> Array:
        """Positions in which nearness means correlation."""
        return position if self._nearness is None else stretch(self._nearness, position)

    @cached_property
    def _nearness(self) -> Array | None:
        metric = max(self.terms, key=lambda term: (term[1].any(), term[0].sill))[1]
        return metric if metric.any() else None

    def error_variances(self, observations: Observations) -> Array:
        own = np.zeros(len(observations)) if observations.error_sd is None else observations.error_sd**2
        return own + self.model.error_sd**2


def values_at(source: Covariate, observations: Observations) -> Array:
    x, y, crs = observations.x, observations.y, observations.crs
    return source.sample(x, y, crs, frame_of(observations), observations.columns)


def seen_by(effect: Effect, observations: Observations) -> Effect:
    """A class that is first met in later observations gets a coefficient of its own."""
    if not effect.width:
        return effect
    return effect.seen_at(values_at(effect.source, observations), effect.source.labels(observations.columns))
