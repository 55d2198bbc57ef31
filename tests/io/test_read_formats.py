import bz2
import datetime
import gzip
import json
import lzma
import sys
import zipfile

import geopandas
import jismesh.utils
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
import xlwt

from geokrig import GeokrigError, GeokrigWarning, limits, read_observations
from geokrig.io.points import read_points
from geokrig.io.polygons import read_polygons

TABLE = pd.DataFrame(
    {"site": list("abc"), "lon": [139.5, 140.25, 139.75], "lat": [35.25, 36.5, 35.5], "v": [1.5, 2.5, 640]}
)
EXPECTED = TABLE[["lon", "lat", "v"]].T.to_numpy().tolist()
LAYER = geopandas.GeoDataFrame(TABLE[["v"]], geometry=geopandas.points_from_xy(*EXPECTED[:2]), crs=6668)


def numbers(observations):
    return [observations.x.tolist(), observations.y.tolist(), observations.values.tolist()]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def test_an_old_workbook_keeps_its_row_numbers_and_skips_dates(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "About")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(TABLE), *TABLE.to_numpy().tolist(), ["d", 139, 35]], 2):
        for column, cell in enumerate(cells, 1):
            sheet.write(row, column, cell)
    sheet.write(6, 4, datetime.date(2020, 5, 1), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
    book.save(tmp_path / "a.xls")
    with pytest.warns(GeokrigWarning, match="2020-05-01.* in row 7"):
        observations = read_observations(tmp_path / "a.xls")
    assert (numbers(observations), observations.rows.tolist()) == (EXPECTED, [4, 5, 6])


def test_an_open_document_sheet(tmp_path):
    import pyogrio

    pyogrio.write_dataframe(TABLE, tmp_path / "a.ods")
    assert numbers(read_observations(tmp_path / "a.ods")) == EXPECTED


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(GeokrigError, match=r"row 1,048,576 and in column XFD.*stray"):
        read_observations(tmp_path / "a.xlsx")


@pytest.mark.parametrize(("codec", "ending"), [(gzip, ".gz"), (bz2, ".bz2"), (lzma, ".xz"), (gzip, "")])
def test_compressed_files(saved, codec, ending):
    for name, text in (("a.csv", TABLE.to_csv(index=False)), ("a.geojson", LAYER.to_json())):
        assert (
            numbers(read_observations(saved(codec.compress(text.encode()), name + ending), "v")) == EXPECTED
        )
    with pytest.raises(GeokrigError, match="cut short"):
        read_observations(saved(codec.compress(text.encode())[:-20]))


def test_what_unpacks_to_too_much_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    with pytest.raises(GeokrigError, match=r"bytes in a\.csv\.gz"):
        read_observations(saved(gzip.compress(b"1,2,3\n" * 5000), "a.csv.gz"))


def test_files_in_the_folders_of_a_zip(tmp_path):
    LAYER.to_file(tmp_path / "wells.shp")
    LAYER.set_geometry([shapely.box(0, 0, 1, 1)] * 3, crs=6668).to_file(tmp_path / "wards.shp")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("readme.txt", "Wells")
        archive.writestr("__MACOSX/data/._wells.shp", "")
        for part in tmp_path.glob("wells.*"):
            archive.write(part, f"../data/{part.name}")
    observations = read_observations(tmp_path / "a.zip")
    assert (numbers(observations), observations.crs.to_epsg()) == (EXPECTED, 6668)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        for part in tmp_path.glob("wards.*"):
            archive.write(part, f"data/{part.name}")
    with pytest.raises(GeokrigError, match="one of: wells, wards"):
        read_observations(tmp_path / "a.zip")
    assert len(read_polygons(tmp_path / "a.zip", layer="wards")) == 3
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("x/a.csv", "Title\n" + TABLE.to_csv(index=False, sep=";", decimal=","))
    assert numbers(read_observations(tmp_path / "b.zip")) == EXPECTED


def test_parquet_and_geoparquet(tmp_path, monkeypatch):
    codes = pd.array([617700169958293503, None, 3], "Int64")
    TABLE.assign(code=codes, tags=[[1], [], None]).set_index("site").to_parquet(tmp_path / "a.parquet")
    LAYER.to_parquet(tmp_path / "b.dat", write_covering_bbox=True)
    assert numbers(read_observations(tmp_path / "a.parquet", "v")) == EXPECTED
    points = read_points(tmp_path / "a.parquet")
    assert (points["code"][0], list(points["site"])) == (617700169958293503, list("abc"))
    observations = read_observations(tmp_path / "b.dat")
    assert (numbers(observations), observations.crs.to_epsg()) == (EXPECTED, 6668)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(GeokrigError, match=r"geokrig\[parquet\]"):
        read_observations(tmp_path / "a.parquet")


RECORDS = TABLE.to_dict("records")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        TABLE.to_json(orient="records", lines=True),
        TABLE.to_json(),
        json.dumps(TABLE.to_dict("list")),
        json.dumps({"status": "ok", "result": {"rows": RECORDS}}),
        json.dumps([{"v": r["v"], "location": {"lat": r["lat"], "lon": r["lon"]}} for r in RECORDS]),
        json.dumps([{"v": r["v"], "coordinates": [r["lon"], r["lat"]]} for r in RECORDS]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_records(saved, text, encoding):
    assert numbers(read_observations(saved(text.encode(encoding), "a.json"))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"CDF\x01" + bytes(40), "NetCDF"),
        (b"%PDF-1.7\n", "PDF"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"ARROW1\0\0", "Feather"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b'<?xml version="1.0"?><readings/>', "no format that geokrig reads"),
        (b'{"name": "x"}', "JSON of a kind"),
    ],
)
def test_a_format_that_is_not_read_is_named(saved, content, kind):
    with pytest.raises(GeokrigError, match=kind):
        read_observations(saved(content, "a.dat"))


