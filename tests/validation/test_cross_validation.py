"""Closed forms against kriging afresh without the points."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from brute_force import BruteForce, stationary
from examples import meuse, places_of, synthetic, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig.model.observations import subset

pytestmark = pytest.mark.filterwarnings("ignore:The values are not")
COVARIANCE = gk.Exponential(0.5, 20)
RAMP = np.random.default_rng(1).uniform(0, 3, (14, 14))


def constant(places):
    return np.ones((len(places), 1))


def plane(places):
    return np.column_stack([np.ones(len(places)), places])


def ramp(places):
    return np.column_stack(
        [
            plane(places),
            RAMP[((120 - places[:, 1]) // 10).astype(int), ((places[:, 0] + 20) // 10).astype(int)],
        ]
    )


def brute_force(observations, model, terms, left_out):
    """The estimate, and the standardised residual, of each point in `left_out`."""
    places, kept = places_of(observations), np.setdiff1d(np.arange(len(observations)), left_out)
    errors = observations.error_sd**2 + model.error_sd**2
    lognormal, values = model.transform == "log", observations.values + model.shift
    setup = (stationary("exponential", 0.5, 20), model.nugget, errors[kept], terms)
    scaled = np.log(values) if lognormal else values
    rows = []
    for index in left_out:
        at = places[[index]]
        estimate = BruteForce(places[kept], values[kept], *setup, lognormal=lognormal).block(at, True)[0]
        centre, variance = BruteForce(places[kept], scaled[kept], *setup, lognormal=False).block(at, True)[:2]
        rows.append([estimate - model.shift, (scaled[index] - centre) / np.sqrt(variance + errors[index])])
    return np.array(rows)


@pytest.fixture(params=["ordinary", "gaussian", "shifted", "trend", "drift"])
def case(request, tmp_path):
    """Points with their own errors and two replicates, a model, and its trend's terms."""
    points = synthetic(40, error_sd=np.linspace(0, 0.3, 40))
    order = np.r_[0:38, 3, 20]
    points = replace(points, x=points.x[order], y=points.y[order])
    drift = write_raster(tmp_path / "ramp.tif", RAMP, (10, 0, -20, 0, -10, 120))
    options, terms = {
        "ordinary": ({}, constant),
        "gaussian": ({"transform": "none", "trend": "linear"}, plane),
        "shifted": ({"shift": 2.0, "error_sd": 0.1}, constant),
        "trend": ({"trend": "linear"}, plane),
        "drift": ({"trend": "linear", "drift": drift}, ramp),
    }[request.param]
    return points, gk.Model(COVARIANCE, 0.05, **options), terms


def results(validation):
    return validation.table[["estimate", "standardised"]].to_numpy()


def test_leave_one_out_equals_brute_force(case):
    points, model, terms = case
    with pytest.warns(gk.GeokrigWarning, match=r"4 observations \(rows 4, 21, 39, 40\) share their place"):
        found = model.condition(points).cross_validate()
    expected = np.vstack([brute_force(points, model, terms, [index]) for index in range(len(points))])
    np.testing.assert_allclose(results(found), expected, rtol=1e-8, atol=1e-10)


def test_folds_equal_brute_force_and_keep_replicates_together(case):
    points, model, terms = case
    found = model.condition(points).cross_validate(folds=3)
    fold = found.table["fold"].to_numpy()
    assert list(fold[[3, 20]]) == list(fold[[38, 39]])
    assert set(fold) == {1, 2, 3}
    for number in (1, 2, 3):
        inside = np.flatnonzero(fold == number)
        np.testing.assert_allclose(
            results(found)[inside], brute_force(points, model, terms, inside), rtol=1e-8
        )


def test_held_out_points_equal_brute_force_with_their_own_error(case):
    points, model, terms = case
    held = np.arange(30, 40)
    with pytest.warns(
        gk.GeokrigWarning, match=r"2 of the 10 test points \(rows 39, 40\) lie on an observation"
    ):
        found = model.condition(subset(points, np.arange(30))).cross_validate(test=subset(points, held))
    np.testing.assert_allclose(results(found), brute_force(points, model, terms, held), rtol=1e-8)


@pytest.mark.parametrize("level", ["mean", "median"])
def test_a_known_level_from_a_column_gives_what_predict_gives(level):
    import geopandas

    points = synthetic(25, columns={"prior": np.linspace(2, 4, 25)})
    model = gk.Model(COVARIANCE, 0.05, **{level: "prior"})
    rest = model.condition(subset(points, np.arange(1, 25)))
    target = geopandas.GeoDataFrame(
        {"prior": [2.0]}, geometry=geopandas.points_from_xy(points.x[:1], points.y[:1])
    )
    expected = rest.predict(target, quantile=[0.05, 0.95])[["estimate", "quantile_0.05", "quantile_0.95"]]
    for found in (model.condition(points).cross_validate(), rest.cross_validate(test=subset(points, [0]))):
        np.testing.assert_allclose(found.table[["estimate", "lower_90", "upper_90"]][:1], expected, rtol=1e-9)


