"""Points and polygons to predict on keep their rows and columns."""

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from shapely import MultiPoint, Point, Polygon, box

from geokrig import GeokrigError, GeokrigWarning, limits
from geokrig.io.points import read_points
from geokrig.io.polygons import read_polygons

pytestmark = pytest.mark.filterwarnings("error::geokrig.GeokrigWarning")


@pytest.fixture
def points(tmp_path):
    def read_text(text, **options):
        (tmp_path / "at.csv").write_text(text, "utf-8")
        return read_points(tmp_path / "at.csv", **options)

    return read_text


def test_columns_keep_their_meaning(points):
    found = points(
        "code;x;y;prior;n;site;serial;sample id;limit;geometry\n"
        "007;1000,5;2000;1,25;3;=1+1;12345678901234567890;1.10;<5;a\n"
        "12;1001;2001;NA;;NA;1;1.1;7;b\n"
    )
    assert found.geometry.tolist() == [Point(1000.5, 2000), Point(1001, 2001)]
    assert found.iloc[0].tolist()[:-1] == [
        *("007", 1000.5, 2000, 1.25, 3, "=1+1", "12345678901234567890", "1.10", "<5", "a")
    ]
    assert found.iloc[1].isna().tolist()[:6] == [False, False, False, True, True, False]
    assert str(found["n"][0]) == "3"


def test_a_doubtful_column_stays_text(points):
    with pytest.warns(GeokrigWarning, match="decimal=.*kept as text"):
        assert points("x;y;cost\n1;2;1,234\n")["cost"][0] == "1,234"
    assert points("x;y;cost\n1;2;1,234\n", decimal="comma")["cost"][0] == 1.234


def test_rows_without_a_place_are_kept(points):
    with pytest.warns(GeokrigWarning, match=r"3 rows of at.csv \(rows 2, 4, 5\)"):
        found = points("site,lon,lat\na,unknown,unknown\nb,3,4\nc,,5\nd,-999,-999\n")
    assert found["site"].tolist() == list("abcd")
    assert found.geometry.tolist() == [None, Point(3, 4), None, None]


@pytest.mark.parametrize(
    ("header", "crs", "epsg"),
    [
        ("a,b", 28992, 28992),
        ("x,y", 28992, 28992),
        ("lon,lat", 28992, 4326),
        ("lon,lat", 4301, 4301),
        ("x,y", None, None),
    ],
)
def test_the_settings_of_the_input_are_fallbacks(points, header, crs, epsg):
    found = points(f"{header}\n140,36\n", x="a", y="b", crs=crs)
    assert (found.geometry[0], found.crs and found.crs.to_epsg()) == (Point(140, 36), epsg)


def test_degrees_under_plain_names_get_a_warning(points):
    with pytest.warns(GeokrigWarning, match="look like degrees"):
        points("x,y\n5.75,50.9\n", crs=28992)


def test_heights(points):
    assert points("x,y,depth\n1,2,3\n", z="depth").geometry[0].z == 3
    assert points("x,y,z\n1,2,4\n", z="depth").geometry[0].z == 4
    assert not points("x,y,z\n1,2,4\n").geometry[0].has_z
    assert read_points(geopandas.GeoSeries([Point(1, 2, 5)]), z="depth").geometry[0].z == 5
    with pytest.raises(GeokrigError, match="column 'depth'"):
        points("x,y\n1,2\n", z="depth")


def test_arrays():
    assert read_points(np.array([[1, 2], [3, 4]]), x="a", y="b").geometry.tolist() == [
        Point(1, 2),
        Point(3, 4),
    ]
    assert read_points([(1, 2, 3)], crs=28992).geometry[0].z == 3
    assert read_points([Point(1, 2)]).geometry[0] == Point(1, 2)
    for wrong in (np.zeros((2, 5)), [], [[1, 2], [3]], [["a", "b"]]):
        with pytest.raises(GeokrigError, match="Give a row"):
            read_points(wrong)


def test_a_frame_keeps_its_crs_index_and_columns():
    given = geopandas.GeoDataFrame(
        {"id": ["01", "02"]}, geometry=[MultiPoint([(1, 2)]), Point(3, 4)], crs=4326
    )
    given.index = [9, 9]
    found = read_points(given, x="id", y="id", crs=28992)
    assert (found.crs.to_epsg(), found.index.tolist(), found["id"].tolist()) == (4326, [9, 9], ["01", "02"])
    assert found.geometry.tolist() == [Point(1, 2), Point(3, 4)]
    assert given.geometry.iloc[0].geom_type == "MultiPoint"
    assert read_points(pandas.DataFrame({"x": [1], "y": [2]}, index=["a"])).geometry["a"] == Point(1, 2)
    with pytest.raises(GeokrigError, match="feature 1"):
        read_points(geopandas.GeoSeries([MultiPoint([(1, 2), (3, 4)])]))


def test_polygons_from_every_source(tmp_path):
    holed = box(0, 0, 4, 4) - box(1, 1, 2, 2)
    parts = box(5, 5, 6, 6) | box(7, 7, 9, 9)
    frame = geopandas.GeoDataFrame({"ward": ["01", "02"]}, geometry=[holed, parts], crs=28992)
    frame.to_file(tmp_path / "a.gpkg")
    for source in (tmp_path / "a.gpkg", frame, frame.geometry, frame.rename_geometry("shape")):
        found = read_polygons(source, crs=3857)
        assert (found.area.tolist(), found.crs.to_epsg()) == ([15, 5], 28992)
    assert read_polygons(tmp_path / "a.gpkg")["ward"].tolist() == ["01", "02"]
    assert read_polygons(holed, crs=3857).crs.to_epsg() == 3857
    assert not read_polygons(shapely.force_3d(holed)).has_z[0]
    assert read_polygons(shapely.GeometryCollection([holed, Point(9, 9)])).area[0] == 15


def test_invalid_rings_are_repaired():
    bowtie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    overlapping = shapely.MultiPolygon([box(0, 0, 2, 2), box(1, 1, 3, 3)])
    given = geopandas.GeoSeries([box(0, 0, 1, 1), bowtie, overlapping])
    with pytest.warns(GeokrigWarning, match="features 2, 3"):
        assert read_polygons(given).area.tolist() == [1, 2, 7]
    assert given[1] is bowtie


def test_empty_polygons_are_kept():
    with pytest.warns(GeokrigWarning, match="no area in features 1, 3"):
        assert read_polygons([None, box(0, 0, 1, 1), Polygon()]).is_empty.tolist() == [True, False, True]


def test_what_is_not_polygons_is_refused(monkeypatch):
    for source, message in [
        ([box(0, 0, 1, 1), Point(1, 2)], r"Point \(feature 2\)"),
        (Polygon(), "no polygon"),
        (Polygon([(0, 0), (1, np.inf), (1, 0)]), "infinite in feature 1"),
        (pandas.DataFrame({"a": [1]}), "no geometry"),
        (42, "no geometry"),
    ]:
        with pytest.raises(GeokrigError, match=message):
            read_polygons(source)
    monkeypatch.setattr(limits, "POLYGON_VERTICES", 4)
    with pytest.raises(GeokrigError, match="5 vertices"):
        read_polygons(box(0, 0, 1, 1))
