"""Targets along a line, whose box has no width: the check on far observations must not go blind."""

import numpy as np
import pytest
from brute_force import stationary

import geokrig as gk
from geokrig.numerics.chebyshev import Basis


@pytest.mark.parametrize(("dimensions", "degree"), [(2, 7), (2, 8), (2, 10), (3, 5), (3, 7)])
def test_no_cusp_hides_among_the_samples_of_a_line(dimensions, degree):
    cusps, steps = np.linspace(0.05, 0.95, 2001)[:, None], np.linspace(0, 1, 301)
    for axis, end in enumerate(np.eye(dimensions)):
        basis = Basis(0 * end, end, degree)
        coefficients, seen = basis.fit(np.abs(basis.samples[axis] - cusps))
        true = coefficients @ basis.at(np.outer(end, steps)) - np.abs(steps - cusps)
        assert (np.abs(seen).max(axis=1) > 0.1 * np.abs(true).max(axis=1)).all()


@pytest.mark.parametrize("family", [gk.Exponential, gk.Spherical])
def test_a_transect_through_a_strip_of_observations(family):
    random = np.random.default_rng(0)
    places = np.c_[random.uniform(0, 100, 1500), random.normal(0, 0.5, 1500)]
    line, covariance = np.c_[np.linspace(0, 100, 5000), np.zeros(5000)], stationary(family.family, 1, 15)
    matrix = covariance(places, places) + np.eye(1500)
    values = np.linalg.cholesky(matrix) @ random.normal(size=1500)
    model = gk.Model(family(1, 15), error_sd=1, transform="none", mean=0)
    found = model.condition(gk.Observations(*places.T, values)).predict(line).estimate
    np.testing.assert_allclose(found, covariance(line, places) @ np.linalg.solve(matrix, values), atol=2e-4)
