"""The patches against ordinary kriging written out, for 12,000 synthetic values drawn from each model.

Name families to run only those. The map has 500 × 500 cells, of which about 5,000 are compared.
"""

import sys
from itertools import product

import numpy as np
from common import print_header, print_row
from numpy.polynomial.legendre import leggauss
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import geokrig as gk

COUNT, SIDE, CELLS = 12_000, 100, 500
CELL = SIDE / CELLS
FAMILIES = (gk.Exponential, gk.Matern32, gk.Matern52, gk.Gaussian, gk.Spherical)
SHORT = [(gk.Matern52, 3, 1e-4), (gk.Gaussian, 3, 1e-4)]  # about the spacing of the knots
MODELS = [*product(FAMILIES, [15], [0.001, 1]), *SHORT]


def layouts():
    random, clusters, strips = np.random.default_rng(0), np.arange(COUNT) % 12, np.arange(COUNT) % 5
    return {
        "uniform": random.uniform(0, SIDE, (COUNT, 2)),
        "12 clusters": random.uniform(10, 90, (12, 2))[clusters] + random.normal(0, 3, (COUNT, 2)),
        "5 strips": np.c_[random.uniform(0, SIDE, COUNT), random.normal(10 + strips * 20, 0.5)],
    }


def gauss(order):
    """Steps from a cell's centre, and their weights."""
    nodes, weights = leggauss(order)
    return np.array(list(product(nodes, repeat=2))) * CELL / 2, np.outer(weights, weights).ravel() / 4


def compared(places):
    """Rows and columns: every eighth cell each way, and those of the loneliest observations and of others.

    A variance dips most sharply at an observation that stands alone.
    """
    gaps = KDTree(places).query(places, [2])[0][:, 0]
    x, y = (places[np.append(np.argsort(-gaps)[:700], np.arange(300))] // CELL).astype(int).T
    held = np.stack([CELLS - 1 - y, x])
    held = held[:, ((held >= 0) & (held < CELLS)).all(axis=0)]
    return tuple(np.hstack([np.mgrid[3:CELLS:8, 3:CELLS:8].reshape(2, -1), held]))


def dense(covariance, noise, places):
    """The drawn values, and the compared cells' means and variances."""

    def at(distances):
        return covariance.correlation(distances / covariance.length)

    row, column = compared(places)
    centres = np.c_[column + 0.5, CELLS - row - 0.5] * CELL
    steps, weights = gauss(3)
    nodes = (centres[:, None] + steps).reshape(-1, 2)
    parts = np.array_split(places, COUNT // 2)
    to_cells = np.vstack([at(cdist(part, nodes)).reshape(len(part), -1, 9) @ weights for part in parts])
    close = KDTree(places).sparse_distance_matrix(KDTree(centres), 2 * CELL, output_type="ndarray")
    steps, weights = gauss(24)
    lags = places[close["i"]] - centres[close["j"]]
    to_cells[close["i"], close["j"]] = at(cdist(lags, steps)) @ weights
    steps, weights = gauss(100)  # over the lag between two places of a cell
    lags = steps + CELL / 2
    own = at(np.hypot(*lags.T)) @ (4 * weights * (1 - lags / CELL).prod(axis=1))

    matrix = np.vstack([at(cdist(part, places)) for part in parts])
    matrix[np.diag_indices(COUNT)] += noise
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    normals = np.random.default_rng(1).normal(size=COUNT)
    white = solve_triangular(factor, np.c_[np.ones(COUNT), to_cells], lower=True, check_finite=False)
    ones, white = white[:, 0], white[:, 1:]
    level = normals @ ones / (ones @ ones)
    variance = own - np.square(white).sum(axis=0) + (1 - ones @ white) ** 2 / (ones @ ones)
    return factor @ normals, level + (normals - level * ones) @ white, variance


def worst(covariance, noise, places):
    """The estimate's error in standard deviations, and the variance's."""
    values, mean, variance = dense(covariance, noise, places)
    model = gk.Model(covariance, error_sd=noise**0.5, transform="none")
    found = model.condition(gk.Observations(*places.T, values)).predict(gk.Grid((0, 0, SIDE, SIDE), CELL))
    estimate, spread = (found[name].values[compared(places)] for name in ("estimate", "conditional_variance"))
    errors = (estimate - mean) / np.sqrt(variance), spread / variance - 1
    return " / ".join(f"{np.abs(each).max():.1%}" for each in errors)


if __name__ == "__main__":
    print_header("covariance, sill 1", "length", "error variance", *layouts())
    for family, length, noise in MODELS:
        if family.family in sys.argv[1:] or len(sys.argv) == 1:
            found = (worst(family(1, length), noise, places) for places in layouts().values())
            print_row(family.family, length, noise, *found)
