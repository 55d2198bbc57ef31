"""Powers, normal scores and bounds, against dense sums and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from brute_force import LAYERS, assert_block_accuracy, hermite_coefficients
from curves import CURVES, case
from examples import layers_of, one_cell, part_of, synthetic, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import geokrig as gk

every_curve = pytest.mark.parametrize("curve", CURVES)


@every_curve
@pytest.mark.parametrize(("family", "side"), [("exponential", 2), ("exponential", 20), ("matern32", 10)])
def test_cells_on_the_lowest_and_highest_observation(curve, family, side):
    field, brute = case(curve, family)
    for centre in brute.places[[brute.values.argmin(), brute.values.argmax()]] + 0.2 * side:
        expected = brute.box(centre - side / 2, centre + side / 2, 10)
        assert_block_accuracy(one_cell(field, *centre, side), expected)


@pytest.mark.parametrize("curve", ["cube", "bounds", "scores"])
def test_a_polygon_under_a_trend(curve):
    field, brute = case(curve, trend="linear", terms=lambda p: np.column_stack([np.ones(len(p)), p / 100]))
    shape = shapely.box(30, 30, 60, 60) - shapely.box(45, 45, 60, 60)
    expected = brute.box((30, 30), (60, 60), 14, lambda p: (p < 45).any(axis=1))
    assert_block_accuracy(layers_of(field.predict([shape], layers=LAYERS))[0], expected)


@pytest.mark.parametrize("curve", ["square", "bounds"])
def test_a_voxel(curve):
    field, brute = case(curve, "matern32", dimensions=3)
    grid = gk.Grid((40, 40, 52, 52), 12, z_extent=(40, 52), cell_height=12)
    found = layers_of(field.predict(grid, layers=LAYERS)).ravel()
    assert_block_accuracy(found, brute.box([40] * 3, [52] * 3, 4))


@pytest.mark.parametrize("curve", ["cube", "floor", "scores"])
@pytest.mark.parametrize("side", [2, 20])
def test_a_drift_that_is_finer_than_the_cell(curve, side, tmp_path):
    size, (_, plain) = side / 4, case(curve)
    pixels = np.random.default_rng(1).normal(size=(int(100 / size),) * 2)
    where = (plain.places // size).astype(int)
    pixels[where[:, 1], where[:, 0]] = plain.values - 2 + np.random.default_rng(2).normal(0, 0.5, 30)

    def terms(places):
        return np.column_stack([np.ones(len(places)), pixels[tuple((places // size).astype(int).T[::-1])]])

    path = write_raster(tmp_path / "drift.tif", pixels[::-1], (size, 0, 0, 0, -size, 100))
    field, brute = case(curve, drift=path, terms=terms)
    expected = brute.box((40, 40), (40 + side, 40 + side), 12)
    assert_block_accuracy(one_cell(field, 40 + side / 2, 40 + side / 2, side), expected)


@every_curve
def test_a_cell_of_many_lengths(curve):
    """Far from the data, its variance is the kernel's integral over the lag."""
    options, function = CURVES[curve]
    median = float(function(np.array(1.0)))
    field = gk.Model(gk.Exponential(1, 1), median=median, **options).condition(
        gk.Observations([-999, 999], [-999, 999], [median] * 2)
    )
    a = hermite_coefficients(function, np.ones(1), np.ones(1), 80)[:, 0]
    lags = (np.arange(600) + 0.5) / 50
    kernel = np.polyval(np.append(a[:0:-1] ** 2, 0), np.exp(-np.hypot(lags[:, None], lags)))
    variance = 4 * (30 - lags) @ kernel @ (30 - lags) / 50**2 / 30**4
    assert_block_accuracy(one_cell(field, 0, 0, 30), [a[0], variance, a[0], variance])


@every_curve
def test_a_point_has_the_distribution_of_the_function_of_a_normal(curve):
    field, brute = case(curve)
    place, function = brute.places[[brute.values.argmin()]] + 3, CURVES[curve][1]
    _, (centre,), *_, left = brute.normals(place)
    sd, level = np.sqrt(left.item() + brute.nugget), centre + 0.3
    value, step = float(function(np.array(level))), 1e-5
    found = field.predict(place, layers=[*LAYERS, "median"], quantile=0.9, exceed=value, density=value).iloc[
        0
    ]
    assert_block_accuracy([found[name] for name in LAYERS], brute.block(place, point=True))
    np.testing.assert_allclose(
        [found["median"], found["quantile_0.9"]], function(centre + sd * norm.ppf([0.5, 0.9])), 2e-3, 1e-9
    )
    assert found[f"exceedance_{value}"] == pytest.approx(norm.sf(level, centre, sd), abs=1e-3)
    slope = (function(level + step) - function(level - step)) / (2 * step)
    assert found[f"density_{value}"] == pytest.approx(norm.pdf(level, centre, sd) / slope, rel=0.01)


@every_curve
def test_a_blocks_moments_and_probabilities_against_sampled_fields(curve):
    field, brute = case(curve, nugget=0.0)
    axis = 40 + 20 * (np.arange(16) + 0.5) / 16
    _, centres, *_, left = brute.normals(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2))
    normals = np.random.default_rng(0).multivariate_normal(centres, left, 20_000, method="eigh")
    draws = brute.function(normals).mean(axis=1)
    chances = np.array([0.05, 0.5, 0.95])
    result = field.predict(gk.Grid((40, 40, 60, 60), 20), layers=LAYERS, quantile=chances)
    assert result.estimate.item() == pytest.approx(draws.mean(), abs=4 * draws.std() / 20_000**0.5)
    assert result.conditional_variance.item() == pytest.approx(draws.var(), rel=0.06)
    found = [np.mean(draws <= result[f"quantile_{chance}"].item()) for chance in chances]
    np.testing.assert_allclose(found, chances, atol=0.015)


