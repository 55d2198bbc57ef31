"""Several rows at a place: analytes, dates, replicates and copies. All are synthetic."""

import logging

import numpy as np
import pandas
import pytest

import geokrig as gk
from geokrig.fitting.estimation import without_copies
from geokrig.model.observations import subset

pytestmark = pytest.mark.filterwarnings("error")


def long_table(key, levels, places=24, seed=0):
    random = np.random.default_rng(seed)
    x, y, level = (np.repeat(each, len(levels)) for each in random.uniform(0, 1000, (3, places)))
    value = np.exp(2.5 + level / 2000 + random.normal(0, 0.3, len(x)))
    return pandas.DataFrame({"x": x, "y": y, key: list(levels) * places, "value": value})


@pytest.mark.parametrize(
    ("key", "levels"),
    [("parameter", ["As", "Ca", "N"]), ("depth", [0, 10, 30]), ("day", pandas.date_range("2020", periods=3))],
)
@pytest.mark.parametrize("as_file", [True, False])
def test_the_column_that_varies_is_named(tmp_path, key, levels, as_file):
    table = long_table(key, levels).assign(sample=range(72), site=np.arange(72) // 3)
    table.to_csv(tmp_path / "long.csv", index=False)
    with pytest.warns(gk.GeokrigWarning, match=f"72 rows at 24 places.* differ in {key}\\. "):
        assert len(gk.read_observations(tmp_path / "long.csv" if as_file else table, "value")) == 72


def test_times_that_never_recur_are_named_too():
    table = long_table("time", "abc").assign(time=pandas.date_range("2020", periods=72).astype(str))
    with pytest.warns(gk.GeokrigWarning, match="differ in time"):
        gk.read_observations(table, "value")


def test_replicates_and_depths_given_as_z_get_no_warning(caplog):
    table = long_table("depth", [0, 10, 30])
    gk.read_observations(table, "value", z="depth")
    with caplog.at_level(logging.INFO, "geokrig"):
        gk.read_observations(table.drop(columns="depth").assign(sample=range(72)), "value")
    assert "72 rows at 24 places" in caplog.text


@pytest.mark.parametrize("name", ["unit", "Units", "value_unit", "ResultMeasure/MeasureUnitCode", "単位"])
@pytest.mark.parametrize("units", [("ug/L", "mg/L"), ("ft", "m"), ("ppm", "%"), ("mg/l", "std units")])
def test_mixed_units_are_an_error_even_at_different_places(name, units):
    table = long_table("k", "a").assign(**{name: list(units) * 12})
    with pytest.raises(gk.GeokrigError, match=rf"several units.*'{units[1]}' \(row 2\)"):
        gk.read_observations(table, "value")


def test_the_error_for_units_names_the_analytes_too():
    table = long_table("parameter", ["As", "Ca", "N"]).assign(unit=["ug/L", "mg/L", "mg/L"] * 24)
    with pytest.raises(gk.GeokrigError, match=r"72 rows at 24 places.*parameter.*several units"):
        gk.read_observations(table, "value")


@pytest.mark.parametrize(
    ("name", "units"),
    [
        *(("unit", pair) for pair in [("µg/L", "UG/l "), ("ppm", "mg/kg"), ("m", None), ("Qal", "Tv")]),
        ("depth_unit", ("ft", "m")),
    ],
)
def test_one_unit_or_that_of_another_column_passes(name, units):
    assert len(gk.read_observations(long_table("k", "a").assign(**{name: list(units) * 12}), "value")) == 24


@pytest.mark.parametrize("dated", [True, False])
def test_whole_numbers_that_recur_keep_their_nugget(dated):
    table = long_table("day", range(40), places=12)
    table["value"] = table["value"].round()
    within = np.log(table["value"]).groupby(table["x"]).var().mean()
    observations = gk.Observations(table.x, table.y, table.value, columns={"day": table.day} if dated else {})
    model = gk.fit(observations, covariance="exponential", length=50, sill=0.02)
    assert model.nugget == pytest.approx(within, rel=0.01)


def test_rows_that_differ_only_in_text_are_no_copies():
    table = long_table("visit", ["spring", "autumn"])
    table.loc[8:, "value"] = table["x"]  # 20 of the 24 places agree
    with pytest.warns(gk.GeokrigWarning, match="differ in visit"):
        observations = gk.read_observations(table, "value")
    assert len(without_copies(observations)) == 48
    assert len(without_copies(subset(observations, np.arange(40)))) == 40
    assert len(without_copies(gk.read_observations(table.drop(columns="visit"), "value"))) == 28


def test_copies_still_count_once():
    table = long_table("k", "abc").drop(columns="k")
    assert len(without_copies(gk.read_observations(pandas.concat([table, table]), "value"))) == 72
    # A value of the place itself, written on each of its rows, would leave the likelihood unbounded.
    assert len(without_copies(gk.Observations(table.x, table.y, table.x, columns={"v": table.value}))) == 24


def test_a_copy_in_the_other_numbering_of_longitudes():
    observations = gk.Observations([354.7, -5.3, 180, -180, 1], [50] * 5, [1, 1, 2, 2, 3], crs=4326)
    assert without_copies(observations).values.tolist() == [1, 2, 3]


def test_where_with_an_empty_list_does_not_keep_every_row():
    with pytest.raises(gk.GeokrigError, match="no value for parameter"):
        gk.read_observations(long_table("parameter", ["As"]), "value", where={"parameter": []})
