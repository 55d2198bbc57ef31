"""Realizations against kriged moments and against brute force, within Monte Carlo error."""

import logging

import geopandas
import numpy as np
import pytest
import shapely
from brute_force import BruteForce, stationary
from examples import places_of, synthetic, write_raster
from scipy import stats

import geokrig as gk
from geokrig.simulation import discretisation, errors, prior, sequential

POINTS = synthetic(40, noise=0.05)
CELLS = gk.Grid((10, 15, 90, 85), 10)  # some observations lie outside it, and some cells hold several
SMALL_CELLS = gk.Grid((0, 0, 100, 90), 5)
METHODS = {
    "exact": "the exact sequential method",
    "circulant": "circulant embedding",
    "sequential": "by sequential simulation",
}


@pytest.fixture
def use(monkeypatch, caplog):
    """Send small targets down the path of large ones, and check afterwards that they took it."""
    chosen = []

    def choose(method):
        chosen.append(method)
        monkeypatch.setattr(discretisation, "_SPARE_NODES", 1)
        monkeypatch.setattr(discretisation, "_AMPLE_NODES", 1)
        monkeypatch.setattr(sequential, "_DRAWN_JOINTLY", 100)
        if method != "exact":
            monkeypatch.setattr(errors, "EXACT_NODES", 0)
        if method == "sequential":
            monkeypatch.setattr(prior, "_TORUS_BOUNDS", (0, 0))

    caplog.set_level(logging.INFO, "geokrig")
    yield choose
    assert any(METHODS[chosen[0]] in record.message for record in caplog.get_records("call"))


def drawn(field, target, n, support="block"):
    result = field.simulate(target, n, seed=1, support=support)
    values = (
        result["value"].values if isinstance(target, gk.Grid) else result.filter(like="realization").values.T
    )
    return values.reshape(n, -1)


def assert_moments(field, target, support="block", n=1200):
    """Each target within 3% beyond its Monte Carlo error, and so the average over them all."""
    values = drawn(field, target, n, support)
    kriged = field.predict(target, layers="conditional_mean,conditional_variance", support=support)
    mean, variance = (np.ravel(kriged[name]) for name in ("conditional_mean", "conditional_variance"))
    assert (np.isnan(values) == np.isnan(mean)).all()
    np.testing.assert_allclose(values[:, variance == 0] / mean[variance == 0], 1, rtol=1e-12)
    varying = variance > 1e-11  # below that, a variance is round-off
    scores = (values - mean)[:, varying] / np.sqrt(variance[varying])
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(n)
    # A sample that misses the tail understates its own error too, so the lognormal's kurtosis is the floor.
    w = 1 + (variance / (mean + field.model.shift) ** 2)[varying] * (field.model.transform == "log")
    spread = np.maximum((scores**2).std(axis=0), np.sqrt(w**4 + 2 * w**3 + 3 * w**2 - 4))
    assert (np.abs((scores**2).mean(axis=0) - 1) < 0.03 + 4.5 * spread / np.sqrt(n)).all()
    assert np.mean(scores**2) == pytest.approx(1, abs=0.03 + 2 * (scores**2).mean(axis=1).std() / np.sqrt(n))


MODELS = {
    "no nugget": gk.Model(gk.Exponential(0.15, 25)),
    "trend and nugget": gk.Model(gk.Matern32(0.1, 8), 0.1, trend="quadratic", shift=1),
    "anisotropic": gk.Model(gk.Spherical(2, 50, minor_length=20, azimuth=60), transform="none", mean=3),
    "sum and error": gk.Model(
        gk.Exponential(0.05, 9) + gk.Gaussian(0.1, 20) + gk.Constant(0.1), median=3, error_sd=0.3
    ),
    "natural": gk.Model(gk.Exponential(1.5, 20), mean=3, natural_units=True),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("method", "support"), [("circulant", "block"), ("sequential", "point"), ("exact", "block")]
)
def test_moments_on_a_grid(name, method, support, use):
    use(method)
    assert_moments(MODELS[name].condition(POINTS), CELLS, support)


@pytest.mark.parametrize(("size", "method"), [(0.02, "sequential"), (80, "circulant")])
def test_moments_of_tiny_and_huge_cells_around_an_observation(size, method, use):
    use(method)
    x, y = POINTS.x[0] + 0.1 * size, POINTS.y[0]
    grid = gk.Grid((x - 1.5 * size, y - 1.5 * size, x + 1.5 * size, y + 1.5 * size), size)
    assert_moments(gk.Model(gk.Exponential(0.3, 20)).condition(POINTS), grid, n=2000)


@pytest.mark.parametrize(("length", "method"), [(20, "circulant"), (40, "sequential")])
def test_moments_under_a_nearly_singular_covariance(length, method, use):
    use(method)
    smooth = gk.Observations(POINTS.x, POINTS.y, np.sin(POINTS.x / 40) + POINTS.y / 100)
    assert_moments(gk.Model(gk.Gaussian(1, length), transform="none").condition(smooth), SMALL_CELLS, "point")


