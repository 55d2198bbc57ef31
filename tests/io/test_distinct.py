"""No output is written over an input or another output, however either is spelled."""

import json
import os
import shutil
from pathlib import Path

import geopandas
import pytest
import shapely
from command_line import MEUSE_MODEL, run
from examples import DATA

from geokrig import GeokrigError, read_model
from geokrig.io.distinct import require_separate

POINTS = ["~/p.csv", "--value", "zinc", "--crs", 28992]
COARSE = [*MEUSE_MODEL, "--cell-size", 1000]
RASTER_VRT = '<VRTDataset><SourceFilename relativeToVRT="1">{}</SourceFilename></VRTDataset>'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """The working folder is another."""
    home = tmp_path / "home"
    (home / "sub").mkdir(parents=True)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "meuse.csv", home / "p.csv")
    shutil.copy(DATA / "meuse_dist.tif", home / "d.tif")
    wards = geopandas.GeoDataFrame(geometry=[shapely.box(179_000, 330_000, 181_000, 332_000)], crs=28992)
    for name in ("w.shp", "w.gpkg"):
        wards.to_file(home / name)
    os.link(home / "p.csv", "hard.csv")
    os.symlink(home / "p.csv", "soft.csv")
    os.symlink(home, "folder")
    os.symlink("m.tif", "dangling.tif")
    (home / "inner.vrt").write_text(RASTER_VRT.format("d.tif"))
    (home / "sub/outer.vrt").write_text(RASTER_VRT.format("../inner.vrt") + RASTER_VRT.format("outer.vrt"))
    (home / "v.vrt").write_text(
        "<OGRVRTDataSource><SrcDataSource>CSV:home/p.csv</SrcDataSource></OGRVRTDataSource>"
    )
    return home


def refused(home, *arguments):
    before = {path: path.read_bytes() for path in home.glob("*.*")}
    assert "would be lost" in run(*arguments, status=2).stderr
    assert {path: path.read_bytes() for path in home.glob("*.*")} == before


@pytest.mark.parametrize(
    "arguments",
    [
        *(["-o", name] for name in ("~/p.csv", "home/sub/../p.csv", "hard.csv", "soft.csv", "folder/p.csv")),
        ["--like", "~/d.tif", "-o", "home/d.tif"],
        ["--drift", "home/sub/outer.vrt", "-o", "~/d.tif"],
        ["--mean", 'GTIFF_RAW:"home/d.tif"', "-o", "~/d.tif"],
        ["--blocks", "~/w.gpkg|layername=w", "-o", "home/w.gpkg"],
        *(["--mask", "~/w.shp", "-o", "m.tif", "--state", f"~/w.{end}"] for end in ("dbf", "shx", "prj")),
        ["-o", "m.tif", "--state", "dangling.tif"],
        ["-o", "~/m.tif", "--state", "folder/m.tif"],
        ["-o", "m.tif", "--state", "m.tif.aux.xml"],
    ],
    ids=" ".join,
)
def test_each_spelling_is_refused(home, arguments):
    refused(home, "krige", *POINTS, *arguments)


def test_the_source_of_a_virtual_layer(home):
    refused(home, "validate", "~/v.vrt", "--value", "zinc", "-o", "home/p.csv")


def test_a_raster_named_in_a_model_or_a_state(home):
    run("fit", *POINTS, *MEUSE_MODEL, "--drift", "home/d.tif", "-o", "~/m.json")
    for command in ("krige", "simulate"):
        refused(home, command, *POINTS, "--model", "~/m.json", "-o", "~/d.tif")
    run("krige", *POINTS, "--model", "~/m.json", "--at", "~/p.csv", "-o", "m.csv", "--state", "home/s")
    os.symlink(home / "d.tif", "d.png")
    refused(home, "update", "home/s", "~/p.csv", "-o", "m.csv", "--plot", "d.png")


def test_names_that_only_look_alike_are_allowed(home):
    run("krige", *POINTS, *COARSE, "--mask", "~/w.shp", "-o", "~/w.csv", "--state", "home/W.csv")
    assert (home / "w.csv").read_text().startswith("x,y")


@pytest.mark.parametrize(("inputs", "outputs"), [(["home/p.csv"], ["home/P.CSV"]), ([], ["a.csv", "A.csv"])])
def test_a_disk_that_ignores_letter_case(inputs, outputs, monkeypatch):
    """macOS and Windows, mocked."""
    require_separate(outputs, inputs)
    stat = Path.stat
    monkeypatch.setattr(
        Path,
        "stat",
        lambda path, **more: stat(
            next((each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()), path),
            **more,
        ),
    )
    with pytest.raises(GeokrigError, match="would be lost"):
        require_separate(outputs, inputs)


def test_every_path_may_start_with_a_tilde(home, tmp_path):
    before = set(tmp_path.iterdir())
    extras = ["--plot", "~/m.png", "--report", "~/m.html", "--state", "~/s"]
    run("krige", *POINTS, *MEUSE_MODEL, "--like", "~/d.tif", "--drift", "~/d.tif", "-o", "~/m.tif", *extras)
    run("update", "~/s", "~/p.csv", "-o", "~/u.nc")
    run(
        "simulate",
        *POINTS,
        *COARSE,
        "-n",
        2,
        "-o",
        "~/r.nc",
        "--summary",
        "~/r.gpkg",
        "--exceed",
        500,
        "--area",
        "~/a.csv",
    )
    run(
        "krige",
        *POINTS,
        *MEUSE_MODEL,
        "--blocks",
        "~/w.shp",
        "-o",
        "~/r.gpkg",
        "--joint-covariance",
        "~/c.csv",
    )
    run("validate", *POINTS, *MEUSE_MODEL, "--test", "~/p.csv", "-o", "~/v.geojson")
    made = {"m.png", "m.html", "s", "m.tif", "u.nc", "r.nc", "r.gpkg", "a.csv", "c.csv", "v.geojson"}
    assert made <= {path.name for path in home.iterdir()} and set(tmp_path.iterdir()) == before


def test_so_may_a_raster_in_a_model_written_by_hand(home):
    covariance = {"family": "exponential", "sill": 1, "length": 400}
    Path("m.json").write_text(json.dumps({"covariance": covariance, "drift": ["~/d.tif"]}))
    assert read_model("m.json").drift[0].path == str(home / "d.tif")
