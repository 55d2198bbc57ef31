"""A model placed in a frame: its mean and covariance at any site, before any conditioning."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few
from ..numerics.least_squares import collinear
from ..numerics.spatial import distance, stretch
from ..transforms import Monotone, Transform
from .anisotropy import warn_of_departure
from .covariance import NIL_SILL, Component
from .covariates import Columns, Covariate, Edges
from .frame import Frame
from .model import TREND_DEGREES, ModelSpec, covariates_of, known_level, transform_of
from .observations import Observations, frame_of

Covariates = Mapping[Covariate, Array]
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
    def bare(cls, position: Array) -> Sites:
        """For where only covariances matter."""
        return cls(position, position[0], position[:0])

    def map(self, change: Callable[[Array], Array]) -> Sites:
        """Apply a change of the trailing axes to every array."""
        scale = None if self.scale is None else change(self.scale)
        return Sites(change(self.position), change(self.offset), change(self.trend), scale)

    def __getitem__(self, index: Any) -> Sites:
        trailing = index if isinstance(index, tuple) else (index,)
        return self.map(lambda array: array[(..., *trailing)])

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


@dataclass(frozen=True, eq=False)
class Process:
    """`centre` and `spread` standardise the polynomial trend's axes, so that it keeps full accuracy.

    `order` is that of a `Monotone` transform's kernel.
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
        return cls(model, frame, position.mean(axis=1), np.where(spread > 0, spread, 1.0))

    @cached_property
    def transform(self) -> Transform:
        transform = transform_of(self.model)
        return replace(transform, order=self.order) if isinstance(transform, Monotone) else transform

    def of_order(self, order: int) -> Process:
        return self if order == self.order else replace(self, order=order)

    @cached_property
    def covariates(self) -> tuple[Covariate, ...]:
        return covariates_of(self.model)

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
        columns = [*self._polynomial(position), *(covariates[each] for each in model.drift)]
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
            raise GeokrigError(
                f"{names} {problem} at {counted(int((~sites.complete).sum()), 'observation')} (rows "
                f"{first_few(observations.rows[~sites.complete])}). Check its CRS, fill it there, or remove "
                f"those rows.{assumed}"
            )
        if TREND_DEGREES[str(self.model.trend)] > 0 and len(sites) > 2:
            widths = np.linalg.svd(
                sites.trend[1:3] - sites.trend[1:3].mean(axis=1)[:, None], compute_uv=False
            )
            if widths[1] < _THINNEST * widths[0]:
                raise collinear(len(sites), len(sites.trend))
        return sites

    def _polynomial(self, position: Array) -> list[Array]:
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

    def at_distances(self, distances: Sequence[Array], scales: Array | None = None) -> Array:
        """The covariance, given r for each component and the product of the two sites' scales."""
        total = self.terms[0][0].sill * self.terms[0][0].correlation(distances[0])
        for (part, _), r in zip(self.terms[1:], distances[1:], strict=True):
            total = total + part.sill * part.correlation(r)
        if scales is not None:
            total = total * scales
        if not self._natural:
            return total
        level = known_level(self.model)
        if isinstance(level, float):
            total = total / self._natural_slope(self.transform.forward(level)) ** 2
        return self.transform.inverse_kernel(total)

    def at_positions(self, first: Array, second: Array, scales: Array | None = None) -> Array:
        """The covariance between positions whose trailing shapes broadcast together."""
        distances = [distance(stretch(metric, first), stretch(metric, second)) for _, metric in self.terms]
        return self.at_distances(distances, scales)

    def paired(self, first: Sites, second: Sites) -> Array:
        """The covariance, without the nugget, between sites whose shapes broadcast together."""
        scales = None if first.scale is None or second.scale is None else first.scale * second.scale
        return self.at_positions(first.position, second.position, scales)

    def covariance(self, first: Sites, second: Sites) -> Array:
        """The matrix of covariances, without the nugget, between two lists of sites."""
        matrix = np.empty((len(first), len(second)))
        step = max(1, 40_000 // max(len(second), 1))  # strips that stay in the processor's cache
        for start in range(0, len(first), step):
            matrix[start : start + step] = self.paired(first[start : start + step, None], second[None, :])
        return matrix

    def variance(self, scale: Array | None) -> Array:
        """The variance without the nugget: a scalar where there is no scale."""
        return self.at_distances([np.zeros(())] * len(self.terms), None if scale is None else scale**2)

    def stretched(self, position: Array) -> Array:
        """Positions in which nearness means correlation."""
        metric = max(self.terms, key=lambda term: (term[1].any(), term[0].sill))[1]
        return stretch(metric, position) if metric.any() else position

    def error_variances(self, observations: Observations) -> Array:
        own = np.zeros(len(observations)) if observations.error_sd is None else observations.error_sd**2
        return own + self.model.error_sd**2