@pytest.mark.parametrize("option", ["drift", "sd", "mean"])
@pytest.mark.parametrize("support", ["block", "point"])
def test_moments_with_a_raster(option, support, tmp_path, use):
    use("circulant")
    pixels = np.exp(np.random.default_rng(0).normal(0, 0.2, (20, 20)))
    pixels[:4, :4] = np.nan
    raster = write_raster(tmp_path / "r.tif", pixels, (7, 0, -38, 0, -7, 115))
    inside = gk.Observations(POINTS.x * 0.9, POINTS.y * 0.8, POINTS.values)
    field = gk.Model(gk.Exponential(0.1, 30), 0.02, **{option: raster}).condition(inside)
    with pytest.warns(gk.GeokrigWarning) as heard:
        assert_moments(field, gk.Grid((-20, 9, 60, 97), 11), support)
    assert any("targets are left empty" in str(warning.message) for warning in heard)


def test_a_natural_variance_that_is_not_positive_definite_is_reported(tmp_path, use):
    use("sequential")
    pixels = 3 * np.exp(np.random.default_rng(0).normal(0, 0.15, (20, 20)))
    raster = write_raster(tmp_path / "r.tif", pixels, (7, 0, -20, 0, -7, 120))
    field = gk.Model(gk.Exponential(1.5, 30), 0.02, mean=raster, natural_units=True).condition(POINTS)
    with pytest.warns(gk.GeokrigWarning, match="not positive definite between close places"):
        assert_moments(field, CELLS)


def test_moments_on_a_rotated_grid_with_nodata(tmp_path, use):
    use("circulant")
    template = np.where(np.tri(9, 8, 3), 1.0, np.nan)
    grid = gk.Grid.like(write_raster(tmp_path / "t.tif", template, (8, 5, -5, 5, -8, 70)))
    assert_moments(gk.Model(gk.Exponential(0.2, 30, minor_length=10, azimuth=20)).condition(POINTS), grid)


@pytest.mark.parametrize(("scale", "method"), [(0.4, "sequential"), (0.002, "circulant")])
def test_moments_on_longitude_and_latitude_across_the_antimeridian(scale, method, use):
    use(method)
    east = 180 + scale * (POINTS.x - 50)
    points = gk.Observations((east + 180) % 360 - 180, 30 + scale * POINTS.y, POINTS.values, crs=4326)
    grid = gk.Grid((180 - 40 * scale, 30, 180 + 40 * scale, 30 + 90 * scale), 10 * scale, 4326)
    with pytest.warns(gk.GeokrigWarning, match="correlation of neighbours"):  # `use` leaves them few nodes
        assert_moments(gk.Model(gk.Exponential(0.2, 2e6 * scale)).condition(points), grid)


@pytest.mark.parametrize("method", ["circulant", "sequential"])
def test_moments_of_voxels(method, use):
    use(method)
    field = gk.Model(gk.Spherical(0.2, 70, vertical_length=50)).condition(synthetic(40, dimensions=3))
    assert_moments(field, gk.Grid((20, 20, 80, 65), 15, z_extent=(30, 60), cell_height=10))


@pytest.mark.parametrize("method", ["exact", "sequential"])
def test_moments_of_polygons(method, use):
    use(method)
    ring = shapely.Point(50, 50).buffer(30).difference(shapely.Point(50, 50).buffer(15))
    parts = shapely.MultiPolygon([shapely.box(0, 0, 9, 9), shapely.box(70, 80, 99, 85)])
    shapes = [ring, parts, shapely.box(0, 40, 100, 40.1), shapely.Point(POINTS.x[0], POINTS.y[0]).buffer(0.5)]
    with pytest.warns(gk.GeokrigWarning, match="correlation of neighbours"):  # `use` leaves them few nodes
        assert_moments(MODELS["no nugget"].condition(POINTS), geopandas.GeoSeries(shapes), n=4000)


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize("error_sd", [0, 0.3])
def test_points_on_observations_share_their_nugget(method, error_sd, use):
    use(method)
    field = gk.Model(gk.Exponential(0.1, 20), 0.1, error_sd=error_sd).condition(POINTS)
    places = np.vstack([places_of(POINTS), [[3, 4], [3, 4]]])
    assert_moments(field, places, n=2000)
    values = drawn(field, places, 5)
    np.testing.assert_allclose(values[:, -1], values[:, -2], rtol=1e-4)
    assert np.allclose(values[:, :40], POINTS.values, rtol=1e-12, atol=0) == (error_sd == 0)


def test_cell_centres_on_observations_are_those_observations(use):
    use("circulant")
    points = gk.Observations([15, 45, 85, 51], [20, 80, 50, 52], [1.0, 5.0, 2.0, 3.0])
    result = (
        gk.Model(gk.Exponential(0.2, 20), 0.1).condition(points).simulate(CELLS, 3, seed=1, support="point")
    )
    for x, y, value in [(15, 20, 1), (45, 80, 5), (85, 50, 2)]:
        np.testing.assert_allclose(result["value"].sel(x=x, y=y), value, rtol=1e-12)


