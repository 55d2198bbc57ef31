"""The unconditional fields, whose covariance can be worked out without Monte Carlo error."""

import numpy as np
import pytest
from brute_force import CORRELATIONS, stationary
from examples import FAMILIES, synthetic

import geokrig as gk
from geokrig.model.process import Process, Sites
from geokrig.simulation import sequential
from geokrig.simulation.circulant import Torus
from geokrig.simulation.roots import Precision

POINTS = synthetic(30)


def process_of(covariance):
    return Process.around(gk.Model(covariance), POINTS)


def covariance_on(torus):
    spectrum = 2 * torus.amplitude**2
    spectrum[..., [0, -1] if torus.size[-1] % 2 == 0 else [0]] /= 2
    return np.fft.irfftn(spectrum, torus.size, axes=(0, 1), norm="forward")


@pytest.mark.parametrize(
    ("family", "length"),
    [
        ("exponential", 1),
        ("exponential", 40),
        ("gaussian", 25),
        ("spherical", 60),
        ("matern32", 8),
        ("matern52", 5),
    ],
)
def test_a_torus_has_exactly_the_covariance_of_a_sheared_anisotropic_lattice(family, length):
    steps = np.array([[1.0, 0.3], [0.2, -0.8]])
    model = FAMILIES[family](2, length, minor_length=length / 2, azimuth=30) + gk.Constant(0.5)
    torus = Torus.embedding(process_of(model), steps, np.array([41, 30]), 1e6, np.float64)
    i, j = np.mgrid[-40:41, -29:30]
    x, y = np.tensordot(steps, [i, j], 1)
    along, across = x / 2 + y * np.sqrt(3) / 2, x * np.sqrt(3) / 2 - y / 2
    expected = 2 * CORRELATIONS[family](np.hypot(along, 2 * across) / length) + 0.5
    np.testing.assert_allclose(covariance_on(torus)[i, j], expected, atol=1e-11)


def test_a_torus_that_is_not_positive_definite_is_not_clipped():
    process = process_of(gk.Matern52(1, 100))
    assert Torus.embedding(process, np.eye(2), np.array([40, 40]), 50_000, np.float64) is None


@pytest.mark.parametrize(
    ("shape", "precision"), [((4, 3), np.float32), ((3, 7), np.float64), ((5, 1), np.float32)]
)
def test_draws_from_a_torus_have_its_covariance(shape, precision):
    torus = Torus.embedding(process_of(gk.Exponential(1, 2)), np.eye(2), np.array(shape), 1e4, precision)
    random, n = np.random.default_rng(0), 6000
    draws = np.array([torus.draw(random).ravel() for _ in range(n)])
    places = np.indices(shape).reshape(2, -1).T
    expected = stationary("exponential", 1, 2)(places, places)
    np.testing.assert_allclose(draws.T @ draws / n, expected, atol=4 * np.sqrt(2 / n))
    assert np.mean(draws**4) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize(
    ("family", "length"), [("exponential", 300), ("spherical", 30), ("matern52", 10), ("gaussian", 14)]
)
def test_the_sequential_approximation_keeps_covariances_and_kriging_variances(family, length, monkeypatch):
    """With its thresholds lowered, so that 1,600 places pass through every stage that a million do."""
    monkeypatch.setattr(sequential, "_DRAWN_JOINTLY", 40)
    monkeypatch.setattr(sequential, "_NEIGHBOURS", ((300, 96), (700, 32), (np.inf, 16)))
    places = np.vstack([np.indices((40, 40)).reshape(2, -1).T * 2.5, np.column_stack([POINTS.x, POINTS.y])])
    process, noise = process_of(FAMILIES[family](1, length)), np.full(30, 0.01)
    root = np.eye(len(places), dtype=np.float32)
    sequential.SequentialPath.plan(
        process, Sites.bare(places.T), Precision.of(process, noise), leading=30
    ).fill(root)
    expected = stationary(family, 1, length)(places, places)
    np.testing.assert_allclose(root @ root.T, expected, atol=0.03)
    weights = np.linalg.solve(expected[-30:, -30:] + np.diag(noise), expected[-30:, :-30])
    variance = np.square(root[:-30] - weights.T @ root[-30:]).sum(axis=1) + noise @ weights**2
    np.testing.assert_allclose(variance, 1 - (weights * expected[-30:, :-30]).sum(axis=0), rtol=0.03)


def test_a_batch_drawn_in_halves_gives_the_same_realizations(monkeypatch):
    field = gk.Model(gk.Exponential(0.5, 10), 0.05).condition(synthetic(50))
    places = np.random.default_rng(0).uniform(0, 100, (4200, 2))
    whole = field.simulate(places, 131, seed=2).filter(like="realization")
    monkeypatch.setattr("geokrig.simulation.sequential._MOST_AT_ONCE", 0)
    np.testing.assert_allclose(
        field.simulate(places, 131, seed=2).filter(like="realization"), whole, rtol=1e-4
    )
