"""Cells kriged from one node, against brute force and against many nodes."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import BruteForce, stationary
from examples import FAMILIES, synthetic
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig.engine.solver import Expanded
from geokrig.kriging.accuracy import EXACT
from geokrig.kriging.farfield import Expansion
from geokrig.targets import small_cells
from geokrig.targets.cells import CellTile
from geokrig.targets.small_cells import SmallCells, _variances_inside

POINTS = synthetic(200, side=20)


def large_job(model, points, grid):
    """The whole grid as one tile of a large job: its moments, and whether its cells count as small."""
    field = model.condition(points)._field
    tiling = field.tiling(grid, "block")
    whole = tuple(slice(0, size) for size in [*(grid.levels or ())[2:], *grid.shape])
    tile, solver = tiling.tile(whole)[1], field.solvers[0].for_grid(10**6)
    small = SmallCells.of(tile, solver.expansion)
    share = 1 - small.moments("unbiased")[1].mean() if small else 0
    return field, tile, solver.moments(tile, "unbiased")[:4], share


def assert_as_by_many_nodes(model, points, grid):
    field, tile, found, share = large_job(model, points, grid)
    fine = replace(Expansion.direct(field.system), accuracy=replace(EXACT, looseness=0.2))
    chosen = np.union1d(np.argsort(found[1])[:60], np.arange(len(tile))[::17])
    expected, found = Expanded(fine).moments(tile.take(chosen), "unbiased")[:4], found[:, chosen]
    scale = np.sqrt(field.system.sill) if model.transform == "none" else np.maximum(expected[0], 0.05)
    assert np.abs((found - expected)[::2] / scale).max() < 6e-4
    np.testing.assert_allclose(found[1::2], expected[1::2], rtol=6e-3)
    return share


def test_cells_on_and_between_observations_against_brute_force():
    model, grid = gk.Model(gk.Exponential(0.5, 10), 0.05), gk.Grid((5, 5, 10, 10), 0.1)
    _, tile, found, share = large_job(model, POINTS, grid)
    assert share > 0.9
    brute = BruteForce(np.c_[POINTS.x, POINTS.y], POINTS.values, stationary("exponential", 0.5, 10), 0.05)
    inside = (np.indices((24, 24)).reshape(2, -1) + 0.5) / 24
    for cell in np.argsort(found[1])[[0, 1, 5, 20, 500, -1]]:
        expected = brute.block(tile.chart.world(tile.low[:, [cell]] + inside).T)
        np.testing.assert_allclose(found[::2, cell], np.ravel(expected)[::2], rtol=2e-4)
        np.testing.assert_allclose(found[1::2, cell], np.ravel(expected)[1::2], rtol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        gk.Model(gk.Matern32(0.5, 2), 0.1, trend="quadratic"),
        gk.Model(gk.Gaussian(0.3, 5) + gk.Exponential(0.2, 10) + gk.Constant(0.1), error_sd=0.3),
        gk.Model(gk.Spherical(0.5, 12), 0.1, transform="none", trend="linear"),
        gk.Model(gk.Exponential(0.5, 30, minor_length=15, azimuth=30), 0.1),
        gk.Model(gk.Exponential(0.1, 20), 0.02, transform="power", power=0.5),
    ],
    ids=["smooth", "sum", "spherical", "anisotropic", "square root"],
)
def test_each_kind_of_model(model):
    assert assert_as_by_many_nodes(model, POINTS, gk.Grid((5, 5, 10, 10), 0.1)) > 0.7


def test_in_degrees_far_north_and_in_voxels():
    points = gk.Observations(POINTS.x / 20, POINTS.y / 40 + 60, POINTS.values, crs=4326)
    grid = gk.Grid((0.2, 60.1, 0.25, 60.15), 0.001, crs=4326)
    assert assert_as_by_many_nodes(gk.Model(gk.Exponential(0.5, 30_000), 0.2), points, grid) > 0.7
    grid = gk.Grid((8, 8, 9.5, 9.5), 0.1, z_extent=(9, 10), cell_height=0.1)
    points = synthetic(400, side=20, dimensions=3)
    assert assert_as_by_many_nodes(gk.Model(gk.Exponential(0.5, 20), 0.1), points, grid) > 0.7


@pytest.mark.filterwarnings("ignore:The kriged surface swings")
def test_steep_cells_beside_an_outlier_and_a_faint_peak_narrower_than_a_cell_get_more_nodes():
    spiked = gk.Observations(
        np.append(POINTS.x, 7.03), np.append(POINTS.y, 7.02), np.append(POINTS.values, 1e4)
    )
    grid = gk.Grid((5, 5, 10, 10), 0.1)
    assert 0 < assert_as_by_many_nodes(gk.Model(gk.Exponential(0.5, 10), 0.05), spiked, grid) < 0.99
    peaked = gk.Model(gk.Exponential(1, 30) + gk.Exponential(0.01, 0.01), 0.05)
    assert assert_as_by_many_nodes(peaked, POINTS, grid) == 0


@pytest.mark.parametrize("dimensions", [2, 3])
def test_slightly_doubtful_cells_are_right_by_their_halves(dimensions, monkeypatch):
    halved, kriged_by = [], small_cells.kriged_by

    def watched(*job):
        halved.extend(np.flatnonzero(job[4]) if job[5] else [])
        return kriged_by(*job)

    monkeypatch.setattr(small_cells, "kriged_by", watched)
    points = synthetic(400, side=20 if dimensions == 2 else 10, dimensions=dimensions)
    points = replace(points, values=points.values * np.exp(np.random.default_rng(0).normal(0, 1.1, 400)))
    flat, deep = gk.Grid((2, 2, 12, 12), 0.1), gk.Grid((1, 1, 3, 3), 0.1, z_extent=(1, 3), cell_height=0.1)
    model = gk.Model(gk.Exponential(0.5, 20), 0.05)
    field, tile, found, _ = large_job(model, points, flat if dimensions == 2 else deep)
    chosen = np.unique(halved)[:20]
    assert len(chosen) > 5
    fine = replace(Expansion.direct(field.system), accuracy=replace(EXACT, looseness=0.1))
    expected = Expanded(fine).moments(tile.take(chosen), "unbiased")[:4]
    np.testing.assert_allclose(found[::2, chosen], expected[::2], rtol=3e-4)
    np.testing.assert_allclose(found[1::2, chosen], expected[1::2], rtol=2e-3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(FAMILIES)),
    st.sampled_from([0.02, 0.5, 2.0]),
    st.sampled_from([2.0, 4.0, 10.0, 100.0]),
    st.sampled_from([0.03, 0.2, 2.0]),
    st.sampled_from([1, 3]),
    st.sampled_from(["log", "none"]),
)
def test_a_cell_is_right_whether_or_not_it_counts_as_small(family, sill, length, noise, ratio, transform):
    covariance = FAMILIES[family](sill, length * ratio, minor_length=length, azimuth=20)
    model = gk.Model(covariance, error_sd=(noise * sill) ** 0.5, transform=transform)
    assert_as_by_many_nodes(model, POINTS, gk.Grid((5, 5, 9, 9), 0.1))


@pytest.mark.parametrize(("crowded", "hold"), [(0, True), (150, False)])
def test_a_few_cells_foretell_whether_the_rest_will_hold(crowded, hold):
    places = np.random.default_rng(0).uniform(0, 20, (2, 30 + crowded))
    places[:, :crowded] = 9 + places[:, :crowded] / 5
    field = gk.Model(gk.Exponential(0.5, 10), 0.05).condition(gk.Observations(*places, 1 + places[0] / 99))
    tile = field._field.tiling(gk.Grid((0, 0, 20, 20), 0.2), "block").tile((slice(0, 100),) * 2)[1]
    small = SmallCells.of(tile, field._field.solvers[0].for_grid(10**6).expansion)
    assert small.likely_to_hold() == hold == (small.moments("unbiased")[1].mean() < 0.3)


@pytest.mark.parametrize("kept", [1, 0.5])
@pytest.mark.parametrize("shape", [(7, 9), (3, 4, 5)])
def test_the_variance_inside_a_cell_is_that_of_its_steepest_steps(shape, kept):
    random = np.random.default_rng(0)
    cells = np.indices(shape).reshape(len(shape), -1)[::-1] + 3.0
    cells = cells[:, random.random(cells.shape[1]) < kept]
    rows, expected = random.normal(size=(2, cells.shape[1])), 0
    for step in np.eye(len(shape)):
        beside = (np.abs(cells.T[:, None] - cells.T) == step).all(axis=2)
        steepest = np.max(np.square(rows[:, :, None] - rows[:, None]) * beside, axis=2)
        expected += np.where(beside.any(axis=1), steepest, steepest.max(axis=1, keepdims=True)) / 12
    np.testing.assert_allclose(_variances_inside(CellTile(None, cells, cells + 1), rows), expected, rtol=1e-6)
