"""Tables keep their place on the Earth and their integers, and one too large is refused before the fit."""

import json
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray
from command_line import MEUSE, MEUSE_MODEL, run
from examples import meuse

import geokrig as gk
from geokrig import limits
from geokrig.io.results import write_result
from geokrig.io.state_file import State, read_state, write_state
from geokrig.kriging.layers import Layers

KRIGE = ["krige", *MEUSE, *MEUSE_MODEL]
LARGE = 617700169958293503


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def square(crs):
    return geopandas.GeoDataFrame({"estimate": [1.0]}, geometry=[shapely.box(-5e4, -4e4, 5e4, 6e4)], crs=crs)


@pytest.mark.parametrize(
    ("crs", "name"),
    [
        ("+proj=laea +lat_0=50 +lon_0=20 +datum=WGS84", "m.geojson"),
        ("+proj=eqearth +lon_0=20 +datum=WGS84", "m.geojson"),
        ("+proj=eqearth +lon_0=20 +datum=WGS84", "m.gpkg"),
    ],
)
def test_a_crs_that_the_format_cannot_hold_becomes_wgs84(crs, name):
    write_result(square(crs), name)
    found = geopandas.read_file(name)
    assert found.crs == 4326
    assert found.to_crs(crs).hausdorff_distance(square(crs)).max() < 0.01
    assert found.exterior.is_ccw.all()


@pytest.mark.parametrize("centre", ["+lat_0=-17 +lon_0=180", "+lat_0=90 +lon_0=17", "+lat_0=-90 +lon_0=17"])
def test_a_cell_on_the_antimeridian_or_the_pole_stays_small(centre):
    write_result(square(f"+proj=laea {centre} +datum=WGS84"), "m.geojson")
    (cell,) = geopandas.read_file("m.geojson").geometry
    assert cell.is_valid and np.abs(cell.bounds).max() <= 180
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(cell.segmentize(1))[0]
    assert area == pytest.approx(1e10, rel=0.01)


def test_a_crs_with_a_code_stays(tmp_path):
    write_result(square(28992), "m.geojson")
    assert "28992" in json.loads((tmp_path / "m.geojson").read_text())["crs"]["properties"]["name"]
    assert geopandas.read_file("m.geojson").geometry[0].equals(square(28992).geometry[0])


def test_a_local_crs_is_said_to_be_lost():
    with pytest.warns(gk.GeokrigWarning, match="no way to WGS 84"):
        write_result(square('LOCAL_CS["mine",UNIT["metre",1]]'), "m.geojson")


def test_integers_with_nulls_survive_the_state_and_every_format(tmp_path):
    columns = {"cell": pd.array([LARGE, None], "Int64"), "wet": pd.array([None, True], "boolean")}
    table = geopandas.GeoDataFrame(columns, geometry=shapely.points([[1, 2], [3, 4]]), crs=28992)
    model = gk.Model(gk.Exponential(0.6, 400))
    write_state(State(model, meuse(), table, Layers.parse(None), "block", "unbiased", {}), "s")
    pd.testing.assert_frame_equal(kept := read_state("s").target, table)
    for name in ("m.csv", "m.geojson", "m.gpkg"):
        write_result(kept, name)
    assert (tmp_path / "m.csv").read_text().splitlines()[1:] == [f"{LARGE},,1.0,2.0", ",True,3.0,4.0"]
    features = json.loads((tmp_path / "m.geojson").read_text())["features"]
    assert [feature["properties"]["cell"] for feature in features] == [LARGE, None]
    with closing(sqlite3.connect("m.gpkg")) as database:
        assert database.execute("SELECT cell, wet FROM m").fetchall() == [(LARGE, None), (None, 1)]


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(
        "geokrig.fitting.fit.ModelSpec.__post_init__", lambda _: pytest.fail("A model was made.")
    )


MANY_LEVELS = ["--z", "elev", "--cell-size", 2000, "--cell-height", 0.002]


def thresholds(count):
    return [f"--exceed={number + 1}" for number in range(count)]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        *((["krige", "--cell-size", 0.48, "-o", f"m.{end}"], "rows") for end in ("csv", "gpkg", "geojson")),
        (["krige", "--cell-size", 1, "-o", "m.gpkg"], "GB of memory"),
        (["krige", "--cell-size", 0.1, "-o", "m.nc"], "GB of memory"),
        (["krige", *MANY_LEVELS, *thresholds(30), "-o", "m.tif"], "bands"),
        (["krige", "--cell-size", 2000, *thresholds(2000), "-o", "m.gpkg"], "columns"),
        (
            ["simulate", "--cell-size", 1.5, "--support", "point", "-o", "m.tif", "--summary", "s.gpkg"],
            "A table",
        ),
    ],
)
def test_a_result_too_large_is_refused_before_the_fit(arguments, said, no_fit, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 4e9)
    assert said in run(arguments[0], *MEUSE, *arguments[1:], status=2).stderr.splitlines()[-1]


def test_masked_cells_do_not_count_against_memory(monkeypatch):
    geopandas.GeoSeries([shapely.Point(180_000, 331_000).buffer(50)], crs=28992).to_file("mask.geojson")
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)
    area = ["--extent", 178_000, 329_000, 182_000, 333_000, "--cell-size", 10, "-o", "m.gpkg"]
    assert "GB of memory" in run(*KRIGE, *area, status=2).stderr
    run(*KRIGE, *area, "--mask", "mask.geojson")


def test_a_folder_that_netcdf_cannot_spell_is_found_before_the_fit(no_fit, monkeypatch, tmp_path):
    """Windows, mocked."""

    def unreadable(path, mode):
        raise PermissionError(13, "Permission denied", str(path))

    (tmp_path / "地図").mkdir()
    monkeypatch.setattr("netCDF4.Dataset", unreadable)
    assert "all ASCII" in run(*KRIGE, "-o", "地図/m.nc", status=2).stderr


def test_netcdf_is_given_an_ascii_file_name(monkeypatch, tmp_path):
    write, names = xarray.Dataset.to_netcdf, []
    monkeypatch.setattr(
        xarray.Dataset,
        "to_netcdf",
        lambda self, path, **more: (names.append(path.name), write(self, path, **more)),
    )
    run(*KRIGE, "--cell-size", 2000, "-o", "地図.nc")
    assert names[0].isascii() and [path.name for path in tmp_path.iterdir()] == ["地図.nc"]
