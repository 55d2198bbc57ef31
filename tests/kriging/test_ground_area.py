"""Blocks are averaged by area on the ground, whatever the CRS that describes them."""

import numpy as np
import pytest
import shapely
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of
from random_cases import Space, Truth, misses
from sampled_blocks import Kriging

import geokrig as gk


@pytest.mark.filterwarnings("ignore:.*errs low")
@pytest.mark.parametrize(
    ("crs", "extent", "length", "depth"),
    [
        (4326, (10, 80, 20, 90), 8e5, 0),
        (4326, (10, 80, 20, 90), 4e4, 0),
        (4326, (10, 65, 20, 75), 8e5, 0),
        (4326, (10, 65, 20, 75), 8e5, 5e5),
        (4326, (10, -72, 12, -70), 8e5, 0),
        (4326, (-180, -90, 180, -70), 6e5, 0),
        (4326, (-180, 75, 180, 90), 6e4, 0),
        (3857, (0, 8e6, 3e6, 11e6), 8e5, 0),
    ],
)
def test_cells_voxels_and_polygons(crs, extent, length, depth):
    low, high = np.column_stack([np.reshape(extent, (2, 2)), [0, depth]])[:, : 3 if depth else 2]
    places = low + (high - low) * np.array([[0.2, 0.1, 0.3], [0.7, 0.9, 0.6], [0.6, 0.3, 0.8]])[:, : len(low)]
    space, values = Space(crs, (low + high)[:2] / 2, 1), np.array([9.0, 0.5, 4])
    truth = Truth(space, [("exponential", 1, length, length, 0, length)], 0.05, degree=0)
    observations = gk.Observations(*places.T[:2], values, z=places[:, 2] if depth else None, crs=crs)
    field, kriging = (
        gk.Model(truth.components(), 0.05).condition(observations),
        Kriging(truth, places, values),
    )
    targets = []
    if np.ptp((high - low)[:2]) == 0:
        targets.append(
            (gk.Grid(extent, high[0] - low[0], z_extent=(0, depth) if depth else None), (low, high))
        )
    if not depth:
        targets.append(([shapely.box(*extent)], (low, high)))
        triangle = shapely.Polygon([low, (high[0], 0.7 * high[1] + 0.3 * low[1]), (low[0], high[1])])
        targets.append(([triangle], triangle))
    for target, block in targets:
        miss, doubt = misses(
            kriging, layers_of(field.predict(target, layers=LAYERS)).ravel(), block, most=2**15
        )
        assert (np.abs(miss) < 1).all(), (miss, doubt)


@pytest.mark.filterwarnings("ignore:.*errs low")
@pytest.mark.parametrize("crs", [4326, 32631])
def test_a_grid_that_reaches_off_the_earth_is_empty_there_and_right_elsewhere(crs):
    scale = 1 if crs == 4326 else 1e5
    observations = gk.Observations(
        scale * np.array([4, 5, 6]), scale * np.array([1, 3, 2]), [1, 5, 2], crs=crs
    )
    field = gk.Model(gk.Exponential(1, 1.5e6), 0.05).condition(observations)
    with pytest.warns(gk.GeokrigWarning, match="off the Earth"):
        whole = layers_of(field.predict(gk.Grid((-7e6, -7e6, 7e6, 7e6), 7e5, "+proj=ortho"), layers=LAYERS))
    middle = field.predict(gk.Grid((-7e5, -7e5, 7e5, 7e5), 7e5, "+proj=ortho"), layers=LAYERS)
    assert np.isnan(whole[0, 0]).all()
    assert_block_accuracy(whole[9:11, 9:11], layers_of(middle))
