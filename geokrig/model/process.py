"""A model placed in a frame: its mean and covariance at any site, before any conditioning."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, counted, first_few
from .anisotropy import warn_of_departure
from .covariance import Component
from .frame import Frame
from .model import TREND_DEGREES, Model, known_level, rasters_of
from .observations import Observations, frame_of
from .raster import Raster

Covariates = Mapping[Raster | str, Array]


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
    """`centre` and `spread` standardise the polynomial trend's axes, so that it keeps full accuracy."""

    model: Model
    frame: Frame
    centre: Array
    spread: Array

    @classmethod
    def around(cls, model: Model, observations: Observations) -> Process:
        frame = frame_of(observations)
        position = frame.position(observations.x, observations.y, observations.z)
        for index, part in enumerate(model.covariance.components):
            if frame.curved and part.anisotropic and frame.first_check(f"anisotropy {index}"):
                warn_of_departure(part, frame, observations.x, observations.y)
        spread = position.std(axis=1)
        spread[:2] = np.hypot(*spread[:2]) / np.sqrt(2)
        return cls(model, frame, position.mean(axis=1), np.where(spread > 0, spread, 1.0))

    @property
    def lognormal(self) -> bool:
        return self.model.transform == "log"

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
        return self.model.natural_units and self.lognormal

    @property
    def separable(self) -> bool:
        """Whether a site's scale is a plain factor of its covariances."""
        return not self._natural or isinstance(known_level(self.model), float)

    def covariates(
        self, x: Array, y: Array, crs: Any, columns: Mapping[str, Array] | None = None
    ) -> Covariates:
        """The values of the model's rasters and column at these places."""
        found: dict[Raster | str, Array] = {}
        for raster in rasters_of(self.model):
            self.frame.meet(raster.crs)
            found[raster] = raster.sample(x, y, crs, self.frame.crs)
        level = known_level(self.model)
        if isinstance(level, str):
            if columns is None:
                raise GeokrigError(
                    f"The known mean or median is the column {level!r}, so it is known at points only. "
                    "Use --at with a file that has this column, or give a raster."
                )
            names = [level] if level in columns else [n for n in columns if n.casefold() == level.casefold()]
            if not names:
                raise GeokrigError(
                    f"The known mean or median {level!r} is neither a number, a raster file nor a numeric "
                    "column of the points. Check the name; --at targets need the column too."
                )
            found[level] = np.asarray(columns[names[0]], dtype=float)
        return found

    def sites(self, position: Array, covariates: Covariates) -> Sites:
        """NaN marks the sites where a covariate is missing or impossible."""
        model, shape = self.model, position.shape[1:]
        given = known_level(model)
        level = np.broadcast_to(covariates[given] if isinstance(given, Raster | str) else given or 0.0, shape)
        scale = (
            None if model.sd is None else np.where(covariates[model.sd] >= 0, covariates[model.sd], np.nan)
        )
        if self.lognormal and given is not None:
            level = np.where(level + model.shift > 0, level + model.shift, np.nan)
            if not self.separable:
                scale = 1 / self._natural_mean(level)
            level = np.log(level)
            if model.mean is not None:
                level = level - (self.variance(scale) + model.nugget) / 2
        columns = [*self._polynomial(position), *(covariates[raster] for raster in model.drift)]
        return Sites(position, level, np.stack(columns) if columns else np.empty((0, *shape)), scale)

    def observed_sites(self, observations: Observations) -> Sites:
        x, y, crs = observations.x, observations.y, observations.crs
        covariates = self.covariates(x, y, crs, observations.columns)
        sites = self.sites(self.frame.position(x, y, observations.z, crs), covariates)
        if not sites.complete.all():
            gaps = [source for source, values in covariates.items() if np.isnan(values).any()]
            names = first_few(getattr(source, "name", source) for source in gaps or covariates)
            problem = "has no value" if gaps else "is zero or negative"
            unplaced = any(isinstance(source, Raster) and source.crs is None for source in gaps)
            assumed = " A raster with no CRS is taken to be in the points'." if unplaced else ""
            raise GeokrigError(
                f"{names} {problem} at {counted(int((~sites.complete).sum()), 'observation')} (rows "
                f"{first_few(observations.rows[~sites.complete])}). Check its CRS, fill it there, or remove "
                f"those rows.{assumed}"
            )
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

    def _natural_mean(self, level: Any) -> Any:
        """The mean of W + shift, from its known mean or median."""
        if self.model.mean is not None:
            return level
        square = level**2 * np.exp(self.model.nugget)
        return np.sqrt((square + np.sqrt(square**2 + 4 * square * self._sill)) / 2)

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
            total = total / self._natural_mean(level + self.model.shift) ** 2
        return np.log1p(total)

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

    def error_variances(self, observations: Observations) -> Array:
        own = np.zeros(len(observations)) if observations.error_sd is None else observations.error_sd**2
        return own + self.model.error_sd**2


def stretch(metric: Array, position: Array) -> Array:
    if position.ndim > 2 and not position.flags.c_contiguous:
        return np.einsum("ij,j...->i...", metric, position)  # keeps the order in memory
    return (metric @ position.reshape(len(position), -1)).reshape(len(metric), *position.shape[1:])


def distance(first: Array, second: Array) -> Array:
    """Euclidean distance along the first axis. Differences come first, so near points lose no digits."""
    total = np.square(first[0] - second[0])
    for one, other in zip(first[1:], second[1:], strict=True):
        step = one - other
        step *= step
        total += step
    return np.sqrt(total)
