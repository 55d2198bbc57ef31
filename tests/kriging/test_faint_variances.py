"""Under a very smooth covariance with little noise, a millionth of the sill may be all the variance."""

import numpy as np
import pytest
from brute_force import stationary
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

import geokrig as gk


def cell_variances(covariance, places, noise, corners, side, order=6):
    """Of simple kriging, by a Gauss rule that is exact for so smooth a function."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    steps = (np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) + 1) * side / 2
    weights = np.outer(weights, weights).ravel() / 4
    factor = np.linalg.cholesky(covariance(places, places) + noise * np.eye(len(places)))
    means = np.column_stack([covariance(places, corner + steps) @ weights for corner in corners])
    explained = np.square(solve_triangular(factor, means, lower=True)).sum(axis=0)
    return weights @ covariance(steps, steps) @ weights - explained


def compare(places, length, noise, grid, side, step):
    model = gk.Model(gk.Gaussian(1, length), error_sd=noise**0.5, transform="none", mean=0)
    found = model.condition(gk.Observations(*places.T, np.sin(places[:, 0] / length))).predict(grid)
    found = found.conditional_variance[::step, ::step]
    corners = np.stack(np.meshgrid(found.x, found.y), -1).reshape(-1, 2) - side / 2
    expected = cell_variances(stationary("gaussian", 1, length), places, noise, corners, side)
    assert expected.min() < 1e-6
    np.testing.assert_allclose(found.values.ravel(), expected, rtol=2e-3)


@pytest.mark.parametrize("side", [0.05, 0.2])
def test_detail_that_the_observations_explain_is_not_added_back(side):
    places = np.random.default_rng(0).uniform(0, 10, (600, 2))
    compare(places, 3, 1e-6, gk.Grid((3, 3, 3 + 4 * side, 3 + 4 * side), side), side, 1)


@pytest.mark.parametrize(("length", "noise"), [(15, 1e-6), (30, 1e-5)])
def test_far_observations_are_held_to_the_variance_that_is_left(length, noise):
    random = np.random.default_rng(0)
    places = random.uniform(10, 90, (6, 2))[np.arange(800) % 6] + random.normal(0, 5, (800, 2))
    compare(places, length, noise, gk.Grid((0, 0, 100, 100), 0.5), 0.5, 7)


@pytest.mark.parametrize(
    "part",
    [gk.Matern52(1, 5), gk.Matern(1, 3, nu=3.5), gk.Gaussian(1, 2)],
    ids=["matern52", "smoother", "gaussian"],
)
def test_a_cell_centred_on_an_exact_observation_is_cut_for_the_little_that_it_keeps(part):
    def covariance(first, second):
        return part.correlation(cdist(first, second) / part.length)

    random, corners = np.random.default_rng(1), np.indices((4, 4)).reshape(2, -1).T * 3 + 1
    places = np.vstack([corners + random.normal(0.5, 0.02, corners.shape), random.uniform(0, 12, (60, 2))])
    values = np.linalg.cholesky(covariance(places, places)) @ random.normal(size=len(places))
    field = gk.Model(part, transform="none", mean=0).condition(gk.Observations(*places.T, values))
    found = field.predict(gk.Grid((0, 0, 12, 12), 1)).conditional_variance.values[::-1].T[tuple(corners.T)]
    np.testing.assert_allclose(found, cell_variances(covariance, places, 0, corners, 1, 30), rtol=5e-3)
