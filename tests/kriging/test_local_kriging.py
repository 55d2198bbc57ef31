"""The approximation for many observations, forced on at a size where the exact result is at hand."""

import logging
import warnings

import geopandas
import numpy as np
import pytest
import shapely
from brute_force import LAYERS, stationary
from examples import along_tracks, part_of, synthetic

import geokrig as gk
from geokrig.engine.seams import SEAMS
from geokrig.kriging.accuracy import ROUGH
from geokrig.simulation.run import Simulation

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
    assert 0 < np.abs(estimate).max() < 0.05
    assert max(map(np.max, variances)) < 0.05
    assert max(np.abs(np.diff(estimate, axis=axis)).max() for axis in (0, 1)) < 0.05


def test_points_and_polygons_larger_than_a_patch(fields):
    for target in (
        np.random.default_rng(0).uniform(-20, 120, (300, 2)),
        [shapely.box(0, 0, 45, 30), shapely.box(60, 60, 61, 61)],
    ):
        estimate, variances = errors(fields, target)
        assert np.median(np.abs(estimate)) < 0.02
        assert max(map(np.median, variances)) < 0.02
        assert np.abs(estimate).max() < 0.05
        assert max(map(np.max, variances)) < 0.05


def test_strips_of_one_perimeter_each_get_their_own_observations(fields):
    estimate, variances = errors(fields, [shapely.box(10, 39, 110, 40), shapely.box(59.5, -10.5, 60.5, 89.5)])
    assert np.abs(estimate).max() < 0.05
    assert max(map(np.max, variances)) < 0.05


def test_pure_nugget_gives_the_plain_mean(monkeypatch):
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    field = gk.Model(gk.Exponential(0, 10), POINTS.values.var(), transform="none").condition(POINTS)
    cells = field.predict(gk.Grid((0, 0, 100, 100), 25))
    np.testing.assert_allclose(cells.estimate, POINTS.values.mean(), rtol=1e-9)
    np.testing.assert_allclose(cells.error_variance, POINTS.values.var() / len(POINTS), rtol=1e-6)


def test_the_switch_is_announced_and_exact_values_are_honoured(monkeypatch, caplog):
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    with caplog.at_level(logging.INFO, "geokrig"):
        field = MODEL.condition(POINTS)
    assert "approximate" in caplog.text
    np.testing.assert_allclose(
        field.predict(np.column_stack([POINTS.x, POINTS.y])[::7]).estimate, POINTS.values[::7], rtol=1e-10
    )


def drawn(family, length, noise, clustered=True):
    random = np.random.default_rng(0)
    places = random.uniform(10, 90, (12, 2))[np.arange(2000) % 12] + random.normal(0, 3, (2000, 2))
    places = places if clustered else random.uniform(0, 100, places.shape)
    covariance = stationary(family, 1, length)(places, places) + noise * np.eye(2000)
    return places.T, np.linalg.cholesky(covariance) @ random.normal(size=2000)


def both_ways(model, points, monkeypatch):
    fields = [model.condition(points)]
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    return [*fields, model.condition(points)]


@pytest.mark.parametrize(
    ("covariance", "noise", "clustered"),
    [
        (gk.Matern52(1, 15), 1, False),
        (gk.Matern52(1, 10), 1e-3, True),
        (gk.Gaussian(1, 20), 0.01, True),
        (gk.Gaussian(1, 6), 1e-4, False),  # hardly longer than the knots' spacing
        (gk.Matern52(1, 4), 1e-4, False),
        (gk.Exponential(1, 15), 1e-3, True),
        (gk.Spherical(1, 25), 1e-3, False),
        (gk.Spherical(1, 25), 1, True),
    ],
)
def test_the_worst_place_is_near_exact_in_noise_and_in_gaps(covariance, noise, clustered, monkeypatch):
    places, values = drawn(covariance.family, covariance.length, noise, clustered)
    model = gk.Model(covariance, error_sd=noise**0.5, transform="none", trend="linear")
    fields = both_ways(model, gk.Observations(*places, values), monkeypatch)
    for grid, support in ((gk.Grid((0, 0, 100, 100), 2), "point"), (gk.Grid((0, 20, 50, 70), 0.5), "block")):
        estimate, variances = errors(fields, grid, support=support)
        assert max(np.abs(estimate).max(), *map(np.max, variances)) < 0.05