def test_meuse_matches_gstat():
    # krige.cv(log(zinc) ~ 1, meuse, vgm(0.6, "Exp", 400, 0.05)) in gstat 2.1
    found = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse()).cross_validate()
    assert found.scores["log_rmse"] == pytest.approx(0.39700878405, rel=1e-9)
    assert found.scores["standardised_mean"] == pytest.approx(0.00057735512, rel=1e-6)
    np.testing.assert_allclose(found.table["standardised"][:3], [0.3974145468, 0.6840977099, 0.3462582460])


@pytest.mark.parametrize("folds", [None, 4])
def test_merged_repeats_are_left_out_together_and_keep_their_rows(folds):
    single, order = synthetic(20), np.r_[5, 0:20, 11]
    twice = replace(
        subset(single, order), values=single.values[order] * np.r_[2, np.ones(21)], rows=np.arange(22) + 7
    )
    merged = replace(single, values=single.values * np.where(np.arange(20) == 5, np.sqrt(2), 1))
    with pytest.warns(gk.GeokrigWarning, match="merged"):
        field = gk.Model(COVARIANCE).condition(twice)
    table = field.cross_validate(folds=folds).table
    expected = gk.Model(COVARIANCE).condition(merged).cross_validate(folds=folds).table
    assert list(table["row"]) == list(range(7, 29))
    np.testing.assert_array_equal(table["observed"], twice.values)
    np.testing.assert_allclose(table["estimate"], expected["estimate"].to_numpy()[order], rtol=1e-9)


def test_folds_are_compact_equal_and_keep_boreholes_whole():
    x, y, z = (axis.ravel() for axis in np.mgrid[0:80:10, 0:40:10, 0:300:100].astype(float))
    points = gk.Observations(x, y, 1 + np.random.default_rng(0).random(len(x)), z=z)
    table = gk.Model(COVARIANCE, 0.1).condition(points).cross_validate(folds=2).table
    np.testing.assert_array_equal(table["fold"], np.where(x < 40, 1, 2))


def test_test_points_may_be_in_another_crs():
    from pyproj import Transformer

    points = meuse()
    field = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(subset(points, np.arange(0, 155, 2)))
    held = subset(points, np.arange(1, 155, 2))
    longitude, latitude = Transformer.from_crs(28992, 4326, always_xy=True).transform(held.x, held.y)
    moved = field.cross_validate(test=gk.Observations(longitude, latitude, held.values, crs=4326))
    assert moved.scores == pytest.approx(field.cross_validate(test=held).scores, rel=1e-3)
    with pytest.warns(gk.GeokrigWarning, match="far from all the observations"):
        field.cross_validate(test=gk.Observations(longitude, latitude, held.values))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6), st.sampled_from([None, 2, 5]))
def test_scores_follow_the_values_scale_and_ignore_row_order(seed, factor, folds):
    points, model = synthetic(30, seed=seed), gk.Model(COVARIANCE, 0.05, trend="linear")
    shuffled = subset(points, np.random.default_rng(seed).permutation(30))
    before = model.condition(points).cross_validate(folds=folds).scores
    after = (
        model.condition(replace(shuffled, values=factor * shuffled.values)).cross_validate(folds=folds).scores
    )
    for name, score in before.items():
        assert after[name] == pytest.approx(
            score * (factor if name in ("rmse", "mae", "bias", "crps") else 1)
        )


@pytest.mark.parametrize(
    ("count", "trend", "options", "words"),
    [
        (10, "constant", {"folds": 1}, "2 or more"),
        (10, "constant", {"folds": 2.5}, "whole number"),
        (10, "constant", {"folds": 11}, "10 distinct places"),
        (10, "constant", {"folds": 2, "test": synthetic(3)}, "Give one of them"),
        (10, "constant", {"test": "held.csv"}, "read_observations"),
        (10, "constant", {"test": synthetic(3, dimensions=3)}, "has a z"),
        (10, "constant", {"test": gk.Observations([1], [1], [0])}, "In the test points.*shift="),
        (1, "constant", {}, "two places"),
        (3, "linear", {}, "simpler trend="),
        (4, "linear", {"folds": 2}, "simpler trend="),
    ],
)
def test_what_cannot_be_validated_is_refused(count, trend, options, words):
    field = gk.Model(COVARIANCE, 0.05, trend=trend).condition(synthetic(count))
    with warnings.catch_warnings(), pytest.raises(gk.GeokrigError, match=words):
        warnings.simplefilter("error")
        field.cross_validate(**options)
