"""A rising function of a normal variable, as a series in orthonormal Hermite polynomials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..caching import cached_property

# Ten terms leave under 1% of the variance beside a floor, at up to two standard deviations beyond it.
TERMS = 10
# What they leave is given two orders. A kink's squared terms fall as n^-2.5, and this split of them holds the
# kernel's slope to about 1% up to a correlation of 0.9995. Smooth functions have none of the far terms.
_NEAR, _FAR, _FIRST_FAR = 19, 147, 58
_DEPTH = 5.5  # standard deviations, beyond which lies 2e-8 of the probability
_FARTHEST = 8.0  # standard deviations beyond a kink: 6e-16 of the probability is left
_STEPS_IN_A_DEVIATION, _WIDTHS = 128, 24  # a table that is straight between them errs by 2e-4 of h″ sd²
_AT_ONCE = 2048  # so that their nodes stay in the processor's cache


@dataclass(frozen=True)
class Series:
    """h(centre + sd ξ) = mean + Σ coefficients[n - 1] He_n(ξ), for n from 1.

    The coefficients after `TERMS` stand for all the later terms, so that the variance is whole.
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

    def among(self, rows: slice, gaussian: Array) -> Array:
        """The covariances of these rows with all rows, laid out as `gaussian` is, for speed."""
        if not self.mean.strides[0]:
            return self[:1, None, :1].covariance(self[None, :1, :1], gaussian)
        if gaussian.strides[1] > gaussian.strides[2]:
            return self[rows, None].covariance(self[None], gaussian)
        turned = Series(self.mean.T, self.coefficients.swapaxes(1, 2).copy(), self.sd.T.copy())
        return (
            turned[:, rows, None].covariance(turned[:, None], gaussian.transpose(2, 0, 1)).transpose(1, 2, 0)
        )

    def covariance(self, other: Series, gaussian: Array, rate: bool = False) -> Array:
        """Of the two functions, whose normal variables have this covariance. Or its `rate` of change."""
        scale = self.sd * other.sd
        given = gaussian / scale
        rho = np.clip(given, -1, 1)
        rest = self.coefficients[TERMS:] * other.coefficients[TERMS:]
        total = _squared(rho, 3)
        if len(rest) > 1:
            total *= rest[0] * (_NEAR if rate else 1) + rest[1] * (_FAR if rate else 1) * _squared(total, 4)
        else:
            total *= rest[0] * (_NEAR if rate else 1)
        for order in range(TERMS, 1, -1):
            total *= rho
            total += self.coefficients[order - 1] * (other.coefficients[order - 1] * (order if rate else 1))
        first = self.coefficients[0] * other.coefficients[0]
        return (first + total * rho) / scale if rate else first * given + total * rho * rho


def _squared(base: Array, times: int) -> Array:
    power = base * base
    for _ in range(times - 1):
        power *= power
    return power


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

    @cached_property
    def _corners(self) -> list[tuple[float, float]]:
        """Each kink and the slope beside it, unless the function leaves it level, as a square does."""
        corners = []
        for kink, inward in ((self.low, 1), (self.high, -1)):
            if np.isfinite(kink):
                steps = inward * 1e-7 * (abs(kink) or 1.0) * np.array([1.0, 2.0])
                near, far = (self.rising(kink + steps) - self.rising(np.array(kink))) / steps
                corners += [(kink, near)] * bool(0.99 * far < near < 1.01 * far)
        return corners

    def __call__(self, centre: Array | float, variance: Array | float, terms: int = TERMS) -> Series:
        centre, variance = np.broadcast_arrays(centre, np.maximum(variance, 1e-200))
        shape, flat, sd = centre.shape, centre.ravel(), np.sqrt(variance).ravel()
        alike = flat.size > 1 and flat.min() == flat.max() and sd.min() == sd.max()
        count = terms + 2 + (terms == TERMS and bool(self._corners))
        found = np.empty((count, 1 if alike else flat.size))
        with np.errstate(all="ignore"):
            for start in range(0, found.shape[1], _AT_ONCE):
                some = slice(start, min(start + _AT_ONCE, found.shape[1]))
                found[:, some] = self._integrals(flat[some], sd[some], terms)
        rows = found.reshape(count, *([1] * len(shape) if alike else shape))
        rows = np.broadcast_to(rows, (count, *shape)) if alike else rows
        return Series(rows[0], rows[1:], sd.reshape(shape))

    def centre(self, mean: Array, variance: Array | float, start: Array) -> Array:
        """The inverse of the series' mean, by Newton's method kept inside a bracket."""
        arrays = np.broadcast_arrays(mean, np.maximum(variance, 1e-200), start)
        mean, variance, centre = (np.array(each, float).ravel() for each in arrays)
        reach = np.sqrt(variance)
        least, most = self.low - _FARTHEST * reach, self.high + _FARTHEST * reach
        least, most = np.fmin(least, centre), np.fmax(most, centre)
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
        rest = np.maximum(square - np.square(found[:-1]).sum(axis=0), 0)
        found[0] += base
        if terms < TERMS or not self._corners:
            found[-1] = np.sqrt(rest)
            return found
        corners = sum(slope**2 * np.exp(-np.square((at - centre) / sd) / 2) for at, slope in self._corners)
        far = np.minimum(corners * sd**2 / np.sqrt(2 * np.pi) / (3 * np.pi * _FIRST_FAR**1.5), rest / 4)
        return np.vstack([found[:-1], np.sqrt([rest - far, far])])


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
