"""Two nodes along an axis see a trend's slope, but not its bend."""

import numpy as np
import pytest
from scipy.stats import qmc

import geokrig as gk


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_cell_over_the_crest_of_a_quadratic_trend_is_the_mean_of_its_points(dimensions):
    places = 100 * qmc.Sobol(dimensions, seed=1).random(64)
    x, y, *z = places.T
    values = np.exp(-0.4 * (places[:, -1] / 50 - 1) ** 2)
    model = gk.Model(gk.Gaussian(1e-3, 5000), nugget=1e-3, trend="quadratic")
    field = model.condition(gk.Observations(x, y, values, z=z[0] if z else None))
    grid = gk.Grid((0, 0, 100, 100), 100, **({"z_extent": (0, 100)} if z else {}))
    layers = ["estimate", "conditional_mean"]
    cell = field.predict(grid, layers=layers)
    points = field.predict(100 * qmc.Sobol(dimensions, seed=2).random(4096), layers=layers)
    for layer in layers:
        assert cell[layer].item() == pytest.approx(points[layer].mean(), rel=1e-3)
