"""Bayesian kriging by a dense grid of parameters and plain linear algebra. It shares no code with geokrig."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from brute_force import CORRELATIONS
from scipy import stats
from scipy.spatial.distance import cdist


def gamma_nodes(prior, count):
    """Values and weights: the midpoint rule in the cube root. A plain number is a known value."""
    if np.isscalar(prior):
        return [(prior, 1.0)]
    law = stats.gamma(prior[0] ** 2 / prior[1], scale=prior[1] / prior[0])
    low, high = np.cbrt(law.ppf([1e-8, 1 - 1e-8]))
    roots = low + (high - low) * (np.arange(count) + 0.5) / count
    return list(zip(roots**3, law.pdf(roots**3) * roots**2, strict=True))


@dataclass
class Dense:
    """`values` are on the transformed scale. `mean` is the normal prior of their constant mean."""

    places: np.ndarray
    values: np.ndarray
    mean: tuple
    sill: object
    length: object
    nugget: object = 0.0
    family: str = "exponential"
    count: int = 40

    def __post_init__(self):
        grids = [gamma_nodes(prior, self.count) for prior in (self.sill, self.length, self.nugget)]
        table = np.array(list(product(*grids)))
        self.sills, self.lengths, self.nuggets = table[:, :, 0].T
        k = self.signal(self.places, self.places) + self.nuggets[:, None, None] * np.eye(len(self.values))
        self.known, self.marginal = np.linalg.inv(k), np.linalg.inv(k + self.mean[1])
        gap = self.values - self.mean[0]
        self.solved = self.marginal @ gap
        log = (np.linalg.slogdet(self.marginal)[1] - self.solved @ gap) / 2
        weights = table[:, :, 1].prod(axis=1) * np.exp(log - log.max())
        self.weights = weights / weights.sum()
        self.level = self.mean[0] + self.mean[1] * self.solved.sum(axis=1)
        self.level_variance = self.mean[1] - self.mean[1] ** 2 * self.marginal.sum(axis=(1, 2))

    def signal(self, first, second):
        r = cdist(first, second) / self.lengths[:, None, None]
        return self.sills[:, None, None] * CORRELATIONS[self.family](r)

    def parts(self, nodes, point=True, lognormal=False):
        """For each value of the parameters: the mean, variance and error variance of the nodes' average."""
        c, own = self.signal(self.places, nodes), self.signal(nodes, nodes)
        nuggets = self.nuggets[:, None, None]
        own = own + nuggets * point
        wide = c + self.mean[1]
        centre = self.mean[0] + np.einsum("pn,pnq->pq", self.solved, wide)
        p, explained = own + self.mean[1] - wide.mT @ self.marginal @ wide, c.mT @ self.known @ c
        if not lognormal:
            return centre.mean(axis=1), p.mean(axis=(1, 2)), (own - explained).mean(axis=(1, 2))
        u = np.exp(centre + np.einsum("pqq->pq", p + nuggets * (not point)) / 2)
        variance = np.einsum("pq,pqr,pr->p", u, np.expm1(p), u) / len(nodes) ** 2
        squared_mean = np.exp(2 * self.level + 2 * self.level_variance + self.sills + self.nuggets)
        return u.mean(axis=1), variance, squared_mean * (np.exp(own) - np.exp(explained)).mean(axis=(1, 2))

    def credible(self, probability):
        """The weights without the highest sums of sill and nugget."""
        order, weights = np.argsort(self.sills + self.nuggets), np.empty(len(self.weights))
        weights[order] = np.diff(np.minimum(np.cumsum(self.weights[order]), probability), prepend=0)
        return weights / probability

    def layers(self, nodes, point=True, lognormal=False):
        """In the order of brute_force.LAYERS."""
        weights = self.credible(0.999) if lognormal else self.weights
        means, variances, errors = self.parts(np.atleast_2d(nodes), point, lognormal)
        mean = weights @ means
        return np.array([mean, weights @ errors, mean, weights @ (variances + (means - mean) ** 2)])

    def predictive(self, place):
        """The normal distributions that `weights` mixes, on the transformed scale."""
        means, variances, _ = self.parts(np.atleast_2d(place))
        return stats.norm(means, np.sqrt(variances))
