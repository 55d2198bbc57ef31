"""Blocks that are large beside the length: overlapping, adjoining, and too many for their nodes."""

import geopandas
import numpy as np
import pytest
import shapely
from brute_force import stationary
from examples import write_raster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

import geokrig as gk
from geokrig.simulation import discretisation, joint, overlay

UNIT = qmc.Sobol(4, seed=0).random(2**17)
NINE = [(x, y, x + 1, y + 1) for x in range(3) for y in range(3)]


def unobserved(covariance, transform="log"):
    """With a known mean, and one observation that is too vague to say anything."""
    model = gk.Model(covariance, transform=transform, mean=1, error_sd=1e4)
    return model.condition(gk.Observations([1.0], [1.0], [1.0]))


def boxes(bounds, scale=1):
    return geopandas.GeoSeries([shapely.box(*np.multiply(box, scale)) for box in bounds])


def correlations(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def drawn(field, polygons, n):
    return field.simulate(polygons, n, seed=1).filter(like="realization").to_numpy()


def between_squares(kernel, side, lags):
    """The correlation of two squares that lie so many sides apart, by quasi-random pairs of places."""
    means = [kernel((UNIT[:, :2] - UNIT[:, 2:] + lag) * side).mean() for lag in [(0, 0), *lags]]
    return np.array(means[1:]) / means[0]


def exponential(sill, lengths=1.0, turn=0.0):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    return lambda steps: sill * np.exp(-np.linalg.norm(steps @ rotation / lengths, axis=1))


def between_boxes(first, second):
    """For a lognormal field of sill and length 1: the kernel, weighted by the overlap at each lag."""
    steps = np.arange(-12, 12, 0.02) + 0.01
    overlaps = [
        np.maximum(
            np.minimum(first[k + 2], second[k + 2] + steps) - np.maximum(first[k], second[k] + steps), 0
        )
        for k in (0, 1)
    ]
    return overlaps[0] @ np.expm1(np.exp(-np.hypot(steps[:, None], steps))) @ overlaps[1]


@pytest.mark.parametrize("side", [30, 100])
def test_nested_and_crossing_squares(side):
    bounds = side * np.array([(0, 0, 1, 1), (0.015, 0.015, 0.985, 0.985), (0.5, 0, 1.5, 1)])
    expected = correlations(np.array([[between_boxes(one, other) for one in bounds] for other in bounds]))
    field, polygons = unobserved(gk.Exponential(1, 1)), boxes(bounds)
    found, kriged = field.joint_covariance(polygons), field.predict(polygons)
    np.testing.assert_allclose(correlations(found), expected, atol=0.01)
    np.testing.assert_allclose(np.diag(found), kriged.conditional_variance, rtol=1e-4)
    if side == 100:
        values = drawn(field, polygons[:2], 3000)
        assert np.corrcoef(values)[0, 1] == pytest.approx(expected[0, 1], abs=0.01)
        np.testing.assert_allclose(values.var(axis=1), kriged.conditional_variance[:2], rtol=0.1)


def test_a_region_is_the_mean_of_its_parts():
    observations = gk.Observations([3, 11, 16], [4, 9, 15], [0.5, 4, 2])
    field = gk.Model(gk.Exponential(1, 1), 0.1, shift=1).condition(observations)
    polygons, weights = boxes([(0, 0, 3, 3), *NINE], 6), np.r_[-1, np.full(9, 1 / 9)]
    found, values = field.joint_covariance(polygons), drawn(field, polygons, 20)
    assert abs(weights @ found @ weights) < 1e-4 * found[0, 0]
    np.testing.assert_allclose(values[1:].mean(axis=0), values[0], rtol=2e-3)


def test_overlapping_polygons_keep_their_kriged_means_where_a_raster_has_gaps(tmp_path):
    pixels = np.ones((8, 8))
    pixels[:, 5:] = np.nan
    raster = write_raster(tmp_path / "r.tif", pixels, (1, 0, 0, 0, -1, 8))
    field = gk.Model(gk.Exponential(0.2, 1), mean=raster).condition(gk.Observations([1.0], [1.0], [2.0]))
    polygons = boxes([(0, 0, 8, 8), (4, 0, 8, 8), (0, 0, 3, 3)])
    with pytest.warns(gk.GeokrigWarning, match="covers only part|left empty"):
        values, kriged = drawn(field, polygons, 1000), field.predict(polygons)
    np.testing.assert_allclose(values.mean(axis=1), kriged.estimate, rtol=0.02)
    assert np.isnan(values[1]).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.integers(0, 9)] * 2, st.integers(1, 8)), min_size=2, max_size=6))
def test_parts_make_up_each_polygon_and_do_not_overlap(discs):
    polygons = np.array([shapely.Point(x, y).buffer(radius, 3) for x, y, radius in discs])
    parts, table = overlay.overlaid(polygons, np.array(np.triu_indices(len(polygons), 1)))
    np.testing.assert_allclose(table @ shapely.area(parts), shapely.area(polygons), rtol=1e-3)
    assert shapely.area(parts).sum() == pytest.approx(shapely.union_all(polygons).area, rel=1e-3)


def test_too_tangled_an_overlap_is_a_warning(monkeypatch):
    monkeypatch.setattr(overlay, "_MOST_NEW_PARTS", 0)
    with pytest.warns(gk.GeokrigWarning, match="overlap in too many ways"):
        unobserved(gk.Exponential(1, 1)).joint_covariance(boxes([(0, 0, 2, 2), (1, 1, 3, 3)], 20))