@pytest.mark.parametrize(
    ("covariance", "noise"),
    [(gk.Matern32(1, 8), 1e-6), (gk.Matern52(1, 7) + gk.Exponential(0.1, 0.7), 0.025)],
    ids=["no noise", "a sum"],
)
def test_the_means_between_tracks_are_solved_whole(covariance, noise, monkeypatch):
    random = np.random.default_rng(0)
    places = along_tracks(random, 3000, 12) + random.normal(0, 0.05, (3000, 2))
    matrix = sum(stationary(c.family, c.sill, c.length)(places, places) for c in covariance.components)
    values = np.linalg.cholesky(matrix + noise * np.eye(3000)) @ random.normal(size=3000)
    model = gk.Model(covariance, error_sd=noise**0.5, transform="none")
    fields = both_ways(model, gk.Observations(*places.T, values), monkeypatch)
    estimate, variances = errors(fields, gk.Grid((0, 0, 100, 100), 1), support="point")
    assert np.abs(estimate).max() < 0.02
    assert max(map(np.max, variances)) < 0.05


@pytest.mark.parametrize("covariance", [gk.Spherical(1, 25), gk.Spherical(1, 6), gk.Exponential(1, 1)])
@pytest.mark.filterwarnings("ignore:Self-check")
def test_the_small_variances_on_crowded_tracks_survive_round_off(covariance, monkeypatch):
    random = np.random.default_rng(9)
    places = along_tracks(random, 3000, 8) + random.normal(0, 0.1, (3000, 2))
    model = gk.Model(covariance, error_sd=0.2, transform="none")
    fields = both_ways(model, gk.Observations(*places.T, np.sin(places / 9).sum(axis=1)), monkeypatch)
    for target in (gk.Grid((0, 0, 100, 100), 1), np.r_[places[::3], random.uniform(0, 100, (1000, 2))]):
        assert max(map(np.max, errors(fields, target, support="point")[1])) < 0.03


def test_clumps_count_across_gaps_that_hold_no_knot(monkeypatch):
    monkeypatch.setattr("geokrig.engine.knots._MOST", (130, 130))  # as few as among 60,000 observations
    random = np.random.default_rng(3)
    places = random.uniform(0, 26, (40, 2)).repeat(100, 0) + random.normal(0, 0.4, (4000, 2))
    matrix = stationary("exponential", 1, 10)(places, places) + 0.2 * np.eye(4000)
    points = gk.Observations(*places.T, np.linalg.cholesky(matrix) @ random.normal(size=4000))
    model = gk.Model(gk.Exponential(1, 10), error_sd=0.2**0.5, transform="none")
    fields = both_ways(model, points, monkeypatch)
    estimate, variances = errors(fields, gk.Grid((0, 0, 26, 26), 0.5), support="point")
    assert max(np.abs(estimate).max(), *map(np.max, variances)) < 0.03


def test_spherical_means_and_trend_are_exact_on_the_earth_and_in_realizations(monkeypatch):
    (x, y), values = drawn("spherical", 25, 0.02, clustered=False)
    points = gk.Observations((x / 10 + 355) % 360 - 180, y / 10 - 5, values + x / 50, crs=4326)
    model = gk.Model(gk.Spherical(1, 280_000), 0.01, error_sd=0.1, transform="none", trend="linear")
    fields = both_ways(model, points, monkeypatch)
    random = np.random.default_rng(1)
    places = np.vstack([np.c_[points.x, points.y][::20], random.uniform([170, -15], [180, 15], (200, 2))])
    for target in (places, gk.Grid((175, -5, 185, 5), 0.1, crs=4326)):
        assert np.abs(errors(fields, target, support="point")[0]).max() < 0.01
    sampler = Simulation(fields[1]._field, places, 1, 0, "point").sampler(0)
    np.testing.assert_allclose(sampler.matching.level, fields[0].predict(places).estimate, atol=2e-3)


