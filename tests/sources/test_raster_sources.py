"""Every way to give a raster must give the values of the surface that it was made from."""

import json
import pickle

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS

import geokrig as gk
from geokrig.io.covariates import as_source, several, source_from_data
from geokrig.model.frame import Frame

LON, LAT = np.arange(0.5, 360), np.arange(-59.5, 60)
X, Y = np.array([-179.9, -0.2, 0.3, 179.6, 12.7]), np.array([-41.2, 3.3, 59.9, 0.1, 20.6])


def surface(longitude, latitude):
    return np.floor(longitude % 360) + 3 * np.floor(latitude) + 200


def world():
    values = surface(*np.meshgrid(LON, LAT))
    coords = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
    return xr.DataArray(values, coords, ("lat", "lon"), name="height")


def values(source, x=X, y=Y, crs=4326):
    return source.sample(x, y, None, Frame.around(x, y, CRS(crs)), None)


def packed(array):
    stored = ((array - 100) * 2).astype("int16")
    return stored.assign_attrs(scale_factor=0.5, add_offset=100, _FillValue=-32767)


FORMS = {
    "plain": lambda array: array,
    "north first": lambda array: array[::-1],
    "east first": lambda array: array[:, ::-1],
    "transposed": lambda array: array.T,
    "from -180": lambda array: array.assign_coords(lon=(array.lon + 180) % 360 - 180).sortby("lon"),
    "one time": lambda array: array.expand_dims(time=[0]),
    "packed": packed,
    "single precision": lambda array: array.assign_coords(lon=array.lon.astype("f4")).astype("f4"),
    "other names": lambda array: array.rename(lon="i", lat="j"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("where", ["memory", "file"])
def test_arrays_and_variables_of_any_layout(form, where, tmp_path):
    given = FORMS[form](world())
    if where == "file":
        xr.Dataset({"height": given, "other": given * 0}).to_netcdf(tmp_path / "a.nc")
        given = f"{tmp_path / 'a.nc'}:height"
    source = as_source(given)
    again = source_from_data("drift", json.loads(json.dumps(source.as_data(tmp_path))), tmp_path)
    for each in (source, again, pickle.loads(pickle.dumps(source))):
        assert each == source and hash(each) == hash(source)
        np.testing.assert_array_equal(values(each), surface(X, Y))


def test_a_fill_value_is_missing():
    array = packed(world())
    array.loc[20.5, 12.5] = -32767
    assert np.isnan(values(as_source(array))).tolist() == [False] * 4 + [True]


def test_an_array_is_copied_and_told_from_another():
    array = world()
    source = as_source(array)
    array += 1
    assert source != as_source(array)
    np.testing.assert_array_equal(values(source), surface(X, Y))


@pytest.mark.parametrize("lean", [0, 3])
def test_rioxarray_and_its_slices_agree_with_the_file(lean, tmp_path):
    import rioxarray

    pixels, transform = (
        np.random.default_rng(0).random((2, 30, 40)),
        rasterio.Affine(10, lean, 5e5, lean, -10, 4e6),
    )
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 40, 30, 2, 32653, transform, "float64") as file:
        file.write(pixels)
        file.descriptions = ("clay", "sand")
    x, y = transform * (np.array([10.5, 20.2]), np.array([7.1, 15.9]))
    with rioxarray.open_rasterio(tmp_path / "a.tif") as array:
        forms = [array[1], array[1, 3:, 5:], *(f"{tmp_path / 'a.tif'}:{band}" for band in (2, "Sand"))]
        for given in forms:
            np.testing.assert_array_equal(values(as_source(given), x, y, 32653), pixels[1, [7, 15], [10, 20]])
        assert gk.Grid.like(array[1]).transform == pytest.approx(transform[:6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda array: array.expand_dims(time=[0, 1]), "along time"),
        (lambda array: array.isel(lat=[0, 1, 5]), "not evenly spaced"),
        (lambda array: array.drop_vars("lon"), "no coordinates"),
        (lambda array: xr.DataArray(array.values), "Rename them"),
        (lambda array: array.values, "Give a path, or a DataArray"),
        (lambda array: xr.Dataset({"a": array, "b": array}), "2 maps"),
        (lambda array: array.assign_attrs(grid_mapping="lambert"), "decode_coords"),
    ],
)
def test_an_array_that_is_no_map_is_refused(change, message):
    with pytest.raises(gk.GeokrigError, match=message):
        as_source(change(world()))


def test_variables_and_times_must_be_chosen(tmp_path):
    path, array = tmp_path / "a.nc", world()
    xr.Dataset({"height": array, "rain": xr.concat([array, array + 1], "time")}).to_netcdf(path)
    for ending, message in {
        "": "height, rain",
        ":snow": "no variable",
        ":rain": "2 times",
        ":rain:3": "1 to 2",
    }.items():
        with pytest.raises(gk.GeokrigError, match=message):
            values(as_source(f"{path}{ending}"))
    for given in (f"{path}:rain:2", f'NETCDF:"{path}":rain:2'):
        np.testing.assert_array_equal(values(as_source(given)), surface(X, Y) + 1)


def test_a_whole_result_is_a_grid_to_copy(tmp_path):
    grid, model = gk.Grid((0, 0, 40, 30), 10, crs=32632), gk.Model(gk.Exponential(1, 20))
    result = model.condition(gk.Observations([5, 25], [5, 15], [1, 2], crs=32632)).predict(grid)
    result.to_netcdf(tmp_path / "a.nc")
    for given in (result, tmp_path / "a.nc"):
        copy = gk.Grid.like(given)
        assert (copy.shape, copy.transform, copy.crs) == (grid.shape, grid.transform, grid.crs)


def test_an_array_or_a_pair_of_coordinates_is_one_item():
    assert [
        len(several(each)) for each in (None, "a", world(), (3, 4.5), [world(), "a"], [(1, 2), (3, 4)])
    ] == [0, 1, 1, 1, 2, 2]
