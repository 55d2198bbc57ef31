"""Few skewed observations leave room for a large sill and nugget, whose tail carries lognormal moments."""

import logging
import warnings

import numpy as np
import pytest
from bayes.sliced import moments
from examples import ROOT

import geokrig as gk
from geokrig.model.observations import subset


def meuse(metal, rows):
    return subset(gk.read_observations(ROOT / "data" / "meuse.csv", metal, crs=28992), np.arange(155)[rows])


def bayesian(observations, family, **options):
    model = gk.fit(observations, bayesian=True, covariance=family, anisotropy="none", **options)
    return model.condition(observations)


@pytest.mark.parametrize(
    ("metal", "rows", "family"),
    [("cadmium", slice(0, None, 10), "exponential"), ("zinc", slice(3, None, 20), "matern32")],
)
def test_moments_near_to_and_far_from_the_observations(metal, rows, family, caplog):
    observations = meuse(metal, rows)
    caplog.set_level(logging.INFO, "geokrig")
    with pytest.warns(gk.GeokrigWarning, match="room for a very large sill"):
        field = bayesian(observations, family)
    assert "at trial points differ" in caplog.text
    steps = np.array([1, 10, 40, 150, 700, 7000])[:, None, None]
    targets = (np.column_stack([observations.x, observations.y]) + steps).reshape(-1, 2)
    mean, variance = moments(observations, field.model.priors, family, targets)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the data say so little")
        found = field.predict(targets)
    np.testing.assert_allclose(found.estimate, mean, rtol=0.02)
    np.testing.assert_allclose(found.conditional_variance, variance, rtol=0.07)


def test_a_reduction_that_is_not_close_is_a_warning(monkeypatch):
    monkeypatch.setattr("geokrig.bayes.reduction._MOST_NODES", (2, 3))
    with pytest.warns(gk.GeokrigWarning, match=r"reduced to \d weighted models, .* by up to \d+\.\d%"):
        bayesian(meuse("lead", slice(1, None, 12)), "exponential", nugget=0.05, transform="none")
