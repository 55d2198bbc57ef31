"""Cells that are needles beside the covariance, and the rim of the spherical model, against brute force."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
import shapely
from brute_force import BruteForce, stationary
from examples import FAMILIES, places_of, synthetic
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig.kriging.farfield import Expansion
from geokrig.kriging.near import gauss_rule
from geokrig.numerics.spatial import lattice_within
from geokrig.quadrature.mesh import Mesh
from geokrig.quadrature.needles import Needle
from geokrig.targets.grid import full_shape
from geokrig.targets.needle_cells import NeedleCells

POINTS, GRID = synthetic(200, side=20), gk.Grid((5, 5, 9, 9), 0.1)
VOXELS = gk.Grid((8, 8, 10, 10), 0.2, z_extent=(0, 6), cell_height=1)


def boreholes(seed=0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(5, 13, (2, 15)).repeat(10, axis=1)
    z = random.uniform(0, 6, 150)
    return gk.Observations(x, y, np.exp(np.sin(z + x) + random.normal(0, 0.3, 150)), z=z)


def as_one_tile(model, points, grid, blocks=10**6):
    field = model.condition(points)._field
    tiling = field.tiling(grid, "block")
    tile = tiling.tile(tuple(slice(0, size) for size in full_shape(tiling.grid)))[1]
    return field, tile, field.solvers[0].for_grid(blocks)


def in_eighths(mesh):
    for _ in range(3):
        mesh = mesh.halved(np.ones(len(mesh.pieces), bool))
    return mesh


def assert_as_by_many_nodes(model, points, grid, estimator="unbiased"):
    """Returns the share of cells that a needle's rules served."""
    field, tile, solver = as_one_tile(model, points, grid)
    found, needles = solver.moments(tile, estimator)[:4], NeedleCells.of(tile, solver.expansion)
    chosen = np.union1d(np.argsort(found[1])[:15], np.arange(len(tile))[::41])
    some, unbent = tile.take(chosen), Mesh.unbent
    with patch.object(Mesh, "unbent", lambda mesh: in_eighths(unbent(mesh))):
        expected = some.refined(Expansion.direct(field.system), estimator)[:4]
    found = found[:, chosen]
    scale = np.sqrt(field.system.sill) if model.transform == "none" else np.maximum(expected[0], 0.05)
    assert np.abs((found - expected)[::2] / scale).max() < 7e-4
    np.testing.assert_allclose(found[1::2], expected[1::2], rtol=7e-3)
    return 1 - needles.moments(estimator)[1].mean() if needles else 0


@pytest.mark.parametrize("azimuth", [0, 30, 45, 170])
def test_each_rule_has_a_cells_moments_along_the_needle_and_its_spread_across(azimuth):
    model = gk.Model(gk.Exponential(1, 20, minor_length=1, azimuth=azimuth), 0.1)
    needle = Needle.of(model.condition(POINTS)._field.process, 0.2 * np.eye(2))
    fine, weights = gauss_rule(2, 30)
    for rule, order in zip(needle.rules[1:], needle.orders[1:], strict=True):
        (along, across), exact = needle.axes @ rule.nodes, needle.axes @ fine
        for power in range(0, 2 * order, 2):
            assert along**power @ rule.weights == pytest.approx(exact[0] ** power @ weights, rel=1e-6)
        assert across**2 @ rule.weights == pytest.approx(exact[1] ** 2 @ weights, rel=1e-2)


def test_voxels_in_and_between_boreholes_against_brute_force():
    points, model = boreholes(), gk.Model(gk.Exponential(0.5, 8, vertical_length=4), 0.05)
    _, tile, solver = as_one_tile(model, points, VOXELS)
    assert NeedleCells.of(tile, solver.expansion).moments("unbiased")[1].mean() < 0.02
    found, metric = solver.moments(tile, "unbiased")[:4], np.array([1, 1, 2])
    brute = BruteForce(places_of(points) * metric, points.values, stationary("exponential", 0.5, 8), 0.05)
    inside = (np.indices((4, 4, 60)).reshape(3, -1) + 0.5) / [[4], [4], [60]]
    for cell in np.argsort(found[1])[[0, 3, 20, 100, -1]]:
        expected = np.ravel(brute.block(tile.chart.world(tile.low[:, [cell]] + inside).T * metric))
        np.testing.assert_allclose(found[::2, cell], expected[::2], rtol=4e-4)
        np.testing.assert_allclose(found[1::2, cell], expected[1::2], rtol=6e-3)


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        (gk.Model(gk.Exponential(0.5, 10, minor_length=0.5, azimuth=30), 0.05), "loglinear"),
        (gk.Model(gk.Matern32(0.5, 3, minor_length=0.2, azimuth=90), 0.1, trend="linear"), "unbiased"),
        (gk.Model(gk.Exponential(1, 9, minor_length=1, azimuth=5) + gk.Constant(0.1), 0.1), "unbiased"),
        (
            gk.Model(gk.Exponential(0.1, 10, minor_length=0.5), 0.02, transform="power", power=0.5),
            "unbiased",
        ),
    ],
    ids=["log-linear", "a trend", "a sum", "square root"],
)
def test_each_kind_of_model(model, estimator):
    assert assert_as_by_many_nodes(model, POINTS, GRID, estimator) > 0.9


