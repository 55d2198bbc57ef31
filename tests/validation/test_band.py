"""The band round a variogram, against surveys that are drawn afresh from the model."""

import numpy as np
import pytest
from examples import meuse

import geokrig as gk
from geokrig.engine.solver import Observed
from geokrig.validation.variogram import variogram


@pytest.mark.parametrize(("limit", "trend"), [(-np.inf, "constant"), (-np.inf, "linear"), (0.0, "constant")])
def test_nine_dots_in_ten_fall_in_it(limit, trend):
    random = np.random.default_rng(1)
    places = random.uniform(0, 100, (120, 2))
    root = np.linalg.cholesky(
        np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 8) + 0.2 * np.eye(120)
    )
    model, sides = gk.Model(gk.Exponential(1, 8), 0.2, transform="none", trend=trend), []
    for _ in range(40):
        values = root @ random.normal(size=120) + (trend == "linear") * places[:, 0] / 10
        observations = gk.Observations(*places.T, np.maximum(values, limit), below=values < limit)
        table = variogram([(1.0, Observed.under(model, observations))], bins=6, band=True)
        sides += [[table.semivariance < table.lower, table.semivariance > table.upper]]
    # A band that knows the survey's own share of limits holds somewhat more.
    assert np.mean(sides, axis=(0, 2)).max() < 0.11
    assert np.mean(sides) > (0.02 if limit < 0 else 0.0)


def test_meuses_dots_stray_together_and_stay_in_it():
    observations = meuse()
    table = variogram([(1.0, Observed.under(gk.fit(observations), observations))], band=True)
    assert (table.semivariance > table.model).sum() >= 12
    assert table.semivariance.between(table.lower, table.upper).sum() >= 13
