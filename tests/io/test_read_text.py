"""Text tables, as people and spreadsheets save them, give the numbers of the clean file."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from geokrig import GeokrigError, GeokrigWarning, limits
from geokrig.io.observations import read_observations
from geokrig.io.points import read_points
from geokrig.model.observations import frame_of
from geokrig.model.raster import Raster

pytestmark = pytest.mark.filterwarnings("error::geokrig.GeokrigWarning")
DATA = Path(__file__).parents[2] / "data"
ROWS = "181072.5,333611,1022.5\n181025,333558.25,0.125\n181165,333537,64\n"
CLEAN = "x,y,zinc\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [[181072.5, 181025, 181165], [333611, 333558.25, 333537], [1022.5, 0.125, 64]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "points.csv").write_bytes(text.encode(encoding))
        return tmp_path / "points.csv"

    return save


def numbers(observations):
    return [observations.x.tolist(), observations.y.tolist(), observations.values.tolist()]


LAYOUTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "space after comma": CLEAN.replace(",", ", "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "title": "Zinc, Meuse, 1990\n\n" + CLEAN,
    "title with commas above semicolons": "Zinc, Meuse, 1990, 1991\n;;\n" + EUROPEAN,
    "numbers above": "Origin,181000,333000\nSamples,3\n" + CLEAN,
    "group names": "Place,,Metal\n" + CLEAN,
    "units": "x,y,zinc\nm,m,mg/kg\n" + ROWS,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below header": "x,y,zinc\n" + ROWS.replace("\n", ",\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "numpy header": "# made by savetxt\n# " + CLEAN.replace(",", " "),
    "r row names": '"x" "y" "zinc"\n' + "".join(f'"a" {row.replace(",", " ")}\n' for row in ROWS.split()),
    "geo-eas": "Meuse, 3 samples\n3\nEasting (m)\nNorthing (m)\nzinc\n" + ROWS.replace(",", " "),
    "text with separators": "x,y,zinc,site\n" + ROWS.replace("\n", ',"Plot 1; 2; 3, north\nside"\n'),
    "text with numbers": "x\ty\tzinc\tsite\n" + ROWS.replace(",", "\t").replace("\n", "\tplot 1,2,3,4 5 6\n"),
    "unquoted lists": "x,y,zinc,tags\n" + ROWS.replace("\n", ",a;1;2;3\n"),
    "whole lines in quotes": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "tabs for alignment": "x\t\ty\t\tzinc\n" + ROWS.replace(",", "\t", 1).replace(",", "\t\t"),
    "short rows": "x,y,zinc,remark\n" + ROWS,
    "years as names": "x,y,zinc,2019,2020\n" + ROWS.replace("\n", ",1,2\n"),
    "ids with a hash": "id,x,y,zinc\n" + "".join(f"#7,{row}\n" for row in ROWS.split()),
    "markdown": "|x|y|zinc|\n|---|---|---|\n" + "".join(f"|{r.replace(',', '|')}|\n" for r in ROWS.split()),
    "wkt": "WKT,zinc\n" + "".join("POINT ({} {}),{}\n".format(*row.split(",")) for row in ROWS.split()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_clean_numbers(saved, layout):
    assert numbers(read_observations(saved(LAYOUTS[layout]), "zinc")) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "header", "site"),
    [
        *((codec, "x,y,亜鉛", "Müller") for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "x,y,Zink µg/g", "Größe São João"),
        ("cp1252", "x,y,concentração", "Café"),
        ("cp932", "x,y,亜鉛濃度", "東京都"),
        ("cp932", "経度,緯度,値", "ｾﾝﾀﾞｲ"),
        ("euc_jp", "経度,緯度,値", "仙台"),
        ("gbk", "经度,纬度,锌", "成都"),
        ("cp949", "경도,위도,아연", "서울"),
        ("cp1251", "Долгота,Широта,Цинк", "Москва"),
    ],
)
def test_encodings_keep_names_and_text(saved, encoding, header, site):
    path = saved(f"{header},site\n10,20,3,{site}\n11,21,4,b\n", encoding)
    assert numbers(read_observations(path, header.split(",")[2])) == [[10, 11], [20, 21], [3, 4]]
    assert read_points(path)["site"][0] == site


def test_encoding_flag_settles_a_code_page(saved):
    path = saved("x,y,ψευδάργυρος\n1,2,3\n", "cp1253")
    assert read_observations(path, encoding="cp1253").name == "ψευδάργυρος"
    with pytest.warns(GeokrigWarning, match="encoding="), pytest.raises(GeokrigError, match="encoding="):
        read_observations(path, "ψευδάργυρος")
    for wrong in ("utf-8", "klingon", "hex"):
        with pytest.raises(GeokrigError, match="encoding="):
            read_observations(path, encoding=wrong)


def test_rows_are_the_lines_that_a_user_sees(saved):
    text = 'Title\n\nx,y,v,site\n1,2,3,"a\nb"\n\n4,5,6,c\n'
    assert read_observations(saved(text)).rows.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("ending", "warning"),
    [
        ("Total,543262.5,1000706.25,1086.625", "totals"),
        ("Mean,181087,333568,362\nMax,181165,333611,1022.5", "totals"),
        ("# d,181000,333000,5", "comment"),
        ("Source: survey, spring, Stein, the Netherlands, EU", "1 row with no number"),
    ],
)
def test_rows_below_the_data_are_left_out_with_a_warning(saved, ending, warning):
    text = "id,x,y,zinc\n" + "".join(f"a,{row}\n" for row in ROWS.split()) + ending
    with pytest.warns(GeokrigWarning, match=warning):
        assert numbers(read_observations(saved(text), "zinc")) == EXPECTED


def test_a_station_called_min_and_a_kind_called_total_are_data(saved):
    assert len(read_observations(saved("id,x,y,v\nBKS,1,2,3\nMIN,4,5,6\n"))) == 2
    assert len(read_observations(saved("kind,x,y,v\ntotal,1,2,3\ntotal,4,5,6\ntotal,7,8,9\n"))) == 3


def test_no_header_takes_the_first_columns_with_a_warning(saved):
    for text in (ROWS, ROWS.replace(",", " ").replace(".", ",")):
        with pytest.warns(GeokrigWarning, match="no header"):
            assert numbers(read_observations(saved(text))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,v\n1,2,3\n4,5,6,5\n", "row 3 has 4 fields.*decimal comma"),
        ("x,y,v\n1,2,3,5\n4,5,6,5\n", "row 2 has 4 fields.*decimal comma"),
        ("x,y,v,remark\n1,2,3,\n7,8,9,\n4,5,6,5,\n", "row 4 has 5 fields"),
        ("x y w v\n1 2 3 4\n5 6 7 8\n5 6 8\n", "row 4 has 3 fields.*NA"),
        ('x,y,v,site\n1,2,3,"open\n4,5,6,b\n7,8,9,c\n', "quotation mark in row 2"),
        ("", "empty"),
        ("x,y,v\n", "no rows"),
        ("a,b,v\n1,2,3\n", "x= and y=.*a, b, v"),
        ("x,y,a,b\n1,2,3,4\n", "value= one of: a, b"),
        ("x,y\n1,2\n", "no numbers to map"),
        ("x,y,site\n1,2,a\n", "value="),
        ("x;y;v\n1;2;5.741.234\n3;4;5.7422\n", "mixes decimal marks.*decimal="),
    ],
)
def test_doubtful_structure_is_refused(saved, text, message):
    with pytest.raises(GeokrigError, match=message):
        read_observations(saved(text))


def test_repeated_and_misspelt_names(saved):
    path = saved("x,y,zinc,zinc\n1,2,3,4\n")
    with pytest.warns(GeokrigWarning, match="several columns"):
        assert read_observations(path, "zinc").values == [3]
    assert read_observations(path, "zinc (2)").values == [4]
    with pytest.raises(GeokrigError, match="Did you mean 'zinc'"):
        read_observations(path, "zink")


def test_a_long_file_keeps_every_row_in_order(saved):
    table = np.random.default_rng(0).uniform(1000, 9000, (40_000, 3))
    text = "x,y,v\n" + "".join(f"{x!r},{y!r},{v!r}\n" for x, y, v in table.tolist())
    observations = read_observations(saved(text))
    assert numbers(observations) == table.T.tolist()
    assert observations.rows.tolist() == list(range(2, 40_002))


def test_limits_refuse_before_reading(tmp_path, saved, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as sparse:
        sparse.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(GeokrigError, match=r"bytes in huge\.csv, and the limit is"):
        read_observations(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "OBSERVATIONS", 100)
    with pytest.raises(GeokrigError, match=r"rows in points\.csv, and the limit is 100"):
        read_observations(saved("x,y,v\n" + "1,2,3\n" * 1000))


def test_things_that_are_not_tables(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    for source, message in [
        (tmp_path / "absent.csv", "does not exist"),
        (tmp_path, "folder"),
        (tmp_path / "old.xls", "xlsx or CSV"),
        (DATA / "meuse_dist.tif", "raster"),
        (42, "Give a path"),
    ]:
        with pytest.raises(GeokrigError, match=message):
            read_observations(source)


def test_a_clean_csv_needs_no_heavy_package():
    script = (
        "import sys; from geokrig.io.observations import read_observations;"
        f"read_observations({str(DATA / 'meuse.csv')!r}, 'zinc', crs=28992);"
        "print({'pandas', 'geopandas', 'shapely', 'charset_normalizer', 'python_calamine'}"
        " & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "count"),
    [("sic97_observed", 100), ("sic97_held_out", 367), ("walker_samples", 470), ("noda_table1", 16)],
)
def test_the_example_files_need_no_flags(name, count):
    expected = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    assert len(expected) == count
    assert numbers(read_observations(DATA / f"{name}.csv")) == expected.T.tolist()


def test_every_meuse_sample_lies_on_the_distance_raster():
    meuse = read_observations(DATA / "meuse.csv", "dist", crs=28992)
    sampled = Raster(str(DATA / "meuse_dist.tif")).sample(meuse.x, meuse.y, meuse.crs, frame_of(meuse))
    # The column was taken from this grid, and two samples differ from it slightly.
    assert (np.abs(sampled - meuse.values) < 1e-5).sum() == 153
    assert np.abs(sampled - meuse.values).max() < 0.03
