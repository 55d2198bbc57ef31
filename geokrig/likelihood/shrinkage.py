"""How far to shrink each effect: the prior variance under which the observations are likeliest.

For one coefficient that lies z standard errors from nothing, this keeps 1 - 1/z² of it, and none under 1.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model.effects import Effect
from ..model.process import Process
from ..numerics.newton import maximise
from .sample import Sample

# An effect's variance over the values' own. The least is nothing in effect; the most is by judgement, and
# lets two covariates cancel in part.
_LEAST, _FIRST, _MOST = 1e-9, 0.1, 10.0
_TOLERANCE = 1e-10  # in log-likelihood: under that of any search which this is a step of
_IDLE = 0.01  # degrees of freedom, under which an effect is shrunk to nothing


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log-likelihood is pull·b - bᵀ precision b / 2, in the coefficients b that have priors.

    `volume` takes the place of `precision` in the determinant. They differ where flat terms are maximised
    over, as in ML, and not integrated.
    """

    pull: Array
    precision: Array
    volume: Array

    @classmethod
    def of(cls, white: Array, flat: int, restricted: bool) -> Evidence:
        """`white` has whitened columns: the flat terms, the others, and the values."""
        others = white[:, flat:]
        left = others
        if others.shape[1] > 1:
            basis = np.linalg.qr(white[:, :flat])[0]
            left = others - basis @ (basis.T @ others)
        gram = left[:, :-1].T @ left
        return cls(
            gram[:, -1], gram[:, :-1], gram[:, :-1] if restricted else others[:, :-1].T @ others[:, :-1]
        )

    def likeliest(
        self, process: Process, sample: Sample, without: Collection[Effect] = ()
    ) -> tuple[Array, float]:
        """The priors' standard deviations, and the log-likelihood that the effects then gain."""
        fitted = [(effect, columns) for effect, columns in process.effect_columns if effect.fitted]
        if not fitted:
            return process.coefficient_prior.sds, 0.0
        stated, members = process.coefficient_prior.sds**2, []
        for effect, columns in fitted:
            own = among_shrunk(process, columns)
            size = 1.0 if effect.scale == "classes" else sample.sites.trend[columns].var() or 1.0
            stated[own] = 0 if effect in without else (sample.variance or 1.0) / size
            members += [np.isin(np.arange(len(stated)), np.r_[own])] * (effect not in without)
        return self._climbed(stated, np.reshape(members, (-1, len(stated))).astype(float))

    def _climbed(self, stated: Array, members: Array) -> tuple[Array, float]:
        """Each row of `members` marks coefficients whose `stated` variances share one free factor."""

        def sds(logs: Array) -> Array:
            return np.sqrt(stated * np.exp(logs @ members))

        def objective(logs: Array) -> tuple[float, Array, Array]:
            sd, unit = sds(logs), np.eye(len(stated))
            pull, volume = sd * self.pull, sd * self.volume * sd[:, None]
            scaled = np.linalg.solve(unit + sd * self.precision * sd[:, None], pull)
            learnt = np.linalg.solve(unit + volume, volume)
            value = (pull @ scaled - np.linalg.slogdet(unit + volume)[1]) / 2
            return value, members @ (scaled**2 - learnt.diagonal()) / 2, members @ learnt**2 @ members.T / 2

        start, *bounds = np.log([[_FIRST], [_LEAST], [_MOST]]) + np.zeros(len(members))
        peak = maximise(objective, start, np.array(bounds), np.ones(len(members), bool), _TOLERANCE)
        return sds(peak.vector), peak.value

    def shrunk(self, process: Process, sds: Array, idling: bool = False) -> Process:
        """The process with these priors. When `idling`, an effect that has shrunk away loses its columns."""
        freedom, variances = sds**2 * self.precision.diagonal(), {}
        for effect, columns in process.effect_columns:
            own = among_shrunk(process, columns)
            if effect.fitted:
                variances[effect] = 0.0 if idling and freedom[own].sum() < _IDLE else float(sds[own][0] ** 2)
        effects = [
            replace(each, variance=variances.get(each, each.variance)) for each in process.model.effects
        ]
        return process.with_effects(effects)


def among_shrunk(process: Process, columns: slice) -> slice:
    """An effect's place among the columns that have priors."""
    return slice(columns.start - process.flat_terms, columns.stop - process.flat_terms)
