"""A map that would mislead is refused, or says so."""

import numpy as np
import pytest
import shapely
from command_line import run
from examples import DATA, meuse, part_of, synthetic, write_raster

import geokrig as gk


@pytest.mark.parametrize(
    ("level", "options"), [(0, {"shift": 1}), (0, {"shift": 0.1}), (0, {"transform": "none"}), (3.3, {})]
)
def test_constant_values_never_exceed_themselves(level, options):
    places = synthetic(20)
    with pytest.warns(gk.GeokrigWarning, match="do not vary"):
        points = gk.Observations(places.x, places.y, np.full(20, level))
        field = gk.fit(points, **options).condition(points)
    grid = gk.Grid.around(points, 25)
    for target in (grid, [[50, 50]]):
        result = field.predict(target, exceed=[level, level - 0.01])
        assert (result[f"exceedance_{level}"] == 0).all()
        assert (result[f"exceedance_{level - 0.01}"] == 1).all()
        assert (result["conditional_variance"] == 0).all()
    assert level or (field.simulate(grid, 3, seed=1)["value"] < 1e-18).all()


def test_an_exact_observation_does_not_exceed_its_own_value():
    points = meuse()
    field = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(points)
    result = field.predict(np.column_stack([points.x, points.y]), exceed=points.values)
    assert not any(result[f"exceedance_{value}"][row] for row, value in enumerate(points.values))


@pytest.mark.parametrize("trend", ["linear", "quadratic"])
@pytest.mark.parametrize(("angle", "digits"), [(0, 1), (36.9, 1), (36.9, 0), (120, 2)])
def test_points_on_any_line_settle_no_plane(trend, angle, digits):
    along = np.linspace(0, 3000, 40)
    x, y = (np.round(5e5 + along * part(np.radians(angle)), digits) for part in (np.cos, np.sin))
    points = gk.Observations(x, y, synthetic(40).values)
    with pytest.raises(gk.GeokrigError, match="lie on a line"):
        gk.fit(points, trend=trend)
    with pytest.raises(gk.GeokrigError, match="lie on a line"):
        gk.Model(gk.Exponential(1, 400), 0.1, trend=trend).condition(points)


def test_an_empty_map_is_an_error_and_leaves_no_file(tmp_path):
    points = synthetic(20)
    values = np.full((10, 20), np.nan)
    values[:, :12] = np.arange(12)
    drift = write_raster(tmp_path / "d.tif", values, (10, 0, -10, 0, -12, 110))
    field = gk.Model(gk.Exponential(0.5, 20), 0.1, drift=drift).condition(points)
    for target in (gk.Grid((60, 0, 160, 100), 10).masked(shapely.box(120, 0, 160, 100)), [[130, 50]]):
        with pytest.raises(gk.GeokrigError, match="would be empty, because a raster"):
            field.predict(target)
    with pytest.raises(gk.GeokrigError, match="would be empty"):
        field.simulate([[130, 50]], 2, seed=1)
    with pytest.raises(gk.GeokrigError, match="no cells to estimate"):
        field.predict(gk.Grid((0, 0, 100, 100), 10).masked(shapely.box(0, 0, 1, 1)))
    np.savetxt(
        tmp_path / "p.csv",
        np.c_[points.x, points.y, points.values],
        delimiter=",",
        header="x,y,v",
        comments="",
    )
    options = ["--drift", drift, "--extent", 120, 0, 160, 100, "--cell-size", 10, "-o", tmp_path / "m.tif"]
    assert "would be empty" in run("krige", tmp_path / "p.csv", *options, status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.tif", "p.csv"]


@pytest.mark.parametrize("transform", ["log", "none"])
def test_variances_too_small_for_a_geotiff_are_named(transform):
    some = synthetic(30)
    points = gk.Observations(some.x, some.y, 1e-24 * some.values)
    field = gk.fit(points, transform=transform, covariance="matern32").condition(points)
    with pytest.warns(gk.GeokrigWarning, match="too small to store"):
        assert (field.predict(gk.Grid.around(points, 20))["error_variance"] > 0).all()
    field.predict(gk.Grid.around(points, 20), layers="estimate,conditional_sd", exceed=2e-24)


def test_an_estimate_below_the_median_is_counted():
    field = gk.Model(gk.Exponential(0.3, 200), 0.03, trend="linear").condition(part_of(meuse(), slice(30)))
    with pytest.warns(gk.GeokrigWarning) as given:
        result = field.predict(gk.Grid.like(DATA / "meuse_dist.tif"), layers="estimate,median")
    low = int((result["estimate"] < 0.9 * result["median"]).sum())
    (said,) = (str(each.message) for each in given if "errs low" in str(each.message))
    assert low > 1000
    assert said.startswith(f"In {low:,} of 3,103 cells") and "conditional_mean" in said


def test_block_quantiles_that_are_rough_say_so():
    field = gk.Model(gk.Exponential(3, 10), 0.1, median=3).condition(synthetic(5))
    large, small = gk.Grid((0, 0, 90, 90), 30), gk.Grid((0, 0, 90, 90), 0.3)
    with pytest.warns(gk.GeokrigWarning, match="far from lognormal"):
        field.predict(large, quantile=0.95)
    field.predict(large)
    field.predict(large, quantile=0.95, support="point")
    field.predict(small.masked(shapely.box(0, 0, 5, 5)), quantile=0.95)
