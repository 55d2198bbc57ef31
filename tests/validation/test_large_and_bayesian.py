"""Fields with no single factor: a patchwork, and a Bayesian mixture."""

import numpy as np
import pytest
from brute_force import stationary
from examples import places_of, synthetic
from scipy import stats

import geokrig as gk
from geokrig import limits
from geokrig.model.observations import subset
from geokrig.transforms import Logarithm
from geokrig.validation.forecast import Forecast
from geokrig.validation.left_out import leave_one_out

pytestmark = pytest.mark.filterwarnings("ignore:The values are not")


@pytest.mark.parametrize("method", ["leave-one-out", "test"])
def test_patches_agree_with_the_exact_result(monkeypatch, method):
    points, model = synthetic(1700), gk.Model(gk.Exponential(0.5, 15), 0.04, trend="linear")
    held = subset(points, np.arange(1500, 1700))
    points = subset(points, np.arange(1500))
    options = {"test": held} if method == "test" else {}
    exact = model.condition(points).cross_validate(**options)
    monkeypatch.setattr(limits, "EXACT_OBSERVATIONS", 500)
    field = model.condition(points)
    assert field._field.system is None
    found = field.cross_validate(**options)
    gaps = (found.table["standardised"] - exact.table["standardised"]).abs()
    assert 0 < gaps.median() < 0.02
    assert gaps.max() < 0.25
    for name in ("rmse", "log_rmse", "crps", "standardised_sd"):
        assert found.scores[name] == pytest.approx(exact.scores[name], rel=0.02)


@pytest.mark.filterwarnings("ignore:Self-check")
def test_left_out_points_have_the_means_that_are_solved_whole(monkeypatch):
    points, model = synthetic(2500), gk.Model(gk.Spherical(0.5, 20), 0.01, trend="linear")
    exact = model.condition(points).cross_validate().table
    monkeypatch.setattr(limits, "EXACT_OBSERVATIONS", 500)
    found = model.condition(points).cross_validate().table
    assert (found["standardised"] - exact["standardised"]).abs().max() < 0.02


def test_folds_of_a_patchwork_are_what_it_would_map_without_them(monkeypatch):
    monkeypatch.setattr(limits, "EXACT_OBSERVATIONS", 300)
    points, model = synthetic(900), gk.Model(gk.Exponential(0.5, 15), 0.04, trend="linear")
    for _, fold in model.condition(points).cross_validate(folds=3).table.groupby("fold"):
        expected = afresh(model, points, fold.index.to_numpy())
        np.testing.assert_allclose(fold[["estimate", "lower_90", "upper_90"]], expected, rtol=1e-7)


@pytest.fixture(scope="module")
def bayesian():
    points = synthetic(24, seed=3)
    priors = {"prior_mean": (1, 1), "prior_sill": (0.5, 0.05), "prior_length": (20, 100)}
    return gk.fit(points, covariance="exponential", nugget=0.04, bayesian=True, **priors), points


def afresh(model, points, left_out):
    rest = model.condition(subset(points, np.setdiff1d(np.arange(len(points)), left_out)))
    layers = ["estimate", "quantile_0.05", "quantile_0.95"]
    return rest.predict(places_of(points)[left_out], layers=layers)[layers].to_numpy()


def test_bayesian_leave_one_out_takes_each_points_density_out_of_the_weights(bayesian):
    model, points = bayesian
    field = model.condition(points)
    places, logs, rows = places_of(points), np.log(points.values), []
    for weight, member in field._field.members:
        part = member.process.model.covariance
        # The prior on the mean, normal (1, 1), is one more term of the covariance.
        precision = np.linalg.inv(
            1 + stationary("exponential", part.sill, part.length)(places, places) + 0.04 * np.eye(24)
        )
        variance = 1 / np.diag(precision)
        law = stats.norm(logs - variance * (precision @ (logs - 1)), np.sqrt(variance))
        rows.append(
            weight / law.pdf(logs) * np.array([np.ones(24), np.exp(law.mean() + variance / 2), law.cdf(logs)])
        )
    total, mean, below = np.sum(rows, axis=0)
    table = field.cross_validate().table
    np.testing.assert_allclose(table["estimate"], mean / total, rtol=1e-8)
    np.testing.assert_allclose(table["standardised"], stats.norm.ppf(below / total), rtol=1e-7)


def test_reweighting_comes_closer_to_the_posterior_without_the_point(bayesian):
    model, points = bayesian
    field = model.condition(points)
    table = field.cross_validate().table
    worst = table["standardised"].abs().idxmax()  # the point that moves the posterior most
    expected = afresh(model, points, [worst])[0, 1:]
    weighted = table.loc[worst, ["lower_90", "upper_90"]].to_numpy(float)
    members = leave_one_out(field._field, None).moments
    unweighted = Forecast.of(Logarithm(), [weight for weight, _ in field._field.members], members)
    stale = np.array([unweighted.quantile(level)[worst] for level in (0.05, 0.95)])
    assert np.abs(weighted / expected - 1).max() < np.abs(stale / expected - 1).max() / 2


def test_distributions_taken_as_the_posterior_are_not_reweighted():
    points = synthetic(12, seed=3)
    priors = gk.Priors(mean=(1, 0.2), sill=(0.5, 0.02), as_posterior=True)
    model = gk.Model(gk.Exponential(0.5, 20), 0.04, priors=priors)
    table = model.condition(points).cross_validate().table
    found = table.loc[[11], ["estimate", "lower_90", "upper_90"]]
    np.testing.assert_allclose(found, afresh(model, points, [11]), rtol=0.005)


def test_bayesian_folds_are_the_posterior_without_the_fold(bayesian):
    model, points = bayesian
    for _, fold in model.condition(points).cross_validate(folds=2).table.groupby("fold"):
        expected = afresh(model, points, fold.index.to_numpy())
        np.testing.assert_allclose(fold[["estimate", "lower_90", "upper_90"]], expected, rtol=1e-7)
