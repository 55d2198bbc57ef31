"""Block moments under covariates, from a dense lattice of points. It shares no code with geokrig."""

import numpy as np
from scipy.spatial.distance import cdist

XI = np.linspace(-7, 7, 57)


class Dense:
    """An exponential covariance. `terms(x, y)` lists the columns, and a flat one has `precision` 0."""

    def __init__(self, x, y, z, sill, length, nugget, terms, precision, function):
        self.places, self.sill, self.length, self.nugget = np.column_stack([x, y]), sill, length, nugget
        self.terms, self.function, self.flat = terms, function, np.equal(precision, 0)
        self.inverse = np.linalg.inv(self.covariance(self.places, self.places) + nugget * np.eye(len(z)))
        self.trend = np.column_stack(terms(x, y))
        self.doubt = np.linalg.inv(self.trend.T @ self.inverse @ self.trend + np.diag(precision))
        self.beta = self.doubt @ self.trend.T @ self.inverse @ z
        self.alpha = self.inverse @ (z - self.trend @ self.beta)

    def covariance(self, first, second):
        return self.sill * np.exp(-cdist(first, second) / self.length)

    def derivatives(self, centre, variance):
        """E h(Z) and its first derivatives with respect to the centre."""
        if self.function is np.exp:
            return np.tile(np.exp(centre + variance / 2), (7, 1))
        sd, weights = np.sqrt(variance), np.exp(-(XI**2) / 2)
        hermite = np.polynomial.hermite_e.hermevander(XI, 6).T * weights / weights.sum()
        return hermite @ self.function(centre + sd * XI[:, None]) / sd ** np.arange(7)[:, None]

    def block(self, bounds, count=240, inside=None):
        """The estimate, and the conditional mean and variance. Pairs are summed between 24 × 24 boxes."""
        steps = (np.arange(count) + 0.5) / count
        u, v = (each.ravel() for each in np.meshgrid(steps, steps))
        x, y = bounds[0] + (bounds[2] - bounds[0]) * u, bounds[1] + (bounds[3] - bounds[1]) * v
        f = np.column_stack(self.terms(x, y))
        kept = np.isfinite(f).all(axis=1) & (True if inside is None else inside(x, y))
        places, f, box = (
            np.column_stack([x, y])[kept],
            f[kept],
            (24 * (24 * u).astype(int) + (24 * v).astype(int))[kept],
        )
        c = self.covariance(places, self.places)
        solved = c @ self.inverse
        d = f - solved @ self.trend
        own = self.sill + self.nugget - (c * solved).sum(axis=1) + (d @ self.doubt * d).sum(axis=1)
        series = self.derivatives(f @ self.beta + c @ self.alpha, own)
        flat = self.trend[:, self.flat]
        bias = (f[:, self.flat] @ np.linalg.inv(flat.T @ self.inverse @ flat) * d[:, self.flat]).sum(axis=1)
        estimate = (series[0] * np.exp(-bias * (self.function is np.exp))).mean()
        box, weight = np.unique(box, return_inverse=True)[1], np.abs(series[1]) + 1e-300

        def boxed(columns):
            return np.column_stack(
                [np.bincount(box, weight * each) / np.bincount(box, weight) for each in columns.T]
            )

        places, c, d = boxed(places), boxed(c), boxed(d)
        left = self.covariance(places, places) - c @ self.inverse @ c.T + d @ self.doubt @ d.T
        left -= np.eye(len(left)) * self.sill * -np.expm1(-0.52 * (bounds[2] - bounds[0]) / 24 / self.length)
        sums = [np.bincount(box, each) / len(box) for each in series]
        variance = sum(sums[n] @ left**n @ sums[n] / np.prod(np.arange(1.0, n + 1)) for n in range(1, 7))
        return np.array([estimate, series[0].mean(), variance])
