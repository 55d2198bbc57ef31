"""Means, standard deviations and drifts from rasters, which jump inside a block."""

import geopandas
import numpy as np
import pytest
import shapely
from brute_force import LAYERS, BruteForce, assert_block_accuracy, stationary
from examples import layers_of, one_cell, places_of, synthetic, write_raster

import geokrig as gk

POINTS = synthetic(24, noise=0.3)
CENTRE = np.round(places_of(POINTS)[0] / 4) * 4 + 1


def raster(folder, pixel, low, high, seed=0):
    """A file of random pixels, and the same as a function of places."""
    count = round(160 / pixel)
    values = np.random.default_rng(seed).uniform(low, high, (count, count))

    def at(places):
        return values[((140 - places[:, 1]) // pixel).astype(int), ((places[:, 0] + 20) // pixel).astype(int)]

    return write_raster(folder / f"{seed}.tif", values, (pixel, 0, -20, 0, -pixel, 140)), at


def models(kind, folder, pixel, length):
    base = stationary("exponential", 1, length)
    no_terms, covariance = (lambda places: np.empty((len(places), 0))), stationary("exponential", 0.7, length)
    path, at = raster(folder, pixel, *{"sd": (0.4, 1.1), "natural": (2.5, 4)}.get(kind, (1, 6)))
    if kind == "drift":
        options = {"terms": lambda places: np.column_stack([np.ones(len(places)), at(places)])}
        return gk.Model(gk.Exponential(0.7, length), 0.03, drift=path), covariance, options
    if kind == "median":
        options = {"terms": no_terms, "offset": lambda places: np.log(at(places))}
        return gk.Model(gk.Exponential(0.7, length), 0.03, median=path), covariance, options
    if kind == "sd":
        options = {"terms": no_terms, "offset": lambda places: np.log(3) - (at(places) ** 2 + 0.03) / 2}
        return (
            gk.Model(gk.Exponential(1, length), 0.03, mean=3, sd=path),
            lambda a, b: np.outer(at(a), at(b)) * base(a, b),
            options,
        )
    options = {"terms": no_terms, "offset": lambda p: np.log(at(p)) - (np.log1p(4 / at(p) ** 2) + 0.03) / 2}
    model = gk.Model(gk.Exponential(4, length), 0.03, mean=path, natural_units=True)
    return model, lambda a, b: np.log1p(4 * base(a, b) / np.outer(at(a), at(b))), options


@pytest.mark.parametrize("kind", ["drift", "median", "sd", "natural"])
@pytest.mark.parametrize(("pixel", "length"), [(4, 8), (4, 200), (0.25, 8), (0.25, 200)])
def test_against_brute_force(kind, pixel, length, tmp_path):
    model, covariance, options = models(kind, tmp_path, pixel, length)
    field, brute = (
        model.condition(POINTS),
        BruteForce(places_of(POINTS), POINTS.values, covariance, 0.03, **options),
    )
    assert_block_accuracy(one_cell(field, *CENTRE, 6), brute.box(CENTRE - 3, CENTRE + 3, 24))
    place = CENTRE[None] + 0.1
    np.testing.assert_allclose(
        layers_of(field.predict(place, layers=LAYERS))[0], brute.block(place, point=True), rtol=1e-8
    )


def test_too_many_unlike_pixels_in_a_block_are_reported(tmp_path):
    field = models("sd", tmp_path, 0.25, 200)[0].condition(POINTS)
    with pytest.warns(gk.GeokrigWarning, match="may miss 0.1%"):
        one_cell(field, *CENTRE, 24)


def test_coarse_equals_fine_over_a_drift_in_another_crs(tmp_path):
    points = synthetic(60, side=0.3)
    observations = gk.Observations(points.x + 139, points.y + 35, points.values, crs=4326)
    pixels = np.random.default_rng(1).uniform(0, 1, (60, 60))
    median = write_raster(
        tmp_path / "m.tif", np.exp(2 * pixels), (1 / 120, 0, 138.9, 0, -1 / 120, 35.4), 4326
    )
    field = gk.Model(
        gk.Exponential(0.5, 9000), 0.05, median=median, drift=median, trend="constant"
    ).condition(observations)
    extent = (322_000, 3_880_000, 340_000, 3_898_000)
    coarse, fine = (field.predict(gk.Grid(extent, size, 32654)).estimate for size in (3000, 500))
    np.testing.assert_allclose(coarse, fine.coarsen(x=6, y=6).mean(), rtol=5e-4)


@pytest.mark.filterwarnings("ignore:Every target is far")
def test_nodata_scale_and_offset(tmp_path):
    import rasterio

    stored = np.full((4, 4), 100, np.int16)
    stored[0, 0] = -1
    path = write_raster(tmp_path / "m.tif", stored, (10, 0, 1000, 0, -10, 40), nodata=-1)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = (0.05,), (2,)
    field = gk.Model(gk.Exponential(0.5, 1e-3), mean=path).condition(gk.Observations([1039], [1], [7]))
    with (
        pytest.warns(gk.GeokrigWarning, match="covers only part"),
        pytest.warns(gk.GeokrigWarning, match="1 of 2 targets are left empty"),
    ):
        found = field.predict([shapely.box(1007, 30, 1020, 40), shapely.box(1000, 30, 1013, 40)])
    np.testing.assert_allclose(found.estimate, [7, np.nan])
    with pytest.raises(gk.GeokrigError, match=r"m\.tif has no value at 1 observation \(rows 2\)"):
        field.model.condition(gk.Observations([1039, 1005], [1, 35], [7, 8]))


def test_a_point_on_an_observation_follows_a_drift_of_its_own():
    dose = np.linspace(1, 4, len(POINTS))
    points = gk.Observations(POINTS.x, POINTS.y, POINTS.values + 3 * dose, columns={"dose": dose})
    field = gk.Model(gk.Exponential(0.5, 9), transform="none", drift="dose").condition(points)
    targets = {"x": [POINTS.x[0]] * 2, "y": [POINTS.y[0]] * 2, "dose": [1.0, 3.0]}
    terms, places = np.c_[np.ones(len(dose)), dose], places_of(POINTS)
    weighted = np.linalg.solve(stationary("exponential", 0.5, 9)(places, places), terms)
    covariance = np.linalg.inv(terms.T @ weighted)
    slope = (covariance @ weighted.T @ points.values)[1]
    kriged, draws = field.predict(targets), field.simulate(targets, n=2000, seed=1).filter(like="realization")
    np.testing.assert_allclose(kriged.estimate, points.values[0] + [0, 2 * slope], rtol=1e-9)
    np.testing.assert_allclose(kriged.error_variance, [0, 4 * covariance[1, 1]], rtol=1e-9)
    np.testing.assert_allclose(draws.mean(axis=1), kriged.estimate, rtol=0.01)
    np.testing.assert_allclose(draws.var(axis=1), kriged.error_variance, rtol=0.15, atol=1e-20)


def test_a_median_that_is_a_column_of_points_and_targets():
    prior = np.linspace(1, 4, len(POINTS))
    with_column = gk.Observations(POINTS.x, POINTS.y, POINTS.values, columns={"gmpe": prior})
    targets = geopandas.GeoDataFrame({"GMPE": [2.0, 5.0]}, geometry=shapely.points([[10, 20], [60, 50]]))
    field = gk.Model(gk.Exponential(0.5, 9), median="gmpe").condition(with_column)
    ratios = gk.Model(gk.Exponential(0.5, 9), median=1).condition(
        gk.Observations(POINTS.x, POINTS.y, POINTS.values / prior)
    )
    np.testing.assert_allclose(
        field.predict(targets).estimate, ratios.predict(targets).estimate * [2, 5], rtol=1e-12
    )
    with pytest.raises(gk.GeokrigError, match="known at points only"):
        field.predict(gk.Grid((0, 0, 100, 100), 50))


@pytest.mark.filterwarnings("ignore:Every target is far")
def test_a_natural_variance_about_a_known_median_is_the_variance_far_away():
    model = gk.Model(gk.Exponential(4, 3), median=2, natural_units=True)
    far = model.condition(POINTS).predict([[1e4, 1e4]], layers=["median", "conditional_variance"])
    np.testing.assert_allclose(far.iloc[0, 1:].to_numpy(float), [2, 4], rtol=1e-10)


def test_a_natural_covariance_that_is_not_positive_definite_is_named():
    x, y = np.indices((12, 12)).reshape(2, -1) * 0.25
    with pytest.raises(gk.GeokrigError, match=r"not positive definite.*natural_variance="):
        gk.Model(gk.Gaussian(50, 1), mean=1, natural_units=True).condition(gk.Observations(x, y, x + 1))