def test_adjoining_polygons_with_few_nodes(monkeypatch):
    monkeypatch.setattr(joint, "_MOST_NODES", 1)
    monkeypatch.setattr(discretisation, "_MOST_PAIRS", 1)
    field, polygons = unobserved(gk.Exponential(3, 1)), boxes(NINE, 3)
    expected = between_squares(lambda steps: np.expm1(exponential(3)(steps)), 3, [(0, 1), (1, 1), (0, 2)])
    np.testing.assert_allclose(
        correlations(field.joint_covariance(polygons))[0, [1, 4, 2]], expected, atol=0.01
    )
    with pytest.warns(gk.GeokrigWarning, match=r"neighbours is off by up to about 0\.0[345]"):
        drawn(field, polygons, 1)


def test_a_long_component_stays_whole_between_polygons_of_unlike_sizes():
    field = unobserved(gk.Exponential(1, 0.2) + gk.Gaussian(0.01, 300), "none")
    bounds = np.array([(0, 0, 100, 100), (110, 0, 140, 30), (110, 60, 140, 90)])
    first, second = (box[:2] + UNIT[:500, :2] * (box[2:] - box[:2]) for box in bounds[:2])
    expected = stationary("gaussian", 0.01, 300)(first, second).mean()
    assert field.joint_covariance(boxes(bounds))[0, 1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("covariance", "kernel", "side", "transform"),
    [
        (gk.Exponential(3, 1), exponential(3), 3, "log"),
        (
            gk.Exponential(1, 1, minor_length=1 / 33, azimuth=45),
            exponential(1, (1, 1 / 33), -np.pi / 4),
            0.3,
            "log",
        ),
        (gk.Exponential(1, 2, minor_length=0.2), exponential(1, (0.2, 2)), 1, "none"),
        (gk.Exponential(2, 1) + gk.Constant(1e-3), exponential(2), 3, "log"),
    ],
)
def test_neighbouring_cells_with_few_nodes(covariance, kernel, side, transform, monkeypatch):
    monkeypatch.setattr(discretisation, "_MOST_IN_A_BLOCK", 12)  # as for 400 × 400 cells
    field, grid = unobserved(covariance, transform), gk.Grid((0, 0, 60 * side, 60 * side), side)
    values = field.simulate(grid, 100, seed=1)["value"].sortby("y").values - 1
    lags = [(1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    found = [np.mean(values[:, y:, x:] * values[:, : 60 - y, : 60 - x]) / values.var() for x, y in lags]
    expected = between_squares(kernel if transform == "none" else lambda s: np.expm1(kernel(s)), side, lags)
    np.testing.assert_allclose(found, expected, atol=0.015)
    assert values.var() == pytest.approx(field.predict(grid).conditional_variance.values.mean(), rel=0.05)


def test_cells_with_few_nodes_among_dense_observations_are_a_warning(monkeypatch):
    monkeypatch.setattr(discretisation, "_MOST_IN_A_BLOCK", 4)
    observations = gk.Observations(*np.random.default_rng(0).uniform(0, 6, (3, 60)))
    with pytest.warns(gk.GeokrigWarning, match=r"neighbours is off by up to about 0\.0[5-8]"):
        gk.Model(gk.Exponential(2, 1)).condition(observations).simulate(gk.Grid((0, 0, 6, 6), 1), 1, seed=1)


@pytest.mark.parametrize("as_grid", [True, False])
def test_nodes_count_by_their_area_on_the_ground(as_grid):
    """The cell at the pole is a wedge, so its wide end, which borders the next cell, counts for most."""
    model = gk.Model(gk.Gaussian(1, 1e6), transform="none", mean=0, error_sd=1e4)
    field = model.condition(gk.Observations([5.0, 6.0], [75.0, 85.0], [0.0, 0.0], crs=4326))
    east, north = np.radians(10 * UNIT[:1024, :2].T)
    nodes, weights = [], []
    for latitude in north + np.radians([[80], [70]]):
        ring = np.cos(latitude)
        nodes.append(6.398e6 * np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(latitude)]))
        weights.append(ring / ring.sum())
    pairs, kernel = list(zip(weights, nodes, strict=True)), stationary("gaussian", 1, 1e6)
    expected = correlations(np.array([[u @ kernel(a, b) @ w for u, a in pairs] for w, b in pairs]))[0, 1]
    if as_grid:
        values = field.simulate(gk.Grid((0, 70, 10, 90), 10, 4326), 20_000, seed=1)["value"].values
        assert np.corrcoef(values.reshape(-1, 2).T)[0, 1] == pytest.approx(expected, abs=0.015)
    else:
        found = field.joint_covariance(boxes([(0, 80, 10, 90), (0, 70, 10, 80)]).set_crs(4326))
        assert correlations(found)[0, 1] == pytest.approx(expected, abs=0.003)


def test_cells_with_few_nodes_that_narrow_toward_the_pole_are_a_warning(monkeypatch):
    monkeypatch.setattr(discretisation, "_MOST_IN_A_BLOCK", 4)
    observations = gk.Observations([5.0, 6.0], [15.0, 85.0], [1.0, 2.0], crs=4326)
    field = gk.Model(gk.Exponential(1, 2e5)).condition(observations)
    with pytest.warns(gk.GeokrigWarning, match="correlation of neighbours"):
        field.simulate(gk.Grid((0, 0, 20, 90), 5, 4326), 1, seed=1)
