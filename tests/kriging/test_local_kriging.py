"""The approximation for many observations, forced on at a size where the exact result is at hand."""

import logging

import numpy as np
import pytest
import shapely
from brute_force import LAYERS, stationary
from examples import part_of, synthetic

import geokrig as gk

POINTS = synthetic(3000, noise=0.22)
MODEL = gk.Model(gk.Exponential(0.5, 10), 0.05, trend="linear")


@pytest.fixture(scope="module")
def fields():
    holed = part_of(POINTS, np.hypot(POINTS.x - 30, POINTS.y - 70) > 15)
    exact = MODEL.condition(holed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
        return exact, MODEL.condition(holed)


def errors(fields, target, **options):
    exact, patched = (field.predict(target, layers=LAYERS, **options) for field in fields)
    in_sds = (patched["estimate"] - exact["estimate"]) / np.sqrt(exact["conditional_variance"])
    return np.asarray(in_sds), [np.abs(np.asarray(patched[name] / exact[name] - 1)) for name in LAYERS[1::2]]


def test_cells_are_close_to_exact_and_have_no_seams(fields):
    estimate, variances = errors(fields, gk.Grid((0, 0, 100, 100), 0.5))
    assert 0 < np.median(np.abs(estimate)) < 0.02
    assert max(map(np.median, variances)) < 0.02
    assert max(np.abs(np.diff(estimate, axis=axis)).max() for axis in (0, 1)) < 0.05


def test_points_and_polygons_larger_than_a_patch(fields):
    for target in (
        np.random.default_rng(0).uniform(-20, 120, (300, 2)),
        [shapely.box(0, 0, 45, 30), shapely.box(60, 60, 61, 61)],
    ):
        estimate, variances = errors(fields, target)
        assert np.median(np.abs(estimate)) < 0.02
        assert max(map(np.median, variances)) < 0.02


def test_the_switch_is_announced_and_exact_values_are_honoured(monkeypatch, caplog):
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    with caplog.at_level(logging.INFO, "geokrig"):
        field = MODEL.condition(POINTS)
    assert "approximate" in caplog.text
    np.testing.assert_allclose(
        field.predict(np.column_stack([POINTS.x, POINTS.y])[::7]).estimate, POINTS.values[::7], rtol=1e-10
    )


def test_patches_that_disagree_are_warned_of(monkeypatch):
    random = np.random.default_rng(0)
    places = random.uniform(10, 90, (12, 2))[np.arange(1500) % 12] + random.normal(0, 3, (1500, 2))
    covariance = stationary("gaussian", 1, 12)(places, places) + 0.001 * np.eye(1500)
    values = np.linalg.cholesky(covariance) @ random.normal(size=1500)
    points, model = gk.Observations(*places.T, values), gk.Model(gk.Gaussian(1, 12), 0.001, transform="none")
    grid = gk.Grid((0, 0, 100, 100), 2)
    exact = model.condition(points).predict(grid, support="point")
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    with pytest.warns(gk.GeokrigWarning, match="patches disagree"):
        patched = model.condition(points).predict(grid, support="point")
    assert (abs(patched.estimate - exact.estimate) / np.sqrt(exact.conditional_variance)).max() > 0.5
