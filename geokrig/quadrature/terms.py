"""What each covariate adds to the trend. Unlike its own values, these can be averaged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..kriging.system import System
from ..model.covariates import Covariate
from ..model.model import known_level
from ..model.process import Covariates, Process, Sites
from ..numerics.nodes import squares
from .chart import Chart


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays of terms have a row for the known offset, then one for each column that is no polynomial's.

    `columns` are the attributes of listed polygons, by block.
    """

    system: System
    chart: Chart
    columns: Mapping[str, Array] | None = None

    @property
    def process(self) -> Process:
        return self.system.process

    @cached_property
    def _first(self) -> int:
        return self.process.polynomial_terms

    @cached_property
    def coefficients(self) -> Array:
        return np.append(1.0, self.system.trend.coefficients[self._first :])

    @cached_property
    def doubts(self) -> Array:
        """Times the terms, this gives the error that their coefficients may cause, in independent parts."""
        return np.pad(self.system.trend.basis[:, self._first :], ((0, 0), (1, 0)))

    @cached_property
    def typical(self) -> Array:
        """Terms about which sums keep their digits."""
        return self.at(self.system.data.sites).mean(axis=1)

    @property
    def unit(self) -> float:
        return self.process.transform.unit(self.system.sill)

    @property
    def scaled(self) -> bool:
        return self.system.data.sites.scale is not None

    @cached_property
    def smooth(self) -> tuple[Covariate, ...]:
        return tuple(each for each in self.process.covariates if each.smooth)

    def at(self, sites: Sites) -> Array:
        return np.concatenate([sites.offset[None], sites.trend[self._first :]])

    def sample(self, source: Covariate, places: Array, block: Array | None = None) -> Array:
        x, y = self.chart.flat.world(places[:2])
        columns = None if self.columns is None else {name: each[block] for name, each in self.columns.items()}
        return source.sample(x, y, self.chart.crs, self.process.frame, columns)

    def unplaced(self, covariates: Covariates, shape: tuple[int, ...]) -> Sites:
        """Sites whose polynomial is that of the observations' centre. Other covariates count as 1."""
        centre = self.process.centre.reshape(-1, *[1] * len(shape))
        values = {each: np.broadcast_to(covariates.get(each, 1.0), shape) for each in self.process.covariates}
        return self.process.sites(np.broadcast_to(centre, (len(centre), *shape)), values)

    def of(self, source: Covariate, values: Array) -> dict[int, Array]:
        """The rows that one source sets."""
        model, rows = self.process.model, {}
        if source == known_level(model):
            rows[0] = self.unplaced({source: values}, values.shape).offset
        rows |= {row: values for row, each in enumerate(model.drift, 1) if each == source}
        for effect, columns in self.process.effect_columns:
            if effect.source == source:
                rows |= dict(enumerate(effect.columns(values), columns.start - self._first + 1))
        return rows

    def sway(self, source: Covariate, values: Array) -> Array:
        """A source's part in the trend, with each coefficient a standard error farther from zero."""
        errors = np.linalg.norm(self.doubts, axis=0)
        slopes = self.coefficients + np.copysign(errors, self.coefficients)
        rows = self.of(source, values).items()
        return sum((slopes[row] * (each - self.typical[row]) for row, each in rows), np.zeros(values.shape))

    def sites(self, position: Array, terms: Array, scale: Array | None = None) -> Sites:
        terms = np.broadcast_to(terms, (len(terms), *position.shape[1:]))
        columns = [*self.process.polynomial(position), *terms[1:]]
        scale = None if scale is None else np.broadcast_to(scale, position.shape[1:])
        return Sites(position, terms[0], np.stack(columns) if columns else terms[1:], scale)

    def scatter(self, terms: Array, rows: list[int] | slice = slice(None)) -> Array:
        """The squared doubt of these rows: from the coefficients that have no prior, and from all."""
        flat, found = self.process.flat_terms, np.empty((2, terms[0].size), terms.dtype)
        listed = terms.reshape(len(terms), -1)
        for total, doubts in zip(found, np.split(self.doubts[:, rows], [flat]), strict=True):
            total[:] = squares(doubts[doubts.any(axis=1)].astype(terms.dtype) @ listed) if doubts.any() else 0
        found[1] += found[0]
        return found.reshape(2, *terms.shape[1:])
