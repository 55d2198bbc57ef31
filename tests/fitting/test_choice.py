"""The automatic choice of transform, on synthetic surveys."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from synthetic_surveys import survey, tracks, two_populations

import geokrig as gk
from geokrig.fitting.fit import refit
from geokrig.fitting.predictions import Predictions
from geokrig.model.observations import subset

MEUSE = Path(__file__).parents[2] / "data" / "meuse.csv"
QUICK = {"anisotropy": "none"}
HERE = [[50.0, 50.0]]


def gaussian(seed=1):
    return survey(120, seed, lambda z: z - z.min() + 0.05)


def rain():
    return survey(100, 2, lambda z: np.maximum(z - np.quantile(z, 0.4), 0) ** 2)


@pytest.mark.filterwarnings("error:Self-check")
def test_meuse_keeps_the_lognormal_fit_and_says_why(caplog):
    with caplog.at_level(logging.INFO, "geokrig"):
        model = gk.fit(MEUSE, "zinc", crs=28992)
    assert model == replace(gk.fit(MEUSE, "zinc", crs=28992, transform="log"), censored=True)
    assert "the logarithm, because no other" in model.fit.transform_choice
    assert caplog.messages.count(model.fit.transform_choice) == 1
    assert [each["chosen"] for each in model.fit.transforms] == [True, False, False, False, False]


@pytest.mark.filterwarnings("ignore:The fit", "error:Self-check")
def test_lognormal_samples_stay_lognormal():
    samples = [
        survey(count, seed, sill=sill) for seed, sill in enumerate((0.2, 1, 2) * 2) for count in (25, 70)
    ]
    assert {gk.fit(each, anisotropy="none").transform for each in samples} == {"log"}


def test_other_laws_get_another_transform():
    assert gk.fit(gaussian(), **QUICK).transform != "log"
    assert gk.fit(rain(), **QUICK).transform in ("power", "scores")
    assert gk.fit(survey(80, 0, lambda z: z), **QUICK).transform == "none"
    powers = [gk.fit(each, transform="power", **QUICK).power for each in (survey(100, 0), gaussian())]
    assert powers == [1 / 3, 1]


def test_the_chosen_map_has_the_level_of_the_data():
    points, grid = two_populations(), np.mgrid[5:100:10, 5:100:10].reshape(2, -1).T
    with pytest.warns(gk.GeokrigWarning, match="over five times the median"):
        logged = gk.krige(points, at=grid, transform="log", **QUICK)
    assert logged["estimate"].mean() > 3 * points.values.mean()
    assert gk.krige(points, at=grid, **QUICK)["estimate"].mean() == pytest.approx(points.values.mean(), 0.15)


def test_a_lognormal_whose_level_is_too_low_gives_way():
    points = survey(200, 0, lambda z: np.exp(np.where(z > 0, 2 * z, z / 2)))
    logged, *rivals = gk.fit(points, **QUICK).fit.transforms
    assert logged["mean"] < points.values.mean() / 1.15
    (chosen,) = (each for each in rivals if each["chosen"])
    assert chosen["mean"] == pytest.approx(points.values.mean(), rel=0.13)


def test_high_detection_limits_do_not_raise_normal_scores():
    points, high = survey(100, 1), np.arange(100) % 7 == 0
    masked = replace(points, values=np.where(high, 100, points.values), below=high)
    grid = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).T
    found, rest = (
        gk.krige(each, at=grid, transform="scores", **QUICK)["estimate"].mean()
        for each in (masked, subset(points, ~high))
    )
    assert found == pytest.approx(rest, rel=0.05)


def test_a_model_too_wild_for_chance_to_refute_gives_way():
    points = survey(90, 1, lambda z: np.maximum(z - np.quantile(z, 0.3), 0) ** 2, nugget=1)
    points = replace(points, values=np.maximum(points.values, 0.05), below=points.values < 0.05)
    logged = Predictions.of(gk.fit(points, transform="log", **QUICK), points)
    assert logged.level_factor > 1.5
    assert Predictions.of(gk.fit(points, **QUICK), points).level_factor < 1.15


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log"},
        {"sill": 0.3},
        {"nugget": 0.1},
        {"error_sd": 0.1},
        {"shift": 0},
        {"median": 2},
        {"prior_sill": (0.3, 0.01)},
    ],
    ids=str,
)
def test_a_number_on_the_scale_means_the_logarithm(options):
    model = gk.fit(gaussian(), **QUICK, **options)
    assert (model.transform, model.censored, model.fit.transform_choice) == ("log", False, None)


@pytest.mark.parametrize("options", [{"layers": "log_mean"}, {"estimator": "loglinear"}], ids=str)
def test_a_result_of_the_lognormal_means_the_logarithm(options):
    found, logged = (gk.krige(gaussian(), at=HERE, **QUICK, **options, transform=t) for t in (None, "log"))
    assert found.equals(logged)


def test_a_number_on_an_unknown_scale_is_refused():
    points = gaussian()
    for options in ({"sill": 1}, {"power": 0.5}, {"prior_mean": (0, 1)}, {"shift": 1}):
        with pytest.raises(gk.GeokrigError, match=f"{next(iter(options))}= ties the model to one transform"):
            gk.fit(points, transform="auto", **options)
    with pytest.raises(gk.GeokrigError, match="error_sd= ties"):
        gk.fit(replace(points, error_sd=0.1), transform="auto")
    with pytest.raises(gk.GeokrigError, match="Give power= too"):
        gk.fit(points, transform="power", nugget=0.1)
    assert gk.fit(points, power=0.5, nugget=0.1, **QUICK).transform == "power"


def test_a_bayesian_fit_chooses_as_a_plain_one():
    plain, bayesian = (gk.fit(gaussian(), bayesian=each, **QUICK) for each in (False, True))
    assert bayesian.priors is not None
    assert (bayesian.transform, bayesian.power) == (plain.transform, plain.power)
    assert bayesian.fit.transform_choice == plain.fit.transform_choice


def test_a_refit_repeats_what_was_asked():
    options = {"bounds": (0, 1e4), "outliers": "downweight", **QUICK}
    for transform in (None, "log", "power", "scores"):
        first = gk.fit(survey(60, 0), transform=transform, **options)
        again, direct = refit(first, gaussian()), gk.fit(gaussian(), transform=transform, **options)
        assert gk.Model(**vars(again)) == direct
    first = gk.fit(gaussian(), **QUICK)
    assert refit(first, replace(survey(60, 0), error_sd=0.01)).transform == first.transform


def test_predictions_are_those_of_kriging_without_each_point():
    points, model = survey(25, 0), gk.Model(gk.Exponential(1, 20), 0.1, trend="linear")
    found = Predictions.of(model, points)
    for at in (0, 7):
        rest = model.condition(subset(points, np.arange(25) != at))
        there = rest.predict([[points.x[at], points.y[at]]], layers="conditional_mean,log_mean,log_sd").iloc[
            0
        ]
        assert found.means[at] == pytest.approx(there["conditional_mean"])
        law = stats.lognorm(there["log_sd"], scale=np.exp(there["log_mean"]))
        levels = np.arange(1, 20) / 20
        error = points.values[at] - law.ppf(levels)
        pinball = np.maximum(levels * error, (levels - 1) * error)
        assert found.quantile_scores[at] == pytest.approx(2 * pinball.mean())


def test_predictions_are_cut_where_a_laboratory_would_cut_them():
    points = survey(60, 0)
    limit = np.median(points.values)
    points = replace(points, values=np.maximum(points.values, limit), below=points.values < limit)
    found = Predictions.of(gk.Model(gk.Exponential(1, 20), 0.1), points)
    drawn = (
        found.centre + np.sqrt(found.variance) * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    )
    assert found.means == pytest.approx(np.maximum(np.exp(drawn), limit).mean(axis=0), rel=0.01)


@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.sampled_from([1e-4, 1e3]))
def test_the_choice_ignores_row_order_and_units(seed, unit):
    points = gaussian()
    other = subset(replace(points, values=unit * points.values), np.random.default_rng(seed).permutation(120))
    one, two = (gk.fit(each, **QUICK).fit.transforms for each in (points, other))
    assert [each["chosen"] for each in one] == [each["chosen"] for each in two]
    assert [unit * each["rmse"] for each in one] == pytest.approx([each["rmse"] for each in two], rel=1e-3)


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_tracks_get_no_sill_that_the_values_refute(transform):
    points = tracks()
    model = gk.fit(points, transform=transform)
    estimate = model.condition(points).predict(gk.Grid.around(points, 3), layers="estimate")["estimate"]
    assert estimate.max() < 1.15 * points.values.max()
    if transform == "log":
        assert model.covariance.sill < 1.5 * np.log(points.values).var()
