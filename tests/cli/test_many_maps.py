import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray
from command_line import run, start
from scipy.optimize import minimize

import geokrig as gk

STATED = {"covariance": "exponential", "sill": 0.4, "length": 300, "nugget": 0.05}
FLAGS = [*(word for name, number in STATED.items() for word in (f"--{name}", number)), "--cell-size", 250]


def days(count, gauges, seed=0):
    """Synthetic: a lognormal field with a length of 300, and a level of its own each day."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 1000, (gauges, 2)).round()
    matrix = 0.4 * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 300) + 0.05 * np.eye(gauges)
    logs = random.multivariate_normal(np.zeros(gauges), matrix, count) + random.normal(2, 1, (count, 1))
    dates = pd.date_range("2020-01-01", periods=count).strftime("%Y-%m-%d")
    table = pd.DataFrame(np.tile(places, (count, 1)), columns=["x", "y"])
    return table.assign(date=dates.repeat(gauges), pm=np.exp(logs).ravel(), unit="µg/m3")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = days(3, 12)
    table.loc[30, "x"] = 1400  # only the last day reaches so far
    table.assign(other=2 * table["pm"]).iloc[::-1].to_csv("a.csv", index=False)
    return tmp_path


def test_each_map_is_the_one_that_its_rows_give_alone(folder):
    both = gk.krige("a.csv", ["pm", "other"], by="date", cell_size=250, exceed=9, **STATED)
    assert both["estimate"].dims == ("variable", "date", "y", "x")
    assert both["x"].max() > 1250
    extent = both["x"][0] - 125, both["y"][-1] - 125, both["x"][-1] + 125, both["y"][0] + 125
    grid = gk.Grid(np.array(extent), 250)
    for date in ("2020-01-01", "2020-01-03"):
        points = gk.read_observations("a.csv", "other", where=f"date={date}")
        field = gk.fit(points, **STATED).condition(points)
        found = both.sel(variable="other", date=date)
        for name, layer in field.predict(grid, exceed=9).items():
            np.testing.assert_allclose(found[name], layer, rtol=1e-12)
        assert found["rmse"] == pytest.approx(field.cross_validate().scores["rmse"])

    run("krige", "a.csv", "--value", "pm", "--value", "other", "--by", "date", *FLAGS, "-o", "m.nc")
    with xarray.open_dataset("m.nc") as saved:
        np.testing.assert_allclose(saved["estimate"], both["estimate"], rtol=1e-12)
        assert (saved["date"] == both["date"]).all() and (saved["rmse"] == both["rmse"]).all()
        assert list(saved["variable"]) == ["pm", "other"]
    with rasterio.open("netcdf:m.nc:estimate") as raster:
        assert (raster.count, raster.bounds) == (6, grid.bounds)
    gk.write_geotiff(both.sel(variable="pm")[["estimate"]], "stack.tif")
    with rasterio.open("stack.tif") as raster:
        assert (raster.descriptions[2], raster.units[2]) == ("estimate_2020-01-03", "µg/m3")
        np.testing.assert_allclose(raster.read(3), both["estimate"][0, 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["2020/1/2", "2020/1/1"], np.array(["2020-01-01", "2020-01-02"], "M8[ns]")),
        (["2020-01-01 6:30", "2020-01-01"], np.array(["2020-01-01", "2020-01-01T06:30"], "M8[ns]")),
        (["10", "9"], np.array([9, 10])),
        (["0.5", "2"], np.array([0.5, 2])),
        (["1.10", "1.1"], np.array(["1.10", "1.1"])),
    ],
)
def test_dates_and_numbers_label_their_dimension_as_such(folder, labels, expected):
    days(2, 5).assign(date=np.repeat(labels, 5)).to_csv("b.csv", index=False)
    run("krige", "b.csv", "--value", "pm", "--by", "date", *FLAGS, "-o", "m.nc")
    with xarray.open_dataset("m.nc") as saved:
        for each in (saved, gk.krige("b.csv", "pm", by="date", cell_size=250, **STATED)):
            assert each["date"].dtype.kind == expected.dtype.kind
            np.testing.assert_array_equal(each["date"], expected)


def test_a_group_that_fails_is_named_and_the_rest_are_written(folder):
    table = pd.read_csv("a.csv")
    table.loc[15, "pm"] = -3
    table.to_csv("a.csv", index=False)
    (folder / "m_2020-01-02.tif").write_text("earlier")
    more = ["--contours", "c.gpkg", "--state", "s.state", "--json"]
    done = run("krige", "a.csv", "--value", "pm", "--by", "date", *FLAGS, "-o", "m.tif", *more)
    assert "There is no map for 2020-01-02: pm has 1 value" in done.stderr
    assert "earlier run: m_2020-01-02.tif" in done.stderr
    assert [each.get("contours") for each in json.loads(done.stdout)["maps"]] == [
        "c_2020-01-01.gpkg",
        None,
        "c_2020-01-03.gpkg",
    ]
    models = pd.read_csv("m_models.csv")
    assert (models["problem"].notna().tolist(), models["length"][0]) == ([False, True, False], 300)
    run("update", "s_2020-01-03.state", "a.csv", "-o", "again.tif")
    with rasterio.open("again.tif") as again, rasterio.open("m_2020-01-03.tif") as first:
        np.testing.assert_array_equal(again.read(), first.read())
    arguments = "krige", "a.csv", "--value", "pm", "--by", "date", "--where", "date=2020-01-02", *FLAGS
    assert "No map can be made" in run(*arguments, "-o", "none.nc", status=2).stderr
    assert not list(folder.glob("*none*"))


def test_no_file_of_a_group_overwrites_an_input_or_leaves_its_folder(folder):
    table = days(4, 5)
    table["date"] = np.repeat(["Co", "CO", "../up", "b"], 5)
    for name in ("m_b.csv", "n_models.csv"):
        table.to_csv(name, index=False)
        arguments = "krige", name, "--value", "pm", "--by", "date", *FLAGS
        assert "would be lost" in run(*arguments, "-o", f"{name[0]}.csv", status=2).stderr
    run(*arguments, "-o", "o.csv")
    assert {path.stem for path in folder.glob("o_*")} == {"o_Co", "o_CO_2", "o_up", "o_b", "o_models"}


def test_an_interrupted_stack_leaves_the_earlier_file(folder, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    (folder / "m.nc").write_text("earlier")
    monkeypatch.setattr("geokrig.groups.run.row_of", stop)
    run("krige", "a.csv", "--value", "pm", "--by", "date", *FLAGS, "-o", "m.nc", status=130)
    assert ({path.name for path in folder.iterdir()}, (folder / "m.nc").read_text()) == (
        {"a.csv", "m.nc"},
        "earlier",
    )


def test_analytes_keep_their_own_units_on_listed_points():
    table = days(2, 6).assign(date=np.repeat(["As", "Ca"], 6), unit=np.repeat(["ug/L", "mg/L"], 6))
    found = gk.krige(table, "pm", by="date", at=[[1, 2], [500, 500]], **STATED)
    assert list(found["date"]) == ["As", "As", "Ca", "Ca"]
    assert [row["unit"] for row in found.attrs["models"]] == ["ug/L", "mg/L"]
    with pytest.raises(gk.GeokrigError, match="several units"):
        gk.krige(table, "pm", by="date", at=[[1, 2]], shared_covariance=True)


def test_the_shared_covariance_maximises_the_sum_of_restricted_likelihoods():
    table = days(25, 10)
    places, logs = table[["x", "y"]][:10].to_numpy(), np.log(table["pm"].to_numpy()).reshape(25, 10)
    distances, contrasts = np.linalg.norm(places[:, None] - places, axis=2), np.diff(np.eye(10), axis=0)

    def misfit(numbers):
        sill, length, nugget = np.exp(numbers)
        matrix = contrasts @ (sill * np.exp(-distances / length) + nugget * np.eye(10)) @ contrasts.T
        steps = contrasts @ logs.T
        return 25 * np.linalg.slogdet(matrix)[1] + np.sum(steps * np.linalg.solve(matrix, steps))

    best = minimize(misfit, np.log([0.4, 300, 0.05]), method="Nelder-Mead", tol=1e-7)
    options = {"covariance": "exponential", "anisotropy": "none", "transform": "log"}
    found = gk.krige(table, "pm", by="date", shared_covariance=True, cell_size=600, **options)
    numbers = np.array([found[name].values for name in ("sill", "length", "nugget")])
    assert not np.ptp(numbers, axis=1).any()
    assert misfit(np.log(numbers[:, 0])) < best.fun + 0.01


@pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning")
@pytest.mark.parametrize("transform", ["auto", "scores"])
def test_sharing_goes_with_limits_dry_days_and_covariates(transform):
    table = days(6, 14, seed=2)
    table["height"] = np.tile(np.linspace(-1, 1, 14), 6)
    amounts = table["pm"] * np.exp(2 * table["height"])
    table["pm"] = ["<1" if amount < 1 else f"{amount:.2f}" for amount in amounts]
    table.loc[table["date"] == "2020-01-02", "pm"] = "0"
    targets = pd.DataFrame({"x": [500, 500], "y": [500, 500], "height": [-0.8, 0.8]})
    options = {
        "transform": transform,
        "bounds": (0, np.inf),
        "covariance": "exponential",
        "anisotropy": "none",
    }
    found = gk.krige(
        table, "pm", by="date", shared_covariance=True, at=targets, covariate="height", **options
    )
    low, high = found["estimate"].to_numpy().reshape(6, 2).T
    assert high[1] < 1e-9 and (np.delete(high / (low + 1e-9), 1) > 2).all()
    assert len({row["length"] for row in found.attrs["models"] if row["date"] != "2020-01-02"}) == 1


def test_many_small_maps_are_shared_among_workers(folder):
    table = days(12, 6)
    table.loc[40, "pm"] = -3
    table.to_csv("a.csv", index=False)
    child = start("krige", "a.csv", "--by", "date", *FLAGS, "--extent", 0, 0, 1000, 1000, "-o", "m.tif")
    assert "no map for 2020-01-07" in (said := child.communicate()[1]) and "--shift" in said
    alone = gk.krige(table[-6:], "pm", cell_size=250, extent=(0, 0, 1000, 1000), **STATED)
    with rasterio.open("m_2020-01-12.tif") as raster:
        np.testing.assert_allclose(raster.read(), alone.to_dataarray(), rtol=1e-5)
    assert (child.returncode, len(list(folder.glob("m_*.tif")))) == (0, 11)
