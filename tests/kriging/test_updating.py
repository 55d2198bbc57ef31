import numpy as np
import pytest
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of, part_of, synthetic, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig.kriging.system import System
from geokrig.live import LiveLayers

TARGETS = np.random.default_rng(5).uniform(0, 100, (10, 2))
COVARIANCE = gk.Exponential(0.5, 15)


def at_targets(field):
    return layers_of(field.predict(TARGETS, layers=LAYERS))


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was called"))


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 999),
    st.sampled_from(["constant", "linear"]),
    st.sampled_from([0, 0.05]),
    st.integers(1, 9),
)
def test_any_order_and_batching_equals_kriging_afresh(seed, trend, nugget, batches):
    points, model = (
        synthetic(30, seed=seed, error_sd=np.arange(30) % 3 / 10),
        gk.Model(COVARIANCE, nugget, trend=trend),
    )
    order = np.random.default_rng(seed).permutation(30)
    field = model.condition(part_of(points, order[:3]))
    for batch in np.array_split(order[3:], batches):
        field = field.update(part_of(points, batch))
    np.testing.assert_allclose(at_targets(field), at_targets(model.condition(points)), rtol=1e-8)


def test_a_thousand_updates_of_a_field_and_its_live_map_never_refactor(monkeypatch):
    points, model = synthetic(1003), gk.Model(gk.Exponential(0.5, 30), 0.05, trend="linear")
    grid = gk.Grid((40, 40, 56, 56), 1)
    fresh, order = model.condition(points), np.random.default_rng(0).permutation(1003)
    live = model.condition(part_of(points, order[:3])).live_map(grid, layers=LAYERS)
    forbid(monkeypatch, System, "solve")
    for index in order[3:]:
        live.update(part_of(points, [index]))
    np.testing.assert_allclose(at_targets(live.field), at_targets(fresh), rtol=1e-8)
    assert_block_accuracy(layers_of(live.result), layers_of(fresh.predict(grid, layers=LAYERS)))


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"nugget": 0.05}, {}),
        ({"trend": "linear"}, {}),
        ({"transform": "none", "nugget": 0.05}, {}),
        ({"mean": 3}, {"estimator": "loglinear"}),
        ({"nugget": 0.05}, {"support": "point"}),
        ({"nugget": 0.05, "drift": True}, {}),
    ],
)
def test_a_live_map_steps_to_the_fresh_map(settings, options, monkeypatch, tmp_path):
    if settings.get("drift"):
        pixels = np.random.default_rng(0).normal(size=(20, 20))
        settings = {
            **settings,
            "drift": write_raster(tmp_path / "d.tif", pixels, (7.1, 0, -20, 0, -7.1, 120)),
        }
    points, model, grid = synthetic(130), gk.Model(COVARIANCE, **settings), gk.Grid((0, 0, 100, 80), 0.4)
    live = model.condition(part_of(points, slice(120))).live_map(grid, layers=LAYERS, **options)
    first, before = live.result, layers_of(live.result).copy()
    forbid(monkeypatch, LiveLayers, "draw")
    for batch in (slice(120, 121), slice(121, 122), slice(122, 125), slice(125, 126)):
        result = live.update(part_of(points, batch))
    fresh = model.condition(part_of(points, slice(126))).predict(grid, layers=LAYERS, **options)
    assert_block_accuracy(layers_of(result), layers_of(fresh))
    np.testing.assert_array_equal(layers_of(first), before)


@pytest.mark.parametrize("support", ["block", "point"])
def test_a_masked_live_map_in_degrees_that_gains_stations_outside_the_mask(support):
    import shapely

    points = synthetic(41, side=1, crs=4326)
    model = gk.Model(gk.Exponential(0.5, 3e4, minor_length=2e4, azimuth=30), 0.05)
    grid = gk.Grid((0, 0, 1, 1), 0.01).masked(shapely.Point(0.5, 0.5).buffer(0.4))
    live = model.condition(part_of(points, slice(40))).live_map(grid, layers=LAYERS, support=support)
    for new in (
        part_of(points, [40]),
        gk.Observations([0.05], [0.05], [2], crs=4326),
        gk.Observations([4], [3], [2], crs=4326),
    ):
        live.update(new)
        fresh = model.condition(live.field.observations).predict(grid, layers=LAYERS, support=support)
        assert_block_accuracy(layers_of(live.result), layers_of(fresh))


def test_the_same_observations_count_once():
    points = synthetic(20)
    field = gk.Model(COVARIANCE, 0.05).condition(part_of(points, slice(15)))
    updated = field.update(part_of(points, slice(10, 20)))
    assert (len(field.observations), len(updated.observations)) == (15, 20)
    assert updated.update(points) is updated


def test_a_second_value_at_a_station_is_merged_as_it_would_be_afresh():
    points, model = synthetic(20), gk.Model(COVARIANCE)
    with pytest.warns(gk.GeokrigWarning, match="merged"):
        updated = model.condition(points).update(
            gk.Observations(points.x[:1], points.y[:1], points.values[:1] * 4)
        )
    doubled = gk.Observations(points.x, points.y, points.values * np.where(np.arange(20), 1, 2))
    np.testing.assert_allclose(at_targets(updated), at_targets(model.condition(doubled)), rtol=1e-8)
