"""The compressed far field against the direct path."""

from itertools import groupby

import numpy as np
import pytest
import shapely
from brute_force import stationary
from examples import FAMILIES, synthetic, write_raster
from scipy.spatial.distance import cdist

import geokrig as gk
from geokrig.engine.solver import Expanded
from geokrig.kriging.accuracy import EXACT, LARGE, ROUGH
from geokrig.kriging.farfield import Expansion
from geokrig.kriging.layers import Layers
from geokrig.targets.needle_cells import NeedleCells
from geokrig.targets.polygons import PolygonTile
from geokrig.targets.windows import Tiling
from geokrig.transforms.base import Row

pytestmark = pytest.mark.filterwarnings("ignore:The points are too close")


def assert_paths_agree(field, grid, support="block", compresses=True):
    tiling = field._field.tiling(grid, support)
    fast, direct = Expansion.fast(field._field.system), Expansion.direct(field._field.system)
    near = []
    for window in list(tiling)[::3]:
        tile = tiling.tile(window)[1]
        near.append(len(tile.take(np.arange(4)).narrow(tile.narrow(fast)).near))
        found, expected = (Expanded(path).moments(tile, "unbiased") for path in (fast, direct))
        np.testing.assert_allclose(found[Row.ESTIMATE], expected[Row.ESTIMATE], rtol=1e-4)
        prior = np.expm1(field._field.system.sill + field.model.nugget)
        for row, mean in (
            (Row.ERROR_VARIANCE, Row.PRIOR_MEAN),
            (Row.CONDITIONAL_VARIANCE, Row.CONDITIONAL_MEAN),
        ):
            assert (np.abs(found[row] - expected[row]) <= 1e-4 * prior * expected[mean] ** 2).all()
    assert not compresses or np.median(near) < len(field.observations) / 2


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("nugget", [0, 0.05])
def test_every_family_on_clustered_points(family, nugget):
    smooth = nugget == 0 and family not in ("exponential", "spherical")
    length = {"spherical": 25, "gaussian": 12, "matern52": 5}.get(family, 10)
    field = gk.Model(FAMILIES[family](0.5, length), nugget).condition(
        synthetic(300, noise=0 if smooth else 0.2)
    )
    assert_paths_agree(field, gk.Grid((0, 0, 100, 100), 0.7), compresses=not smooth)


@pytest.mark.parametrize(
    "covariance",
    [gk.Matern52(0.5, 0.4), gk.Spherical(0.5, 0.8) + gk.Exponential(0.1, 0.3)],
    ids=["one", "two"],
)
def test_a_tile_many_lengths_wide_drops_the_far_observations_with_no_polynomial(covariance):
    field, grid = gk.Model(covariance, 0.01).condition(synthetic(300)), gk.Grid((0, 0, 100, 100), 0.5)
    tiling = field._field.tiling(grid, "point")
    local = tiling.tile(next(iter(tiling)))[1].narrow(Expansion.fast(field._field.system))
    assert local.basis is None
    assert len(local.near) < 250
    assert_paths_agree(field, grid, "point")


def test_a_small_survey_is_compressed_too():
    field = gk.Model(gk.Exponential(0.5, 10), 0.05).condition(synthetic(50))
    assert_paths_agree(field, gk.Grid((0, 0, 100, 100), 0.4), "point")


@pytest.mark.parametrize("accuracy", [EXACT, LARGE, ROUGH], ids=["exact", "large", "rough"])
@pytest.mark.parametrize(
    ("covariance", "noise"),
    [
        (gk.Matern32(1, 30), 1e-4),
        (gk.Matern52(1, 3), 1e-3),
        (gk.Matern52(1, 15), 1e-6),
        (gk.Matern52(1, 15), 2e-4),
        (gk.Gaussian(1, 12), 1e-6),
    ],
)
def test_the_variance_at_a_lone_observation_is_as_small_as_its_noise_makes_it(covariance, noise, accuracy):
    random = np.random.default_rng(0)
    places = random.uniform(20, 80, (4, 2))[np.arange(300) % 4] + random.normal(0, 4, (300, 2))
    places[:30] = random.uniform(0, 100, (30, 2))
    between = stationary(covariance.family, 1, covariance.length)
    matrix = between(places, places) + noise * np.eye(300)
    values = np.linalg.cholesky(matrix) @ random.normal(size=300)
    model = gk.Model(covariance, error_sd=noise**0.5, transform="none", mean=0)
    system = model.condition(gk.Observations(*places.T, values))._field.system
    cells = np.indices((250, 250)).reshape(2, -1)[::-1]
    tile = Tiling(gk.Grid((0, 0, 100, 100), 0.4), "point").cells(cells)
    moments = Expanded(Expansion.fast(system, accuracy=accuracy)).moments(tile, "unbiased")
    centres = np.c_[cells[0] + 0.5, 249.5 - cells[1]] * 0.4
    close = np.flatnonzero(cdist(centres, places[:30]).min(axis=1) < 1)
    to_cells = between(places, centres[close])
    expected = 1 - (to_cells * np.linalg.solve(matrix, to_cells)).sum(axis=0)
    np.testing.assert_allclose(moments[Row.CONDITIONAL_VARIANCE, close], expected, rtol=0.01)


def test_a_short_component_beside_a_long_one():
    covariance = gk.Exponential(0.3, 0.2) + gk.Gaussian(0.3, 30, minor_length=10, azimuth=40)
    field = gk.Model(covariance, trend="linear").condition(synthetic(200))
    assert_paths_agree(field, gk.Grid((0, 0, 100, 100), 0.5), support="point")


