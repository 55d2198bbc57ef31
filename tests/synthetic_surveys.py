"""Small synthetic surveys whose law is known."""

import numpy as np

import geokrig as gk


def survey(count, seed, curve=np.exp, sill=1.0, nugget=0.1):
    """`curve` of a Gaussian field with an exponential covariance of length 20, on a square of side 100."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    root = np.linalg.cholesky(sill * np.exp(-apart / 20) + nugget * np.eye(count))
    return gk.Observations(*places.T, curve(root @ random.normal(size=count)))


def two_populations(count=150, seed=0):
    """Half the values are traces, and the rest are 10,000 times as large."""
    return survey(count, seed, lambda z: np.where(z > np.median(z), 100 + 30 * z, 0.01 * np.exp(z)), nugget=1)


def tracks(seed=0):
    """A harvester's passes: close readings on distant lines, and a slow start on every other line."""
    random = np.random.default_rng(seed)
    line, along = (each.ravel() for each in np.meshgrid(np.arange(6), np.arange(40)))
    values = (10 + np.sin(line + along / 12)) * (1 + 0.03 * random.normal(size=line.size))
    values *= np.where(line % 2, np.minimum(0.015 + along / 6, 1), 1)
    return gk.Observations(9 * line + random.normal(0, 0.1, line.size), 1.3 * along, values)