def test_a_heading_over_several_columns(saved, tmp_path):
    text = "site,lat,lon,H1,,H2,\n,,,PGA,PGV,PGA,PGV\na,35.5,139.5,1,2,3,4\nb,36.5,140.5,5,6,7,8\n"
    book = openpyxl.Workbook()
    for line in text.split():
        book.active.append([cell or None for cell in line.split(",")])
    book.save(tmp_path / "a.xlsx")
    for path in (saved(text), tmp_path / "a.xlsx"):
        for name, first in (("h2 pga", 3), ("H1 PGV", 2), ("H2", 3), ("column_7", 4)):
            assert read_observations(path, name).values[0] == first
        with pytest.raises(GeokrigError, match="one of: H1 PGV, H2 PGV"):
            read_observations(path, "PGV")
    above = saved(",,H1,,H2,\nlat,lon,PGA,PGV,PGA,PGV\n35.5,139.5,1,2,3,4\n")
    assert read_observations(above, "H2 PGV").values[0] == 4
    assert read_observations(saved("Place,,Lead\nx,y,\n1,2,3\n"), "lead").values[0] == 3


def test_geo_eas_names_with_descriptions(saved):
    lines = ["X m    meters east of origin", "Y m    meters north", "Perm md    permeability of the core"]
    path = saved("Field\n3\n" + "\n".join(lines) + "\n4474 530 3.52\n2114 3166 9.2\n", "a.dat")
    for name in ("Perm", "perm md", lines[2], None):
        observations = read_observations(path, name)
        assert (numbers(observations), observations.unit) == ([[4474, 2114], [530, 3166], [3.52, 9.2]], "md")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("location", "35.5, 139.25"),
        ("GPS", "(139.25 35.5)"),
        ("where", "35°30'N 139°15'E"),
        ("latlng", "35,5; 139,25"),
    ],
)
def test_both_coordinates_in_one_cell(saved, name, cell):
    path = saved(f'Wells\nsite,{name},v\na,"{cell}",1.5\nb,"{cell}",2.5\n')
    observations = read_observations(path)
    assert numbers(observations) == [[139.25] * 2, [35.5] * 2, [1.5, 2.5]]
    assert observations.crs.to_epsg() == 4326
    assert read_points(path).geometry[0] == shapely.Point(139.25, 35.5)


def test_an_order_in_doubt_is_never_guessed(saved):
    path = saved('location,v\n"52.5, 13.25",1\n"52.75, 13.5",2\n')
    with pytest.raises(GeokrigError, match='x="location_2" and y="location_1"'):
        read_observations(path)
    assert read_observations(path, x="location_2", y="location_1").x.tolist() == [13.25, 13.5]
    assert read_observations(saved(path.read_text().replace("location", "lat_lon"))).x[0] == 13.25


def packed(degrees, seconds=True):
    minutes = abs(degrees) % 1 * 60
    tail = f"{int(minutes):02}{minutes % 1 * 60:06.3f}" if seconds else f"{minutes:08.5f}"
    return f"{'-' * int(degrees < 0)}{int(abs(degrees))}{tail}"


@pytest.mark.parametrize("seconds", [True, False])
def test_packed_angles(saved, seconds):
    places = np.random.default_rng(1).uniform([-123, 35], [-120, 38], (30, 2))
    rows = "".join(f"{packed(x, seconds)},{packed(y, seconds)},1\n" for x, y in places)
    with pytest.warns(GeokrigWarning, match="packed"):
        observations = read_observations(saved("lon,lat,v\n" + rows))
    np.testing.assert_allclose(np.c_[observations.x, observations.y], places, atol=1e-6)
    assert read_observations(saved("lon,lat,v\n" + rows), crs=32610).y.min() > 3000


def test_few_packed_angles_need_a_header_that_says_so(saved):
    rows = "1221536W,354425N,1\n1221500W,354430N,2\n"
    assert read_observations(saved("lon_dms,lat_dms,v\n" + rows)).x.tolist() == [-122.26, -122.25]
    with pytest.raises(GeokrigError, match="projected"):
        read_observations(saved("lon,lat,v\n181025,333558,1\n181130,333537,2\n"))


