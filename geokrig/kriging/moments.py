"""Arrays of moments, with the rows of `Row` and a column for each block."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError
from ..model.covariance import is_analytic
from ..model.process import Process
from ..numerics.nodes import Nodes
from ..transforms.base import Row
from .system import Data, System

_ROUND_OFF = 1e-4  # of a point's prior variance; the far field's own error is inside this
_DETAIL_LEFT = 100  # times the share of the variance that is left; by judgement, as detail is explained last


def moment_rows(process: Process, data: Data) -> int:
    return Row.TERMS + len(data.sites.trend) + process.transform.extra_rows


def blank_moments(system: System, count: int) -> Array:
    return np.full((moment_rows(system.process, system.data), count), np.nan)


def block_moments(system: System, nodes: Nodes, estimator: str) -> Array:
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        if len(nodes.residual) > 1 and is_analytic(system.process.model.covariance):
            nodes = _without_explained_detail(nodes)
        return system.process.transform.block_moments(nodes, estimator)


def _without_explained_detail(nodes: Nodes) -> Nodes:
    """With no cusp, what nodes miss of the prior is smooth, and observations explain that with the rest."""
    left = nodes.unexplained / (nodes.prior_variance + 1e-300)
    share = np.clip(_DETAIL_LEFT * left, 0, 1)

    def lessened(unresolved: Array) -> Array:
        return np.minimum(unresolved, share * unresolved.clip(0))

    return replace(nodes, unresolved=lessened(nodes.unresolved), cusp=lambda n: lessened(nodes.cusp(n)))


def clip_round_off(moments: Array, system: System) -> Array:
    """Raise to zero the variances that round-off took below it. Anything more is a fault."""
    transform = system.process.transform
    for row, mean in ((Row.ERROR_VARIANCE, Row.PRIOR_MEAN), (Row.CONDITIONAL_VARIANCE, Row.CONDITIONAL_MEAN)):
        if system.process.constant:
            moments[row] *= 0
        negative = np.flatnonzero(moments[row] < 0)
        typical = transform.kernel(np.array(system.sill)) * transform.slope(moments[mean, negative]) ** 2
        if (moments[row, negative] < -_ROUND_OFF * typical).any():
            raise GeokrigError(
                "A variance came out negative, so the covariance is not positive definite over the "
                "targets. If it is given by `natural_variance`, give `sill` on the log scale; otherwise "
                "add a `nugget`."
            )
        moments[row, negative] = 0
    return moments
