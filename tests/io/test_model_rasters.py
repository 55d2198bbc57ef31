"""Rasters as people have them: with no CRS, a sidecar or an undeclared code, and under GDAL's settings."""

import os
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray
from command_line import run, start
from examples import layers_of, synthetic, write_raster

import geokrig as gk

PIXELS = np.random.default_rng(0).uniform(1, 2, (12, 12)).astype("float32")
DEGREES, METRES = (0.1, 0, 138.9, 0, -0.1, 36.1), (10, 0, -10, 0, -10, 110)
PLANE = synthetic(30)
TOKYO = gk.Observations(139 + PLANE.x / 100, 35 + PLANE.y / 100, PLANE.values, crs=4326)
UTM = gk.Grid((330e3, 3890e3, 390e3, 3950e3), 15e3, 32654)
LAYERS = ("estimate", "error_variance")


def mapped(observations, grid, length=30, **rasters):
    field = gk.Model(gk.Exponential(0.5, length), 0.05, **rasters).condition(observations)
    return layers_of(field.predict(grid, layers=LAYERS), LAYERS)


def netcdf(path, east, north, attributes=({}, {})):
    axes = 138.95 + 0.1 * np.arange(12), 36.05 - 0.1 * np.arange(12)
    coordinates = {name: (name, *rest) for name, *rest in zip((east, north), axes, attributes, strict=True)}
    xarray.Dataset({"z": ((north, east), PIXELS)}, coordinates).sortby(north).to_netcdf(path)
    return str(path)


def command(folder, *options):
    table = np.column_stack([PLANE.x, PLANE.y, PLANE.values])
    np.savetxt(folder / "p.csv", table, delimiter=",", header="x,y,v", comments="")
    model = ["--covariance", "exponential", "--sill", 0.5, "--length", 30, "--nugget", 0.05]
    return ["krige", folder / "p.csv", "--value", "v", *model, *options, "-o", folder / "o.tif"]


def first_band(path):
    with rasterio.open(path) as raster:
        return raster.read(1)


@pytest.mark.parametrize("role", ["drift", "mean", "median", "sd"])
def test_a_raster_with_no_crs_is_in_the_points_whatever_the_grids(tmp_path, role):
    bare, stated = (write_raster(tmp_path / f"{crs}.tif", PIXELS, DEGREES, crs) for crs in (None, 4326))
    expected = mapped(TOKYO, UTM, 3e4, **{role: stated})
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(mapped(TOKYO, UTM, 3e4, **{role: bare}), expected, rtol=1e-9)


def test_a_template_with_no_crs_takes_a_mask_in_another(tmp_path):
    grid = gk.Grid.like(write_raster(tmp_path / "t.tif", PIXELS, DEGREES))
    mask = geopandas.GeoSeries([shapely.box(139.2, 35.2, 139.6, 35.5)], crs=4326).to_crs(32654)
    expected = np.zeros((12, 12), bool)
    expected[6:9, 3:7] = True
    np.testing.assert_array_equal(np.isfinite(mapped(TOKYO, grid.masked(mask), 3e4)[..., 0]), expected)


@pytest.mark.parametrize(
    "axes",
    [
        ("lon", "lat", ({"units": "degrees_east"}, {"units": "degrees_north"})),
        ("longitude", "latitude"),
        ("x", "y", ({"standard_name": "longitude"}, {"standard_name": "latitude"})),
        ("x", "y", ({"long_name": "longitude"}, {"long_name": "latitude"})),
    ],
)
def test_axes_of_longitude_and_latitude_mean_wgs_84(tmp_path, axes):
    places = geopandas.points_from_xy(TOKYO.x, TOKYO.y, crs=4326).to_crs(32654)
    projected = gk.Observations(places.x, places.y, TOKYO.values, crs=32654)
    bare, stated = netcdf(tmp_path / "r.nc", *axes), write_raster(tmp_path / "r.tif", PIXELS, DEGREES, 4326)
    assert gk.Grid.like(bare).crs.to_epsg() == 4326
    np.testing.assert_allclose(
        mapped(projected, UTM, 3e4, drift=bare), mapped(projected, UTM, 3e4, drift=stated), rtol=1e-6
    )


def test_a_raster_with_no_crs_that_misses_the_points_says_what_was_assumed(tmp_path):
    with pytest.raises(gk.GeokrigError, match="no CRS is taken to be in the points'"):
        mapped(TOKYO, UTM, drift=write_raster(tmp_path / "r.tif", PIXELS, METRES))


def with_hole(path, code, kind="float32", **profile):
    """The hole is under the grid, and under no observation."""
    pixels = (100 * PIXELS).astype(kind)
    pixels[0, :3] = code
    return write_raster(path, pixels, METRES, **profile)


WHOLE = gk.Grid((-10, -10, 110, 110), 10)


