import json
import shutil
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from command_line import MEUSE_MODEL, run, start
from examples import DATA, ROOT

import geokrig as gk
from geokrig.api.model import as_public
from geokrig.io.state_file import read_state

TABLE = pd.read_csv(DATA / "meuse.csv").assign(sd=lambda table: table.index % 3 / 10)
INPUT = ["--value", "zinc", "--crs", "EPSG:28992"]
SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in {
        "first": slice(3),
        "second": slice(3, 80),
        "third": slice(80, None),
        "all": slice(None),
    }.items():
        TABLE[rows].to_csv(f"{name}.csv", index=False)


def read(path):
    with rasterio.open(path) as raster:
        return raster.descriptions, raster.read()


@pytest.mark.parametrize("error", ["sd", 0.2])
def test_updates_from_three_stations_equal_one_run_and_need_no_other_file(error, tmp_path):
    shutil.copy(DATA / "meuse_dist.tif", "like.tif")
    options = [
        *INPUT,
        *MEUSE_MODEL,
        "--like",
        "like.tif",
        "--exceed",
        "5e2",
        "--layers",
        "median",
        "--error-sd",
        error,
    ]
    run("krige", "all.csv", *options, "-o", "fresh.tif")
    run("krige", "first.csv", *options, "-o", "m.tif", "--state", "s")
    for name in ("like.tif", "first.csv"):
        (tmp_path / name).unlink()
    added = [
        json.loads(run("update", "s", name, *more, "-o", "m.tif", "--json").stdout)["added"]
        for name, *more in (["third.csv"], ["second.csv", "--error-sd", error], ["third.csv"])
    ]
    assert added == [75, 77, 0]
    assert read("m.tif")[0] == ("median", "exceedance_5e2")
    np.testing.assert_allclose(read("m.tif")[1], read("fresh.tif")[1], rtol=1e-4, atol=1e-7)


def test_new_points_in_another_form_and_crs_and_polygons_with_attributes():
    attributes = {
        "name": ["北"],
        "code": ["007"],
        "people": pd.array([None], "Int64"),
        "since": pd.to_datetime(["2020-01-02"]),
    }
    geopandas.GeoDataFrame(
        attributes, geometry=[shapely.box(179_300, 330_300, 179_700, 330_700)], crs=28992
    ).to_file("b.gpkg")
    run(
        "krige",
        "first.csv",
        *INPUT,
        "--x",
        "x",
        "--y",
        "y",
        *MEUSE_MODEL,
        "--blocks",
        "b.gpkg",
        "-o",
        "one.gpkg",
        "--state",
        "s",
    )
    rest = TABLE[3:]
    geopandas.GeoDataFrame(rest[["zinc"]], geometry=shapely.points(rest.x, rest.y), crs=28992).to_crs(
        4326
    ).to_file("new.gpkg")
    assert "give --crs again" in run("update", "s", "new.gpkg", "-o", "two.gpkg").stderr
    one, two = (geopandas.read_file(name) for name in ("one.gpkg", "two.gpkg"))
    pd.testing.assert_frame_equal(two[[*attributes, "geometry"]], one[[*attributes, "geometry"]])
    assert two.estimate.item() == pytest.approx(207.4427, rel=1e-3)


def held_after_update(first, *more):
    model = [*MEUSE_MODEL, "--cell-size", "1km", "-o", "m.tif"]
    run("krige", *first, "--value", "zinc", *model, "--state", "s")
    run("update", "s", *more, "-o", "m.tif")
    held = read_state("s").observations
    return np.column_stack([held.x, held.y])


def with_degrees():
    places = geopandas.GeoSeries.from_xy(TABLE.x, TABLE.y, crs=28992).to_crs(4326)
    return TABLE[["x", "y", "zinc"]].assign(lon=places.x.round(5), lat=places.y.round(5))