def test_longitude_and_latitude_with_a_varying_standard_deviation(tmp_path):
    points = synthetic(300, side=10, crs=4326)
    sd = write_raster(
        tmp_path / "sd.tif", np.random.default_rng(0).uniform(0.5, 0.9, (14, 14)), (1, 0, -2, 0, -1, 12), 4326
    )
    field = gk.Model(gk.Exponential(1, 150e3), 0.05, sd=sd).condition(points)
    assert_paths_agree(field, gk.Grid((0, 0, 10, 10), 0.1))


def test_voxels():
    field = gk.Model(gk.Exponential(0.5, 30, vertical_length=60), 0.05).condition(
        synthetic(400, dimensions=3)
    )
    assert_paths_agree(field, gk.Grid((0, 0, 100, 100), 2, z_extent=(40, 56), cell_height=4))


def test_the_rim_of_a_spherical_range_does_not_hide_between_the_samples():
    """One observation's range pokes a sliver into the box, at each of many places along its edge."""
    others = np.random.default_rng(0).uniform(0, 40, (2, 20)) + 200
    tile = Tiling(gk.Grid((0, 0, 40, 40), 0.125), "point").cells(np.mgrid[:320, :320:319].reshape(2, -1))
    for x in np.linspace(15, 25, 11):
        points = gk.Observations(*np.c_[others, [x, -9.7]], np.append(np.ones(20), 20))
        system = gk.Model(gk.Spherical(1, 10), 0.01).condition(points)._field.system
        fast, direct = tile.narrow(Expansion.fast(system)), Expansion.direct(system)
        found, expected = (Expanded(path).moments(tile, "unbiased")[Row.ESTIMATE] for path in (fast, direct))
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("covariance", "noise"),
    [
        (gk.Exponential(0.5, 10), 0.05),
        (gk.Exponential(0.5, 20, minor_length=1, azimuth=30), 0.05),
        (gk.Exponential(0.5, 20, minor_length=2, azimuth=110) + gk.Matern32(0.2, 5), 0.05),
        (gk.Matern52(0.5, 15), 0.001),
    ],
)
def test_a_large_job_keeps_each_cells_own_variance(covariance, noise, monkeypatch):
    monkeypatch.setattr(NeedleCells, "of", lambda *_: None)  # so that both have one quadrature
    field = gk.Model(covariance, error_sd=noise**0.5, trend="linear").condition(synthetic(400))._field
    tiling, solver = field.tiling(gk.Grid((0, 0, 100, 100), 0.2), "block"), field.solvers[0]
    tile = tiling.tile(np.s_[128:256, 128:256])[1]
    found = solver.for_job(500**2, False).moments(tile, "unbiased")[: Row.TERMS, ::7]
    some = tile.take(np.arange(len(tile))[::7])
    expected = Expanded(Expansion.direct(field.system)).moments(some, "unbiased")[: Row.TERMS]
    np.testing.assert_allclose(found[Row.ESTIMATE], expected[Row.ESTIMATE], rtol=1e-4)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("levels", [{}, {"z_extent": (0, 13), "cell_height": 1}], ids=["cells", "voxels"])
def test_crowded_windows_come_first_and_each_block_of_a_geotiff_stays_together(levels):
    grid = gk.Grid((0, 0, 100, 60), 0.5 if levels else 0.1, **levels)
    points = synthetic(300, dimensions=2 + bool(levels))
    tiling = gk.Model(gk.Exponential(1, 10), 0.1).condition(points)._field.tiling(grid, "block")
    covered, windows = np.zeros((13,) * bool(levels) + grid.shape, int), list(tiling)
    for window in windows:
        covered[window] += 1
    assert (covered == 1).all() and len(windows) == len(tiling)
    runs = [
        [part.start // 512 for part in each[-2:]] + [part.start for part in each[:-2]] for each in windows
    ]
    assert len(list(groupby(runs))) == len(set(map(tuple, runs)))
    rows, columns = (60 - points.y) / grid.transform[0], points.x / grid.transform[0]
    held = [
        ((down.start <= rows) & (rows < down.stop) & (along.start <= columns) & (columns < along.stop)).sum()
        for (*_, down, along), run in zip(windows, runs, strict=True)
        if run == runs[0]
    ]
    assert held == sorted(held, reverse=True) and held[0] > held[-1]


@pytest.mark.parametrize(
    ("side", "cells", "far"),
    [(100, 8, True), (100, 1, False), (2, 8, False)],
    ids=["all", "one", "a corner"],
)
@pytest.mark.parametrize("polygons", [False, True], ids=["cells", "polygons"])
def test_a_few_blocks_get_a_far_field_if_they_share_many_observations(side, cells, far, polygons):
    field = gk.Model(gk.Exponential(0.5, 30), 0.3).condition(synthetic(1500))._field
    tiling = field.tiling(gk.Grid((0, 0, side, side), side / cells), "block")
    tile = tiling.tile(np.s_[0:cells, 0:cells])[1]
    (solver,) = field.grid_job(tiling, Layers(), "unbiased").solvers
    if polygons:
        boxes = shapely.box(*tile.chart.world(tile.low), *tile.chart.world(tile.high))
        solver = field.solvers[0].for_tile(tile := PolygonTile.of(boxes, None))
    assert (solver.expansion.allowance is not None) == far
    if far:
        some = tile.take(np.arange(0, len(tile), 5))
        found, expected = (
            each.moments(some, "unbiased")[: Row.TERMS]
            for each in (solver, Expanded(Expansion.direct(field.system)))
        )
        np.testing.assert_allclose(found, expected, rtol=1e-4)