@pytest.mark.needs("gdal_translate")
@pytest.mark.parametrize("program", ["rio", "gdal_translate"])
@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (-9999, "float32"),
        (-999.9, "float32"),
        (-32768, "int16"),
        (np.finfo("float32").min, "float32"),
        (-3.4e38, "float32"),
        (9.96921e36, "float32"),
        (1e20, "float32"),
        (np.finfo("float64").min, "float64"),
    ],
)
def test_an_undeclared_code_is_refused_and_each_remedy_works(tmp_path, code, kind, program):
    path, mended = with_hole(tmp_path / "dem.tif", code, kind), str(tmp_path / "mended.tif")
    with pytest.raises(gk.GeokrigError, match=r"dem\.tif holds .* code for a missing value") as caught:
        mapped(PLANE, WHOLE, drift=path)
    advice = next(part for part in str(caught.value).split("`") if part.startswith(program)).split()
    words = [{"IN": path, "OUT.tif": mended, "FILE": mended}.get(word, word) for word in advice]
    if program == "rio":
        from rasterio.rio.main import main_group

        shutil.copy(path, mended)
        main_group(words[1:], standalone_mode=False)
    else:
        subprocess.run(words, check=True, capture_output=True)
    with pytest.warns(gk.GeokrigWarning, match="3 of 144 cells are left empty"):
        assert np.isnan(mapped(PLANE, WHOLE, drift=mended)[0, :3]).all()


def test_a_code_beside_a_declared_one_is_refused_too(tmp_path):
    with pytest.raises(gk.GeokrigError, match=r"holds -9999, .* Set those pixels to the one that is, -32768"):
        mapped(PLANE, WHOLE, drift=with_hole(tmp_path / "dem.tif", -9999, nodata=-32768))


def test_a_high_code_or_one_in_a_template_gets_a_warning(tmp_path):
    with pytest.warns(gk.GeokrigWarning, match="holds 9999, which looks like a code"):
        mapped(PLANE, WHOLE, median=with_hole(tmp_path / "high.tif", 9999))
    with pytest.warns(gk.GeokrigWarning, match="holds -9999, which looks like a code"):
        mapped(PLANE, gk.Grid.like(with_hole(tmp_path / "low.tif", -9999)))


def test_a_code_that_is_unused_or_among_its_like_is_no_fault(tmp_path):
    inner = gk.Grid((0, 0, 100, 100), 10)
    assert np.isfinite(mapped(PLANE, inner, drift=with_hole(tmp_path / "dem.tif", -9999))).all()
    depths = -5000 * PIXELS
    depths[0, :3] = -9999
    assert np.isfinite(mapped(PLANE, WHOLE, drift=write_raster(tmp_path / "sea.tif", depths, METRES))).all()


@pytest.mark.parametrize(
    "setting", [{}, {"GDAL_PAM_ENABLED": "NO"}, {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}]
)
def test_nodata_scale_and_crs_are_read_from_a_sidecar(tmp_path, setting):
    stored = np.round(100 * PIXELS)
    stored[0, :3] = 7
    path = write_raster(tmp_path / "packed.tif", stored, METRES)
    band = "<NoDataValue>7</NoDataValue><Scale>0.1</Scale>"
    (tmp_path / "packed.tif.aux.xml").write_text(
        f'<PAMDataset><SRS>EPSG:32631</SRS><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    )
    # The template is read tile by tile, while the output is open.
    template = write_raster(tmp_path / "template.tif", stored[::-1], METRES)
    shutil.copy(path + ".aux.xml", template + ".aux.xml")
    child = start(*command(tmp_path, "--median", path, "--like", template), env=os.environ | setting)
    said = child.communicate(timeout=120)
    assert child.returncode == 0, said
    plain = write_raster(tmp_path / "plain.tif", np.where(stored == 7, np.nan, stored / 10), METRES)
    expected = mapped(PLANE, gk.Grid.like(plain), median=plain)[..., 0]
    expected[-1, :3] = np.nan
    np.testing.assert_allclose(first_band(tmp_path / "o.tif"), expected, rtol=1e-5)
    assert gk.Grid.like(tmp_path / "o.tif").crs.to_epsg() == 32631


def test_compressed_rasters_are_read_in_workers_when_gdal_has_threads(tmp_path):
    ramp = np.add.outer(np.arange(240, dtype="float32"), np.arange(240, dtype="float32") ** 0.5)
    tiles = {"compress": "deflate", "tiled": True, "blockxsize": 16, "blockysize": 16}
    path = write_raster(tmp_path / "r.tif", ramp, (0.5, 0, -10, 0, -0.5, 110), **tiles)
    settings = os.environ | {"GDAL_NUM_THREADS": "2", "GEOKRIG_THREADS": "2"}
    with start(*command(tmp_path, "--like", path, "--drift", path), env=settings) as child:
        try:
            said = child.communicate(timeout=60)
        finally:
            child.kill()
    assert child.returncode == 0, said
    assert np.isfinite(first_band(tmp_path / "o.tif")).all()


def test_a_leading_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("USERPROFILE" if sys.platform == "win32" else "HOME", str(tmp_path))
    path = write_raster(tmp_path / "r.tif", PIXELS, METRES)
    run(*command(tmp_path, "--like", "~/r.tif", "--median", "~/r.tif", "--drift", "~/r.tif"))
    expected = mapped(PLANE, WHOLE, median=path, drift=path)[..., 0]
    np.testing.assert_allclose(first_band(tmp_path / "o.tif"), expected, rtol=1e-5)
