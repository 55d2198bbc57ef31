"""Drawing the errors of simple kriging at a target's nodes. The trend's uncertainty is added apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..engine.solver import Patch
from ..kriging.system import System
from ..numerics.lapack import lower_solve
from .components import with_sills
from .conditioning import Conditioning
from .prior import CirculantSampler, SequentialSampler, plan_prior
from .roots import NEGLIGIBLE, lower_root

EXACT_NODES = 4096
_ROUND_OFF = 1e-13  # of the prior variance


def plan_errors(conditioning: Conditioning) -> Exact | Residual:
    exact = Exact.plan(conditioning) if len(conditioning.layout) <= EXACT_NODES else None
    return exact or Residual.plan(conditioning)


@dataclass(frozen=True, eq=False)
class Exact:
    """Each node in turn from its distribution given the data and the nodes before: chol(P) ε."""

    factor: Array
    method = "the exact sequential method"

    @classmethod
    def plan(cls, conditioning: Conditioning) -> Exact | None:
        """None if the covariance is not positive definite, which the other methods can mend."""
        nodes, process = np.arange(len(conditioning.layout)), conditioning.process
        between = conditioning.error_covariance()
        covariance = np.vstack([between(strip, nodes) for strip in np.split(nodes, nodes[512::512])])
        prior = np.max(process.variance(conditioning.sites.scale)) + process.model.nugget
        factor, added = lower_root(covariance, float(prior), _ROUND_OFF)
        return cls(factor) if added <= NEGLIGIBLE else None

    def draw(self, randoms: Sequence[Generator], rows: int) -> Array:
        """(rows, nodes), of which the first rows are drawn. The shape alone then sets the round-off."""
        normals = np.zeros((rows, len(self.factor)))
        for row, random in zip(normals, randoms, strict=False):
            random.standard_normal(out=row)
        return normals @ self.factor.T


@dataclass(frozen=True, eq=False)
class Residual:
    """An unconditional field, less what kriging makes of it from its own values at the observations."""

    conditioning: Conditioning
    priors: list[tuple[float, CirculantSampler | SequentialSampler]]

    @classmethod
    def plan(cls, view: Conditioning) -> Residual:
        """Components that are damped alike are drawn together."""
        priors = []
        for damping in np.unique(view.neighbours.damping):
            process = with_sills(view.process, view.neighbours.damping == damping)
            priors.append((float(damping), plan_prior(process, view.layout, view.sites, view.solver.data)))
        return cls(view, priors)

    @property
    def method(self) -> str:
        return " and ".join(dict.fromkeys(prior.method for _, prior in self.priors))

    def draw(self, randoms: Sequence[Generator], rows: int) -> Array:
        view = self.conditioning
        data, nugget = view.solver.data, view.process.model.nugget
        errors, observed = np.zeros((rows, len(view.layout)), np.float32), np.zeros((rows, len(data)))
        for damping, prior in self.priors:
            prior.add(randoms, damping, errors, observed)
        if view.process.separable and view.sites.scale is not None and data.sites.scale is not None:
            errors *= view.sites.scale
            observed *= data.sites.scale
        point, observation = view.shared
        spare = np.zeros_like(observed)
        for row, random in enumerate(randoms):
            micro, measurement, spare[row] = random.standard_normal((3, len(data)))
            observed[row] += np.sqrt(nugget) * micro + np.sqrt(data.noise - nugget) * measurement
            if view.layout.points and nugget:
                own = random.standard_normal(len(view.layout), np.float32)[view.labels]
                own[point] = micro[observation]
                errors[row] += np.float32(np.sqrt(nugget)) * own

        def weights(patch: Patch, system: System) -> Array:
            factor, there = system.factor, patch.observations
            values = observed[:, there] + np.sqrt(system.jitter) * spare[:, there]
            return -lower_solve(factor, lower_solve(factor, values.T), transposed=True).T

        view.add_kriged(errors, weights)
        return errors
