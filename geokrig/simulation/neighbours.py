"""The correlation between neighbouring blocks, which nodes that lie too far apart understate.

On a grid it is mended. Some variance is taken from the nodes, and given back as noise from cell to cell whose
covariance at every lag is what the nodes then lack.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # its fft loads when first used, which a worker is spared

from ..arrays import Array
from ..engine.solver import Solver
from ..messages import warn
from ..model.process import Process
from ..quadrature.cusp import parallelogram_mean
from .circulant import Torus, lattice_covariance, lattice_range
from .components import dampings, resolved_shares, with_sills
from .discretisation import Discretisation

TOLERANCE = 0.02  # in a correlation: two standard errors of one found from 10,000 realizations
# Observations reshape the correlation of cells under half a length, so noise that ignores them helps less.
# Both figures are by judgement.
_SMALL, _TOLERANCE_IF_SMALL = 0.5, 0.05
_RESOLVED = 0.995  # of `resolved_shares`, above which correlations were within 0.01
_LAGS_AT_MOST = 2_000_000  # by judgement: 16 MB an array, against a coarser sum over the lags
_RANKS = (0.5, 0.05, 0.999)  # in size, or for cells in order: the typical block, and the extremes

_Average = Callable[[float], Array]
"""From a factor on the covariance to its average between two blocks, at each lag."""


@dataclass(frozen=True, eq=False)
class SupportCorrection:
    """`damping` is each component's factor at the nodes. `error` is the most that is left in a correlation.

    `noise` has a variance of 1 in each cell. A typical cell's nodes overstate its variance by the share
    `excess`, and hand the share `given` of the rest to the noise.
    """

    damping: Array
    error: float = 0.0
    noise: Torus | None = None
    excess: float = 1.0
    given: float = 0.0

    @classmethod
    def of(cls, process: Process, layout: Discretisation, observed: int = 0) -> SupportCorrection:
        """`observed` is the number of observations among a grid's cells. It bears on `error` alone."""
        if layout.points:
            return cls(np.ones(len(process.terms)))
        damping = dampings(process, layout)
        lags = [_Lags.of(process, layout, damping, rank) for rank in _RANKS]
        errors = [0.0 if each is None else each.error(layout.shape.clip(max=3) - 1) for each in lags]
        if layout.divisions is None:
            return cls(damping, max(errors))
        typical = lags[0]
        if typical is None or errors[0] <= typical.tolerance:
            over = [e for each, e in zip(lags, errors, strict=True) if each and e > each.tolerance]
            return cls(damping, max(over, default=0.0))
        error, noise, matched, given = typical.mended(layout.shape)
        # One noise cannot suit cells of several shapes.
        unlike = float(np.ptp([each.correlations() for each in lags if each], axis=0).max())
        if given * unlike > max(errors):
            return cls(damping, max(errors))
        # It is held back among observations: half the error stayed where each had two square lengths.
        crowding = observed / (len(layout.tile) * typical.lengths.prod() / 2 + observed)
        error = max(error, given * unlike, errors[0] * crowding)
        if typical.short.all():
            return cls(damping, error, noise, max(1 - matched, 1e-3), given)
        return cls(np.where(typical.short, np.sqrt(matched * (1 - given)), 1) * damping, error, noise)


def warn_of_correlations(solver: Solver, layout: Discretisation, adjoining_mended: bool = False) -> None:
    process, tile, error = solver.process, layout.tile, 0.0
    if layout.tangled:
        warn(
            "The polygons overlap in too many ways to be cut into parts, and are large beside the length. "
            "Two that overlap can correlate far too little: 0.4 where 1 is right, at a side of 100 lengths. "
            "Take fewer at a time."
        )
    if layout.points or len(tile) == 1:
        return
    if layout.divisions is not None:
        places = tile.chart.places(process.frame, solver.data.coordinates, tile.low.mean(axis=1)).T
        inside = ((places >= tile.low.min(axis=1)) & (places <= tile.high.max(axis=1))).all(axis=1)
        error = SupportCorrection.of(process, layout, inside.sum()).error
    else:
        from .overlay import adjoining

        found = SupportCorrection.of(process, layout)
        if found.error > TOLERANCE / 2 and not adjoining_mended and adjoining(layout.polygons).size:
            error = found.error
        for rank in _RANKS:
            if lags := _Lags.of(process, layout, found.damping, rank, every=True):
                error = max(error, lags.error(np.full(2, 2), nearest=2))
    # A polygon that is made of parts lacks their covariance on all four sides.
    if error > (TOLERANCE if layout.targets is None else TOLERANCE / 2):
        warn(
            "The blocks are too large beside the length for the nodes that so many can have. The "
            f"correlation of neighbours is off by up to about {error:.2f}, and the variance of a sum of many "
            f"by about {min(4 * error, 0.9):.0%}. Take fewer blocks at a time, or smaller ones."
        )


