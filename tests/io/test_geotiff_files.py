"""A GeoTIFF is compact, says where it is, and neither keeps nor ignores what lies beside a raster."""

import numpy as np
import pyproj
import pytest
import rasterio
from command_line import MEUSE, MEUSE_MODEL, run

import geokrig as gk
from geokrig.targets.dataset import as_dataset
from geokrig.targets.grid import GridSpec


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbered(transform, crs):
    grid = GridSpec(transform, (6, 8), pyproj.CRS(crs), None)
    return as_dataset(grid, {"estimate": np.arange(48.0).reshape(6, 8)}, {})


def test_an_input_raster_keeps_the_scale_in_its_sidecar(tmp_path):
    place = {"crs": "EPSG:28992", "transform": rasterio.Affine(5000, 0, 175_000, 0, -5000, 335_000)}
    with rasterio.open("mean.tif", "w", "GTiff", 2, 2, 1, dtype="int16", **place) as raster:
        raster.write(np.full((1, 2, 2), 4000, "int16"))
    (tmp_path / "mean.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>0.1</Scale></PAMRasterBand></PAMDataset>'
    )
    with pytest.MonkeyPatch.context() as patch:  # as a large raster is: read again for each tile
        patch.setattr("geokrig.model.gridded._MOST_BYTES_HELD", 1)
        run("krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 400, "--mean", "mean.tif", "-o", "scaled.tif")
    run("krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 400, "--mean", 400, "-o", "plain.tif")
    with rasterio.open("scaled.tif") as scaled, rasterio.open("plain.tif") as plain:
        np.testing.assert_allclose(scaled.read(1), plain.read(1), rtol=2e-3)


@pytest.mark.parametrize("depth", [[], ["--z", "elev", "--vertical-length", 3, "--cell-height", 2]])
def test_no_block_is_stored_twice(depth, tmp_path):
    run("krige", *MEUSE, *MEUSE_MODEL, *depth, "--cell-size", 14, "--support", "point", "-o", "m.tif")
    with rasterio.open("m.tif") as raster:
        used = sum(
            raster.block_size(band, *block) for band in raster.indexes for block, _ in raster.block_windows()
        )
    assert (tmp_path / "m.tif").stat().st_size < used + 10_000


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=eqearth +lon_0=20 +datum=WGS84",
        "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +datum=WGS84",
    ],
)
def test_a_crs_that_the_keys_cannot_hold_goes_in_a_sidecar(crs, tmp_path):
    size = 1 if "longlat" in crs else 100_000
    (tmp_path / "link.tif").symlink_to("m.tif")
    with pytest.warns(gk.GeokrigWarning, match=r"link\.tif\.aux\.xml"):
        gk.write_geotiff(numbered((size, 0, size, 0, -size, 20 * size), crs), "link.tif")
    for name in ("m.tif", "link.tif"):
        with rasterio.open(name) as raster:
            found = pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019"))
        places = [
            pyproj.Transformer.from_crs(each, 4326, always_xy=True).transform(9 * size, 20 * size)
            for each in (found, crs)
        ]
        np.testing.assert_allclose(*places, rtol=1e-10)


@pytest.mark.parametrize(
    "crs",
    [
        28992,
        7415,
        4326,
        "OGC:CRS84",
        "+proj=geos +h=35785831 +sweep=x +datum=WGS84",
        "+proj=laea +lat_0=50 +datum=WGS84",
        'LOCAL_CS["mine",UNIT["metre",1]]',
    ],
)
def test_other_crss_need_none(crs, tmp_path):
    gk.write_geotiff(numbered((1, 0, 3, 0, -1, 50), crs), "m.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["m.tif"]


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize("command", [["krige"], ["simulate", "-n", 2]])
def test_an_earlier_files_statistics_and_overviews_go(suffix, command, tmp_path):
    names = [f"link.{suffix}", f"m.{suffix}"]
    (tmp_path / names[0]).symlink_to(names[1])
    for name in names:
        for ending in (".aux.xml", ".ovr", ".msk"):
            (tmp_path / f"{name}{ending}").write_text("stale")
    run(*command, *MEUSE, *MEUSE_MODEL, "--cell-size", 500, "-o", names[0])
    assert sorted(path.name for path in tmp_path.iterdir()) == names


@pytest.mark.parametrize("shear", [30, 1e-7])
@pytest.mark.parametrize(("rows", "columns"), [(2, 3), (-1, 1), (1, -2)])
def test_a_strided_rotated_dataset_keeps_each_value_in_its_place(rows, columns, shear):
    whole = numbered((40, shear, 180_000.1, shear, -40, 331_000.1), 28992)
    part = whole.isel(y=slice(None, None, rows), x=slice(None, None, columns))
    gk.write_geotiff(part.transpose("x", "y"), "m.tif")
    with rasterio.open("m.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), part.estimate)
        rows, columns = np.indices(raster.shape) + 0.5
        centres = np.tensordot(np.reshape(raster.transform[:6], (2, 3)), [columns, rows, rows**0], 1)
    np.testing.assert_allclose(centres, [part.xc, part.yc], rtol=0, atol=1e-6)


def test_an_unevenly_sliced_rotated_dataset_is_refused():
    with pytest.raises(gk.GeokrigError, match="unevenly"):
        gk.write_geotiff(numbered((40, 30, 0, 30, -40, 0), 28992).isel(x=[0, 1, 5]), "m.tif")
