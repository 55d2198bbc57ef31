"""Limits as laboratories write them: in the cell, in a column beside it, or with no number at all."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest

import geokrig as gk
from geokrig.messages import collecting
from geokrig.model.observations import fate_of_limits, joined, restored, subset, with_unseen


def frame(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"x": 1000.5 + np.arange(count), "y": 2000.5 + np.arange(count) ** 2, **columns})


def read(source, value="v", **options):
    """The results as text, such as <0.5, and the warnings."""
    with collecting() as said:
        found = restored(gk.read_observations(source, value, **options))
    signs = np.select([found.below, found.above], ["<", ">"], "")
    return [f"{sign}{each:g}" for sign, each in zip(signs, found.values, strict=True)], " ".join(said)


@pytest.mark.parametrize(
    ("expected", "cells"),
    [
        (
            "<0.5",
            "<0.5|< 0,5|0.5 U|0.5U|0,5 UJ|.5 u|U 0.5|ND(<0.5)|ND (0.5)|ND<0.5|N.D.<0.5|<0.5 U|(<0.5)|0.5 (U)",
        ),
        ("<0.5", "0.5未満|不検出（＜0.5）|ND(0.5未満)|less than 0.5|<LOD (0.5)|5.0E-01 U|<0.5*|LT0.5"),
        (
            "<0.25",
            "ND|nd|N.D.|n.d.|BDL|b.d.l.|<LOD|< DL|<MDL|LOQ|Not Detected|non-detect|不検出|ＮＤ|未检出|<|U",
        ),
        ("<0.25", "below detection limit|定量下限値未満|<ND"),
        ("9.2", "9.2 J|9,2J|9.2 J+|9.2 J-|9.2 JB|E9.2|9.2 B|=9.2|9.2 (J)"),
        (">100", ">100|> 100|100以上|>100 E|≥100"),
        (None, "9.2 R|9.2 mg|9.2 K|(5)|1E|ND-5|<5 >|5-7 U|trace|NA|well 5"),
    ],
)
def test_a_result_in_one_cell(expected, cells):
    for cell in cells.split("|"):
        found, said = read(frame(v=["3", cell, "<0.25"]))
        assert found == ["3", *[expected] * bool(expected), "<0.25"], cell
        assert ("no number for v" in said) == (expected is None), cell


@pytest.mark.parametrize("form", ["csv", "xlsx", "gpkg", "geojson", "shp"])
def test_every_kind_of_source(tmp_path, form):
    table = frame(v=[2.5, "0.5 U", "不検出", "9.2 J", 7, 100], v_qual=[None, None, None, "J", "<", ">"])
    path = tmp_path / f"wells.{form}"
    if form in ("csv", "xlsx"):
        table.to_csv(path, index=False) if form == "csv" else table.to_excel(path, index=False)
    else:
        points = geopandas.points_from_xy(table.x, table.y, crs=28992)
        geopandas.GeoDataFrame(table.astype({"v": str}).iloc[:, 2:], geometry=points).to_file(path)
    for source in (path, table):
        assert read(source)[0] == ["2.5", "<0.5", "<7", "9.2", "<7", ">100"]


def test_remarked_cells_show_the_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text("x;y;v\n1;2;1,234\n3;4;0,5 U\n5;7;2,345 J\n")
    assert read(tmp_path / "a.csv")[0] == ["1.234", "<0.5", "2.345"]


def test_remarks_are_read_only_in_the_values():
    table = frame(zone=["33U", "33U", "32U", "32U"], v=["ND", "ND", "1 U", "4"])
    with collecting():
        found = gk.read_observations(table)
    assert (found.name, found.columns["zone"][0]) == ("v", "33U")


def test_the_limit_of_a_bare_non_detect():
    table = frame(v=["ND", "<1", "<1", "<50", "BDL", "4"], mdl=[0.2, 9, 9, 9, 0.3, 9])
    found, said = read(table)
    assert found == ["<1", "<1", "<1", "<50", "<1", "4"]
    assert re.search(r"2 non-detects with no limit \(rows 1, 5.*to be 1, the commonest.*\(1, 50\)", said)
    for given, (first, second) in ((0.4, ("<0.4",) * 2), ("0.4", ("<0.4",) * 2), ("MDL", ("<0.2", "<0.3"))):
        assert read(table, detection_limit=given)[0] == [first, "<1", "<1", "<50", second, "4"]
    for wrong in (0, -1, "lod"):
        with pytest.raises(gk.GeokrigError, match="detection_limit="):
            read(table, detection_limit=wrong)


def test_a_bare_non_detect_with_no_limit_anywhere():
    table = frame(v=["ND", "3", "4"])
    with pytest.raises(gk.GeokrigError, match=r"'ND' in row 1.*detection_limit=.*least measured value is 3"):
        read(table)
    found, said = read(table, below_limit="drop")
    assert found == ["3", "4"] and "1 value below a detection limit (row 1), left out" in said
    with pytest.raises(gk.GeokrigError, match="Limits may be in As_LOD"):
        read(table.assign(As_LOD=0.1))
    assert read(table.assign(x=[None, 1, 2]))[0] == ["3", "4"]
    with pytest.raises(gk.GeokrigError, match="every value is below"):
        read(frame(v=["ND", "<1"]), below_limit="drop")


MARKED, PLAIN, NUMBERS = ["<1", "2", "3"], ["1", "2", "3"], [1, 2, 3]
SIGNS, LETTERS = ["<", None, None], ["U", "J", None]


@pytest.mark.parametrize(
    ("columns", "value", "expected", "warned"),
    [
        ({"as_qualifier": SIGNS, "as": NUMBERS}, "as", MARKED, False),
        ({"as": NUMBERS, "as_q": [None] * 3, "pb": NUMBERS, "pb_q": SIGNS}, "as", PLAIN, False),
        ({"as": NUMBERS, "as_q": LETTERS, "pb": NUMBERS}, "pb", PLAIN, False),
        ({"as": NUMBERS, "pb": NUMBERS, "cd": NUMBERS, "AsFlag": LETTERS}, "as", MARKED, False),
        ({"cd": NUMBERS, "cd_q": LETTERS, "pb": NUMBERS}, "cd", MARKED, False),
        ({"cd": NUMBERS, "cd_q": LETTERS, "pb": NUMBERS}, "pb", PLAIN, False),
        ({"as": NUMBERS, "as_q": LETTERS, "as_total": NUMBERS}, "as_total", PLAIN, False),
        ({"depth": NUMBERS, "remark_cd": SIGNS, "result_va": NUMBERS}, "result_va", MARKED, False),
        ({"Unnamed: 2": SIGNS, "as": NUMBERS}, "as", MARKED, False),
        ({"as": NUMBERS, "qualifier": LETTERS}, "as", MARKED, False),
        ({"as": NUMBERS, "qualifier": LETTERS, "pb": NUMBERS}, "pb", PLAIN, True),
        ({"as": NUMBERS, "below": [1, 0, 0]}, "as", PLAIN, True),
        ({"as": NUMBERS, "detected": [False, True, True]}, "as", PLAIN, True),
        ({"as": NUMBERS, "landuse": ["U", "R", "U"]}, "as", PLAIN, False),
        ({"as": NUMBERS, "state": ["ND", "SD", "ND"]}, "as", PLAIN, False),
        ({"as": NUMBERS, "d": [0, 1, 2.5]}, "as", PLAIN, False),
    ],
)
def test_a_qualifier_column_that_is_not_named(columns, value, expected, warned):
    found, said = read(frame(**columns), value)
    assert (found, "is not used" in said) == (expected, warned)
    assert read(frame(**columns), value, qualifier="none") == (PLAIN, "")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("note", LETTERS),
        ("below", [1, 0, np.nan]),
        ("censored", [True, False, False]),
        ("non_detect", ["yes", "no", ""]),
        ("detect_flag", ["N", "Y", "Y"]),
        ("D_v", [0, 1, 1]),
    ],
)
def test_a_qualifier_column_that_is_named(name, cells):
    assert read(frame(v=NUMBERS, **{name: cells}), None, qualifier=name)[0] == MARKED


def test_qualifiers_that_are_not_plain():
    table = frame(v=[np.nan, 0, 0.5, 4, 5, 6], q=["Not Detected", "U", "U", "R", "Z", ""])
    found, said = read(table, qualifier="q")
    assert found == ["<0.5", "<0.5", "<0.5", "5", "6"]
    assert "'Z' (row 5), which is no known" in said and "its qualifier rejects (row 4)" in said
    with pytest.raises(gk.GeokrigError, match="name such as below or detected"):
        read(frame(v=NUMBERS, flag=[1, 0, 0]), qualifier="flag")
    with pytest.raises(gk.GeokrigError, match=r"both under and over a limit \(row 1"):
        read(frame(v=[">1", 2, 3], q=SIGNS))


@pytest.mark.parametrize(
    ("rule", "values", "automatic", "stated"),
    [
        (
            None,
            [0.5, 2, 9],
            "Censored.*1 non-detect and 1 over-range",
            "Taken as half.*Taken as the limit: 1 over",
        ),
        ("censored", [1, 2, 9], "Censored", "Censored"),
        ("half", [0.5, 2, 9], "$", "$"),
        ("limit", [1, 2, 9], "$", "$"),
    ],
)
def test_the_rule_decides_or_leaves_it_to_the_model(rule, values, automatic, stated):
    with collecting():
        found = gk.read_observations(frame(v=["<1", "2", ">9"]), below_limit=rule)
    assert found.values.tolist() == values
    assert re.match(automatic, fate_of_limits(found, True)) and re.match(stated, fate_of_limits(found, False))


def test_limits_follow_their_rows():
    with collecting():
        first = gk.read_observations(frame(v=["<1", "2", ">9"]), crs=28992)
        again = gk.read_observations(frame(v=["<1", "2", ">9"]), crs=28992, below_limit="censored")
    other = gk.Observations([3.3, 3.4], [48, 48], [4, 5], below=[False, True], crs=4326)
    mixed = restored(subset(joined(first, other), [4, 3, 2, 0]))
    assert (mixed.values.tolist(), mixed.below.tolist()) == ([5, 4, 9, 1], [True, False, False, True])
    assert mixed.above.tolist() == [False, False, True, False]
    assert with_unseen(first, again) is first
    measured = gk.Observations(first.x, first.y, [1, 2, 9], crs=28992)
    assert len(with_unseen(first, measured)) == 5
    unmarked = gk.Observations(first.x, first.y, first.values, crs=28992)  # as a state of format 1 holds them
    assert with_unseen(unmarked, first) is unmarked
    with pytest.raises(gk.GeokrigError, match="Rows 1 are marked as more than one"):
        gk.Observations([0], [0], [1], below=[True], above=[True])
