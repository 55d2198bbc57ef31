"""Every kind of source through model and state files, the command and a cluster."""

import os
import shutil

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from command_line import run, start
from distributed import Client, LocalCluster

import geokrig as gk

pytestmark = pytest.mark.filterwarnings("ignore:In .* beyond its range")

CRS, LEFT, BOTTOM = 32653, 5e5, 3.8e6
STATED = {"transform": "log", "covariance": "exponential", "sill": 0.1, "length": 4000, "nugget": 0.05}
EXTENT = (LEFT + 1000, BOTTOM + 1000, LEFT + 9000, BOTTOM + 9000)


@pytest.fixture(scope="module")
def survey():
    """Points, and a source of each kind that they follow. Only the points are in metres."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1e4, (2, 70))
    places = geopandas.GeoSeries.from_xy(LEFT + x, BOTTOM + y, crs=CRS)
    lon, lat = np.arange(134.95, 135.15, 0.004), np.arange(34.3, 34.5, 0.004)
    height = xr.DataArray(
        np.sin(90 * lon) + np.cos(70 * lat[:, None]), {"lat": lat, "lon": lon}, name="height"
    )
    boxes = shapely.box([LEFT - 99, LEFT + 4321], BOTTOM - 99, [LEFT + 4321, LEFT + 10_099], BOTTOM + 10_099)
    soil = geopandas.GeoDataFrame({"soil": ["clay", "砂"]}, geometry=boxes, crs=CRS).to_crs(4326)
    road = geopandas.GeoSeries(
        [shapely.LineString([(LEFT, BOTTOM + 3210), (LEFT + 1e4, BOTTOM + 3210)])], crs=CRS
    )
    east, north = shapely.get_coordinates(places.to_crs(4326)).T
    z = 0.5 * (np.sin(90 * east) + np.cos(70 * north)) + (x > 4321) - np.abs(y - 3210) / 3000
    points = geopandas.GeoDataFrame({"pga": np.exp(z + random.normal(0, 0.1, 70))}, geometry=places)
    return points, height, soil, road.to_crs(4326)


def test_sources_in_memory_are_kept_in_the_model_file_and_reach_a_cluster(survey, tmp_path):
    points, height, soil, road = survey
    observations, grid = gk.read_observations(points, "pga"), gk.Grid(EXTENT, 250, CRS)
    model = gk.fit(
        observations, covariate=[height, soil], distance_to=road, earthquake=(135, 34.3, 9), **STATED
    )
    assert all(each.width for each in model.effects)
    gk.write_model(model, tmp_path / "model.json")
    again = gk.read_model(tmp_path / "model.json")
    assert again == model
    expected = model.condition(observations).predict(grid)
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
    ):
        xr.testing.assert_allclose(
            again.condition(observations).predict(grid, chunks=16).compute(), expected, rtol=1e-9
        )


def test_files_reach_the_command_and_a_state_that_has_moved(survey, tmp_path, monkeypatch):
    points, height, soil, road = survey
    (folder := tmp_path / "first").mkdir()
    monkeypatch.chdir(folder)
    height.lon.attrs["units"], height.lat.attrs["units"] = "degrees_east", "degrees_north"
    xr.Dataset({"height": height, "other": -height}).to_netcdf("dem.nc")
    soil.to_file("site.gpkg", layer="soils")
    road.to_file("site.gpkg", layer="roads")
    points[:66].to_file("old.gpkg")
    points[66:].to_file("new.gpkg")
    sources = {"covariate": ["dem.nc:height", "site.gpkg:soil"], "distance_to": "site.gpkg|layername=roads"}
    flags = [
        "--covariate",
        "dem.nc:height",
        "--covariate",
        "site.gpkg:soil",
        "--distance-to",
        sources["distance_to"],
    ]
    flags += [f"--{name}={value}" for name, value in STATED.items()]
    target = ["--extent", *EXTENT, "--cell-size", 250, "--state", "state", "-o", "map.tif"]
    child = start(
        "krige", "old.gpkg", "--value", "pga", *flags, *target, env={**os.environ, "GEOKRIG_THREADS": "2"}
    )
    said = child.communicate()[1]
    assert child.returncode == 0, said
    model, grid = gk.fit("old.gpkg", "pga", **sources, **STATED), gk.Grid(EXTENT, 250, CRS)
    field = model.condition(gk.read_observations("old.gpkg", "pga"))
    with rasterio.open("map.tif") as written:
        np.testing.assert_allclose(written.read(1), field.predict(grid).estimate, rtol=1e-5)

    expected = field.update(gk.read_observations("new.gpkg", "pga")).predict(grid).estimate
    monkeypatch.chdir(tmp_path)
    moved = shutil.move(folder, tmp_path / "second")
    assert (
        "would be lost"
        in run("update", moved / "state", moved / "new.gpkg", "-o", moved / "site.gpkg", status=2).stderr
    )
    run("update", moved / "state", moved / "new.gpkg", "-o", "later.tif")
    with rasterio.open("later.tif") as written:
        np.testing.assert_allclose(written.read(1), expected, rtol=1e-3)


def test_the_template_the_level_and_the_spread_take_an_array_or_a_variable(survey, tmp_path):
    points, height, *_ = survey
    level = np.exp(height / 4 - 0.5).rename("level")
    xr.Dataset({"level": level, "height": height}).assign_coords(
        lon=level.lon.assign_attrs(units="degrees_east"), lat=level.lat.assign_attrs(units="degrees_north")
    ).to_netcdf(tmp_path / "a.nc")
    maps = [
        gk.krige(points, "pga", like=each, median=each, sd=each, **STATED | {"sill": None}).estimate
        for each in (level, f"{tmp_path}/a.nc:level")
    ]
    assert maps[0].shape == level.shape and maps[0].notnull().all()
    np.testing.assert_allclose(*maps, rtol=1e-6)
