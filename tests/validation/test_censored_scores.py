"""Scores where some values are limits, zeros or bounds."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import geokrig as gk
from geokrig.likelihood.stand_ins import left_out
from geokrig.model.observations import subset
from geokrig.transforms import Logarithm
from geokrig.validation.forecast import Forecast

COVARIANCE = gk.Exponential(1, 10)


@pytest.fixture(scope="module")
def survey():
    random = np.random.default_rng(4)
    places = random.uniform(0, 100, (700, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / 10) + 0.2 * np.eye(700))
    return places.T, root @ random.standard_normal(700)


def case(name, places, z):
    if name == "non-detects":
        return gk.Model(COVARIANCE, 0.2), gk.Observations(
            *places, np.exp(z.clip(0, 1.5)), below=z < 0, above=z > 1.5
        )
    if name == "zeros":
        return gk.Model(COVARIANCE, 0.2, transform="power", power=0.5), gk.Observations(
            *places, z.clip(0) ** 2
        )
    return gk.Model(COVARIANCE, 0.2, transform="none", bounds=(-0.5, 1)), gk.Observations(
        *places, z.clip(-0.5, 1)
    )


@pytest.mark.parametrize("method", ["leave-one-out", "folds", "test"])
@pytest.mark.parametrize("name", ["non-detects", "zeros", "bounds"])
def test_the_true_model_is_found_calibrated(survey, name, method):
    model, points = case(name, *survey)
    options = {"folds": 20} if method == "folds" else {}
    if method == "test":
        points, options = subset(points, np.arange(300)), {"test": subset(points, np.arange(300, 700))}
    validation = model.condition(points).cross_validate(**options)
    scores = validation.scores
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.035)
    assert scores["coverage_50"] == pytest.approx(0.5, abs=0.05)
    assert scores["standardised_mean"] == pytest.approx(0, abs=0.1)
    assert scores["standardised_sd"] == pytest.approx(1, abs=0.08)
    assert "Large errors" not in str(validation)
    assert validation.table["censored"].any()


def test_leaving_one_out_is_nearly_conditioning_without_it(survey):
    model, points = case("non-detects", survey[0][:, :80], survey[1][:80])
    table, each = model.condition(points).cross_validate().table, left_out(model, points)
    gaps = []
    for row in range(30):
        rest = model.condition(subset(points, np.delete(np.arange(80), row)))
        found = rest.predict(
            [[points.x[row], points.y[row]]], layers=["estimate", "log_mean", "log_sd"]
        ).iloc[0]
        ours = np.log(table["estimate"][row]), each.centre[row], each.variance[row] ** 0.5
        gaps.append(np.subtract(ours, [np.log(found["estimate"]), found["log_mean"], found["log_sd"]]))
    # The neighbours' stand-ins have seen the value left out, which tells only beside a limit.
    assert np.median(np.abs(gaps), axis=0).max() < 0.005
    assert np.abs(gaps).max() < 0.05


def test_a_limit_is_not_scored_as_a_value(survey):
    places, z = survey[0][:, :60], np.where(np.arange(60) == 5, 9.0, survey[1][:60])
    points = gk.Observations(*places, np.exp(z), below=z == 9)
    row = gk.Model(COVARIANCE, 0.2).condition(points).cross_validate().table.iloc[5]
    assert (row["residual"], row["log_residual"], row["censored"], row["suspect"]) == (0, 0, -1, False)
    assert abs(row["standardised"]) + row["crps"] < 1e-9


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("limit", [1e-4, 0.7, 3.0, 2000.0])
def test_the_crps_of_a_limit_is_its_integral(side, limit):
    forecast = Forecast.of(Logarithm(), [0.3, 0.7], [[[0.0], [0.8], [1]], [[1.0], [0.3], [1]]])

    def integrand(z):
        return (
            np.exp(z)
            * (stats.norm.cdf(side * (z - np.array([0, 1])) / np.sqrt([0.8, 0.3])) @ [0.3, 0.7]) ** 2
        )

    exact = abs(integrate.quad(integrand, np.log(limit), -side * 14)[0])
    assert forecast.crps_beyond(np.array([limit]), np.array([side])) == pytest.approx([exact], 1e-3, 1e-9)


def test_a_chosen_transform_keeps_the_columns_of_the_logarithm(survey):
    places, z = survey[0][:, :100], survey[1][:100]
    points = gk.Observations(*places, z.clip(0) ** 2)
    model = gk.Model(COVARIANCE, 0.2, transform="power", power=0.5)
    validation, centre = model.condition(points).cross_validate(), left_out(model, points).centre
    defined = (z > 0) & (centre > 0)
    expected = 2 * np.log(z[defined] / centre[defined])
    assert validation.table["log_residual"].notna().tolist() == defined.tolist()
    assert validation.scores["log_rmse"] == pytest.approx(np.sqrt(np.mean(expected**2)), rel=0.05)