@every_curve
def test_a_known_mean_is_the_mean_far_from_the_data(curve):
    mean = float(CURVES[curve][1](np.array(1.0)))
    field, _ = case(curve, mean=mean)
    found = field.predict(gk.Grid((0, 0, 1e4, 100), 100)).estimate[0, -1]
    assert found == pytest.approx(mean, rel=1e-3)


def rain(count=80, seed=0, **options):
    points = synthetic(count, seed=seed, **options)
    return replace(
        points, values=np.maximum(np.log(points.values) - np.median(np.log(points.values)), 0) ** 2
    )


RAIN = gk.Model(gk.Exponential(0.5, 20), 0.02, transform="power", power=0.5)


def test_zeros_give_a_probability_of_zero():
    points = rain()
    field, dry = RAIN.condition(points), points.values == 0
    on = field.predict(np.column_stack([points.x, points.y]), exceed=0)
    np.testing.assert_allclose(on["estimate"], points.values, atol=1e-12)
    np.testing.assert_array_equal(on["exceedance_0"], ~dry)
    beside = field.predict(np.column_stack([points.x + 0.5, points.y]), exceed=0, quantile=0.5)
    assert beside["exceedance_0"][dry].mean() < 0.25 < 0.75 < beside["exceedance_0"][~dry].mean()
    np.testing.assert_array_equal(beside["quantile_0.5"] == 0, beside["exceedance_0"] < 0.5)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(CURVES)), st.integers(0, 99), st.sampled_from([8, 25]), st.sampled_from([0, 0.2]))
def test_nothing_leaves_the_bounds_and_quantiles_rise(curve, seed, side, nugget):
    field, _ = case(curve, seed=seed, nugget=nugget)
    chances, high = [0.001, 0.1, 0.5, 0.9, 0.999], CURVES[curve][0].get("bounds", (0, np.inf))[1]
    result = field.predict(gk.Grid((0, 0, 100, 50), side), quantile=chances, exceed=[-1, 0, 1, 3, 1e6])
    quantiles = layers_of(result, [f"quantile_{each}" for each in chances])
    above = layers_of(result, [f"exceedance_{each}" for each in (-1, 0, 1, 3, 1e6)])
    for values in (quantiles, result.estimate.values):
        assert values.min() >= 0 and values.max() <= high
    assert (np.diff(quantiles) >= 0).all() and (np.diff(above) <= 1e-9).all()
    assert (above[..., 0] == 1).all() and (above[..., -1] < 1e-9).all()


def test_the_fast_path_of_a_large_grid_agrees_with_single_cells():
    field = RAIN.condition(rain(400))
    whole = field.predict(gk.Grid((0, 0, 100, 100), 0.5), layers=LAYERS)
    for x, y in np.random.default_rng(0).integers(0, 200, (8, 2)) / 2 + 0.25:
        assert_block_accuracy(layers_of(whole.sel(x=x, y=y)), one_cell(field, x, y, 0.5))


def test_updates_and_live_maps_equal_kriging_afresh():
    points, grid = rain(60), gk.Grid((0, 0, 100, 100), 10)
    first, later = part_of(points, slice(50)), part_of(points, slice(50, None))
    expected = layers_of(RAIN.condition(points).predict(grid, layers=LAYERS))
    live = RAIN.condition(first).live_map(grid, layers=LAYERS)
    live.update(later)
    for found in (RAIN.condition(first).update(later).predict(grid, layers=LAYERS), live.result):
        assert_block_accuracy(layers_of(found), expected)


def test_local_kriging_is_close_to_exact(monkeypatch):
    points, grid = rain(700), gk.Grid((0, 0, 100, 100), 10)
    exact = RAIN.condition(points).predict(grid, quantile=0.9, support="point")
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 500)
    local = RAIN.condition(points).predict(grid, quantile=0.9, support="point")
    for name in ("estimate", "quantile_0.9"):
        gap = np.abs(local[name] - exact[name]) / np.sqrt(exact.conditional_variance)
        assert 0 < gap.mean() < 0.03


def test_the_log_layers_and_estimator_that_scripts_ask_for_are_still_given():
    field, _ = case("cube")
    with pytest.warns(gk.GeokrigWarning, match="conditional mean"):
        found = field.predict([(5, 5)], layers=[*LAYERS, "log_mean", "log_sd"], estimator="loglinear").iloc[0]
    assert np.exp(found["log_mean"] + found["log_sd"] ** 2 / 2) == pytest.approx(found["estimate"])


@pytest.mark.filterwarnings("ignore:The grid lies outside")
@pytest.mark.parametrize("curve", ["cube", "floor", "bounds"])
@pytest.mark.parametrize("support", ["point", "block"])
def test_far_beyond_a_floor_or_a_ceiling_every_layer_is_certain(curve, support):
    (options, function), (x, y) = CURVES[curve], np.random.default_rng(0).uniform(0, 10, (2, 19))
    model = gk.Model(gk.Exponential(0.01, 3), 0.001, trend="linear", **options)
    field = model.condition(gk.Observations(x, y, function(0.5 + 0.3 * x)))
    for left in (-60, 60):
        grid = gk.Grid((left, 5, left + 0.2, 5.2), 0.1)
        found = field.predict(grid, support=support, quantile=[0.05, 0.95], exceed=1, density=1)
        assert np.isfinite(found.to_array()).all()
        np.testing.assert_allclose(found["exceedance_1"], left > 0, atol=1e-9)
        if left < 0 or curve == "bounds":
            drawn = field.simulate(grid, n=3, support=support, seed=1)["value"]
            for values in (found.estimate, drawn):
                np.testing.assert_allclose(values, 4 * (left > 0), atol=1e-6)
