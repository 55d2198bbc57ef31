"""Fields with no single factor: a patchwork, and a Bayesian mixture."""

import numpy as np
import pytest
from examples import places_of, synthetic

import geokrig as gk
from geokrig import limits
from geokrig.model.observations import subset

pytestmark = pytest.mark.filterwarnings("ignore:The values are not")


@pytest.mark.parametrize("method", ["leave-one-out", "folds", "test"])
def test_patches_agree_with_the_exact_result(monkeypatch, method):
    points, model = synthetic(1700), gk.Model(gk.Exponential(0.5, 15), 0.04, trend="linear")
    held = subset(points, np.arange(1500, 1700))
    points = subset(points, np.arange(1500))
    options = {"leave-one-out": {}, "folds": {"folds": 4}, "test": {"test": held}}[method]
    exact = model.condition(points).cross_validate(**options)
    monkeypatch.setattr(limits, "EXACT_OBSERVATIONS", 500)
    field = model.condition(points)
    assert field._patchwork is not None
    found = field.cross_validate(**options)
    gaps = (found.table["standardised"] - exact.table["standardised"]).abs()
    assert 0 < gaps.median() < 0.02
    assert gaps.max() < 0.25
    for name in ("rmse", "log_rmse", "crps", "standardised_sd"):
        assert found.scores[name] == pytest.approx(exact.scores[name], rel=0.02)


@pytest.fixture(scope="module")
def bayesian():
    points = synthetic(24, seed=3)
    priors = {"prior_mean": (1, 1), "prior_sill": (0.5, 0.05), "prior_length": (20, 100)}
    return gk.fit(points, covariance="exponential", nugget=0.04, bayesian=True, **priors), points


def afresh(model, points, left_out):
    rest = model.condition(subset(points, np.setdiff1d(np.arange(len(points)), left_out)))
    layers = ["estimate", "quantile_0.05", "quantile_0.95"]
    return rest.predict(places_of(points)[left_out], layers=layers)[layers].to_numpy()


def test_bayesian_leave_one_out_is_the_posterior_without_the_point(bayesian):
    model, points = bayesian
    table = model.condition(points).cross_validate().table
    # The most surprising points move the posterior most.
    for index in table["standardised"].abs().nlargest(3).index:
        found = table.loc[[index], ["estimate", "lower_90", "upper_90"]]
        np.testing.assert_allclose(found, afresh(model, points, [index]), rtol=0.01)


def test_bayesian_folds_are_the_posterior_without_the_fold(bayesian):
    model, points = bayesian
    for _, fold in model.condition(points).cross_validate(folds=2).table.groupby("fold"):
        expected = afresh(model, points, fold.index.to_numpy())
        np.testing.assert_allclose(fold[["estimate", "lower_90", "upper_90"]], expected, rtol=1e-7)
