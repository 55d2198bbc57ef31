"""The empirical variogram against gstat 2.1's variogram() and against sums over all pairs."""

import logging

import numpy as np
import pytest
from examples import meuse, places_of, synthetic
from pyproj import Geod
from scipy.spatial.distance import pdist

import geokrig as gk
from geokrig.validation import variogram as module

COLUMNS = ["pairs", "distance", "semivariance"]


def on_meuse(**options):
    return gk.Model(gk.Exponential(0.6, 400), 0.05, **options).condition(meuse())


def test_the_defaults_match_gstat():
    # variogram(log(zinc) ~ 1, meuse)[c(1, 2, 8, 15), ]
    expected = [
        [57, 79.292437456, 0.12344793491],
        [299, 163.973665559, 0.21621848530],
        [564, 796.183648851, 0.61867685869],
        [415, 1543.202482000, 0.57482273407],
    ]
    np.testing.assert_allclose(on_meuse().variogram()[COLUMNS].iloc[[0, 1, 7, 14]], expected, rtol=1e-9)


def test_residuals_from_a_trend_match_gstat():
    # variogram(log(zinc) ~ x + y, meuse, cutoff = 900, width = 300)
    expected = [
        [696, 202.78209082, 0.19688085301],
        [1408, 454.59167856, 0.30492990364],
        [1625, 750.49538966, 0.39605311844],
    ]
    found = on_meuse(trend="linear").variogram(bins=3, max_distance="0.9km")
    np.testing.assert_allclose(found[COLUMNS], expected, rtol=1e-9)


def test_directions_match_gstat():
    # variogram(zinc ~ 1, meuse, cutoff = 800, width = 400, alpha = c(0, 45, 90, 135))
    found = on_meuse(transform="none").variogram(directions=4, bins=2, max_distance=800)
    assert list(found["azimuth"]) == [0, 0, 45, 45, 90, 90, 135, 135]
    assert list(found["pairs"]) == [303, 584, 319, 715, 258, 410, 246, 359]
    np.testing.assert_allclose(
        found["semivariance"][::2], [83132.235974, 59802.622257, 94145.908915, 115185.434959]
    )


def test_the_model_is_averaged_over_the_same_pairs():
    points = synthetic(60, error_sd=0.2)
    model = gk.Model(gk.Exponential(0.5, 30, minor_length=10, azimuth=90), 0.05)
    places = places_of(points)
    expected = 0.05 + 0.04 + 0.5 * (1 - np.exp(-pdist(places / [30, 10])))
    found = model.condition(points).variogram(bins=2, max_distance=40)
    rings = [np.ceil(pdist(places) / 20) == ring for ring in (1, 2)]
    np.testing.assert_allclose(found["model"], [expected[ring].mean() for ring in rings])


def test_distance_on_longitude_and_latitude_is_on_the_ground_across_the_antimeridian():
    longitude, latitude = np.array([179.0, -179.5, -150]), np.array([60.0, 60.5, 40])
    field = gk.Model(gk.Exponential(1, 1e5)).condition(
        gk.Observations(longitude, latitude, [1, 2, 4], crs=4326)
    )
    first, second = [0, 1, 0], [1, 2, 2]
    expected = Geod(ellps="WGS84").inv(
        longitude[first], latitude[first], longitude[second], latitude[second]
    )[2]
    np.testing.assert_allclose(
        field.variogram(bins=500, max_distance="4000km")["distance"], expected, rtol=1e-4
    )


def test_three_dimensions_have_a_vertical_variogram():
    x, y, z = (axis.ravel() for axis in np.mgrid[0:400:100, 0:400:100, 0:9].astype(float))
    points = gk.Observations(x, y, 0.01 * x + z, z=z)
    field = gk.Model(gk.Exponential(1, 100, vertical_length=2), transform="none").condition(points)
    found = field.variogram(bins=8, max_distance=110).set_index("direction")
    lags = np.arange(1, 5)
    expected = np.column_stack([16 * (9 - lags), lags, lags**2 / 2, 1 - np.exp(-lags / 2)])
    np.testing.assert_allclose(found.loc["vertical", [*COLUMNS, "model"]], expected)
    np.testing.assert_allclose(found.loc[["horizontal"], COLUMNS], [[9 * 24, 100, 0.25]])


def test_many_points_are_thinned_and_it_is_said(monkeypatch, caplog):
    field = gk.Model(gk.Exponential(0.5, 20), 0.05).condition(synthetic(1200))
    whole = field.variogram(bins=5)
    monkeypatch.setattr(module, "_MOST_PAIRS", 100_000)
    with caplog.at_level(logging.INFO, "geokrig"):
        thinned = field.variogram(bins=5)
    assert "of the 1,200 observations" in caplog.text
    assert thinned["pairs"].sum() <= 100_000 < whole["pairs"].sum()
    np.testing.assert_allclose(thinned["semivariance"], whole["semivariance"], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"directions": 0}, "directions= is 0"),
        ({"bins": 2.5}, "bins= is 2.5"),
        ({"max_distance": -1}, "greatest distance"),
        ({"max_distance": 5}, "larger max_distance="),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(gk.GeokrigError, match=words):
        on_meuse().variogram(**options)
