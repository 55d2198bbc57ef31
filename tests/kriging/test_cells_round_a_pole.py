"""Round a pole, the pixels of a raster in degrees are sectors of rings."""

import numpy as np
import pytest
from examples import write_raster

import geokrig as gk


def test_a_projected_cell_is_cut_along_meridians_and_parallels(tmp_path):
    pixels = np.random.default_rng(0).uniform(1, 3, (90, 36))
    raster = write_raster(tmp_path / "mean.tif", pixels, (10, 0, 0, 0, -2, 90), 4326)
    field = gk.Model(gk.Exponential(0.1, 1e6), mean=raster).condition(
        gk.Observations([20], [60], [2], crs=4326)
    )
    plane = "+proj=aeqd +lat_0=-90 +datum=WGS84"
    with pytest.warns(gk.GeokrigWarning, match="outside the points' area"):
        found = field.predict(gk.Grid((-2e5, -2e5, 3e5, 3e5), 5e5, plane)).estimate.item()
    x, y = np.meshgrid(*[-2e5 + 500 * (np.arange(1000) + 0.5)] * 2)
    rows = 89 - np.hypot(x, y) // (2 * 111_694)  # the length of a degree of latitude at a pole
    columns = np.degrees(np.arctan2(x, y)) % 360 // 10
    assert found == pytest.approx(pixels[rows.astype(int), columns.astype(int)].mean(), rel=1e-3)
