"""Realizations under powers, normal scores and bounds have the kriged moments."""

import numpy as np
import pytest
import shapely
from brute_force import LAYERS
from curves import CURVES, case

import geokrig as gk

DRAWS = 3000


def assert_draws_match(draws, kriged, curve):
    mean, variance = (np.asarray(kriged[name]).ravel() for name in LAYERS[2:])
    draws = draws.reshape(len(draws), -1)
    assert draws.min() >= 0 and draws.max() <= CURVES[curve][0].get("bounds", (0, np.inf))[1]
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / len(draws))).max() < 4.5
    fourth = np.mean((draws - mean) ** 4, axis=0)
    assert np.abs((draws.var(axis=0) - variance) / np.sqrt((fourth - variance**2) / len(draws))).max() < 4.5
    median = np.asarray(kriged["median"]).ravel()
    assert (np.mean(draws < median, axis=0) < 0.55).all() and (np.mean(draws <= median, axis=0) > 0.45).all()


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("support", ["block", "point"])
def test_cells_and_their_centres(curve, support):
    field, grid = case(curve)[0], gk.Grid((20, 20, 60, 60), 8)
    draws = field.simulate(grid, n=DRAWS, seed=1, support=support)
    kriged = field.predict(grid, layers=[*LAYERS, "median"], support=support)
    assert_draws_match(draws.value.values, kriged, curve)


def test_a_dry_gauge_is_dry_in_every_realization():
    random = np.random.default_rng(0)
    places, rain = random.uniform(0, 1000, (40, 2)), np.maximum(random.normal(size=40), 0)
    model = gk.Model(gk.Exponential(1, 30), 0.1, transform="power", power=1)
    field = model.condition(gk.Observations(*places.T, rain))
    draws = field.simulate(places, n=100, seed=1).filter(like="realization").to_numpy()
    np.testing.assert_allclose(draws, np.tile(rain[:, None], 100), rtol=1e-12)
    np.testing.assert_allclose(field.joint_covariance(places), 0, atol=1e-12)


@pytest.mark.parametrize("curve", ["cube", "bounds"])
def test_the_covariance_of_two_halves_gives_the_variance_of_the_whole(curve):
    field, _ = case(curve)
    halves, whole = gk.Grid((30, 30, 50, 40), 10), [shapely.box(30, 30, 50, 40)]
    expected = field.predict(whole)["conditional_variance"].item()
    assert np.mean(
        field.joint_covariance([shapely.box(30, 30, 40, 40), shapely.box(40, 30, 50, 40)])
    ) == pytest.approx(expected, rel=0.02)
    draws = field.simulate(halves, n=20_000, seed=2).value.values.reshape(-1, 2)
    assert draws.mean(axis=1).var() == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("curve", ["square", "bounds"])
def test_a_bayesian_field(curve):
    field, _ = case(curve, priors=gk.Priors(sill=(1, 0.1), length=(20, 30)))
    grid = gk.Grid((20, 20, 50, 40), 10)
    kriged = field.predict(grid, layers=[*LAYERS, "median"])
    assert_draws_match(field.simulate(grid, n=DRAWS, seed=3).value.values, kriged, curve)
