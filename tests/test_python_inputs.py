"""Every form in which a program holds numbers gives the result of plain arrays, or says why not."""

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig.io.points import read_points

pytestmark = pytest.mark.filterwarnings("error")
MODEL = gk.Model(gk.Exponential(1, 20_000), nugget=0.1)
LON, LAT, VALUES = np.random.default_rng(0).uniform([[10], [45], [1]], [[11], [46], [9]], (3, 12))
FIELD = MODEL.condition(gk.Observations(LON, LAT, VALUES, crs=4326))
XS, YS = np.array([10.2, 10.5, 10.9]), np.array([45.1, 45.7, 45.3])


def netcdf_variable(numbers):
    file = netCDF4.Dataset("memory", "w", memory=1024)
    file.createDimension("s", len(numbers))
    file.createVariable("v", "f8", "s", fill_value=9999.0)[:] = np.nan_to_num(numbers, nan=9999)
    return file["v"]


HOLDERS = {
    "masked": lambda numbers: np.ma.masked_equal(np.nan_to_num(numbers, nan=9999), 9999),
    "netcdf": netcdf_variable,
    "nullable": lambda numbers: pd.Series(numbers, dtype="Float64"),
    "nullable array": lambda numbers: pd.array(numbers, "Float64"),
    "objects": lambda numbers: pd.Series(numbers, dtype="Float64").astype(object),
    "xarray": xr.DataArray,
}
holders = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


def estimates(target, field=FIELD):
    return field.predict(target)["estimate"].to_numpy()


@holders
@pytest.mark.parametrize("name", ["x", "y", "values", "z", "error_sd"])
def test_a_hidden_number_is_missing(hold, name):
    arrays = dict.fromkeys(["x", "y", "values", "z", "error_sd"], VALUES[:3])
    assert getattr(gk.Observations(**arrays | {name: hold(XS)}), name).tolist() == XS.tolist()
    with pytest.raises(gk.GeokrigError, match=f"{name} is missing or infinite in rows 2"):
        gk.Observations(**arrays | {name: hold(np.array([1, np.nan, 3]))})


@holders
def test_a_hidden_known_median_is_missing(hold):
    columns = {"prior": hold(np.array([1, np.nan, 3])), "site": ["a", "b", "c"]}
    observations = gk.Observations(XS, YS, VALUES[:3], columns=columns)
    with pytest.raises(gk.GeokrigError, match=r"prior has no value at 1 observation \(rows 2\)"):
        gk.Model(gk.Exponential(1, 1), median="prior").condition(observations)


GAPPED = np.column_stack([XS, [45.1, np.nan, 45.3]])


@pytest.mark.parametrize(
    "target",
    [
        HOLDERS["masked"](GAPPED),
        list(HOLDERS["masked"](GAPPED)),
        pd.DataFrame(GAPPED, dtype="Float64"),
        pd.DataFrame(GAPPED, dtype="Float64").astype(object).to_numpy(),
        pd.DataFrame(GAPPED, columns=["lon", "lat"], dtype="Float64"),
        {"lat": HOLDERS["masked"](GAPPED[:, 1]), "lon": XS},
        xr.DataArray(GAPPED),
    ],
)
def test_a_hidden_target_is_left_empty(target):
    expected = estimates(np.column_stack([XS, YS])) * [1, np.nan, 1]
    with pytest.warns(gk.GeokrigWarning, match=r"rows 2\) lack a location"):
        np.testing.assert_allclose(estimates(target), expected)
    if not isinstance(target, pd.DataFrame) or "lon" in target:
        with pytest.warns(gk.GeokrigWarning, match=r"no usable coordinates.*\(row 2\)"):
            assert read_points(target, crs=4326).geometry.isna().tolist() == [False, True, False]


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.sampled_from([("lon", "lat"), ("X", "Y"), ("経度", "緯度")]), st.permutations(range(3)))
def test_columns_go_by_name_in_any_order(names, order):
    table = pd.DataFrame(dict(zip([*names, "site"], [XS, YS, [1, 2, 3]], strict=True)), index=[7, 3, 5])
    table = table.iloc[:, order]
    expected = estimates(np.column_stack([XS, YS]))
    assert FIELD.predict(table).equals(FIELD.predict(np.column_stack([XS, YS])))
    for target in (table, xr.DataArray(table), table.to_records(), tuple(table[name] for name in table)):
        np.testing.assert_allclose(estimates(target), expected)
    np.testing.assert_allclose(estimates(table.iloc[1]), expected[1])