def cell_covariance(covariance, nugget, grid_corners, size, side):
    """Of the averages of a Gaussian field with an unknown mean, by midpoint sums."""
    inside = (np.indices((side, side)).reshape(2, -1).T + 0.5) * size / side
    nodes = np.vstack([corner + inside for corner in grid_corners])
    k, c, weights = BruteForce(places_of(POINTS), POINTS.values, covariance, nugget).weights(nodes)
    errors = covariance(nodes, nodes) + weights.T @ k @ weights - weights.T @ c - c.T @ weights
    return errors.reshape(len(grid_corners), side**2, len(grid_corners), side**2).mean(axis=(1, 3))


def assert_covariance(values, expected):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert (np.abs(np.cov(values.T) - expected) / scale).max() < 0.03 + 4 * np.sqrt(1.5 / len(values))
    assert values.mean(axis=1).var() == pytest.approx(
        expected.mean(), rel=0.03 + 3 * np.sqrt(2 / len(values))
    )


CORNERS = [(x, y) for y in (90, 80, 70) for x in (0, 10, 20, 30)]


@pytest.mark.parametrize("method", METHODS)
def test_cells_have_the_right_covariance(method, use):
    use(method)
    field = gk.Model(gk.Exponential(1, 20), 0.1, transform="none").condition(POINTS)
    values = drawn(field, gk.Grid((0, 70, 40, 100), 10), 5000)
    assert_covariance(values, cell_covariance(stationary("exponential", 1, 20), 0.1, CORNERS, 10, 10))


@pytest.mark.parametrize("method", ["exact", "circulant"])
def test_a_component_too_short_for_the_nodes_leaves_the_long_one_whole(method, use, monkeypatch):
    use(method)
    monkeypatch.setattr(discretisation, "_MOST_IN_A_BLOCK", 4)
    field = gk.Model(gk.Gaussian(4, 1) + gk.Gaussian(0.3, 25), transform="none").condition(POINTS)
    short, long = stationary("gaussian", 4, 1), stationary("gaussian", 0.3, 25)
    expected = cell_covariance(lambda a, b: short(a, b) + long(a, b), 0, CORNERS, 10, 14)
    assert_covariance(drawn(field, gk.Grid((0, 70, 40, 100), 10), 3000), expected)


def test_a_points_logarithm_is_normal(use):
    use("circulant")
    field = gk.Model(gk.Exponential(2, 20), 0.3).condition(POINTS)
    kriged = field.predict(CELLS, layers="log_mean,log_sd", support="point")
    scores = (np.log(drawn(field, CELLS, 1000, "point")) - np.ravel(kriged.log_mean)) / np.ravel(
        kriged.log_sd
    )
    assert stats.kstest(scores[:, [0, 7, 27, 48, 55]].ravel(), "norm").pvalue > 0.01


@pytest.mark.filterwarnings("ignore:Every target is far", "ignore:.*far from lognormal")
def test_a_block_is_a_mean_of_lognormals_and_not_itself_lognormal():
    field = gk.Model(gk.Exponential(3, 10), median=1).condition(gk.Observations([1e4], [1e4], [1.0]))
    square = geopandas.GeoSeries([shapely.box(0, 0, 40, 40)])
    values = drawn(field, square, 6000)[:, 0]
    nodes = (np.indices((25, 25)).reshape(2, -1).T + 0.5) * 1.6
    root = np.linalg.cholesky(stationary("exponential", 3, 10)(nodes, nodes))
    expected = np.exp(root @ np.random.default_rng(0).standard_normal((625, 6000))).mean(axis=0)
    assert stats.ks_2samp(values, expected).pvalue > 0.01
    lognormal = field.predict(square, quantile=0.05)["quantile_0.05"].item()
    assert np.mean(values < lognormal) < 0.035 and np.mean(expected < lognormal) < 0.035


def test_each_realization_of_a_bayesian_field_draws_its_parameters():
    priors = gk.Priors(mean=(3, 1), sill=(1, 1), length=(20, 200))
    field = gk.Model(gk.Exponential(1, 20), transform="none", priors=priors).condition(synthetic(5))
    places = np.column_stack([np.linspace(0, 3000, 300), np.full(300, 50)])
    assert_moments(field, places[:12], n=4000)
    # With fixed parameters, the mean square of 290 independent values would vary by 8%.
    sills = drawn(field, places, 300)[:, 10:].var(axis=1)
    assert sills.std() / sills.mean() > 0.3
    np.testing.assert_array_equal(drawn(field, places, 7), drawn(field, places, 30)[:7])


@pytest.mark.parametrize(
    ("method", "support"), [("circulant", "block"), ("sequential", "point"), ("exact", "point")]
)
def test_moments_from_a_patchwork(method, support, use, monkeypatch):
    use(method)
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 100)
    monkeypatch.setattr("geokrig.engine.partition._MOST_IN_A_PATCH", 80)
    field = gk.Model(gk.Exponential(0.2, 20), 0.02, trend="linear").condition(synthetic(300))
    assert field._field.system is None
    assert_moments(field, gk.Grid((-10, 0, 110, 100), 10), support, n=750)