@dataclass(frozen=True, eq=False)
class _Lags:
    """A lattice of like blocks, before any observation, under the `short` components alone."""

    short: Array
    true: Process
    damped: Process
    sides: Array
    divisions: Array
    scales: Array | None

    @classmethod
    def of(
        cls, process: Process, layout: Discretisation, damping: Array, rank: float, every: bool = False
    ) -> _Lags | None:
        """None where the nodes are enough. With `every`, long components count too."""
        sides, divisions = layout.typical_block(process, rank)
        lost = 1 - np.minimum(resolved_shares(process, sides, divisions), damping)
        if lost.max() < 1 - _RESOLVED:
            return None
        short = (lost > lost.max() / 3) | (every or process.model.natural_units)  # which is never damped
        scale = layout.sites_at(process, slice(None, None, len(layout) // 500 + 1)).scale
        scales = None if scale is None or np.isnan(scale).all() else np.nanmedian(scale[None] ** 2, axis=1)
        true, damped = with_sills(process, short), with_sills(process, short * damping**2)
        return cls(short, true, damped, sides, divisions, scales) if true.variance(scales) > 0 else None

    @property
    def lengths(self) -> Array:
        return np.max([np.linalg.norm(metric @ self.sides, axis=0) for _, metric in self.true.terms], axis=0)

    @property
    def tolerance(self) -> float:
        return TOLERANCE if self.lengths.max() > _SMALL else _TOLERANCE_IF_SMALL

    def correlations(self) -> Array:
        true = self._covariances(np.ones_like(self.divisions))[0]
        return true / true.max()

    def error(self, reach: Array, nearest: int = 1) -> float:
        """The largest in a correlation, from `nearest` to `reach` blocks apart."""
        true, at_nodes, matched = self._covariances(reach)
        apart = nearest <= np.abs(np.indices(true.shape).T - reach).max(axis=-1).T
        return float(np.abs(at_nodes(matched) - true)[apart].max(initial=0) / true.max())

    def mended(self, shape: Array) -> tuple[float, Torus, float, float]:
        """The error left, the noise, the factor that matches the nodes' variance, and the share given up."""
        # The lags run past a small grid's end: a covariance that stops short is not positive definite.
        reach = np.minimum(lattice_range(self.true, self.sides, 1e-3) + 1, np.maximum(shape, 32)).astype(int)
        true, at_nodes, matched = self._covariances(reach)
        size = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in np.maximum(shape, reach + 1) + reach)
        where = np.ix_(*(np.arange(-most, most + 1) for most in reach))
        forth, back = self.true.transform.inverse_kernel, self.true.transform.kernel
        trials = []
        for given in np.arange(0.05, 0.7, 0.05).tolist():
            nodes, lacking = forth(at_nodes(matched * (1 - given))), np.zeros(size)
            lacking[where] = forth(true) - nodes
            spectrum = np.maximum(scipy.fft.rfftn(lacking).real, 0)
            noise = scipy.fft.irfftn(spectrum, size)
            error = np.abs(back(nodes + noise[where] * lacking.flat[0] / noise.flat[0]) - true).max()
            trials.append((error / true.max(), given, spectrum / noise.flat[0]))
            trials = [min(trials, key=lambda trial: trial[0])]
            if trials[0][0] < TOLERANCE / 3:
                break
        error, given, spectrum = trials[0]
        return error, Torus.with_spectrum(tuple(shape), size, spectrum, np.float64), matched, given

    def _covariances(self, reach: Array) -> tuple[Array, _Average, float]:
        """At lags from -`reach` to `reach`: the blocks', and the nodes' for any factor on their covariance.

        Also the factor that gives the nodes the blocks' variance.
        """
        from scipy.optimize import brentq

        fine = np.clip(16 * self.lengths, 4, 1000)
        fine *= min(1, (_LAGS_AT_MOST / (fine * 2 * (reach + 1)).prod()) ** (1 / len(reach)))
        true = self._averager(self.true, reach, np.ceil(fine).astype(int), 0.5)(1.0)
        if (fine < 4 * self.lengths).any():  # too coarse for the cusp at lag 0
            true[tuple(reach)] = parallelogram_mean(self.true, self.sides[:, :, None], self.scales)[0]
        own, wanted = self._averager(self.damped, 0 * reach, self.divisions, 0), true[tuple(reach)]
        matched = brentq(lambda factor: own(factor).item() - wanted, 0, 1) if own(1) > wanted else 1.0
        return true, self._averager(self.damped, reach, self.divisions, 0), matched

    def _averager(self, process: Process, reach: Array, steps: Array, start: float) -> _Average:
        """Places in two blocks lie a lag apart that has a triangular distribution along each side."""
        spans = zip(steps * (reach + 1), steps, strict=True)
        offsets = np.ix_(*((np.arange(-most, most) + start) / count for most, count in spans))
        covariance = lattice_covariance(process, self.sides, offsets, self.scales)

        def average(factor: float) -> Array:
            kernel = process.transform.kernel(factor * covariance)
            for count in steps:  # each turn sums over the first axis, and puts the blocks' lag last
                runs = kernel.reshape(-1, count, *kernel.shape[1:])
                rising = (np.arange(count) + start) / count
                both = np.tensordot(rising, runs[:-1], (0, 1)) + np.tensordot(1 - rising, runs[1:], (0, 1))
                kernel = np.moveaxis(both / count, 0, -1)
            return kernel

        return average
