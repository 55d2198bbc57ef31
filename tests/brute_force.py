"""Kriging by explicit weights and midpoint sums. It shares no code with geokrig."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

CORRELATIONS = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-(r**2)),
    "spherical": lambda r: np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0),
    "matern32": lambda r: (1 + r) * np.exp(-r),
    "matern52": lambda r: (1 + r + r**2 / 3) * np.exp(-r),
}
LAYERS = ["estimate", "error_variance", "conditional_mean", "conditional_variance"]


def stationary(family, sill, length):
    """`length` is one number or one for each axis."""
    return lambda a, b: sill * CORRELATIONS[family](cdist(a / length, b / length))


@dataclass
class BruteForce:
    """Places are rows. `terms` and `offset` are functions of places."""

    places: np.ndarray
    values: np.ndarray
    covariance: object
    nugget: float = 0.0
    error_variance: object = 0.0
    terms: object = field(default=lambda places: np.ones((len(places), 1)))
    offset: object = field(default=lambda places: np.zeros(len(places)))
    lognormal: bool = True

    def weights(self, nodes):
        count, trend = len(self.places), self.terms(self.places)
        k = self.covariance(self.places, self.places) + np.eye(count) * (self.nugget + self.error_variance)
        c = self.covariance(self.places, nodes)
        bordered = np.block([[k, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        return k, c, np.linalg.solve(bordered, np.vstack([c, self.terms(nodes).T]))[:count]

    def block(self, nodes, point=False):
        """The four layers for equally weighted nodes."""
        k, c, weights = self.weights(nodes)
        y = (np.log(self.values) if self.lognormal else self.values) - self.offset(self.places)
        trend = self.terms(self.places)
        beta = np.linalg.solve(trend.T @ np.linalg.solve(k, trend), trend.T @ np.linalg.solve(k, y))
        kriged, spread = self.offset(nodes) + weights.T @ y, k @ weights
        own = np.concatenate(
            [np.diag(self.covariance(part, part)) for part in np.array_split(nodes, len(nodes) // 99 + 1)]
        )
        own = own + self.nugget
        a_diagonal, b_diagonal = (weights * spread).sum(axis=0), (weights * c).sum(axis=0)
        m = np.exp(self.offset(nodes) + self.terms(nodes) @ beta + own / 2) if self.lognormal else None
        u = np.exp(kriged + (own + a_diagonal - 2 * b_diagonal) / 2) if self.lognormal else None
        error = variance = 0.0
        for rows in np.array_split(np.arange(len(nodes)), len(nodes) // 40 + 1):
            prior = self.covariance(nodes[rows], nodes) + self.nugget * point
            a, b = weights[:, rows].T @ spread, weights[:, rows].T @ c
            p = prior + a - b - c[:, rows].T @ weights
            if self.lognormal:
                error += m[rows] @ (np.exp(prior) + np.exp(a) - 2 * np.exp(b)) @ m
                variance += u[rows] @ np.expm1(p) @ u
            else:
                error = variance = variance + p.sum()
        error, variance = error / len(nodes) ** 2, variance / len(nodes) ** 2
        if not self.lognormal:
            return np.array([kriged.mean(), error, kriged.mean(), variance])
        return np.array([np.exp(kriged + (own - a_diagonal) / 2).mean(), error, u.mean(), variance])

    def box(self, low, high, count=24, inside=None, order=2):
        """Extrapolated from `count` and twice `count` midpoints a side, whose error falls as that power."""
        results = []
        for size in (count, 2 * count):
            axes = [
                start + (stop - start) * (np.arange(size) + 0.5) / size
                for start, stop in zip(low, high, strict=True)
            ]
            nodes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
            results.append(self.block(nodes if inside is None else nodes[inside(nodes)]))
        return results[1] + (results[1] - results[0]) / (2**order - 1)


def assert_block_accuracy(found, expected):
    """0.1% in the means and 1% in the variances, in the order of LAYERS."""
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    np.testing.assert_allclose(found[..., ::2], expected[..., ::2], rtol=1e-3)
    np.testing.assert_allclose(found[..., 1::2], expected[..., 1::2], rtol=1e-2)


def hermite_coefficients(function, centres, sds, terms):
    """Of function(centre + sd ξ) in orthonormal Hermite polynomials, by the trapezium rule."""
    xi = np.linspace(-9, 9, 3001)
    rows = [np.ones_like(xi), xi]
    for n in range(1, terms):
        rows.append((xi * rows[-1] - np.sqrt(n) * rows[-2]) / np.sqrt(n + 1))
    weights = np.exp(-(xi**2) / 2)
    return (np.array(rows) * weights / weights.sum()) @ function(centres + sds * xi[:, None])


@dataclass
class AnyTransform(BruteForce):
    """`values` are on the transformed scale, and `function` gives the quantity from that."""

    function: object = None
    orders: int = 60

    def normals(self, nodes):
        """The prior's centres, the kriged ones, and the matrices C, G and P, without the nugget."""
        k, c, weights = self.weights(nodes)
        y, trend = self.values - self.offset(self.places), self.terms(self.places)
        beta = np.linalg.solve(trend.T @ np.linalg.solve(k, trend), trend.T @ np.linalg.solve(k, y))
        prior, cross = self.covariance(nodes, nodes), weights.T @ c
        left = prior + weights.T @ k @ weights - cross - cross.T
        centres = self.offset(nodes) + [self.terms(nodes) @ beta, weights.T @ y]
        return *centres, prior, c.T @ np.linalg.solve(k, c), left

    def block(self, nodes, point=False):
        before, after, prior, explained, left = self.normals(nodes)

        def moments(centres, own, *matrices):
            sd = np.sqrt(np.diag(own) + self.nugget)
            a, found = hermite_coefficients(self.function, centres, sd, self.orders), []
            for matrix in matrices:
                rho = matrix / np.outer(sd, sd)
                found.append(sum(row @ power @ row for row, power in zip(a[1:], _powers(rho), strict=False)))
            return a[0].mean(), *np.divide(found, len(nodes) ** 2)

        mean, variance = moments(after, left, left + self.nugget * point)
        _, whole, known = moments(before, prior, prior + self.nugget * point, explained)
        return np.array([mean, whole - known, mean, variance])


def _powers(matrix):
    power = matrix
    while True:
        yield power
        power = power * matrix
