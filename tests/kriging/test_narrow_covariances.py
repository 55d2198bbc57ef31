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
