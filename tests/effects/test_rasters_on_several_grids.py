"""Cells under rasters whose pixels do not line up, with each other or with the cells."""

import numpy as np
import pytest
import shapely
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of, write_raster
from scipy.ndimage import gaussian_filter

import geokrig as gk
from geokrig.io.covariates import as_source
from geokrig.model.effects import Effect
from geokrig.quadrature import overlay

pytestmark = pytest.mark.filterwarnings("ignore:In .* beyond its range")
# A cell is 60 units wide, and every edge of a pixel is on a whole number.
GRIDS = [(15, 0), (17, 4), (23, 9), (70, 31)]
EXTENT = (600, 600, 1080, 960)
GRID = gk.Grid(EXTENT, 60)
SIDE = 1800


def conditioned(folder, count, related, slope, transform, turn=0.0):
    """Synthetic. Related rasters show one relief, so that they rise together inside a cell."""
    random = np.random.default_rng(count)
    x, y = random.uniform(100, SIDE - 200, (2, count))
    reliefs = gaussian_filter(random.normal(size=(1 if related else 4, SIDE // 5, SIDE // 5)), (0, 25, 25))
    z, effects = random.normal(4, 0.3, count), []
    for index, (pixel, shift) in enumerate(GRIDS):
        pixels = reliefs[index % len(reliefs)] / reliefs.std()
        at = np.arange(shift + pixel // 2, SIDE, pixel) // 5
        pixels = pixels[np.ix_(at, at)] + random.normal(0, 0.05, (len(at), len(at)))
        lean = turn * pixel * (index == 1)
        path = write_raster(folder / f"{index}.tif", pixels, (pixel, lean, shift, -lean, pixel, shift))
        z += slope * pixels[((y - shift) // pixel).astype(int), ((x - shift) // pixel).astype(int)]
        effects.append(Effect(as_source(path)))
    model = gk.Model(gk.Exponential(0.3, 2000), 0.1, transform=transform, effects=effects)
    return model.condition(gk.Observations(x, y, np.exp(z) if transform == "log" else z))


def assert_exact(field):
    """The means against a point in each unit square, and all layers against polygons, which are cut."""
    found = layers_of(field.predict(GRID, layers=LAYERS)).reshape(-1, len(LAYERS))
    points = layers_of(field.predict(gk.Grid(EXTENT, 1), layers=LAYERS, support="point"))
    means = points.reshape(6, 60, 8, 60, -1).mean(axis=(1, 3)).reshape(found.shape)
    np.testing.assert_allclose(
        found[:, ::2], means[:, ::2], rtol=1e-3 if field.model.transform == "log" else 1e-4
    )
    boxes = [shapely.box(x, y, x + 60, y + 60) for y in range(900, 599, -60) for x in range(600, 1080, 60)]
    assert_block_accuracy(found, layers_of(field.predict(boxes, layers=LAYERS)))


@pytest.mark.parametrize("transform", ["log", "none"])
@pytest.mark.parametrize(("count", "slope"), [(12, 0.3), (150, 0.1), (150, 0.4), (150, 1.5)])
@pytest.mark.parametrize("related", [False, True])
def test_cells_are_the_means_of_their_points(tmp_path, related, count, slope, transform):
    assert_exact(conditioned(tmp_path, count, related, slope, transform))


def test_gentle_rasters_need_no_joint_sums(tmp_path, monkeypatch):
    monkeypatch.delattr(overlay, "lattice_sums")
    assert_exact(conditioned(tmp_path, 150, False, 0.4, "log"))


@pytest.mark.parametrize("related", [False, True])
def test_one_of_them_is_turned(tmp_path, related):
    assert_exact(conditioned(tmp_path, 150, related, 0.3, "log", turn=0.03))
