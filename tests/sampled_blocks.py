"""A block's layers by quasi-Monte Carlo over pairs of places. It shares no code with geokrig.

Unlike a midpoint sum, this takes any shape, raster, area scale and length, and knows its own error.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import logit
from scipy.stats import qmc

REPLICATES = 8
_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


def on_ellipsoid(longitude, latitude):
    """Rows of geocentric coordinates, from degrees."""
    east, north = np.radians(longitude), np.radians(latitude)
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    axes = [
        np.cos(north) * np.cos(east),
        np.cos(north) * np.sin(east),
        np.sin(north) * (1 - _ECCENTRICITY_SQUARED),
    ]
    return np.column_stack([normal * axis for axis in axes])


def square_degree(latitude):
    """In proportion to its area on the ellipsoid."""
    north = np.radians(latitude)
    return np.cos(north) / (1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2) ** 2


class Kriging:
    """By explicit weights. Places are rows, and `values` have any shift added.

    `truth` has the functions `covariance`, `terms` and `offset`, a `nugget` and the flag `lognormal`.
    """

    def __init__(self, truth, places, values, error_variance=0.0):
        self.truth, self.places, self.trend = truth, places, truth.terms(places)
        self.k = truth.covariance(places[:, None], places[None])
        self.k += np.eye(len(places)) * (truth.nugget + error_variance)
        self.y = (np.log(values) if truth.lognormal else values) - truth.offset(places)
        border = np.zeros((self.trend.shape[1],) * 2)
        self.inverse = np.linalg.inv(np.block([[self.k, self.trend], [self.trend.T, border]]))
        self.beta = self.inverse[len(places) :, : len(places)] @ self.y

    def _at(self, nodes):
        """Covariances to the data, kriging weights, prior mean, conditional mean and unbiased estimate."""
        truth, terms = self.truth, self.truth.terms(nodes)
        c = truth.covariance(self.places[:, None], nodes[None])
        weights = self.inverse[: len(c)] @ np.vstack([c, terms.T])
        offset = truth.offset(nodes)
        prior, kriged = offset + terms @ self.beta, offset + self.y @ weights
        if not truth.lognormal:
            return c, weights, prior, kriged, kriged
        own = truth.covariance(nodes, nodes) + truth.nugget
        a, b = dot(weights, self.k @ weights), dot(weights, c)
        return c, weights, *np.exp([prior + own / 2, kriged + (own + a - 2 * b) / 2, kriged + (own - a) / 2])

    def _loglinear(self, c, weights, omega):
        """The weights of least error variance, by a general optimiser over all those that are unbiased."""
        free = null_space(self.trend.T) if self.trend.size else np.eye(len(c))
        free = free @ np.linalg.inv(np.linalg.cholesky(free.T @ self.k @ free)).T
        start = weights @ omega
        unit = np.exp(start @ self.k @ start)

        def error(step):
            weights = start + free @ step
            own, cross = np.exp(weights @ self.k @ weights), omega * np.exp(weights @ c)
            return (own - 2 * cross.sum()) / unit, 2 * free.T @ (own * self.k @ weights - c @ cross) / unit

        return start + free @ minimize(error, np.zeros(free.shape[1]), jac=True, tol=1e-7).x

    def layers(self, nodes, shares, partners, loglinear=False, point=False):
        """`partners` are (other nodes, the weight of each pair): a sample of the double integral."""
        truth, (c, weights, m, u, estimates) = self.truth, self._at(nodes)
        estimate, error, variance = shares @ estimates, 0.0, 0.0
        if loglinear:
            best = self._loglinear(c, weights, shares * m / (shares @ m))
            spread = best @ self.k @ best
            estimate = (shares @ m) * np.exp(best @ (self.y - self.trend @ self.beta) - spread / 2)
        for others, pair in partners:
            on = np.flatnonzero(pair)
            c2, weights2, m2, u2, _ = self._at(others[on])
            prior = truth.covariance(nodes[on], others[on]) + truth.nugget * point
            a, b, b2 = (
                dot(weights[:, on], self.k @ weights2),
                dot(weights[:, on], c2),
                dot(weights2, c[:, on]),
            )
            if not truth.lognormal:
                error = variance = variance + pair[on] @ (prior + a - b - b2)
                continue
            variance += pair[on] @ (u[on] * u2 * np.expm1(prior + a - b - b2))
            if loglinear:
                a, b, b2 = spread, best @ c2, best @ c[:, on]
            error += pair[on] @ (m[on] * m2 * (np.exp(prior) + np.exp(a) - np.exp(b) - np.exp(b2)))
        return np.array([estimate, error, shares @ u, variance])

    def point(self, place, loglinear=False):
        return self.layers(place[None], np.ones(1), [(place[None], np.ones(1))], loglinear, point=True)

    def block(self, low, high, density, metrics, count, loglinear=False):
        """The four layers and their standard errors, from `count` places in each replicate.

        `density` is the area on the ground of a unit of the coordinates, and 0 outside the block. `metrics`
        turn a step into correlation lengths, roughly: they say only where partners are sought.
        """
        size, found = high - low, []
        roots = [np.linalg.cholesky(np.linalg.inv(2 * m.T @ m + np.diag((6 / size) ** 2))) for m in metrics]
        for seed in range(REPLICATES):
            first, second = np.hsplit(qmc.Sobol(2 * len(low), seed=seed).random(count) + 2.0**-32, 2)
            nodes, partners = low + size * first, []
            area = density(nodes)
            nodes, second, total, area = nodes[area > 0], second[area > 0], area.sum(), area[area > 0]
            for others in [low + size * second, *(nodes + logit(second) @ root.T for root in roots)]:
                chance = 1 + size.prod() * sum(
                    logistic_density((others - nodes) @ np.linalg.inv(root).T).prod(axis=1)
                    / np.linalg.det(root)
                    for root in roots
                )
                inside = ((others > low) & (others < high)).all(axis=1)
                pair = area * inside * density(np.clip(others, low, high)) / chance * count / total**2
                partners.append((others, pair))
            found.append(self.layers(nodes, area / total, partners, loglinear))
        return np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / np.sqrt(REPLICATES)


def logistic_density(z):
    tail = np.exp(-np.abs(z))
    return tail / (1 + tail) ** 2


def dot(first, second):
    return np.einsum("nq,nq->q", first, second)