@pytest.mark.parametrize("covariance", [gk.Spherical(1, 25), gk.Gaussian(1, 6)])
def test_a_quadratic_trend_that_is_solved_whole_has_its_own_variance(covariance, monkeypatch):
    places, values = drawn(covariance.family, covariance.length, 0.1, clustered=False)
    model = gk.Model(covariance, error_sd=0.1**0.5, transform="none", trend="quadratic")
    fields = both_ways(model, gk.Observations(*places, values), monkeypatch)
    assert max(map(np.max, errors(fields, gk.Grid((0, 0, 100, 100), 2), support="point")[1])) < 0.05


@pytest.mark.filterwarnings("ignore:Self-check")
def test_values_far_rougher_than_the_model_are_solved_whole_as_closely(monkeypatch):
    places, _ = drawn("spherical", 80, 0.03)
    points = gk.Observations(*places, np.random.default_rng(0).normal(0, 10, 2000))
    fields = both_ways(gk.Model(gk.Spherical(1, 80), error_sd=0.17, transform="none"), points, monkeypatch)
    assert np.abs(errors(fields, gk.Grid((0, 0, 100, 100), 1), support="point")[0]).max() < 0.05


@pytest.mark.parametrize(("limit", "value"), [("_MOST_ROUNDS", 1), ("_ALL_ERRORS", 1e-20)])
def test_a_solve_that_does_not_settle_is_warned_of(limit, value, monkeypatch):
    monkeypatch.setattr(f"geokrig.engine.global_solve.{limit}", value)
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 1000)
    places, values = drawn("spherical", 25, 0.02)
    with pytest.warns(gk.GeokrigWarning, match="could not be solved exactly"):
        gk.Model(gk.Spherical(1, 25), 0.02, transform="none").condition(gk.Observations(*places, values))


@pytest.mark.parametrize("depth", [0, 30], ids=["replicates", "boreholes"])
def test_many_observations_at_each_of_a_few_places(depth, monkeypatch):
    random, site = np.random.default_rng(0), np.arange(2000) % 40
    (x, y), z = random.uniform(0, 100, (2, 40))[:, site], random.uniform(0, depth, 2000)
    places = np.c_[x, y, 6 * z]
    matrix = stationary("exponential", 0.5, 30)(places, places) + 0.09 * np.eye(2000)
    values = np.exp(np.linalg.cholesky(matrix) @ random.normal(size=2000))
    points = gk.Observations(x, y, values, z=z if depth else None)
    covariance = gk.Exponential(0.5, 30, vertical_length=5 if depth else None)
    fields = both_ways(gk.Model(covariance, 0.05, error_sd=0.2), points, monkeypatch)
    estimate, variances = errors(fields, random.uniform(0, [100, 100, 30], (500, 3))[:, : 2 + bool(depth)])
    assert max(np.abs(estimate).max(), *map(np.max, variances)) < 0.05


@pytest.mark.parametrize("crs", [None, 4326])
def test_the_means_between_densely_sampled_boreholes_are_solved_whole(crs, monkeypatch):
    random, unit = np.random.default_rng(0), 111.0 if crs else 1.0
    (x, y), z = random.uniform(0, 100, (2, 30))[:, np.arange(3000) % 30], random.uniform(0, 30, 3000)
    places = np.c_[x, y, z / 3]
    matrix = stationary("matern32", 1, 8)(places, places) + 0.002 * np.eye(3000)
    values, step = np.linalg.cholesky(matrix) @ random.normal(size=3000), 1e-3 if crs else 1.0
    covariance = gk.Matern32(1, 8 * unit, vertical_length=24)
    model = gk.Model(covariance, error_sd=0.002**0.5, transform="none", trend="linear")
    fields = both_ways(model, gk.Observations(step * x, step * y, values, z=z, crs=crs), monkeypatch)
    voxels = gk.Grid((0, 0, 100 * step, 100 * step), 4 * step, crs, z_extent=(0, 30), cell_height=10)
    for support in ("point", "block"):
        estimate, variances = errors(fields, voxels, support=support)
        assert np.abs(estimate).max() < 0.01  # the patches' own are off by a tenth or more
        assert max(map(np.max, variances)) < 0.05


