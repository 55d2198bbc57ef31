"""Weighted sums of covariances at the centres of a window's cells."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..arrays import Array
from ..kriging.farfield import Expansion
from ..model.process import Sites
from ..numerics.chebyshev import Basis
from ..quadrature.chart import Chart
from .windows import Window

_WORK_WORTH_SPLITTING = 200_000  # covariances; by judgement, about what narrowing two halves costs


def kernel_sums(expansion: Expansion, chart: Chart, window: Window) -> Array:
    """(rows, *shape) of the expansion's `linear` rows, over the window and one cell beyond on every side."""
    axes = [np.arange(part.start - 1, part.stop + 1) + 0.5 for part in window[::-1]]
    return _sums(expansion, chart, axes)


def _sums(expansion: Expansion, chart: Chart, axes: list[Array]) -> Array:
    locate = partial(chart.position, expansion.system.process.frame)
    shape = [len(axis) for axis in axes[::-1]]
    local = expansion.narrowed(locate, *np.transpose([axis[[0, -1]] for axis in axes]))
    if len(local.near) * np.prod(shape) > _WORK_WORTH_SPLITTING and max(shape) > 8:
        longest = int(np.argmax(shape[::-1]))
        halves = ([*axes[:longest], half, *axes[longest + 1 :]] for half in np.array_split(axes[longest], 2))
        return np.concatenate([_sums(local, chart, half) for half in halves], axis=-1 - longest)

    def polynomials(basis: Basis, coefficients: Array) -> Array:
        return basis.on_lattice(coefficients, [axis[None] for axis in axes]).reshape(-1, *shape)

    if local.basis is not None and not len(local.near):
        return polynomials(local.basis, local.linear)
    position = locate(np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1]).reshape(len(axes), -1))
    return local.krige(Sites.bare(position), polynomials).reshape(-1, *shape)
