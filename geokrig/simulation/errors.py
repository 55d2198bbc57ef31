"""Drawing the errors of simple kriging at a target's nodes. The trend's uncertainty is added apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..engine.solver import Patch
from ..kriging.system import System
from ..numerics.lapack import lower_solve
from .components import with_sills
from .conditioning import Conditioning
from .error_covariance import error_covariance
from .prior import CirculantSampler, plan_prior
from .roots import NEGLIGIBLE, lower_root
from .sequential import SequentialPath

EXACT_NODES = 4096  # by judgement: their covariance takes 134 MB, and its factoring grows as the cube
_ROUND_OFF = 1e-13  # of the prior variance: some 500 times the precision of a double


def plan_errors(conditioning: Conditioning) -> Exact | Residual:
    process, layout, sites = conditioning.process, conditioning.layout, conditioning.sites
    if len(layout) <= EXACT_NODES:
        nodes, between = np.arange(len(layout)), error_covariance(conditioning)
        covariance = np.vstack([between(strip, nodes) for strip in np.split(nodes, nodes[512::512])])
        prior = np.max(process.variance(sites.scale)) + process.model.nugget
        factor, added = lower_root(covariance, prior, _ROUND_OFF)
        if added <= NEGLIGIBLE:  # else it is not positive definite, which the other methods can mend
            return Exact(factor)
    priors, dampings = {}, conditioning.neighbours.damping
    for damping in np.unique(dampings).tolist():  # components that are damped alike are drawn together
        alike = with_sills(process, dampings == damping)
        priors[damping] = plan_prior(alike, layout, sites, conditioning.solver.data)
    return Residual(conditioning, priors)


@dataclass(frozen=True, eq=False)
class Exact:
    """Each node in turn from its distribution given the data and the nodes before: chol(P) ε."""

    factor: Array
    method = "the exact sequential method"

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
    priors: dict[float, CirculantSampler | SequentialPath]  # by damping

    @property
    def method(self) -> str:
        return " and ".join(dict.fromkeys(prior.method for prior in self.priors.values()))

    def draw(self, randoms: Sequence[Generator], rows: int) -> Array:
        conditioning, layout = self.conditioning, self.conditioning.layout
        process, data = conditioning.process, conditioning.solver.data
        nugget, scale = process.model.nugget, conditioning.sites.scale
        observed, errors = np.zeros((rows, len(data))), cast(Array, None)
        for damping, prior in self.priors.items():
            errors = prior.add(randoms, damping, errors, observed)
        if process.separable and scale is not None and data.sites.scale is not None:
            errors *= scale
            observed *= data.sites.scale
        point, observation = conditioning.shared
        spare = np.zeros_like(observed)
        for row, random in enumerate(randoms):
            micro, measurement, spare[row] = random.standard_normal((3, len(data)))
            observed[row] += np.sqrt(nugget) * micro + np.sqrt(data.noise - nugget) * measurement
            if layout.points and nugget:
                own = random.standard_normal(len(layout), np.float32)[conditioning.labels]
                own[point] = micro[observation]
                errors[row] += np.float32(np.sqrt(nugget)) * own

        whiten = conditioning.solver.whitener(observed.T)

        def weights(patch: Patch, system: System) -> Array:
            white = whiten(patch, system)
            if system.jitter:
                extra = np.zeros_like(white)
                extra[: len(patch.observations)] = spare.T[patch.observations]
                white += np.sqrt(system.jitter) * lower_solve(system.factor, extra)
            return -lower_solve(system.factor, white, transposed=True).T

        conditioning.add_kriged(errors, weights)
        return errors