@pytest.mark.parametrize("name", ["new.csv", "new.csv.gz", "new.json"])
def test_new_degrees_are_on_the_first_datum_in_any_format(name):
    table = with_degrees()[["lon", "lat", "zinc"]][:9]
    table[:5].to_csv("first.csv", index=False)
    table[5:].to_json(name, orient="records") if name == "new.json" else table[5:].to_csv(name, index=False)
    held = held_after_update(["first.csv", "--crs", 4230], name)  # ED50 lies 100 m from WGS 84
    np.testing.assert_allclose(held, table[["lon", "lat"]], rtol=0, atol=1e-9)


def test_a_grown_table_with_both_kinds_of_coordinates_is_read_by_the_same_ones():
    table = with_degrees()[:9]
    table[:5].to_csv("first.csv", index=False)
    table.to_csv("grown.csv", index=False)
    held = held_after_update(["first.csv", "--crs", 28992], "grown.csv")
    np.testing.assert_array_equal(held, table[["x", "y"]])


def test_a_sheet_of_another_name_is_read_by_the_same_coordinates():
    table = TABLE[["x", "y", "zinc"]][:9].rename(columns={"x": "y", "y": "x"})
    table[:5].to_excel("first.xlsx", sheet_name="May", index=False)
    table[5:].to_excel("new.xlsx", sheet_name="June", index=False)
    held = held_after_update(["first.xlsx", "--layer", "May", "--x", "y", "--y", "x"], "new.xlsx")
    np.testing.assert_array_equal(held, TABLE[["x", "y"]][:9])


def test_the_model_stays_fixed_unless_it_is_refitted():
    options = [*INPUT, "--covariance", "matern32", "--anisotropy", "none", "--cell-size", 400]
    run("krige", "second.csv", *options, "-o", "m.tif", "--state", "s")
    first = read_state("s").model
    run("update", "s", "first.csv", "-o", "m.tif")
    assert read_state("s").model == first
    run("update", "s", "third.csv", "-o", "m.tif", "--refit")
    assert read_state("s").model.covariance.length == pytest.approx(563.4, rel=2e-3)


def test_updates_at_once_lose_nothing():
    run("krige", "first.csv", *INPUT, *MEUSE_MODEL, "--cell-size", 20, "-o", "m.tif", "--state", "s")
    # Each child dwells on the state it has read, so that without a lock both would read the same one.
    dwell = (
        "import time, geokrig.io.state_file as file\nread = file.read_state\n"
        "file.read_state = lambda path: (read(path), time.sleep(2))[0]"
    )
    children = [
        start("update", "s", name, "-o", "m.tif", before=dwell) for name in ("second.csv", "third.csv")
    ]
    assert [child.communicate() and child.returncode for child in children] == [0, 0]
    assert sorted(read_state("s").observations.values) == sorted(TABLE.zinc)


def test_the_frozen_states_of_format_1_still_open():
    for name in ("state-format-1-grid", "state-format-1-points"):
        shutil.copy(SAMPLES / name, name)
    kept = read_state("state-format-1-grid")
    assert as_public(kept.model) == gk.Model(gk.Exponential(0.6, 400), 0.05) and len(kept.observations) == 3
    run("update", "state-format-1-grid", "all.csv", "-o", "m.tif")
    names, values = read("m.tif")
    assert names == ("estimate", "exceedance_500")
    np.testing.assert_allclose(values[0], [[207.4427, np.nan, np.nan]], rtol=1e-3)
    run("update", "state-format-1-points", "all.csv", "-o", "m.csv")
    table = pd.read_csv("m.csv")
    assert table.name.item() == "well" and table.estimate.item() == pytest.approx(200.1112, rel=1e-6)


def test_damaged_foreign_and_newer_states_get_a_message(tmp_path):
    whole = (SAMPLES / "state-format-1-grid").read_bytes()
    for content in (b"", whole[:-30], whole[:200] + b"x" + whole[201:], b"\x80\x04\x95pickle"):
        (tmp_path / "s").write_bytes(content)
        assert "damaged or cut short" in run("update", "s", "all.csv", "-o", "m.tif", status=2).stderr
    with zipfile.ZipFile("s", "w") as archive:
        archive.writestr("state.json", '{"kind": "geokrig state", "format": 3}')
    assert "Upgrade geokrig" in run("update", "s", "all.csv", "-o", "m.tif", status=2).stderr
