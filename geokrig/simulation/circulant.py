"""An unconditional stationary field on a lattice, exactly, by embedding it in a torus."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its fft loads when first used, which a worker is spared

from .. import limits
from ..arrays import Array
from ..model.process import Process
from ..threads import thread_count
from .discretisation import SMALLER_JOB
from .normals import ROUNDING, complex_normals

# Of the variance: what negative eigenvalues may add up to, and what counts as no covariance. It is some 500
# times the precision of a double.
_ROUND_OFF = 1e-13
# By judgement: a smaller step tries more tori, and a larger one overshoots the least that works.
_ENLARGEMENT = 1.3
_STRIP, _LEAST_WIDTH = 100_000, 16  # values that stay in the processor's cache, and that fill a line of it
_MOVED = 1e-5  # standard deviations, by rounding. A seed's worst value then keeps well within its 0.02%


@dataclass(frozen=True, eq=False)
class Torus:
    """The lattice of `shape` is the corner of one of `size`. `amplitude` is on the half spectrum."""

    shape: tuple[int, ...]
    size: tuple[int, ...]
    amplitude: Array

    @classmethod
    def embedding(
        cls, process: Process, steps: Array, shape: Array, most: float, precision: type
    ) -> Torus | None:
        """The first torus of at most `most` nodes that is positive definite, if there is one.

        `steps` is (axes of the frame, axes of the lattice).
        """
        negligible, felt = (lattice_range(process, steps, level) for level in (_ROUND_OFF, 1e-4))
        half = np.minimum(shape, negligible)
        while True:
            size = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in half + np.maximum(shape, half))
            if math.prod(size) > most:
                return None
            needed = (24 + 8 * len(process.terms) + 12 * thread_count()) * math.prod(size)
            limits.require_memory(needed, f"Simulating a lattice of {shape.prod():,} nodes", SMALLER_JOB)
            eigenvalues = _eigenvalues(process, steps, shape, size, negligible)
            if -eigenvalues[eigenvalues < 0].sum() <= _ROUND_OFF * np.abs(eigenvalues).sum():
                return cls.with_spectrum(tuple(shape), size, eigenvalues, precision)
            if (half >= negligible).all():
                return None
            # The torus fails along the axes on which it is shortest beside the covariance.
            share = np.where(half < negligible, half / felt, np.inf)
            half = np.where(share <= _ENLARGEMENT * share.min(), np.ceil(half * _ENLARGEMENT), half)

    @classmethod
    def with_spectrum(
        cls, shape: tuple[int, ...], size: tuple[int, ...], eigenvalues: Array, precision: type
    ) -> Torus:
        variance = np.maximum(eigenvalues, 0)
        variance /= 2 * math.prod(size)
        # Frequencies that are their own mirror image keep only their real part.
        variance[..., 0] *= 2
        if size[-1] % 2 == 0:
            variance[..., -1] *= 2
        return cls(shape, size, np.sqrt(variance, out=variance).astype(precision, order="C"))

    @cached_property
    def _strips(self) -> list[tuple[slice, Array]]:
        """Runs along the first axis, a few side by side, with their amplitudes."""
        table = self.amplitude.reshape(len(self.amplitude), -1)
        width = max(_STRIP // len(table), _LEAST_WIDTH)
        strips = (slice(start, start + width) for start in range(0, table.shape[1], width))
        return [(strip, table[:, strip].copy()) for strip in strips]

    @cached_property
    def _faint(self) -> set[int]:
        """The first columns of the strips that hold so little of the variance that they may be rounded."""
        powers = np.array([np.square(amplitude).sum(dtype=float) for _, amplitude in self._strips])
        # Frequencies that are their own mirror image count a quarter as much.
        total = powers.sum() - 0.75 * np.square(self.amplitude[..., 0]).sum(dtype=float)
        order = np.argsort(powers, kind="stable")
        faint = order[powers[order].cumsum() * ROUNDING**2 < _MOVED**2 * total]
        return {self._strips[at][0].start for at in faint}

    def draw(self, generator: np.random.Generator) -> Array:
        rows, *others = self.amplitude.shape
        normals = complex_normals(generator, (rows, math.prod(others)), self.amplitude.dtype, self._faint)
        spectrum = np.empty((self.shape[0], *others), np.result_type(self.amplitude, np.complex64))
        for strip, amplitude in self._strips:
            along = scipy.fft.ifft(normals(strip, amplitude), axis=0, norm="forward", overwrite_x=True)
            spectrum.reshape(len(spectrum), -1)[:, strip] = along[: len(spectrum)]
        field = np.empty(self.shape, self.amplitude.dtype, order="F")  # as a grid's cells lie
        step = max(_STRIP // math.prod(others), 4)
        for start in range(0, len(field), step):
            some = spectrum[start : start + step]
            if len(others) > 1:
                some = scipy.fft.ifft(some, axis=1, norm="forward", overwrite_x=True)[:, : self.shape[1]]
            field[start : start + step] = scipy.fft.irfft(some, self.size[-1], norm="forward")[
                ..., : self.shape[-1]
            ]
        return field


def lattice_range(process: Process, steps: Array, level: float) -> Array:
    """The steps along each axis past which every correlation is under `level`. A constant has no reach."""
    r, found = np.geomspace(1e-3, 1e3, 300), np.ones(steps.shape[1])
    for part, metric in process.terms:
        if metric.any() and part.sill:
            radius = r[np.count_nonzero(part.correlation(r[:-1]) > level)]
            spans = np.linalg.norm(np.linalg.pinv(metric @ steps, rcond=1e-30), axis=1)
            found = np.maximum(found, np.ceil(radius * spans))
    return found


def _eigenvalues(process: Process, steps: Array, shape: Array, size: tuple[int, ...], reach: Array) -> Array:
    """Lags within the lattice keep their covariance. Beyond, it passes smoothly into that of the way round.

    A kink there would call for a far larger torus (Bachmayr, Graham, Nguyen and Scheichl).
    """
    ways = []
    for count, whole, negligible in zip(shape, size, reach, strict=True):
        if whole >= 2 * negligible or whole <= 2 * count:
            ways.append([(slice(None), scipy.fft.fftfreq(whole, 1 / whole), np.ones(whole))])
            continue
        lags = np.arange(whole - count)
        passed = np.maximum((lags - count) / (whole - 2 * count), 0)
        weights = 1 - passed**2 * (3 - 2 * passed)
        ways.append([(slice(len(lags)), lags, weights), (slice(-1, count, -1), -lags[1:], weights[1:])])
    covariance = np.zeros(size)
    for way in itertools.product(*ways):
        places, (first, *offsets), (weights, *shares) = zip(*way, strict=True)
        part, step = covariance[places], max(_STRIP // math.prod(size[1:]), 1)
        for rows in (slice(start, start + step) for start in range(0, len(part), step)):
            share = math.prod(np.ix_(weights[rows], *shares))
            part[rows] += share * lattice_covariance(process, steps, np.ix_(first[rows], *offsets), None)
    return scipy.fft.rfftn(covariance).real


def lattice_covariance(process: Process, steps: Array, lags: Sequence[Array], scales: Array | None) -> Array:
    """At `lags` along the lattice's axes, which broadcast together."""
    distances = [
        np.sqrt(sum(np.square(sum(map(np.multiply, row, lags))) for row in metric @ steps))
        for _, metric in process.terms
    ]
    return process.at_distances(distances, scales)
