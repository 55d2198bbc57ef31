"""The likelihood of many observations from a polynomial, against its own values."""

from dataclasses import replace

import numpy as np
import pytest
from examples import synthetic

import geokrig as gk
from geokrig.bayes.posterior import Posterior
from geokrig.bayes.surface import Surface

POINTS = synthetic(350, noise=0.3)
PRIORS = gk.Priors(sill=(0.5, 0.25), length=(10, 100), nugget=(0.1, 0.01), mean=(1, 4))


@pytest.mark.parametrize(
    ("family", "trend", "degree"),
    [(gk.Matern32, "constant", 8), (gk.Matern32, "linear", 8), (gk.Exponential, "constant", 12)],
)
def test_the_posterior_is_that_of_the_exact_likelihood(family, trend, degree):
    posterior = Posterior.of(gk.Model(family(1, 10), 0.1, trend=trend, priors=PRIORS), POINTS)
    assert posterior.likelihood.surface.basis.degree == degree
    exact, lattice = replace(posterior.likelihood, surface=None), posterior.lattice
    height, mean, variance = np.transpose([exact.at(point) for point in lattice.points])
    weights = np.exp(height - height.max())
    np.testing.assert_allclose(lattice.weights, weights / weights.sum(), rtol=0.03)
    np.testing.assert_allclose(lattice.extras, np.c_[mean, variance], rtol=2e-3)


def test_an_error_that_does_not_scale_with_the_sill_keeps_the_exact_likelihood():
    model = gk.Model(gk.Matern32(1, 10), 0.1, error_sd=0.1, priors=PRIORS)
    assert Posterior.of(model, POINTS).likelihood.surface is None


@pytest.mark.parametrize(("ripple", "kept"), [(0, True), (0.2, False), (np.inf, False)])
def test_a_polynomial_that_misses_a_sample_is_not_used(ripple, kept):
    def terms(logs):
        return np.array([-(logs[1] ** 2) - ripple * (1.1 + np.sin(9 * logs[1])), 100, 0, 1])

    assert (Surface.of(terms, np.zeros(3), np.eye(3), 100) is not None) == kept
