import geopandas
import jismesh.utils
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray
from command_line import MEUSE, MEUSE_MODEL, run
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rio_cogeo.cogeo import cog_validate

import geokrig as gk
from geokrig.report.maps import map_figure
from geokrig.targets.dataset import as_dataset
from geokrig.targets.grid import GridSpec


def dataset(values, transform=(1, 0, 0, 0, -1, 0), crs=None):
    return as_dataset(
        GridSpec(transform, values.shape, gk.Grid((0, 0, 1, 1), 1, crs).crs, None), {"estimate": values}, {}
    )


def test_the_bands_of_a_cone_are_rings():
    x, y = np.meshgrid(*[np.arange(-99.5, 100)] * 2)
    bands = gk.contours(dataset(np.hypot(x, y), (10, 0, 180_000, 0, -10, 330_000), 28992), "80, 40")
    np.testing.assert_allclose(bands["area"], [np.pi * 0.16, np.pi * 0.48, 4 - np.pi * 0.64], rtol=3e-4)
    assert (bands["lower"][1], bands["upper"][1], bands["area_unit"][1]) == (40, 80, "km2")
    assert bands.geometry[0].centroid.distance(shapely.Point(181_000, 329_000)) < 1e-6
    assert list(gk.contours(dataset(np.hypot(x, y)))["upper"][:3]) == [20, 40, 60]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(arrays(float, st.tuples(*[st.integers(1, 6)] * 2), elements=st.sampled_from([0, 1, 2, 2.5, np.nan])))
def test_bands_are_valid_and_share_out_the_cells_that_have_values(values):
    values[0, 0], values[-1, -1] = 3, 0.5
    if values.size > 1:
        bands = gk.contours(dataset(values, (0.6, 0.8, 5, 0.8, -0.6, 7)), [1, 2])
        assert bands.is_valid.all()
        assert [bands["area"].sum(), bands.union_all().area] == pytest.approx([np.isfinite(values).sum()] * 2)


def test_one_run_gives_a_cog_and_contours_with_their_units(tmp_path):
    more = ["--contours", tmp_path / "c.gpkg", "--levels", "200,500", "--unit", "mg/kg", "--exceed", 500]
    run("krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 100, "--cog", *more, "-o", tmp_path / "m.tif")
    assert {path.name for path in tmp_path.iterdir()} == {"m.tif", "c.gpkg"}
    bands = geopandas.read_file(tmp_path / "c.gpkg")
    with rasterio.open(tmp_path / "m.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.units == ("mg/kg", "(mg/kg)^2", "(mg/kg)^2", None)
        estimate = raster.read(1)
        centres = shapely.points(*raster.xy(*np.nonzero(estimate > 500)))
    assert (bands["unit"][0], bands["area"].sum()) == ("mg/kg", pytest.approx(estimate.size / 100))
    assert shapely.contains(bands.geometry[2], centres).all()
    run("krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 500, "--unit", "ppm", "-o", tmp_path / "m.nc")
    with xarray.open_dataset(tmp_path / "m.nc") as saved:
        assert saved["error_variance"].attrs["units"] == "ppm^2"
    assert "End the name" in run("krige", *MEUSE, "--cog", "-o", tmp_path / "m.nc", status=2).stderr


def test_tables_of_realizations_have_their_unit(tmp_path):
    files = ["-o", tmp_path / "r.csv", "--summary", tmp_path / "s.csv"]
    run("simulate", *MEUSE, *MEUSE_MODEL, "--cell-size", 500, "-n", 3, "--unit", "ppm", *files)
    assert [set(pd.read_csv(path)["unit"]) for path in files[1::2]] == [{"ppm"}, {"ppm"}]


@pytest.mark.parametrize(("support", "words"), [("block", "estimated average"), ("point", "estimated value")])
def test_only_a_block_is_called_an_average(support, words):
    points = gk.Observations([1, 8], [1, 6], [2, 5])
    result = (
        gk.Model(gk.Exponential(1, 3)).condition(points).predict(gk.Grid((0, 0, 9, 9), 3), support=support)
    )
    assert result["estimate"].attrs["long_name"] == words
    assert map_figure(result, ["estimate"], points).axes[0].get_title() == f"estimate\n{words}"


def test_a_plots_colour_bars_have_the_units_of_their_layers():
    points = gk.Observations([1, 8], [1, 6], [2, 5], unit="mg/kg")
    result = gk.Model(gk.Exponential(1, 5)).condition(points).predict(gk.Grid((0, 0, 10, 10), 5), exceed=3)
    figure = map_figure(result, ["estimate", "error_variance", "exceedance_3"], points)
    assert [bar.get_ylabel() for bar in figure.axes[1::2]] == ["mg/kg", "(mg/kg)²", ""]


@pytest.mark.parametrize("shape", [(600, 700), (300, 2100)])
def test_a_cog_passes_the_validator_and_keeps_its_values(tmp_path, shape):
    values = np.add.outer(np.arange(shape[0]), np.arange(shape[1])).astype(float)
    values[:256, :256] = np.nan
    gk.write_geotiff(dataset(values, (10, 0, 0, 0, -10, 9000), 28992), tmp_path / "m.tif", cog=True)
    assert cog_validate(tmp_path / "m.tif", strict=True, quiet=True) == (True, [], [])
    with rasterio.open(tmp_path / "m.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), values)
        assert (raster.descriptions, raster.crs.to_epsg()) == (("estimate",), 28992)


@pytest.mark.parametrize(("mesh", "level"), [("1km", 3), ("500m", 4), ("250m", 5), ("125m", 6)])
def test_cells_are_the_squares_of_the_mesh(tmp_path, mesh, level):
    # Across the corner of four of the largest squares.
    points = pd.DataFrame({"lon": [139.99, 140.01, 140.0], "lat": [35.99, 35.995, 36.01], "v": [1, 2, 4]})
    points.to_csv(tmp_path / "a.csv", index=False)
    run("krige", tmp_path / "a.csv", *MEUSE_MODEL, "--mesh", mesh, "-o", tmp_path / "m.gpkg")
    cells = geopandas.read_file(tmp_path / "m.gpkg")
    corners = [jismesh.utils.to_meshpoint(code, at, at)[::-1] for code in cells["mesh_code"] for at in (0, 1)]
    np.testing.assert_allclose(cells.bounds, np.reshape(corners, (-1, 4)), 0, 1e-10)
    assert {jismesh.utils.to_meshlevel(code) for code in cells["mesh_code"]} == {level}
    assert cells.crs.to_epsg() == 6668 and cells.union_all().contains(shapely.Point(140.01, 35.995))


def test_the_mesh_from_python_and_what_it_refuses():
    options = {"covariance": "exponential", "sill": 1, "length": 900, "nugget": 0, "mesh": "1km"}
    points = gk.Observations([-7000, -6000], [-36800, -36300], [1, 2], crs=6677)
    found = gk.krige(points, extent=(139.75, 35.666667, 139.775, 35.675), **options)
    assert found["mesh_code"].values.tolist() == [[53394600, 53394601]]
    with pytest.raises(gk.GeokrigError, match="cannot go with"):
        gk.krige(points, cell_size=100, **options)
    with pytest.raises(gk.GeokrigError, match="Japan"):
        gk.krige(gk.Observations([5, 6], [50, 51], [1, 2], crs=4326), **options)
