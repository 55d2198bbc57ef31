import json
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray
from command_line import MEUSE, MEUSE_MODEL, run
from examples import DATA, layers_of, meuse, write_raster

import geokrig as gk

DEFAULT = ["estimate", "error_variance", "conditional_variance"]
FIELD = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bands(path):
    with rasterio.open(path) as dataset:
        return np.moveaxis(dataset.read(), 0, -1)


def lopsided(tmp_path):
    """One high value at the centre of the cell in row 1, column 5 of a 4 × 7 grid."""
    (tmp_path / "p.csv").write_text("x,y,v\n500550,4000250,100\n500050,4000050,1\n")
    model = ["--covariance", "exponential", "--sill", 1, "--length", 100, "--nugget", 0, "--median", 1]
    return ["krige", "p.csv", "--value", "v", "--crs", "EPSG:32654", *model]


@pytest.mark.needs("gdalinfo")
def test_the_geotiff_is_placed_and_described_rightly(tmp_path):
    grid = ["--extent", 500_000, 4_000_000, 500_700, 4_000_400, "--cell-size", 100]
    run(*lopsided(tmp_path), *grid, "--exceed", "2.50", "--quantile", 0.05, "-o", "m.tif")
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "m.tif"]))
    assert info["geoTransform"] == [500_000, 100, 0, 4_000_400, 0, -100] and info["size"] == [7, 4]
    assert 'ID["EPSG",32654]' in info["coordinateSystem"]["wkt"]
    assert [band["description"] for band in info["bands"]] == [*DEFAULT, "exceedance_2.50", "quantile_0.05"]
    assert {(band["type"], str(band["noDataValue"]).lower()) for band in info["bands"]} == {
        ("Float32", "nan")
    }
    assert info["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "DEFLATE"
    assert json.loads(info["metadata"][""]["model"])["covariance"][0]["length"] == 100
    estimate = rioxarray.open_rasterio("m.tif")[0]
    peak = estimate.isel(estimate.argmax(["y", "x"]))
    assert (peak.x, peak.y) == (500_550, 4_000_250)
    # Symmetry about the peak fails on a shift of half a cell.
    np.testing.assert_allclose(
        estimate[[0, 2, 1, 1], [5, 5, 4, 6]].values.diagonal(), estimate[0, 5].item(), rtol=0.02
    )


@pytest.mark.parametrize(
    "transform",
    [
        (100, 0, 500_000, 0, 100, 4_000_000),
        (80, 60, 499_900, 60, -80, 4_000_200),
        (50, 0, 500_300, 0, -120, 4_000_400),
    ],
    ids=["south up", "rotated", "oblong cells"],
)
def test_like_keeps_the_grid_and_its_nodata(transform, tmp_path):
    template = np.ones((4, 7), np.float32)
    template[0, 1] = -9
    write_raster("like.tif", template, transform, 32654, nodata=-9)
    run(*lopsided(tmp_path), "--like", "like.tif", "-o", "m.tif")
    field = gk.Model(gk.Exponential(1, 100), median=1).condition(
        gk.read_observations("p.csv", "v", crs=32654)
    )
    gk.write_geotiff(field.predict(gk.Grid.like("like.tif")), "library.tif")
    with rasterio.open("m.tif") as made:
        assert tuple(made.transform)[:6] == transform
        np.testing.assert_array_equal(np.isnan(made.read(1)), template < 0)
    a, b, c, d, e, f = transform
    corners = np.array([[5, 1], [6, 1], [6, 2], [5, 2]]) @ np.array([[a, d], [b, e]]) + [c, f]
    expected = field.predict(shapely.Polygon(corners)).estimate.item()
    for path in ("m.tif", "library.tif"):
        with rasterio.open(path) as made:
            assert next(made.sample([corners.mean(axis=0)]))[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.needs("gdal_translate")
def test_a_pixel_is_point_template_keeps_its_place(tmp_path):
    write_raster("like.tif", np.ones((4, 7), np.float32), (100, 0, 500_000, 0, -100, 4_000_400), 32654)
    subprocess.run(
        ["gdal_translate", "-q", "-mo", "AREA_OR_POINT=Point", "like.tif", "point.tif"], check=True
    )
    run(*lopsided(tmp_path), "--like", "point.tif", "-o", "m.tif")
    assert np.unravel_index(bands("m.tif")[..., 0].argmax(), (4, 7)) == (1, 5)
    assert rioxarray.open_rasterio("m.tif").rio.bounds() == (500_000, 4_000_000, 500_700, 4_000_400)


def test_every_format_holds_the_librarys_map():
    expected = FIELD.predict(gk.Grid.around(meuse(), 200))
    assert expected.rio.crs == "EPSG:28992" and expected.y[0] > expected.y[-1]
    for name in ("m.tif", "m.nc", "m.csv", "a!b.gpkg"):
        run("krige", *MEUSE, *MEUSE_MODEL, "--cell-size", "0.2km", "-o", name)
    values = layers_of(expected, DEFAULT)
    np.testing.assert_allclose(bands("m.tif"), values, rtol=1e-6)
    with xarray.open_dataset("m.nc", decode_coords="all") as stored:
        np.testing.assert_array_equal(layers_of(stored, DEFAULT), values)
        assert stored.rio.crs == "EPSG:28992" and stored.rio.transform() == expected.rio.transform()
    cells = geopandas.read_file(shutil.copy("a!b.gpkg", "plain.gpkg"))
    for table in (pd.read_csv("m.csv"), cells):
        np.testing.assert_allclose(
            table.estimate, expected.estimate.sel(x=xarray.DataArray(table.x), y=xarray.DataArray(table.y))
        )
    assert (cells.area == 40_000).all() and (cells.centroid.x == cells.x).all()


def test_a_sliced_dataset_is_written_where_it_lies():
    part = FIELD.predict(gk.Grid.around(meuse(), 200)).isel(x=slice(3, 9, 2), y=slice(5, 6))
    gk.write_geotiff(part, "m.tif")
    stored = rioxarray.open_rasterio("m.tif")
    assert list(stored.x) == list(part.x) and list(stored.y) == list(part.y)


def test_realizations_from_the_library_are_named_as_the_commands_are():
    gk.write_geotiff(FIELD.simulate(gk.Grid.around(meuse(), 1000), n=2, seed=1), "m.tif")
    with rasterio.open("m.tif") as raster:
        assert raster.descriptions == ("realization_1", "realization_2")


def test_listed_points_keep_their_order_and_their_text(tmp_path):
    (tmp_path / "at.csv").write_text("name,x,y\n=1+1,181000,333000\n観測点,179500,330500\n007,,\n", "utf-8")
    run("krige", *MEUSE, *MEUSE_MODEL, "--at", "at.csv", "-o", "out.csv", "--plot", "out.png")
    table = pd.read_csv("out.csv", dtype={"name": str})
    assert list(table.columns) == ["name", "x", "y", *DEFAULT]
    assert list(table.name) == ["'=1+1", "観測点", "007"]
    assert table.estimate[1] == pytest.approx(200.1112, rel=1e-6) and np.isnan(table.estimate[2])


def test_polygons_as_blocks_and_as_a_mask():
    shapes = [
        shapely.box(179_300, 330_300, 179_700, 330_700),
        shapely.box(180_000, 331_500, 180_400, 331_900),
    ]
    wards = geopandas.GeoDataFrame({"fid": ["a", "b"]}, geometry=shapes, crs=28992).to_crs(4326)
    wards.to_file("wards.gpkg", layer="wards", FID="row")
    wards[:1].to_file("wards.gpkg", layer="other", FID="row")
    assert (
        "|layername="
        in run("krige", *MEUSE, *MEUSE_MODEL, "--blocks", "wards.gpkg", "-o", "b.gpkg", status=2).stderr
    )
    source = "wards.gpkg|layername=wards"
    run(
        "krige",
        *MEUSE,
        *MEUSE_MODEL,
        "--blocks",
        source,
        "-o",
        "b.gpkg",
        "--plot",
        "b.png",
        "--joint-covariance",
        "c.csv",
    )
    found = geopandas.read_file("b.gpkg")
    assert list(found.fid) == ["a", "b"] and found.crs == "EPSG:4326"
    np.testing.assert_allclose(found.estimate, [207.4427, 245.8082], rtol=1e-3)
    np.testing.assert_allclose(
        pd.read_csv("c.csv", index_col="target").values.diagonal(), [1163.68, 852.4533], rtol=1e-2
    )
    run("krige", *MEUSE, *MEUSE_MODEL, "--mask", source, "--cell-size", 100, "-o", "m.tif")
    estimate = bands("m.tif")[..., 0]
    assert np.isfinite(estimate).sum() == 32
    assert np.nanmean(estimate) == pytest.approx((207.4427 + 245.8082) / 2, rel=1e-3)


def test_voxels_as_bands_and_as_netcdf(tmp_path):
    (tmp_path / "p.csv").write_text("x,y,depth,v\n1,1,0.5,9\n8,3,2.5,1\n4,7,1.5,2\n")
    model = ["--covariance", "exponential", "--sill", 1, "--length", 5, "--vertical-length", 1, "--nugget", 0]
    command = ["krige", "p.csv", "--value", "v", "--z", "depth", *model, "--cell-size", 2, "--cell-height", 1]
    for name in ("m.tif", "m.nc"):
        run(*command, "-o", name, "--plot", "m.png")
    with xarray.open_dataset("m.nc") as stored, rasterio.open("m.tif") as raster:
        assert stored.estimate.dims == ("z", "y", "x") and list(stored.z) == [0.5, 1.5, 2.5]
        assert raster.descriptions[2:4] == ("estimate_z2.5", "error_variance_z0.5")
        np.testing.assert_allclose(
            raster.read(),
            layers_of(stored, DEFAULT).transpose(3, 0, 1, 2).reshape(9, *raster.shape),
            rtol=1e-6,
        )


def test_a_metric_size_on_degrees_picks_a_projection_and_says_which(tmp_path):
    (tmp_path / "p.csv").write_text("lon,lat,v\n139.1,35.1,9\n139.3,35.2,1\n139.2,35.3,2\n")
    command = [
        "krige",
        "p.csv",
        "--value",
        "v",
        "--covariance",
        "exponential",
        "--sill",
        1,
        "--length",
        "5km",
        "--nugget",
        0,
    ]
    assert (
        "EPSG:32654"
        in run(*command, "--cell-size", "500m", "--extent", 139, 35, 139.4, 35.4, "-o", "m.tif").stderr
    )
    with rasterio.open("m.tif") as raster:
        assert raster.crs == "EPSG:32654" and raster.res == (500, 500) and 88 <= raster.height <= 93
    run(*command, "--cell-size", "30arcsec", "-o", "m.tif")
    with rasterio.open("m.tif") as raster:
        assert raster.crs == "EPSG:4326" and raster.res == pytest.approx((1 / 120, 1 / 120))
    assert "write 500m" in run(*command, "--cell-size", 500, "-o", "m.tif", status=2).stderr


def test_a_fitted_model_file_gives_the_same_map_and_json_streams_are_json():
    fitted = json.loads(run("fit", *MEUSE, "-o", "model.json", "--json").stdout)
    assert fitted["format"] == 2 and np.isfinite(fitted["fit"]["log_likelihood"])
    done = run("krige", *MEUSE, "-o", "a.tif", "--json", "--progress", "json", "--plot", "a.png")
    run("krige", *MEUSE, "--model", "model.json", "-o", "b.tif")
    np.testing.assert_array_equal(bands("a.tif"), bands("b.tif"))
    assert 350 <= max(bands("a.tif").shape) <= 710
    assert json.loads(done.stdout)["ranges"]["estimate"][1] == pytest.approx(bands("a.tif")[..., 0].max())
    fractions = [
        line["fraction"] for line in map(json.loads, done.stderr.splitlines()) if line["type"] == "progress"
    ]
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_fit_reports_the_likelihood_of_many_points_under_a_given_model(tmp_path):
    from scipy.spatial.distance import cdist
    from scipy.stats import multivariate_normal

    table = np.random.default_rng(0).uniform(1, 3000, (800, 3))
    np.savetxt("p.csv", table, delimiter=",", header="x,y,v", comments="")
    done = run("fit", "p.csv", "--value", "v", *MEUSE_MODEL, "--median", 1000, "--method", "ml", "--json")
    covariance = 0.6 * np.exp(-cdist(table[:, :2], table[:, :2]) / 400) + 0.05 * np.eye(800)
    expected = multivariate_normal.logpdf(np.log(table[:, 2] / 1000), cov=covariance)
    assert json.loads(done.stdout)["fit"]["log_likelihood"] == pytest.approx(expected, rel=1e-9)


def test_a_large_masked_raster_has_overviews_and_skips_its_empty_tiles():
    geopandas.GeoSeries([shapely.box(179_500, 330_500, 179_600, 330_560)], crs=28992).to_file("mask.gpkg")
    grid = ["--extent", 178_000, 329_000, 183_000, 334_000, "--cell-size", 1, "--mask", "mask.gpkg"]
    run("krige", *MEUSE, *MEUSE_MODEL, *grid, "--layers", "estimate", "-o", "m.tif")
    with rasterio.open("m.tif") as raster:
        assert raster.overviews(1) == [2, 4, 8, 16]
        coarse = raster.read(1, out_shape=(1250, 1250))
    assert np.isfinite(coarse).sum() == 25 * 15
    assert np.nanmean(coarse) == pytest.approx(
        FIELD.predict(shapely.box(179_500, 330_500, 179_600, 330_560)).estimate.item(), rel=1e-3
    )


def test_block_size_writes_its_table_and_plot(tmp_path):
    (tmp_path / "at.csv").write_text("x,y\n179500,330500\n180200,331700\n")
    scan = ["--at", "at.csv", "--tolerance", 5e4, "--sizes", "40,0.4km"]
    done = run("block-size", *MEUSE, *MEUSE_MODEL, *scan, "-o", "t.csv", "--plot", "t.png", "--json")
    assert json.loads(done.stdout)["size"] == 400
    np.testing.assert_allclose(pd.read_csv("t.csv").worst_error_variance, [84130.83, 14153.81], rtol=0.01)
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--value", "zink"], "zinc"),
        (["--cell-size", 0.001], "limit is 2,000,000,000"),
        (["--cell-size", "5parsec"], "units"),
        (["--extent", 5, 5, 1, 9], "XMIN YMIN XMAX YMAX"),
        (["--like", "nowhere.tif"], "does not exist"),
        (["--like", DATA / "meuse.csv"], "raster"),
        (["--like", DATA / "meuse_dist.tif", "--cell-size", 5], "cannot go with it"),
        (["--at", DATA / "meuse.csv"], ".gpkg"),
        (["--layers", "estimat"], "Choose from"),
        (["--quantile", 95], "between 0 and 1"),
        (["--exceed", "high"], "finite number"),
        (["--sill", -1], "0 or more"),
        (["--mean", 3, "--median", 3], "one of"),
        (["--transform", "none", "--layers", "log_sd"], "log transform"),
        (["--model", "m.json"], "whole model"),
        (["--plot", "m.tif"], "would be lost"),
        (["--plot", "missing/m.png"], "folder"),
        (["--cell-height", 1], "--z"),
    ],
)
def test_bad_input_gives_status_2_and_leaves_the_old_output(arguments, message, tmp_path):
    (tmp_path / "m.tif").write_text("old")
    assert (
        message
        in run("krige", *MEUSE, *MEUSE_MODEL, "-o", "m.tif", *arguments, status=2).stderr.splitlines()[-1]
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_help_loads_no_numerical_package():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "geokrig", "krige", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--cell-size" in imported.stdout and "click" in imported.stderr and "numpy" not in imported.stderr
