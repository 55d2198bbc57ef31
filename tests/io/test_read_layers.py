"""Workbooks, vector files and frames as observations."""

import datetime
import json

import geopandas
import numpy as np
import openpyxl
import pandas
import pytest
import shapely
from shapely import MultiPoint, Point

from geokrig import GeokrigError, GeokrigWarning
from geokrig.io.observations import read_observations
from geokrig.io.points import read_points

pytestmark = pytest.mark.filterwarnings("error::geokrig.GeokrigWarning")


def numbers(observations):
    return [observations.x.tolist(), observations.y.tolist(), observations.values.tolist()]


def layer(geometry=None, crs=4326, **columns):
    geometry = geometry or [Point(139.5, 35.25), Point(140, 36)]
    return geopandas.GeoDataFrame(columns or {"v": [1.5, 2.5]}, geometry=geometry, crs=crs)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


EXPECTED = [[139.5, 140], [35.25, 36], [1.5, 2.5]]
SHEET = [["lon", "lat", "v"], [139.5, 35.25, 1.5], [140, 36, 2.5]]


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.shp.zip", "地点 #1 (a!b;c).gpkg"])
def test_vector_formats(tmp_path, name):
    layer().to_file(tmp_path / ("a" + name[name.index(".") :]))
    (tmp_path / ("a" + name[name.index(".") :])).rename(tmp_path / name)
    observations = read_observations(tmp_path / name)
    assert numbers(observations) == EXPECTED
    assert observations.crs.to_epsg() == 4326


def test_frames():
    assert numbers(read_observations(layer())) == EXPECTED
    assert numbers(read_observations(layer().rename_geometry("place"))) == EXPECTED
    frame = pandas.DataFrame({"Lon": [139.5, 141, 140], "Lat": ["35,25", "1", "36"], "v": [1.5, None, 2.5]})
    with pytest.warns(GeokrigWarning, match="row 2"):
        assert numbers(read_observations(frame.convert_dtypes())) == EXPECTED


def test_columns_of_other_things_are_passed_over():
    others = {
        "lists": [np.zeros(2), np.ones(3)],
        "when": pandas.to_datetime(["2020"] * 2),
        "dry": [True, False],
    }
    observations = read_observations(layer(v=[1.5, 2.5], **others))
    assert (numbers(observations), list(observations.columns)) == (EXPECTED, [])


def test_layers_are_chosen_by_kind_or_by_name(tmp_path):
    path = tmp_path / "a.gpkg"
    layer([shapely.box(0, 0, 1, 1)] * 2).to_file(path, layer="wards")
    layer().to_file(path, layer="wells")
    assert numbers(read_observations(path)) == EXPECTED
    layer(v=[7, 8]).to_file(path, layer="springs")
    with pytest.raises(GeokrigError, match="layer= one of: wells, springs"):
        read_observations(path)
    assert read_observations(path, layer="Springs").values.tolist() == [7, 8]
    with pytest.raises(GeokrigError, match=r"Polygon \(features 1, 2\)"):
        read_observations(path, layer="wards")
    with pytest.raises(GeokrigError, match="no layer 'lakes'"):
        read_observations(path, layer="lakes")


def test_empty_geometries_and_multipoints():
    geometry = [None, MultiPoint([(1, 2), (3, 4)]), Point(), MultiPoint([(5, 6)])]
    with pytest.warns(GeokrigWarning) as caught:
        observations = read_observations(layer(geometry, v=[10, 20, 30, 40], prior=[1, 2, 3, 4]), "v")
    assert numbers(observations) == [[1, 3, 5], [2, 4, 6], [20, 20, 40]]
    assert observations.rows.tolist() == observations.columns["prior"].tolist() == [2, 2, 4]
    assert "several points in feature 2" in str(caught[0].message)
    assert "2 rows with no geometry (rows 1, 3)" in str(caught[1].message)


