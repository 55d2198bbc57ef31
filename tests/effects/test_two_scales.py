"""Fitting sums of covariances."""

import json

import numpy as np
import pytest
from brute_force import stationary
from command_line import MEUSE, run
from examples import part_of

import geokrig as gk

RANDOM = np.random.default_rng(0)
PLACES = np.repeat(RANDOM.uniform(0, 100, (60, 2)), 3, axis=0) + RANDOM.normal(0, 1.0, (180, 2))
NORMALS = RANDOM.normal(size=180)


def drawn(*parts):
    matrix = sum(stationary(*part)(PLACES, PLACES) for part in parts) + 0.02 * np.eye(180)
    return gk.Observations(*PLACES.T, np.linalg.cholesky(matrix) @ NORMALS)


TWO = drawn(("matern32", 0.5, 0.8), ("matern32", 2.0, 15.0))
PLAIN = {"transform": "none", "anisotropy": "none"}


def test_two_scales_are_found_and_read_as_one_covariance():
    model = gk.fit(TWO, **PLAIN)
    short, long = sorted(model.covariance.components, key=lambda part: part.length)
    assert short.length < 5 and 8 < long.length < 30 and 0.25 < short.sill < 1
    assert model.covariance.sill == short.sill + long.sill
    assert (model.covariance.length, model.covariance.family) == (long.length, long.family)
    assert str(model).count("±") >= 6
    matrix = sum(stationary(each.family, each.sill, each.length)(PLACES, PLACES) for each in (short, long))
    contrasts = np.linalg.svd(np.ones((1, 180)))[2][1:]
    matrix, values = contrasts @ (matrix + model.nugget * np.eye(180)) @ contrasts.T, contrasts @ TWO.values
    expected = -(values @ np.linalg.solve(matrix, values) + np.linalg.slogdet(2 * np.pi * matrix)[1]) / 2
    assert model.fit.log_likelihood == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("family", ["exponential", "matern52"])
def test_one_scale_stays_one(family):
    assert len(gk.fit(drawn((family, 1.0, 8.0)), **PLAIN).covariance.components) == 1


def test_names_and_objects_reach_one_peak_and_are_fitted_again():
    some, few = part_of(TWO, np.arange(60)), part_of(TWO, np.arange(45))
    named = gk.fit(some, covariance="matern32+matern32", **PLAIN)
    start = gk.Matern(5, 40, 1.5) + gk.Constant(0.1) + gk.Matern32(1, 0.1)
    again = gk.fit(few, covariance=start, **PLAIN).condition(few).update(some, refit=True).model
    assert again.fit.log_likelihood == pytest.approx(named.fit.log_likelihood, abs=1e-3)
    assert again.covariance.components[0].nu == 1.5 and again.covariance.components[2] == gk.Constant(0.1)


def test_the_parts_share_a_direction():
    printed = run("fit", *MEUSE, "--covariance", "exponential+matern52", "--transform", "log", "--json")
    first, second = json.loads(printed.stdout)["covariance"]
    assert first["azimuth"] == second["azimuth"] != 0
    assert first["minor_length"] / first["length"] == pytest.approx(second["minor_length"] / second["length"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariance": "exponential+auto"}, "cannot be 'auto'"),
        ({"covariance": "exponential+matern32", "length": 5}, "its own length"),
        ({"covariance": gk.Constant(1)}, "nothing to fit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(gk.GeokrigError, match=words):
        gk.fit(TWO, **options)