def test_round_the_date_line_with_anisotropy(monkeypatch):
    (x, y), values = drawn("matern32", 8, 0.1)
    points = gk.Observations((x / 10 + 355) % 360 - 180, y / 10 + 50, values, crs=4326)
    model = gk.Model(gk.Matern32(1, 80_000, minor_length=50_000, azimuth=10), 0.1, transform="none")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*north")
        fields = both_ways(model, points, monkeypatch)
    estimate, variances = errors(fields, gk.Grid((175, 50, 185, 60), 0.25, crs=4326))
    assert max(np.abs(estimate).max(), *map(np.max, variances)) < 0.05


def test_a_bayesian_field_with_a_prior_on_its_mean(monkeypatch):
    priors = gk.Priors(mean=(1.0, 0.01), sill=(0.5, 0.04))
    model = gk.Model(gk.Exponential(0.5, 10), 0.05, priors=priors)
    fields = both_ways(model, part_of(POINTS, np.arange(3000) < 1200), monkeypatch)
    assert fields[1]._field.solvers[0].system is None
    estimate, variances = errors(fields, gk.Grid((-50, 0, 150, 100), 5), support="point")
    assert max(np.abs(estimate).max(), *map(np.max, variances)) < 0.05


def test_patches_that_disagree_get_wider_rings_and_then_a_warning(monkeypatch):
    places, values = drawn("matern52", 12, 0.0001)
    monkeypatch.setattr("geokrig.engine.knots._MOST", (10, 10))  # as sparse as among a million observations
    monkeypatch.setattr("geokrig.engine.local._WIDER_RINGS", {})
    monkeypatch.setattr("geokrig.engine.partition._RING_IN_GAPS", 0)
    monkeypatch.setattr("geokrig.engine.local._means_solved_whole", lambda *_: False)
    model = gk.Model(gk.Matern52(1, 12), error_sd=0.01, transform="none")
    fields, grid = (
        both_ways(model, gk.Observations(*places, values), monkeypatch),
        gk.Grid((0, 0, 100, 100), 2),
    )
    with pytest.warns(gk.GeokrigWarning, match="patches disagree"):
        widened = np.abs(errors(fields, grid, support="point")[0]).max()
    monkeypatch.setitem(SEAMS, ROUGH, SEAMS[ROUGH]._replace(widenings=()))
    with pytest.warns(gk.GeokrigWarning, match="patches disagree"):
        assert np.abs(errors(fields, grid, support="point")[0]).max() > max(0.5, 2 * widened)


@pytest.mark.parametrize(("family", "nugget"), [(gk.Spherical, 0.2), (gk.Gaussian, 1e-4)])
def test_means_solved_whole_under_a_natural_variance_with_a_varying_mean(family, nugget, monkeypatch):
    x, y = POINTS.x[:1200], POINTS.y[:1200]
    points = gk.Observations(x, y, 3 + np.sin(x / 3) * np.cos(y / 4), columns={"level": 3 + x / 100})
    model = gk.Model(family(0.5, 1.5), nugget, mean="level", natural_units=True)
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 300))
    at = geopandas.GeoDataFrame({"level": 3 + x / 100}, geometry=shapely.points(x, y))
    estimate, variances = errors(both_ways(model, points, monkeypatch), at)
    assert np.abs(estimate).max() < 0.05
    assert max(map(np.max, variances)) < 0.05