def test_in_degrees_and_under_a_mask():
    points = gk.Observations(POINTS.x / 20, POINTS.y / 40 + 60, POINTS.values, crs=4326)
    ring = shapely.Point(0.23, 60.13).buffer(0.03).difference(shapely.Point(0.23, 60.13).buffer(0.01))
    grid = gk.Grid((0.2, 60.1, 0.26, 60.16), 0.001, crs=4326).masked(ring)
    model = gk.Model(gk.Exponential(0.5, 10_000, minor_length=500, azimuth=70), 0.1)
    assert assert_as_by_many_nodes(model, points, grid) > 0.9


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(set(FAMILIES) - {"spherical"})),
    st.sampled_from([0.3, 0.6, 1.5]),
    st.sampled_from([6, 20, 100]),
    st.integers(0, 179),
    st.sampled_from([0.03, 0.5]),
    st.sampled_from(["log", "none"]),
)
def test_a_cell_is_right_whatever_its_shape(family, minor, ratio, azimuth, noise, transform):
    covariance = FAMILIES[family](0.7, minor * ratio, minor_length=minor, azimuth=azimuth)
    assert_as_by_many_nodes(gk.Model(covariance, noise, transform=transform), POINTS, GRID)


@pytest.mark.parametrize("blocks", [10**3, 10**6], ids=["small job", "large job"])
def test_voxels_that_the_range_of_a_spherical_model_crosses(blocks):
    """The covariance bends sharply there, however far off the observation is."""
    points, model = boreholes(), gk.Model(gk.Spherical(0.5, 9, vertical_length=3), 0.02)
    _, tile, solver = as_one_tile(model, points, VOXELS, blocks)
    found, metric = solver.moments(tile, "unbiased")[0], np.array([1, 1, 3])
    brute = BruteForce(places_of(points) * metric, points.values, stationary("spherical", 0.5, 9), 0.02)
    inside = (np.indices((2, 2, 50)).reshape(3, -1) + 0.5) / [[2], [2], [50]]
    far = np.flatnonzero(
        np.hypot(*(tile.chart.world(tile.low + 0.5)[:2, :, None] - places_of(points).T[:2, None])).min(1)
        > 0.6
    )
    expected = [
        np.ravel(brute.block(tile.chart.world(tile.low[:, [cell]] + inside).T * metric))[0]
        for cell in far[::5]
    ]
    np.testing.assert_allclose(found[far[::5]], expected, rtol=5e-4)


def test_cells_a_twentieth_of_the_range_wide_under_large_weights(monkeypatch):
    monkeypatch.setattr("geokrig.quadrature.mesh._PAIRS_AT_ONCE", 5000)
    points, grid = synthetic(300), gk.Grid((20, 20, 60, 60), 2)
    found = gk.Model(gk.Spherical(0.6, 40)).condition(points).predict(grid, layers=["estimate"])["estimate"]
    brute = BruteForce(places_of(points), points.values, stationary("spherical", 0.6, 40), 0)
    inside = 2 * (np.indices((12, 12)).reshape(2, -1).T + 0.5) / 12
    corners = np.array([(20 + 2 * column, 58 - 2 * row) for row, column in np.ndindex(20, 20)])
    far = np.flatnonzero(np.hypot(*(corners[:, None] + 1 - places_of(points)).T).min(axis=0) > 3)
    expected = [np.ravel(brute.block(corners[cell] + inside))[0] for cell in far]
    np.testing.assert_allclose(np.ravel(found)[far], expected, rtol=5e-4)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_the_points_of_a_lattice_within_an_ellipse(seed, dimensions):
    random = np.random.default_rng(seed)
    root, shape = random.normal(0, 0.4, (dimensions, dimensions)), random.integers(1, 7, dimensions)
    places = random.uniform(-2, 8, (dimensions, 6))
    place, points = lattice_within(root.T @ root, places, shape)
    assert sorted(zip(place, *points, strict=True)) == [
        (at, *point)
        for at, point in product(range(6), np.ndindex(*shape))
        if np.linalg.norm(root @ (point - places[:, at])) <= 1
    ]
