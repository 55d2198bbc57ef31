"""A rising function of a normal variable, as a series in orthonormal Hermite polynomials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array

# Ten terms leave under 1% of the variance beside a floor, at up to two standard deviations beyond it.
TERMS = 10
_REMAINDER_SQUARINGS = 3  # what they leave is given the order 19, near the middle of its own terms
_DEPTH = 5.5  # standard deviations, beyond which lies 2e-8 of the probability
_FARTHEST = 8.0  # standard deviations beyond a kink: 6e-16 of the probability is left
_STEPS_IN_A_DEVIATION, _WIDTHS = 128, 24  # a table that is straight between them errs by 2e-4 of h″ sd²
_AT_ONCE = 2048  # so that their nodes stay in the processor's cache


@dataclass(frozen=True)
class Series:
    """h(centre + sd ξ) = mean + Σ coefficients[n - 1] He_n(ξ), for n from 1.

    The last coefficient stands for all the later terms, so that the variance is whole.
    """

    mean: Array
    coefficients: Array
    sd: Array

    def __getitem__(self, index: object) -> Series:
        where = index if isinstance(index, tuple) else (index,)
        return Series(self.mean[where], self.coefficients[(slice(None), *where)], self.sd[where])

    @property
    def slope(self) -> Array:
        """Of the mean against the centre."""
        return self.coefficients[0] / self.sd

    def covariance(self, other: Series, gaussian: Array, rate: bool = False) -> Array:
        """Of the two functions, whose normal variables have this covariance. Or its `rate` of change."""
        scale = self.sd * other.sd
        given = gaussian / scale
        rho = np.clip(given, -1, 1)
        total = rho * rho
        for _ in range(_REMAINDER_SQUARINGS - 1):
            total *= total
        total *= self.coefficients[-1] * other.coefficients[-1]
        total *= TERMS + 1 + 2**_REMAINDER_SQUARINGS if rate else 1
        for order in range(TERMS, 1, -1):
            total *= rho
            total += self.coefficients[order - 1] * (other.coefficients[order - 1] * (order if rate else 1))
        first = self.coefficients[0] * other.coefficients[0]
        return (first + total * rho) / scale if rate else first * given + total * rho * rho


@dataclass(frozen=True)
class Expander:
    """`rising` is smooth between `low` and `high`, and is held level outside them.

    `growth(sd)` is how far up, in standard deviations, its square moves the weight of a normal. `count` is
    the number of Gauss nodes.
    """

    rising: Callable[[Array], Array]
    low: float
    high: float
    growth: Callable[[Array], Array | float]
    count: int

    def __call__(self, centre: Array | float, variance: Array | float, terms: int = TERMS) -> Series:
        centre, variance = np.broadcast_arrays(centre, np.maximum(variance, 1e-200))
        shape, flat, sd = centre.shape, centre.ravel(), np.sqrt(variance).ravel()
        alike = flat.size > 1 and flat.min() == flat.max() and sd.min() == sd.max()
        found = np.empty((terms + 2, 1 if alike else flat.size))
        with np.errstate(all="ignore"):
            for start in range(0, found.shape[1], _AT_ONCE):
                some = slice(start, min(start + _AT_ONCE, found.shape[1]))
                found[:, some] = self._integrals(flat[some], sd[some], terms)
        rows = np.broadcast_to(found.reshape(-1, *[1] * len(shape)), (terms + 2, *shape)) if alike else found
        rows = rows.reshape(terms + 2, *shape)
        return Series(rows[0], rows[1:], sd.reshape(shape))

    def centre(self, mean: Array, variance: Array | float, start: Array) -> Array:
        """The inverse of the series' mean, by Newton's method kept inside a bracket."""
        arrays = np.broadcast_arrays(mean, np.maximum(variance, 1e-200), start)
        mean, variance, centre = (np.array(each, float).ravel() for each in arrays)
        reach = np.sqrt(variance)
        least, most = self.low - _FARTHEST * reach, self.high + _FARTHEST * reach
        floor = self.rising(np.array(self.low)) if np.isfinite(self.low) else -np.inf
        active = np.flatnonzero(np.isfinite(mean + variance + centre))
        for _ in range(60):
            here, wanted = centre[active], mean[active]
            found = self(here, variance[active], 1)
            low = least[active] = np.where(found.mean < wanted, here, least[active])
            high = most[active] = np.where(found.mean > wanted, here, most[active])
            with np.errstate(all="ignore"):
                gap = wanted - found.mean
                if np.isfinite(floor):  # beside it, the logarithm of the mean is far straighter
                    gap = np.log((wanted - floor) / (found.mean - floor)) * (found.mean - floor)
                step = np.clip(gap / found.slope, -4 * reach[active], 4 * reach[active])
                step = np.where(np.isnan(step), np.sign(wanted - found.mean) * reach[active], step)
                inside = (here + step >= low) & (here + step <= high)
                centre[active] = np.where(inside, here + step, (low + high) / 2)
            active = active[np.abs(centre[active] - here) > 1e-4 * reach[active] + 1e-13 * np.abs(here)]
            if not len(active):
                break
        return centre.reshape(arrays[0].shape)

    def tabulated(self, centres: Array, sd: Array, variances: Array) -> Callable[[Array], Array]:
        """The mean at these `variances`, quickly, for draws from normals with such centres and `sd`."""
        low, high = (centres - _FARTHEST * sd).min(), (centres + _FARTHEST * sd).max()
        count = int(np.clip(_STEPS_IN_A_DEVIATION * (high - low) / (sd.min() + 1e-300), 2, 2**16))
        widths, widest = np.sqrt(variances), np.sqrt(variances.max()) + 1e-150
        rows = np.linspace(0, widest, _WIDTHS + 1)[:, None] ** 2
        table = self(np.linspace(low, high, count + 1), rows, 0).mean.ravel()
        row, across = np.divmod(np.minimum(widths / widest, 1 - 1e-9) * _WIDTHS, 1)
        first = row.astype(int) * (count + 1)

        def mean(centre: Array) -> Array:
            along = np.clip(np.nan_to_num((centre - low) / (high - low)), 0, 1 - 1e-12) * count
            index = along.astype(int)
            along -= index
            index += first
            lower, upper = (
                table[at] * (1 - along) + table[at + 1] * along for at in (index, index + count + 1)
            )
            return lower + across * (upper - lower)

        return mean

    def _integrals(self, centre: Array, sd: Array, terms: int) -> Array:
        """Gauss's rule between the kinks, and closed forms where the function is level."""
        nodes, powers = _rule(self.count)
        low, high = (np.clip((end - centre) / sd, -30, 30) for end in (self.low, self.high))
        # Beyond a kink, all that varies lies in a tail, and the nodes follow it there.
        top = np.maximum(low, 0)
        stop = np.minimum(high, np.sqrt(top**2 + (_DEPTH + self.growth(sd) / 2) ** 2))
        start = np.maximum(low, -np.sqrt(np.minimum(high, 0) ** 2 + _DEPTH**2))
        middle, half = (start + stop) / 2, (stop - start) / 2
        base = self.rising(np.clip(centre, self.low, self.high))
        xi = middle + half * nodes[:, None]
        values = self.rising(np.clip(centre + sd * xi, self.low, self.high)) - base
        xi *= xi
        xi *= -0.5
        weighted = np.exp(xi, out=xi)
        weighted *= values
        scale = half / np.sqrt(2 * np.pi)
        square = powers[0] @ np.multiply(values, weighted, out=values) * scale
        # He_n(middle + half x) by its recurrence, on the moments of x.
        moments, earlier = powers[: terms + 1] @ weighted * scale, np.zeros((terms + 1, 1))
        found = np.zeros((terms + 2, len(centre)))
        for order in range(terms + 1):
            found[order] = moments[0]
            later = middle * moments[:-1] + half * moments[1:] - np.sqrt(order) * earlier[: terms - order]
            earlier, moments = moments, later / np.sqrt(order + 1)
        for edge, sign, kink in ((start, -1, self.low), (stop, 1, self.high)):
            if np.isfinite(kink):
                level = self.rising(np.clip(centre + sd * edge, self.low, self.high)) - base
                tail = _tail(edge, sign, terms)
                found[:-1] += level * tail
                square += level**2 * tail[0]
        found[-1] = np.sqrt(np.maximum(square - np.square(found[:-1]).sum(axis=0), 0))
        found[0] += base
        return found


def _tail(edge: Array, sign: int, terms: int) -> Array:
    """The integral of each polynomial times the normal density, above the edge or, with -1, below it."""
    from scipy.special import ndtr

    rows = np.empty((terms + 1, len(edge)))
    rows[0], earlier, polynomial = (
        ndtr(-sign * edge),
        0.0,
        sign * np.exp(-edge * edge / 2) / np.sqrt(2 * np.pi),
    )
    for order in range(1, terms + 1):
        rows[order] = polynomial / np.sqrt(order)
        earlier, polynomial = polynomial, (edge * polynomial - np.sqrt(order - 1) * earlier) / np.sqrt(order)
    return rows


@cache
def _rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, weights * nodes ** np.arange(TERMS + 1)[:, None]