def test_named_degrees_are_projected_and_a_third_column_is_z():
    to_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    field = MODEL.condition(gk.Observations(*to_utm(LON, LAT), VALUES, z=1000 * VALUES, crs=32632))
    expected = estimates(np.column_stack([*to_utm(XS, YS), [0, 5e3, 9e3]]), field)
    table = pd.DataFrame({"depth": [0, 5e3, 9e3], "lat": YS, "lon": XS})
    np.testing.assert_allclose(estimates(table, field), expected)
    with pytest.raises(gk.GeokrigError, match="Add a column z"):
        field.predict(table.assign(site=1))


def test_a_table_gives_its_known_median():
    observations = gk.Observations(LON, LAT, VALUES, crs=4326, columns={"prior": VALUES})
    field = gk.Model(gk.Exponential(1, 20_000), median="prior").condition(observations)
    table = pd.DataFrame({"Prior": pd.array([2, 3, 4], "Int64"), "lat": YS, "lon": XS}, index=[5, 1, 3])
    np.testing.assert_allclose(field.predict(table, layers="median")["median"], [2, 3, 4])


def test_an_array_of_geometries_keeps_its_crs():
    points = geopandas.points_from_xy(XS, YS, crs=4326)
    np.testing.assert_allclose(estimates(points.to_crs(32632)), estimates(points))


def test_two_pairs_of_columns_are_refused():
    with pytest.raises(gk.GeokrigError, match="could be a_lon and a_lat, b_lon and b_lat"):
        FIELD.predict(pd.DataFrame({"a_lon": XS, "a_lat": YS, "b_lon": XS, "b_lat": YS}))


def test_observations_whose_names_are_swapped():
    table = pd.DataFrame({"lon": LON, "lat": LAT})
    with pytest.warns(gk.GeokrigWarning, match="look swapped"):
        gk.Observations(table["lat"], table["lon"], VALUES, crs=4326)


def test_a_list_of_x_and_one_of_y():
    field = gk.Model(gk.Exponential(1, 1)).condition(gk.Observations([0, 5, 9], [9, 0, 5], [1, 2, 3]))
    for target in (([1, 2], [3, 4]), (np.arange(1, 4), np.arange(3)), [[1, 2, 3], [3, 4, 5]]):
        with pytest.warns(gk.GeokrigWarning, match=r"first of them the point \(1, 2\).*column_stack"):
            field.predict(target)
    with pytest.raises(gk.GeokrigError, match=r"shape \(2, 4\).*column_stack"):
        field.predict(([1, 2, 3, 4], [1, 2, 3, 4]))
    for rows in (((1, 2), (3, 4)), [[1, 2], [3, 4]], (1, 2)):
        assert field.predict(rows).geometry[0] == shapely.Point(1, 2)


def test_targets_that_are_all_far_away():
    metres = pyproj.Geod(ellps="WGS84").inv(LON.mean(), LAT.mean(), 10.5, 50)[2]
    with pytest.warns(gk.GeokrigWarning, match=f"far from the observations, at least {metres // 1e3:.0f},"):
        FIELD.predict([[45.5, 10.5], [10.5, 50]])
    with pytest.warns(gk.GeokrigWarning, match="far from the observations"):
        FIELD.predict(shapely.box(45, 10, 45.1, 10.1))
    FIELD.predict([[45.5, 10.5], [10.5, 45.5]])
    FIELD.predict([[10.5 - 360, 45.5]])
    FIELD.predict(shapely.box(10, 45, 30, 60), support="point")  # its centre is far, but it holds the data
