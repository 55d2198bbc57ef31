"""Lognormal Bayesian kriging by Gauss rules that end at the cut. It shares no code with geokrig."""

import numpy as np
from brute_force import CORRELATIONS
from scipy import optimize, stats
from scipy.spatial.distance import cdist


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def law(prior):
    return stats.gamma(prior[0] ** 2 / prior[1], scale=prior[1] / prior[0])


def moments(observations, priors, family, targets, count=40):
    """The conditional mean and variance at points, with a flat prior on the mean.

    The covariance is a total variance times a matrix that depends on the length and the nugget's share alone.
    """
    places, y = np.column_stack([observations.x, observations.y]), np.log(observations.values)
    roots, widths = gauss(0, law(priors.length).isf(1e-9) ** (1 / 3), count)
    angles, steps = gauss(0, np.pi / 2, count) if priors.nugget else (np.zeros(1), np.ones(1))
    length, share = (each.ravel() for each in np.meshgrid(roots**3, np.sin(angles) ** 2))
    base = np.outer(steps * (np.sin(2 * angles) if priors.nugget else 1), widths * roots**2).ravel()

    def signal(others):
        r = cdist(places, others) / length[:, None, None]
        return (1 - share[:, None, None]) * CORRELATIONS[family](r)

    inverse, c = np.linalg.inv(signal(places) + share[:, None, None] * np.eye(len(y))), signal(targets)
    ones, weights = inverse.sum(axis=1), inverse @ c
    total = ones.sum(axis=1)
    level = ones @ y / total
    gap = y - level[:, None]
    misfit = np.einsum("pi,pij,pj->p", gap, inverse, gap)
    base = (
        np.log(base / np.sqrt(total)) + law(priors.length).logpdf(length) + np.linalg.slogdet(inverse)[1] / 2
    )
    centre = level[:, None] + np.einsum("pn,pnq->pq", gap, weights)
    left = 1 - (weights * c).sum(axis=1) + (1 - weights.sum(axis=1)) ** 2 / total[:, None]

    def masses(low, high):
        roots, widths = gauss(low ** (1 / 3), high ** (1 / 3), 60)
        v = roots[:, None] ** 3
        log = base - (len(y) - 1) / 2 * np.log(v) - misfit / v / 2 + law(priors.sill).logpdf(v * (1 - share))
        if priors.nugget:
            log += law(priors.nugget).logpdf(v * share) + np.log(v)
        return v, np.exp(log + len(y) / 2) * (widths * roots**2)[:, None]

    far = 1.5 * law(priors.sill).isf(1e-9)
    cut = optimize.brentq(lambda v: masses(0, v)[1].sum() - 999 * masses(v, far)[1].sum(), 1e-3, far / 1.5)
    v, mass = masses(0, cut)
    first, second = (
        np.tensordot(mass / mass.sum(), np.exp(k * centre + k * k * v[:, :, None] * left / 2)) for k in (1, 2)
    )
    return first, second - first**2
