"""Blocks that are far longer one way than the other, as the covariance measures length."""

import numpy as np
import pytest
from brute_force import LAYERS
from examples import layers_of
from random_cases import Space, Truth, misses
from sampled_blocks import Kriging

import geokrig as gk


@pytest.mark.parametrize(
    ("part", "side", "place"),
    [
        (("exponential", 1, 33, 1, 40, 1), 40, (0, 200)),  # a ridge across the cell's own integral
        (("exponential", 1, 100, 2, 45, 1), 1, (4, 4)),  # and one from an observation several cells away
    ],
)
def test_a_ridge_that_crosses_a_cell(part, side, place):
    truth = Truth(Space(None, (0, 0), 1), [part], 0.05, median=lambda places: np.ones(len(places)))
    places, values = np.array([place, (300, -300), (-300, 300)], float), np.array([9.0, 1, 1])
    field = gk.Model(truth.components(), 0.05, median=1).condition(gk.Observations(*places.T, values))
    found = layers_of(field.predict(gk.Grid((0, 0, side, side), side), layers=LAYERS)).ravel()
    miss, _ = misses(Kriging(truth, places, values), found, (np.zeros(2), np.full(2, float(side))))
    assert (np.abs(miss) < 1).all(), miss


def test_the_variance_of_a_cell_under_oblique_anisotropy_has_digits_to_spare():
    """Observations may explain 99% of it, and what is left must still be within 1%."""
    lags = (np.arange(-1000, 1000) + 0.5) / 1000
    x, y = np.meshgrid(lags, lags)
    r = 0.3 * np.hypot(x + y, 33 * (x - y)) / np.sqrt(2)
    expected = 4 * np.mean(np.expm1(np.exp(-r)) * (1 - np.abs(x)) * (1 - np.abs(y)))
    model = gk.Model(gk.Exponential(1, 1, minor_length=1 / 33, azimuth=45), mean=1)
    field = model.condition(gk.Observations([99, -99], [-99, 99], [1, 1]))
    found = field.predict(gk.Grid((0, 0, 0.3, 0.3), 0.3)).conditional_variance.item()
    assert found == pytest.approx(expected, rel=2e-4)
