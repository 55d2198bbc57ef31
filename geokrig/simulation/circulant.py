"""An unconditional stationary field on a lattice, exactly, by embedding it in a torus."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..model.process import Process

# Of the variance: what negative eigenvalues may add up to, and what counts as no covariance.
_ROUND_OFF = 1e-13
_ENLARGEMENT = 1.4


@dataclass(frozen=True, eq=False)
class Torus:
    """The lattice of `shape` is the corner of one of `size`. `amplitude` is on the half spectrum."""

    shape: tuple[int, ...]
    size: tuple[int, ...]
    amplitude: Array

    @classmethod
    def embedding(cls, process: Process, steps: Array, shape: Array, most: float) -> Torus | None:
        """The first torus of at most `most` nodes that is positive definite, if there is one.

        `steps` is (axes of the frame, axes of the lattice).
        """
        negligible, felt = (lattice_reach(process, steps, level) for level in (_ROUND_OFF, 1e-4))
        half = np.minimum(shape, negligible)
        while True:
            size = tuple(fft.next_fast_len(int(n), real=True) for n in half + np.maximum(shape, half))
            if math.prod(size) > most:
                return None
            eigenvalues = _eigenvalues(process, steps, size)
            if -eigenvalues[eigenvalues < 0].sum() <= _ROUND_OFF * np.abs(eigenvalues).sum():
                return cls(tuple(shape), size, _amplitude(eigenvalues, size))
            if (half >= negligible).all():
                return None
            # The torus fails along the axes on which it is shortest beside the covariance.
            share = np.where(half < negligible, half / felt, np.inf)
            half = np.where(share <= _ENLARGEMENT * share.min(), np.ceil(half * _ENLARGEMENT), half)

    def draw(self, random: np.random.Generator) -> Array:
        spectrum = random.standard_normal((*self.amplitude.shape, 2)).view(complex)[..., 0]
        spectrum *= self.amplitude
        for axis, count in enumerate(self.shape[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, norm="forward", overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(count),)]
        return fft.irfft(spectrum, self.size[-1], norm="forward")[..., : self.shape[-1]]


def lattice_reach(process: Process, steps: Array, level: float) -> Array:
    """The steps along each axis past which every correlation is under `level`. A constant has no reach."""
    r, found = np.geomspace(1e-3, 1e3, 300), np.ones(steps.shape[1])
    for part, metric in process.terms:
        if metric.any() and part.sill:
            radius = r[np.count_nonzero(part.correlation(r[:-1]) > level)]
            spans = np.linalg.norm(np.linalg.pinv(metric @ steps, rcond=1e-30), axis=1)
            found = np.maximum(found, np.ceil(radius * spans))
    return found


def _eigenvalues(process: Process, steps: Array, size: tuple[int, ...]) -> Array:
    lags = np.meshgrid(*(fft.fftfreq(count, 1 / count) for count in size), indexing="ij", sparse=True)
    distances = []
    for _, metric in process.terms:
        squared = np.zeros(size)
        for row in metric @ steps:
            squared += np.square(sum(step * lag for step, lag in zip(row, lags, strict=True) if step))
        distances.append(np.sqrt(squared, out=squared))
    return fft.rfftn(process.at_distances(distances)).real


def _amplitude(eigenvalues: Array, size: tuple[int, ...]) -> Array:
    variance = np.maximum(eigenvalues, 0) / (2 * math.prod(size))
    # Frequencies that are their own mirror image keep only their real part.
    variance[..., 0] *= 2
    if size[-1] % 2 == 0:
        variance[..., -1] *= 2
    return np.sqrt(variance)