def test_z_is_used_only_when_asked():
    points = layer([Point(1, 2, -5), Point(3, 4, -6)])
    assert read_observations(points).z is None
    assert read_observations(points, z="geometry").z.tolist() == [-5, -6]
    with pytest.raises(GeokrigError, match="no Z"):
        read_observations(layer(), z="geometry")


@pytest.mark.parametrize(("encoding", "name"), [("cp932", "濃度"), ("cp1252", "Höhe"), ("utf-8", "濃度")])
@pytest.mark.parametrize("declared", [True, False])
def test_shapefile_encodings(tmp_path, encoding, name, declared):
    layer(**{name: [1.5, 2.5], "site": [name, "b"]}).to_file(tmp_path / "a.shp", encoding=encoding)
    if not declared:
        (tmp_path / "a.cpg").unlink()
    assert numbers(read_observations(tmp_path / "a.shp", name)) == EXPECTED
    assert read_points(tmp_path / "a.shp")["site"][0] == name


def test_a_shapefile_without_its_companions(tmp_path):
    layer([Point(181072, 333611)] * 2, crs=28992).to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    assert read_observations(tmp_path / "a.shp").crs is None
    assert read_observations(tmp_path / "a.shp", crs=28992).crs.to_epsg() == 28992
    (tmp_path / "a.shx").unlink()
    with pytest.raises(GeokrigError, match=r"a\.shx"):
        read_observations(tmp_path / "a.shp")


def test_geojson_is_in_degrees_unless_told_otherwise(tmp_path):
    path = tmp_path / "a.geojson"
    projected = layer([Point(181072, 333611)] * 2, crs=28992)
    projected.to_file(path)
    assert read_observations(path).crs.to_epsg() == 28992
    path.write_text(json.dumps(projected.__geo_interface__), "utf-16")
    with pytest.raises(GeokrigError, match="crs="):
        read_observations(path)
    with pytest.warns(GeokrigWarning, match="not reprojected"):
        observations = read_observations(path, crs=28992)
    assert (observations.x[0], observations.crs.to_epsg()) == (181072, 28992)
    with pytest.warns(GeokrigWarning, match="cannot be"):
        assert read_points(path, crs=28992).crs.to_epsg() == 28992


def test_a_workbook_with_a_title_units_and_totals(tmp_path):
    rows = [["Survey"], [], [None, "Lon", "Lat", "V"], [None, "°E", "°N", "g"]]
    rows += [["a", 139.5, "35°15'N", "1,5"], [], ["b", 140, 36, 2.5], ["Total", 279.5, 71.25, 4]]
    with pytest.warns(GeokrigWarning, match="totals"):
        observations = read_observations(workbook(tmp_path / "a.xlsx", data=rows), "v")
    assert numbers(observations) == EXPECTED
    assert observations.rows.tolist() == [5, 7]


def test_sheets_are_chosen_by_content_or_by_name(tmp_path):
    other = [["lon", "lat", "w"], [1, 2, 3]]
    path = workbook(tmp_path / "misnamed.csv", notes=[["About"]], first=other, second=SHEET)
    assert numbers(read_observations(path, "v")) == EXPECTED
    assert read_observations(path, layer="first").values == [3]
    with pytest.raises(GeokrigError, match="layer= one of: first, second"):
        read_observations(path)


def test_stored_numbers_are_never_in_doubt_and_dates_are_not_numbers(tmp_path):
    rows = [["x", "y", "v"], [1, 2, 1.234], [3, 4, datetime.datetime(2020, 5, 1)], [5, 6, True], [7, 8, 640]]
    with pytest.warns(GeokrigWarning, match="2 rows with no number.*2020-05-01"):
        observations = read_observations(workbook(tmp_path / "a.xlsx", data=rows), "v", decimal="comma")
    np.testing.assert_array_equal(observations.values, [1.234, 640])


def test_a_workbook_that_took_decimals_for_thousands(tmp_path):
    rows = [["x", "y", "v"], [1, 2, 1234], [3, 4, "0.75"]]
    with pytest.warns(GeokrigWarning, match="1.234 into 1234"):
        read_observations(workbook(tmp_path / "a.xlsx", data=rows))