@pytest.mark.parametrize("level", range(1, 7))
def test_mesh_codes_agree_with_jismesh(saved, level):
    places = np.random.default_rng(level).uniform([24, 123], [45, 146], (40, 2))
    codes = [jismesh.utils.to_meshcode(*place, level) for place in places.tolist()]
    path = saved(("メッシュコード,濃度\n" + "".join(f"{code},1.5\n" for code in codes)).encode("cp932"))
    observations = read_observations(path)
    expected = [jismesh.utils.to_meshpoint(code, 0.5, 0.5) for code in codes]
    np.testing.assert_allclose(np.c_[observations.y, observations.x], expected, atol=1e-10)
    assert observations.crs.to_epsg() == 6668


@pytest.mark.parametrize("code", ["53394500.0", "53394500,00", "53,394,500", "53.394.500", "53 394 500"])
def test_a_mesh_code_that_was_saved_as_a_number(saved, code):
    found = read_observations(saved(f"mesh;v\n{code};2\n"))
    assert (found.y[0], found.x[0]) == pytest.approx(jismesh.utils.to_meshpoint(53394500, 0.5, 0.5))


def test_a_column_of_codes_under_another_name(saved):
    path = saved("code,v\n53394500,1\n53394501,2\n53399900,3\n")
    with pytest.raises(GeokrigError, match="not recognised"):
        read_observations(path, "v")
    with pytest.warns(GeokrigWarning, match="row 4"):
        assert len(read_observations(path, x="code", y="code")) == 2


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("x,y,v (mg/kg)\n1,2,3\n", "mg/kg"),
        ("x,y,v\nm,m,[µg/L]\n1,2,3\n", "µg/L"),
        ("x,y,v,unit\n1,2,3,ppm\n", "ppm"),
        ("x,y,v,unit\n1,2,3,granite\n", ""),
    ],
)
def test_the_unit_is_found(saved, text, unit):
    assert read_observations(saved(text), "v").unit == unit


LONG = """x,y,element,day,v,unit
0,0,Co,2020/1/2,"1,234",mg/kg
0,0,Na,2020/1/2,"0,5",%
5,5,Co,2020/1/2,<2,mg/kg
5,5,Co,2020/1/3,7,mg/kg
"""


def test_where_keeps_rows_with_their_numbers_and_the_whole_tables_decimal_mark(saved):
    path = saved(LONG)
    where = {"Element": "co", "day": datetime.date(2020, 1, 2)}
    with pytest.warns(GeokrigWarning, match=r"detection limit \(row 4"):
        found = read_observations(path, where=where, below_limit="censored")
    assert (found.values.tolist(), found.rows.tolist(), found.unit) == ([1.234, 2], [2, 4], "mg/kg")
    assert found.below.tolist() == [False, True]
    assert read_observations(path, where="element=Na").unit == "%"
    assert read_observations(path, "v", where=["v=7.0", "x=5", "x=5.0"]).rows.tolist() == [5]
    with pytest.raises(GeokrigError, match=r"No row .* has element 'Cu'.*one of: Co, Na"):
        read_observations(path, where="element=Cu")
    with pytest.raises(GeokrigError, match="COLUMN=VALUE"):
        read_observations(path, where="Co")
    with pytest.warns(GeokrigWarning, match="converts nothing"):
        assert read_observations(path, where="element=Na", unit="g/kg").unit == "g/kg"


@pytest.mark.parametrize("twin", ["LEAD", "Lead."])
def test_where_tells_of_a_label_that_is_nearly_the_one_asked_for(saved, twin):
    path = saved(f"x,y,element,v,none\n0,0,Lead,1,\n5,5,{twin},2,\n")
    with pytest.warns(GeokrigWarning, match=f"'Lead' and '{twin}', which are kept apart"):
        assert read_observations(path, "v", where="element=Lead").values.tolist() == [1]
    with pytest.raises(GeokrigError, match=r"none of .* is empty"):
        read_observations(path, "v", where="none=Lead")


def test_a_second_heading_beside_units_and_a_column_of_text(saved):
    path = saved("x,y,H1,,note\n,,PGA,PGV,ok\nm,m,g,cm/s,\n1,2,3,4,fine\n")
    observations = read_observations(path, "PGV")
    assert (observations.name, observations.unit, observations.values[0]) == ("H1 PGV", "cm/s", 4)


@pytest.mark.parametrize("comment", ["# exported in May\n", "// one\r\n\r\n// two\r\n"])
@pytest.mark.parametrize("name", ["a.jsonl", "a.json"])
def test_a_comment_before_json_is_named(saved, comment, name):
    with pytest.raises(GeokrigError, match="starts with a comment"):
        read_observations(saved((comment + TABLE.to_json(orient="records", lines=True)).encode(), name))


def test_json_in_a_comment_above_a_table_is_passed_over(saved):
    assert numbers(read_observations(saved('# {"survey": "May"}\n' + TABLE.to_csv(index=False)))) == EXPECTED
