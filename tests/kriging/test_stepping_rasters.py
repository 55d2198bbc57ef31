"""Blocks many correlation lengths wide, across a step in the prior's mean or standard deviation."""

import numpy as np
import pytest
import shapely
from brute_force import CORRELATIONS, LAYERS, assert_block_accuracy
from examples import FAMILIES, layers_of, synthetic, write_raster

import geokrig as gk

FAR = gk.Observations([-900, 900], [-900, 900], [1, 1])


def between_strips(kernel, first, second, height):
    """The integral over two rectangles that span the same height, by a midpoint sum over the lag."""
    lags = (np.arange(-1500, 1500) + 0.5) / 100
    overlap = np.maximum(np.minimum(first[1], second[1] - lags) - np.maximum(first[0], second[0] - lags), 0)
    up = lags[1500:]
    return overlap @ kernel(np.hypot(lags[:, None], up)) @ np.maximum(height - up, 0) * 2 / 100**2


def step(folder, left, right):
    return write_raster(folder / "step.tif", [[float(left), right]], (1000, 0, -1000, 0, -2000, 1000))


def assert_prior_variance(model, side, at, means, covariance):
    """Of a square with the part `at` of it left of the step, as a cell and as a polygon."""
    strips, extent = [(-at * side, 0), (0, (1 - at) * side)], (-at * side, 0, (1 - at) * side, side)
    expected = sum(
        means[i]
        * means[j]
        * between_strips(lambda r, i=i, j=j: covariance(r, i, j), strips[i], strips[j], side)
        for i, j in np.ndindex(2, 2)
    )
    for target in (gk.Grid(extent, side), [shapely.box(*extent)]):
        found = layers_of(model.condition(FAR).predict(target, layers=LAYERS)).ravel()
        np.testing.assert_allclose(found[1::2], expected / side**4, rtol=3e-3)


@pytest.mark.parametrize(
    ("family", "high", "side", "at"),
    [
        *[
            ("exponential", 2, side, at)
            for side, at in [(7, 0.5), (7, 0.1), (7, 0.8), (3, 0.3), (30, 0.4), (300, 0.01)]
        ],
        ("exponential", 1.5, 7, 0.3),
        *[(family, 1.5, 12, 0.3) for family in ("gaussian", "spherical", "matern32")],
    ],
)
def test_a_standard_deviation_that_steps(family, high, side, at, tmp_path):
    model, sd = (
        gk.Model(FAMILIES[family](1, 1), median=1, sd=step(tmp_path, high, 0.5)),
        np.array([high, 0.5]),
    )
    assert_prior_variance(
        model, side, at, np.exp(sd**2 / 2), lambda r, i, j: np.expm1(sd[i] * sd[j] * CORRELATIONS[family](r))
    )


@pytest.mark.parametrize("side", [3, 7, 40])
def test_a_mean_that_steps(side, tmp_path):
    covariance, path = gk.Exponential(2, 1), step(tmp_path, 1, 8)
    assert_prior_variance(
        gk.Model(covariance, mean=path), side, 0.7, [1, 8], lambda r, *_: np.expm1(2 * np.exp(-r))
    )
    natural = gk.Model(covariance, mean=path, natural_units=True)
    assert_prior_variance(natural, side, 0.7, [1, 1], lambda r, *_: 2 * np.exp(-r))


def test_a_sliver_that_a_pixel_cuts_from_a_polygon_does_no_harm(tmp_path):
    """This star has one with no width. Its mirror image, on a mirrored raster, is cut differently."""
    star = np.random.default_rng(0).uniform(5, 30, (23, 9))[-1] * np.exp(2j * np.pi * np.arange(9) / 9)
    polygon = shapely.Polygon(50 + np.column_stack([star.real, star.imag])) - shapely.Point(50, 50).buffer(
        3, 2
    )
    pixels, points, found = np.random.default_rng(0).uniform(size=(20, 20)), synthetic(12), []
    for sign in (1, -1):
        drift = write_raster(tmp_path / f"{sign}.tif", pixels, (7 * sign, 0, -20 * sign, 0, -7, 120))
        model = gk.Model(gk.Exponential(0.5, 8), 0.05, drift=drift, trend="linear")
        field = model.condition(gk.Observations(sign * points.x, points.y, points.values))
        found.append(
            layers_of(
                field.predict(
                    [shapely.transform(polygon, lambda xy, sign=sign: xy * [sign, 1])], layers=LAYERS
                )
            )
        )
    assert np.isfinite(found).all()
    assert_block_accuracy(*found)
