import geopandas
import numpy as np
import pytest
import shapely
from brute_force import BruteForce, stationary
from examples import along_tracks, places_of, synthetic
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk

POINTS = synthetic(30)
BOXES = [(10, 10, 30, 25), (30, 10, 40, 40), (20, 15, 35, 30), (60, 50, 90, 80), (-60, 0, -50, 10)]


def linear(places):
    return np.column_stack([np.ones(len(places)), places])


def expected_between(nodes, transform, nugget, point):
    covariance = stationary("exponential", 0.4, 20)
    brute = BruteForce(places_of(POINTS), POINTS.values, covariance, nugget, terms=linear)
    k, c, weights = brute.weights(nodes)
    errors = covariance(nodes, nodes) + weights.T @ k @ weights - weights.T @ c - c.T @ weights
    own = np.diag(errors) + nugget
    errors += point * nugget * np.eye(len(nodes))
    if transform == "none":
        return errors
    means = np.exp(weights.T @ np.log(POINTS.values) + own / 2)
    return np.outer(means, means) * np.expm1(errors)


def field_of(transform, nugget=0.1):
    return gk.Model(gk.Exponential(0.4, 20), nugget, transform=transform, trend="linear").condition(POINTS)


@pytest.mark.parametrize("transform", ["log", "none"])
def test_points_against_brute_force(transform):
    places = np.random.default_rng(0).uniform(-20, 120, (700, 2))
    expected = expected_between(places, transform, 0.1, point=True)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(
        field_of(transform).joint_covariance(places) / scale, expected / scale, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*errs low")
@pytest.mark.parametrize("transform", ["log", "none"])
def test_polygons_against_brute_force(transform):
    unit = (np.indices((20, 20)).reshape(2, -1).T + 0.5) / 20
    nodes = np.vstack([box[:2] + unit * np.subtract(box[2:], box[:2]) for box in BOXES])
    expected = expected_between(nodes, transform, 0.1, point=False).reshape(5, 400, 5, 400).mean(axis=(1, 3))
    field, polygons = field_of(transform), geopandas.GeoSeries([shapely.box(*box) for box in BOXES])
    found, scale = field.joint_covariance(polygons), np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=0.01)
    np.testing.assert_allclose(np.diag(found), field.predict(polygons).conditional_variance, rtol=1e-4)


def test_an_exact_observation_covaries_with_nothing_and_a_missing_target_is_empty():
    targets = geopandas.GeoSeries([shapely.Point(POINTS.x[0], POINTS.y[0]), None, shapely.Point(5, 5)])
    with pytest.warns(gk.GeokrigWarning, match="left empty"):
        found = field_of("log").joint_covariance(targets)
    np.testing.assert_array_equal(found[0], [0, np.nan, 0])
    assert np.isnan(found[1]).all() and found[2, 2] > 0


def test_a_bayesian_field_against_its_realizations():
    priors = gk.Priors(mean=(3, 1), sill=(1, 0.5), length=(20, 200))
    field = gk.Model(gk.Exponential(1, 20), transform="none", priors=priors).condition(synthetic(6))
    places = np.array([[10.0, 10], [14, 12], [60, 50], [300, 300]])
    found = field.joint_covariance(places)
    np.testing.assert_allclose(np.diag(found), field.predict(places).conditional_variance, rtol=1e-6)
    values = field.simulate(places, 10_000, seed=1).filter(like="realization").to_numpy()
    np.testing.assert_allclose(np.cov(values), found, atol=0.06 * found.max())


def test_a_patchwork_against_the_exact_field(monkeypatch):
    model, points = gk.Model(gk.Exponential(0.4, 20), 0.05), synthetic(1200)
    places = np.random.default_rng(0).uniform(0, 100, (300, 2))
    expected = model.condition(points).joint_covariance(places)
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    found, scale = model.condition(points).joint_covariance(places), np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(scale, scale)).max() < 0.1
    np.testing.assert_allclose(np.diag(found), np.diag(expected), rtol=0.02)


def exact_and_patched(model, monkeypatch):
    """Along tracks, so that the borders of patches run through gaps."""
    places = along_tracks(np.random.default_rng(0), 1600, 8)
    points = gk.Observations(*places.T, np.exp(np.sin(places / 9).sum(axis=1) / 2))
    exact = model.condition(points)
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    return exact, model.condition(points), places


@pytest.mark.filterwarnings("ignore:Self-check")
@pytest.mark.parametrize(
    ("covariance", "nugget"), [(gk.Exponential(0.4, 20), 0.05), (gk.Matern32(0.4, 6), 0.002)]
)
def test_correlations_hold_across_the_borders_of_patches(covariance, nugget, monkeypatch):
    exact, patched, observed = exact_and_patched(gk.Model(covariance, nugget), monkeypatch)
    places = np.random.default_rng(1).uniform(0, 100, (300, 2))
    squares = [shapely.box(x, y, x + 4, y + 4) for x in range(20, 44, 4) for y in range(30, 46, 4)]
    for target in (np.r_[places, places[:2], observed[:2] + 1e-3], squares):
        expected, found = (field.joint_covariance(target) for field in (exact, patched))
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert np.abs((found - expected) / scale).max() < 0.02
        assert found.sum() == pytest.approx(expected.sum(), rel=0.01)
        assert np.linalg.eigvalsh(found / scale)[0] > -1e-9
    alone = patched.joint_covariance(places)
    found = patched.joint_covariance(np.r_[places, observed[:500]])  # which have no variance
    np.testing.assert_allclose(found[300:], 0, atol=1e-12)
    scale = np.sqrt(np.outer(alone.diagonal(), alone.diagonal()))
    assert np.abs((found[:300, :300] - alone) / scale).max() < 0.02


@pytest.mark.filterwarnings("ignore:Self-check")
def test_realizations_at_points_are_correlated_across_patches(monkeypatch):
    model = gk.Model(gk.Matern32(1, 8), 0.01, transform="none")
    exact, patched, _ = exact_and_patched(model, monkeypatch)
    places = np.c_[np.linspace(0, 100, 60), np.linspace(95, 10, 60)]
    expected = exact.joint_covariance(places)
    values = patched.simulate(places, 8000, seed=1).filter(like="realization").to_numpy()
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((np.cov(values) - expected) / scale).max() < 0.06


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.integers(0, 90)] * 2, *[st.integers(1, 60)] * 2), min_size=2, max_size=6))
def test_the_matrix_is_a_covariance(boxes):
    polygons = geopandas.GeoSeries(
        [shapely.box(x, y, x + width, y + height) for x, y, width, height in boxes]
    )
    found = field_of("log", 0).joint_covariance(polygons)
    np.testing.assert_array_equal(found, found.T)
    assert np.linalg.eigvalsh(found).min() > -1e-9 * found.max()


@pytest.mark.parametrize(
    ("target", "message"),
    [(gk.Grid((0, 0, 9, 9), 3), "listed points or polygons"), (np.zeros((10_001, 2)), "limit is 10,000")],
)
def test_refusals(target, message):
    with pytest.raises(gk.GeokrigError, match=message):
        field_of("log").joint_covariance(target)
