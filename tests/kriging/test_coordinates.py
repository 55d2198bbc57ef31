"""Distances on the ground, and results that do not depend on how the input is written."""

import numpy as np
import pytest
from brute_force import LAYERS, assert_block_accuracy
from examples import FAMILIES, layers_of, part_of, synthetic
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import geokrig as gk

quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
TARGETS = np.random.default_rng(5).uniform(0, 100, (6, 2))
GRID = gk.Grid((0, 0, 100, 100), 4)


def implied_distance(observation, target, crs, covariance=None):
    """Simple kriging from one value of 1 returns the correlation."""
    model = gk.Model(covariance or gk.Exponential(1, 1e5), transform="none", mean=0)
    field = model.condition(gk.Observations(*np.transpose([observation]), [1], crs=crs))
    return -1e5 * np.log(field.predict([target]).estimate.item())


@pytest.mark.parametrize("start", [(139, 35), (179.9, -17), (-20, 89.5), (0, 0)])
@pytest.mark.parametrize("azimuth", [0, 60, 90])
def test_distance_is_the_geodesics(start, azimuth):
    end = Geod(ellps="WGS84").fwd(*start, azimuth, 80_000)[:2]
    assert implied_distance(start, end, 4326) == pytest.approx(80_000, rel=1e-4)


def test_web_mercator_uses_ground_distance_and_azimuth_is_from_north():
    start, end = (10, 60), Geod(ellps="WGS84").fwd(10, 60, 120, 30_000)[:2]
    project = Transformer.from_crs(4326, 3857, always_xy=True).transform
    assert implied_distance(project(*start), project(*end), 3857) == pytest.approx(30_000, rel=1e-4)
    across = gk.Exponential(1, 1e5, minor_length=5e4, azimuth=30)
    assert implied_distance(start, end, 4326, across) == pytest.approx(60_000, rel=1e-4)


def test_a_map_across_the_antimeridian_is_the_same_as_anywhere():
    points, model = synthetic(40, side=2), gk.Model(gk.Exponential(0.5, 4e4), 0.02, trend="linear")
    maps = []
    for west in (20, 179):
        observations = gk.Observations(
            (points.x + west + 180) % 360 - 180, points.y - 18, points.values, crs=4326
        )
        maps.append(model.condition(observations).predict(gk.Grid.around(observations, 0.1), layers=LAYERS))
    assert maps[1].sizes["x"] < 30
    np.testing.assert_allclose(layers_of(maps[1]), layers_of(maps[0]), rtol=1e-6)


def test_cells_in_degrees_equal_the_same_polygons_in_a_projection():
    import geopandas
    import shapely

    points = synthetic(40, side=1)
    degrees = gk.Observations(points.x + 8.5, points.y + 59, points.values, crs=4326)
    # A transverse Mercator plane whose scale is 1 along the data's middle.
    plane = "+proj=tmerc +lon_0=9 +ellps=WGS84"
    metres = gk.Observations(
        *Transformer.from_crs(4326, plane, always_xy=True).transform(degrees.x, degrees.y),
        points.values,
        crs=plane,
    )
    model = gk.Model(gk.Exponential(0.5, 2e4))
    cells = model.condition(degrees).predict(gk.Grid((8.5, 59, 9.5, 60), 0.1), layers=LAYERS)
    x, y = (axis.ravel() for axis in np.meshgrid(cells.x, cells.y))
    boxes = (
        geopandas.GeoSeries(shapely.box(x - 0.05, y - 0.05, x + 0.05, y + 0.05), crs=4326)
        .segmentize(0.02)
        .to_crs(plane)
    )
    assert_block_accuracy(
        layers_of(cells).reshape(-1, 4), layers_of(model.condition(metres).predict(boxes, layers=LAYERS))
    )


@pytest.mark.filterwarnings("ignore:.*errs low", "ignore:.*five times the median")
@quick
@given(
    st.integers(0, 999),
    st.sampled_from(list(FAMILIES)),
    st.floats(0, 360),
    st.floats(-7e6, 7e6),
    st.sampled_from([1e-3, 1, 1e3]),
)
def test_order_shift_rotation_and_unit_do_not_matter(seed, family, degrees, shift, unit):
    points = synthetic(30, seed=seed)

    def predicted(points, degrees, shift, unit):
        def placed(x, y):
            turned = unit * (x + 1j * y) * np.exp(-1j * np.radians(degrees)) + shift * min(unit, 1) * (
                1 + 0.5j
            )
            return turned.real, turned.imag

        covariance = FAMILIES[family](0.5, 12 * unit, minor_length=7 * unit, azimuth=20 + degrees)
        field = gk.Model(covariance, 0.05, trend="quadratic").condition(
            gk.Observations(*placed(points.x, points.y), points.values)
        )
        return layers_of(field.predict(np.column_stack(placed(*TARGETS.T)), layers=LAYERS))

    shuffled = part_of(points, np.random.default_rng(seed).permutation(30))
    np.testing.assert_allclose(
        predicted(shuffled, degrees, shift, unit), predicted(points, 0, 0, 1), rtol=1e-6
    )


@quick
@given(st.integers(0, 999), st.floats(1e-6, 1e6), st.sampled_from(["unbiased", "loglinear"]))
def test_scaling_the_values_scales_the_layers(seed, factor, estimator):
    points, model = synthetic(30, seed=seed), gk.Model(gk.Exponential(0.5, 12), 0.05)
    maps = [
        layers_of(
            model.condition(gk.Observations(points.x, points.y, points.values * k)).predict(
                GRID, layers=LAYERS, estimator=estimator
            )
        )
        for k in (1, factor)
    ]
    np.testing.assert_allclose(maps[1], maps[0] * [factor, factor**2, factor, factor**2], rtol=1e-8)


@settings(quick, max_examples=5)
@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 40), st.sampled_from(["1", "3"]))
def test_tiling_and_threads_do_not_matter(seed, column, row, threads):
    field = gk.Model(gk.Exponential(0.5, 12), 0.05).condition(synthetic(150, seed=seed))
    grid = gk.Grid((0, 0, 100, 100), 1)
    whole = layers_of(field.predict(grid, layers=LAYERS))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GEOKRIG_THREADS", threads)
        np.testing.assert_array_equal(layers_of(field.predict(grid, layers=LAYERS)), whole)
        part = field.predict(gk.Grid((column, 0, 100, 100 - row), 1), layers=LAYERS)
    np.testing.assert_allclose(layers_of(part), whole[row:, column:], rtol=1e-4)
