"""Live maps in the cases where the plain low-rank step would drift from a fresh map."""

import numpy as np
import pytest
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of, part_of, synthetic, write_raster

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


@pytest.mark.parametrize("role", ["median", "drift"])
def test_a_raster_that_steps_inside_the_cells(role, tmp_path):
    pixels = np.random.default_rng(0).choice([1.0, 6.0], (100, 100))
    path = write_raster(tmp_path / "r.tif", pixels, (1.3, 0, -10, 0, -1.3, 110))
    model, grid = gk.Model(gk.Exponential(0.5, 40), 0.05, **{role: path}), gk.Grid((0, 0, 100, 100), 2)
    assert_follows(model, synthetic(40), 36, grid)


def test_cells_in_degrees_that_are_wedges_on_the_ground():
    points = synthetic(24, side=8)
    model = gk.Model(gk.Exponential(0.5, 4e5), transform="none", mean=1)
    shifted = gk.Observations(points.x, points.y + 82, np.log(points.values) + 1, crs=4326)
    assert_follows(model, shifted, 20, gk.Grid((0, 82, 8, 90), 0.25))
