"""The Gaussian log-likelihood, with its gradient and information, as a sum over blocks of observations.

Each block is conditioned on some earlier observations. One block of everything is the exact likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..model.process import Process, Sites
from ..numerics.cholesky import cholesky, is_sound, jittered
from ..numerics.lapack import lower_solve
from ..numerics.least_squares import least_squares
from ..numerics.spatial import distance, stretch
from .sample import Sample
from .shrinkage import Evidence

STEP = 1e-6
"""How far a parameter is nudged to learn what it does to the sills, metrics, noise and known mean."""
_ENTRIES_AT_ONCE = 50_000  # matrices that stay in the processor's cache


@dataclass(frozen=True)
class Blocks:
    """Rows of `index` list observations: `known` earlier ones, then those whose density is wanted."""

    index: Array
    known: int = 0

    def pieces(self) -> Iterator[Blocks]:
        step = max(1, _ENTRIES_AT_ONCE // self.index.shape[1] ** 2)
        return (Blocks(self.index[at : at + step], self.known) for at in range(0, len(self.index), step))


Plan = Sequence[Blocks]


def exact_plan(count: int) -> Plan:
    return [Blocks(np.arange(count)[None])]


@dataclass(frozen=True)
class Evaluation:
    """The log-likelihood, its gradient and average information, and the trend's estimate.

    `evidence` is what the observations say of the coefficients that have priors, and `sds` are those priors'.
    `misfit` is the whitened residuals' sum of squares.
    """

    value: float
    gradient: Array
    information: Array
    coefficients: Array
    coefficient_covariance: Array
    jitter: float
    evidence: Evidence
    sds: Array
    misfit: float


def evaluate(
    sample: Sample,
    plan: Plan,
    process: Process,
    restricted: bool,
    nudged: Sequence[Process] = (),
    shrinking: bool = False,
    precision: type = np.float64,
) -> Evaluation:
    """`nudged` holds the process with each parameter in turn raised by STEP.

    Flat coefficients are profiled out, and those with priors integrated out. When `shrinking`, the variances
    of fitted effects are profiled out too: the value is stationary in them, so the gradient holds as it is.
    Single `precision`, where it can be used, leaves an error of about 0.001.
    """
    sites = sample.sites_under(process)
    changes = [(other, sample.sites_under(other)) for other in nudged]
    flat, terms = sample.basis.shape[1], len(sites.trend)
    shifts = [(sites.offset - moved.offset) / STEP for _, moved in changes if moved is not sites]
    columns = np.column_stack([sample.basis, sample.shrunk.T, sample.detrended - sites.offset, *shifts])
    noise, extra = sample.errors + noise_of(process), None
    if sample.stand_ins is not None:
        columns[:, terms] += sample.stand_ins.shift
        extra = sample.stand_ins.extra

    whitened, by_known, by_own = [], [], []
    log_determinant, traces, jitter = 0.0, np.zeros(len(nudged)), 0.0
    for blocks in (piece for batch in plan for piece in batch.pieces()):
        if len(blocks.index) == 1 and not (nudged or blocks.known) and extra is None:
            (index,) = blocks.index  # one large block, whose inverse only a gradient needs
            factor, added = cholesky(partial(process.among, sites[index], noise[index]), precision=precision)
            whitened.append(lower_solve(factor.astype(float, copy=False), columns[index]))
            log_determinant += 2 * float(np.log(factor.diagonal(), dtype=float).sum())
            jitter = max(jitter, added)
            continue
        factored = _Factored(process, sites, noise, blocks, extra)
        white = factored.inverse @ columns[blocks.index]
        whitened.append(white[:, blocks.known :].reshape(-1, columns.shape[1]))
        log_determinant += factored.log_determinant
        jitter = max(jitter, factored.jitter)
        if nudged:
            trace, known, own = factored.responses(changes, white[..., : terms + 1])
            traces += trace
            by_known.append(known)
            by_own.append(own)

    white = np.concatenate(whitened)
    trend, evidence = white[:, :terms], Evidence.of(white[:, : terms + 1], flat, restricted)
    sds = evidence.likeliest(process, sample)[0] if shrinking else process.coefficient_prior.sds
    priors = np.eye(terms)[flat:] / sds[:, None]
    rows, values = np.vstack([trend, priors]), np.append(white[:, terms], 0 * sds)
    coefficients, basis, _ = least_squares(rows, values, np.arange(terms) < flat)
    covariance = basis.T @ basis
    mix = np.append(-coefficients, 1.0)
    residual = white[:, : terms + 1] @ mix
    misfit = float(residual @ residual + np.square(priors @ coefficients).sum())
    freedom, integrated = len(white) - flat * restricted, slice(0 if restricted else flat, terms)
    root = basis  # of the covariance of the coefficients that are integrated out, given any others
    if not restricted:
        root = least_squares(rows[:, flat:], values, np.zeros(len(sds), bool)).basis
    log_determinant += 2 * (np.log(sds).sum() - np.log(np.abs(root.diagonal())).sum())
    gradient, information = np.empty(0), np.empty((0, 0))
    if nudged:
        known, own = np.concatenate(by_known, axis=1), np.concatenate(by_own, axis=1)
        fall = 2 * known + own  # what a parameter takes off the whitened columns' sums of squares
        gradient = (fall @ mix @ residual - traces) / 2
        gradient += np.einsum("jnp,np->j", fall[..., integrated], trend[:, integrated] @ root.T @ root) / 2
        working = (known + own / math.sqrt(2)) @ mix
        if shifts:
            gradient -= residual @ white[:, terms + 1 :]
            working = working + white[:, terms + 1 :].T
        absorbed = working @ trend @ covariance
        working = np.hstack([working - absorbed @ trend.T, absorbed @ priors.T])
        information = working @ working.T
    value = sample.log_correction - (misfit + log_determinant + freedom * math.log(2 * math.pi)) / 2
    estimate = sample.trend(coefficients, covariance)
    return Evaluation(float(value), gradient, information, *estimate, jitter, evidence, sds, misfit)


def noise_of(process: Process) -> float:
    return process.model.nugget + process.model.error_sd**2


class _Factored:
    """The inverse Cholesky factors of a stack of blocks."""

    def __init__(
        self, process: Process, sites: Sites, noise: Array, blocks: Blocks, extra: Array | None
    ) -> None:
        from scipy.linalg import lapack

        self.process, self.blocks, self.sites = process, blocks, sites[blocks.index]
        self.diagonal = np.arange(blocks.index.shape[1])
        if sites.scale is None and not process.model.natural_units:
            parts = zip(process.terms, self._correlations, strict=True)
            self.inverse = reduce(np.add, (part.sill * correlation for (part, _), correlation in parts))
        else:
            self.inverse = self._covariance(process, self.sites, self.distances)
        self.inverse[:, self.diagonal, self.diagonal] += noise[blocks.index]
        self.jitter = 0.0
        sizes = self.inverse[:, 0, 0].copy()  # before the stand-ins' variances, which may be vast
        if extra is not None:
            self.inverse[:, self.diagonal, self.diagonal] += extra[blocks.index]
        for matrix, size in zip(self.inverse, sizes, strict=True):
            factor, failed = lapack.dpotrf(matrix.T, lower=True)
            if failed or not is_sound(factor, size):
                factor, jitter = (extra is not None and jittered(matrix.copy, variance=size)) or cholesky(
                    matrix.copy
                )
                self.jitter = max(self.jitter, jitter)
            matrix[:] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        own = self.diagonal[blocks.known :]
        self.log_determinant = -2 * float(np.log(self.inverse[:, own, own]).sum())

    @cached_property
    def distances(self) -> list[Array]:
        return self._distances(self.process)

    @cached_property
    def _correlations(self) -> list[Array]:
        return [part.correlation(r) for (part, _), r in zip(self.process.terms, self.distances, strict=True)]

    def _distances(self, process: Process) -> list[Array]:
        stretched = (stretch(metric, self.sites.position) for _, metric in process.terms)
        return [distance(position[..., None], position[..., None, :]) for position in stretched]

    @staticmethod
    def _covariance(process: Process, sites: Sites, distances: list[Array]) -> Array:
        scales = None if sites.scale is None else sites.scale[..., None] * sites.scale[:, None]
        return process.at_distances(distances, scales)

    @cached_property
    def _signal(self) -> Array:
        return self._covariance(self.process, self.sites, self.distances)

    @cached_property
    def _slopes(self) -> list[Array]:
        """Each component's derivative by r²."""
        slopes = []
        for (part, _), r in zip(self.process.terms, self.distances, strict=True):
            apart = np.maximum(r, 1e-7)
            slopes.append(part.fall(apart) / apart * (-part.sill / 2))
        return slopes

    def _derivative(self, other: Process, moved: Sites) -> Array | None:
        """The change in the covariance without its noise; None where there is none."""
        if self.sites.scale is not None or other.model.natural_units:
            changed = self._covariance(other, moved[self.blocks.index], self._distances(other))
            return (changed - self._signal) / STEP
        total = None
        for at, ((part, metric), (new, new_metric)) in enumerate(
            zip(self.process.terms, other.terms, strict=True)
        ):
            if new.sill != part.sill:
                change = (new.sill - part.sill) / STEP * self._correlations[at]
            elif (new_metric != metric).any():
                change = self._squared_steps((new_metric.T @ new_metric - metric.T @ metric) / STEP)
                change *= self._slopes[at]
            else:
                continue
            total = change if total is None else total + change
        return total

    @cached_property
    def _centred(self) -> Array:
        """About the median, where most positions are small, so that their squares cancel accurately."""
        middle = len(self.diagonal) // 2
        return self.sites.position - np.sort(self.sites.position)[..., middle : middle + 1]

    def _squared_steps(self, form: Array) -> Array:
        """(p - q)ᵀ form (p - q) for every pair of positions, as one product of thin matrices."""
        position = self._centred
        formed = stretch(form, position)
        square = (position * formed).sum(axis=0, keepdims=True)
        left = np.concatenate([square, np.ones_like(square), -2 * formed]).transpose(1, 2, 0)
        steps = left @ np.concatenate([np.ones_like(square), square, position]).transpose(1, 0, 2)
        steps[:, self.diagonal, self.diagonal] = 0.0
        return steps

    def responses(self, changes: Sequence[tuple[Process, Sites]], white: Array) -> tuple[Array, Array, Array]:
        """For each parameter's dK: tr(W dK Wᵀ), W dK Vᵀ V y and W dK Wᵀ W y.

        V and W are the inverse factor's rows for the known and the block's own observations.
        """
        known, width = self.blocks.known, white.shape[-1]
        rows = self.inverse[:, known:]
        precision = rows.mT @ rows if known else _gram(rows[0])[None]
        solved = np.concatenate(
            [self.inverse[:, :known].mT @ white[:, :known], rows.mT @ white[:, known:]], -1
        )
        traces, products = [], []
        for other, moved in changes:
            noise = (noise_of(other) - noise_of(self.process)) / STEP
            trace, product = noise * np.einsum("bii->", precision), noise * solved
            derivative = self._derivative(other, moved)
            if derivative is not None:
                trace, product = trace + np.vdot(precision, derivative), product + derivative @ solved
            traces.append(trace)
            products.append((rows @ product).reshape(-1, 2 * width))
        stacked = np.stack(products)
        return np.array(traces), stacked[..., :width], stacked[..., width:]


def _gram(lower: Array) -> Array:
    """LᵀL, at a third of the cost of a general product."""
    from scipy.linalg import lapack

    half = lapack.dlauum(lower.T, lower=False)[0].T
    whole = half + half.T
    np.fill_diagonal(whole, half.diagonal())
    return whole
