"""Cells become the numbers that were meant, or the reader says that it cannot tell."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrig import GeokrigError, GeokrigWarning
from geokrig.io.observations import read_observations
from geokrig.model.columns import names_in
from geokrig.model.observations import Observations, joined, subset

pytestmark = pytest.mark.filterwarnings("error::geokrig.GeokrigWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("numbers") / "points.csv"

    def read_cells(cells, separator=",", x="1000", **options):
        rows = [("x", "y", "v"), *((x, 2000 + row, cell) for row, cell in enumerate(cells))]
        path.write_text("".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows), "utf-8")
        return read_observations(path, "v", **options).values.tolist()

    return read_cells


@pytest.mark.parametrize(
    ("cells", "separator", "x", "expected"),
    [
        (["1.234", "2.345"], ",", "1000", [1.234, 2.345]),
        (["0.123", "1.234"], ";", "1000", [0.123, 1.234]),
        (["0,123", "1,234"], ";", "1000", [0.123, 1.234]),
        (["1,234", "2,5"], ",", "1000", [1.234, 2.5]),
        (["1,234", "2,345"], ";", "1000,5", [1.234, 2.345]),
        (["1.234", "2.345"], ";", "1000.5", [1.234, 2.345]),
        (["1,234.5", "2,345", "7"], ",", "1000", [1234.5, 2345, 7]),
        (["1.234,5", "2.345", "7"], ";", "1000", [1234.5, 2345, 7]),
        (["1.234.567", "2.345"], ";", "1000", [1234567, 2345]),
        (["1.022", "640"], ";", "1.000,5", [1022, 640]),
        (["1\u00a0234,5", "2\u202f345", "1'234"], ";", "1000", [1234.5, 2345, 1234]),
        (["12,34,567.5"], ",", "1000", [1234567.5]),
        (["1,5E-03", "1,234e2"], ";", "1000", [0.0015, 123.4]),
        (
            ["１２．５", "−3", "4-", "+.5", "6.", " 7 ", "1.5D+02", "12%"],
            ",",
            "1000",
            [12.5, -3, -4, 0.5, 6, 7, 150, 12],
        ),
    ],
)
def test_marks_that_the_file_settles(read, cells, separator, x, expected):
    assert read(cells, separator, x) == expected


@pytest.mark.parametrize(
    ("cells", "separator", "x", "as_point", "as_comma"),
    [
        (["1,234", "2,345"], ",", "1000", [1234, 2345], [1.234, 2.345]),
        (["1,234", "2,345"], ";", "1000", [1234, 2345], [1.234, 2.345]),
        (["1,234", "2,345"], ";", "1000.5", [1234, 2345], [1.234, 2.345]),
        (["1.234", "2.345"], ";", "1000", [1.234, 2.345], [1234, 2345]),
        (["1.234", "2.345"], ";", "1000,5", [1.234, 2.345], [1234, 2345]),
        (["1.022", "640"], "\t", "1000", [1.022, 640], [1022, 640]),
        (["1.022", "640"], ";", "1000.5", [1.022, 640], [1022, 640]),
    ],
)
def test_marks_that_only_the_user_can_settle(read, cells, separator, x, as_point, as_comma):
    with pytest.raises(GeokrigError, match=f"'{cells[0]}' in row 2.*decimal="):
        read(cells, separator, x)
    assert read(cells, separator, x, decimal="point") == as_point
    assert read(cells, separator, x, decimal="comma") == as_comma


@pytest.mark.parametrize(
    ("cells", "separator", "options", "expected", "warning"),
    [
        (["1,022", "640.5"], ",", {}, [1022, 640.5], "read as a thousands separator"),
        (["1.022", "640"], ",", {}, [1.022, 640], "read as a decimal point"),
        (["1.234", "2.345"], "\t", {}, [1.234, 2.345], "read as a decimal point"),
        (["1.5", "2,5"], ";", {}, [1.5, 2.5], "mixes decimal marks"),
        (["1.5", "1.234"], ";", {"decimal": "comma"}, [1.5, 1.234], "whatever decimal= says"),
    ],
)
def test_a_likely_reading_is_announced(read, cells, separator, options, expected, warning):
    with pytest.warns(GeokrigWarning, match=warning):
        assert read(cells, separator, **options) == expected


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.integers(1, 10**4) | st.integers(1, 10**9), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from(
        [(".", "", ","), (".", ",", ","), (".", ",", "\t"), (",", "", ";"), (",", ".", ";"), (",", " ", "\t")]
    ),
    st.booleans(),
)
def test_a_spreadsheet_export_is_never_misread(read, wholes, places, style, trimmed):
    decimal, grouping, separator = style
    values = [whole / 10**places for whole in wholes]
    cells = [f"{value:,.{places}f}" for value in values]
    cells = [cell.rstrip("0").rstrip(".") if trimmed and places else cell for cell in cells]
    cells = [cell.translate(str.maketrans({".": decimal, ",": grouping})) for cell in cells]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(cells, separator, decimal="point" if decimal == "." else "comma") == values
        try:
            assert read(cells, separator) == values
        except GeokrigError as error:
            assert "decimal=" in str(error)


@pytest.mark.parametrize(
    "cell", ["", "NA", "NULL", "n.d.", "#DIV/0!", "inf", "1e999", "12¹", "1_000", "3 4", "5-7"]
)
def test_a_row_without_a_number_is_counted(read, cell):
    with pytest.warns(GeokrigWarning, match=r"2 rows with no number for v \(rows 3, 5"):
        assert read(["1", cell, "3", cell]) == [1, 3]


@pytest.mark.parametrize(
    ("rule", "expected"), [("half", [0.05, 2, 0.25]), ("limit", [0.1, 2, 0.5]), ("drop", [2])]
)
def test_detection_limits(read, rule, expected):
    for cells, separator in ((["<0.1", "2", "< 0.5"], ","), (["<0,1", "2", "≤0,5"], ";")):
        with pytest.warns(GeokrigWarning, match="2 values below a detection limit.*below_limit="):
            assert read(cells, separator, below_limit=rule) == expected


def test_an_upper_limit_is_taken_as_it_is(read):
    with pytest.warns(GeokrigWarning, match="1 value above"):
        assert read([">100", "2"]) == [100, 2]


@pytest.mark.parametrize("code", ["-999", "-9999", "-9999.0", "-99", "-999.25", "-3.4028235e38", "1e31"])
def test_missing_value_codes(read, code):
    with pytest.raises(GeokrigError, match=r"row 3.*nodata=(\S+)") as error:
        read(["1.5", code, "3"])
    advised = str(error.value).split("nodata=")[1].split()[0]
    with pytest.warns(GeokrigWarning, match="1 row with the nodata code"):
        assert read(["1.5", code, "3"], nodata=float(advised)) == [1.5, 3]
    assert read(["1.5", code, "3"], nodata=np.nan) == [1.5, float(code), 3]


def test_codes_among_other_numbers(read):
    assert read(["-1200", "-999", "-700"]) == [-1200, -999, -700]
    with pytest.raises(GeokrigError, match="nodata=-9999"):
        read(["-3", "-999", "-9999", "4"], nodata=-999)
    with pytest.warns(GeokrigWarning, match="2 rows with the nodata"):
        assert read(["-3", "-999", "-9999", "4"], nodata=[-999, -9999]) == [-3, 4]
    with pytest.warns(GeokrigWarning, match="nodata=9999"):
        assert read(["3", "9999"]) == [3, 9999]
    with pytest.warns(GeokrigWarning, match="1 row with the nodata"):
        assert read(["0", "2"], x="0", nodata=0) == [2]


def test_other_columns_follow_the_kept_rows(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text(
        "x;y;v;sd;Prior;doubt;site;depth\n1;2;3;0.1;;1,234;a;5\n4;5;;0.2;7;2,345;b;6\n7;8;9;0.3;8;3,456;c;7\n"
    )
    with pytest.warns(GeokrigWarning, match="row 3"):
        observations = read_observations(path, "v", error_sd="SD", z="depth")
    assert (observations.error_sd.tolist(), observations.z.tolist()) == ([0.1, 0.3], [5, 7])
    np.testing.assert_array_equal(observations.columns["prior"], [np.nan, 8])
    assert list(pickle.loads(pickle.dumps(observations)).columns) == ["sd", "Prior", "depth"]
    with pytest.raises(GeokrigError, match="decimal="):
        observations.columns["doubt"]
    for error_sd in (0.25, "0.25"):
        assert read_observations(path, "depth", error_sd=error_sd).error_sd.tolist() == [0.25] * 3


@pytest.mark.parametrize(
    "options",
    [{"decimal": ","}, {"below_limit": "zero"}, {"nodata": "NA"}, {"error_sd": -1}, {"error_sd": "sd"}],
)
def test_a_bad_option_names_its_flag(read, options):
    with pytest.raises(GeokrigError, match=next(iter(options)) + "="):
        read(["1", "2"], **options)


def test_text_columns_are_given_by_name_through_every_operation(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("x,y,v,Soil,depth\n1,2,3, clay ,5\n4,5,,peat,6\n7,8,9,,7\n2,1,4,砂,8\n", "utf-8")
    with pytest.warns(GeokrigWarning, match="row 3"):
        first = read_observations(path, "v")
    assert (list(first.columns), names_in(first.columns)) == (["depth"], ["depth", "Soil"])
    second = read_observations(pd.DataFrame({"x": [0, 1], "y": [3, 4], "v": [1, 2], "soil": [7, None]}), "v")
    for each in (first, pickle.loads(pickle.dumps(first))):
        assert each.columns["soil"].tolist() == ["clay", "", "砂"]
        assert subset(joined(each, second), [2, 0, 3, 4]).columns["SOIL"].tolist() == ["砂", "clay", "7", ""]
    given = Observations([0, 1], [0, 1], [1, 2], columns={"soil": pd.Series(["peat", None])})
    assert given.columns["soil"].tolist() == ["peat", ""]


@pytest.mark.parametrize(
    ("odd", "codes"),
    [
        ("3a", True),
        ("peat", True),
        ("NA", False),
        ("BDL", False),
        ("<1", False),
        ("2.5", False),
        ("3", False),
    ],
)
def test_recurring_whole_numbers_beside_a_word_name_classes(odd, codes):
    soils = ["1", "2", "1", "2", "1", odd]
    table = pd.DataFrame({"x": range(6), "y": 0, "v": 1, "soil": soils})
    columns = read_observations(table, "v").columns
    assert (list(columns), columns["soil"].tolist() == soils) == ([] if codes else ["soil"], codes)
