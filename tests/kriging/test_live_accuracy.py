"""Live maps in the cases where the plain low-rank step would drift from a fresh map."""

import numpy as np
import pytest
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of, part_of, synthetic

import geokrig as gk


def assert_follows(model, points, first, grid, **options):
    live = model.condition(part_of(points, slice(first))).live_map(grid, layers=LAYERS, **options)
    for index in range(first, len(points)):
        live.update(part_of(points, [index]))
    fresh = model.condition(points).predict(grid, layers=LAYERS, **options)
    assert_block_accuracy(layers_of(live.result), layers_of(fresh))


@pytest.mark.parametrize("support", ["block", "point"])
@pytest.mark.parametrize("level", [{}, {"median": 3}])
def test_the_loglinear_estimator(support, level):
    model, grid = gk.Model(gk.Exponential(1, 40), 0.05, **level), gk.Grid((0, 0, 100, 100), 1)
    points = part_of(synthetic(14), np.arange(14)[::-1])
    assert_follows(model, points, 8, grid, estimator="loglinear", support=support)
