"""Whether another transform would describe the values better, by likelihood with the Jacobian."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..kriging.system import Data
from ..model.process import Process
from ..numerics.spatial import random_subset
from ..transforms import Identity, Logarithm, Transform

_FEWEST, _MOST = 20, 600  # observations
_STRETCHES = 2.0 ** np.arange(-2, 3)  # of the model's lengths
_NOISE_RATIOS = np.geomspace(1e-6, 1e3, 46)  # five to a decade, from no noise to nothing else
_CLEAR_GAIN = 6.0  # in log-likelihood: twice this is a chi-squared of 12
_PRICE_OF_A_SHIFT = 2.0  # in log-likelihood: a chi-squared of 4 for one more parameter


@dataclass(frozen=True)
class Advice:
    transform: str
    shift: float
    gain: float
    count: int

    @property
    def options(self) -> str:
        return f"`transform={self.transform}`" + f" with `shift={self.shift:g}`" * bool(self.shift)


def better_transform(process: Process, data: Data) -> Advice | None:
    """The best of no transform, the log and shifted logs, if it is clearly better than the model's."""
    if not process.transform.closed_form or data.original is not None:
        return None  # a likelihood with limits or a table in it cannot be set against these
    from scipy.linalg import orth

    values = process.transform.inverse(data.values + data.sites.offset)
    least = float(values.min())
    # One value for each place, since copies of a row would make any likelihood unbounded.
    chosen = random_subset(data.sites.position, values, 2 * _MOST)
    chosen = chosen[np.sort(np.unique(data.sites.position[:, chosen], axis=1, return_index=True)[1])][:_MOST]
    data, values = data[chosen], values[chosen]
    # A known level means something else on each scale, so every transform may regress on it.
    offset = data.sites.offset
    level = np.exp(offset - offset.max()) if process.transform.curvature else np.log(np.abs(offset) + 1e-300)
    terms = np.vstack([np.ones(len(data)), offset, level, data.sites.trend])
    terms = orth((terms / np.maximum(np.abs(terms).max(axis=1, keepdims=True), 1e-300)).T)
    if len(data) - terms.shape[1] < _FEWEST - 1 or len(np.unique(values)) < 5:
        return None

    rivals = [process.transform, Identity(), *map(Logarithm, _shifts(values, least))]
    likelihoods = _likelihoods(
        process, data, terms, np.stack([_scaled(values, each) for each in rivals], axis=1)
    )
    prices = np.array([0.0, *(_PRICE_OF_A_SHIFT * bool(each.shift) for each in rivals[1:])])
    best = int(np.argmax(likelihoods - prices))
    gain = float(likelihoods[best] - likelihoods[0])
    if not gain - prices[best] > _CLEAR_GAIN:
        return None
    return Advice("log" if best > 1 else "none", rivals[best].shift, gain, len(data))


def _shifts(values: Array, least: float) -> list[float]:
    """Round numbers. One that brings the least value almost to 0 has a high likelihood and no merit."""
    distinct = np.unique(values)
    margin, spread = float(np.quantile(distinct, 0.05) - distinct[0]), float(np.ptp(distinct))
    margin /= 5 if (values == distinct[0]).sum() == 1 else 1  # ties, such as zeros, pull hardest
    powers = range(math.floor(math.log10(margin)), math.ceil(math.log10(spread + abs(least))) + 1)
    rounds = [float(f"{digit}e{power}") for power in powers for digit in (1, 1.5, 2, 3, 5, 7)]
    return [0.0] * (least > 0) + [shift for shift in rounds if least + shift >= margin]


def _scaled(values: Array, transform: Transform) -> Array:
    """The transformed values, scaled to a Jacobian of 1, so that their likelihoods can be compared."""
    z = transform.forward(values)
    return (z - z.mean()) * np.exp(np.mean(np.log(transform.slope(transform.shifted(z)))))


def _likelihoods(process: Process, data: Data, terms: Array, columns: Array) -> Array:
    """Each column's restricted likelihood, at its own best sill, nugget and multiple of the lengths."""
    noise = data.noise + 0.05 * data.noise.mean() if data.noise.any() else np.ones(len(data))
    evened = 1 / np.sqrt(noise)[:, None]
    freedom, best = len(data) - terms.shape[1], np.full(columns.shape[1], -np.inf)
    for stretch in _STRETCHES:
        sites = replace(data.sites, position=data.sites.position / stretch)
        spectrum, axes = np.linalg.eigh(evened * process.covariance(sites, sites) * evened.T)
        spectrum = np.maximum(spectrum, 0) / (spectrum.mean() or 1.0)
        turned_terms, turned = axes.T @ (evened * terms), axes.T @ (evened * columns)
        for ratio in _NOISE_RATIOS:
            sd = np.sqrt(spectrum + ratio)[:, None]
            basis, triangle = np.linalg.qr(turned_terms / sd)
            residuals = turned / sd - basis @ (basis.T @ (turned / sd))
            volume = np.log(sd).sum() + np.log(np.abs(np.diagonal(triangle))).sum()
            best = np.maximum(best, -freedom / 2 * np.log((residuals**2).sum(axis=0) + 1e-300) - volume)
    return best
