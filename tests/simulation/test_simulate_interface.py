"""Seeds, summaries, areas, files and refusals."""

import json
import tracemalloc

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray
from command_line import MEUSE, MEUSE_MODEL, run
from examples import meuse, synthetic, write_raster

import geokrig as gk
from geokrig.simulation import summary

FIELD = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())
GRID = gk.Grid.around(meuse(), 40)
COMMAND = ["simulate", *MEUSE, *MEUSE_MODEL, "--seed", 1]
POINT_GRID = ["--cell-size", 40, "--support", "point"]


@pytest.mark.parametrize(
    ("target", "support"),
    [
        (gk.Grid.around(meuse(), 150), "block"),
        (GRID, "point"),
        (np.random.default_rng(0).uniform([179e3, 330e3], [181e3, 333e3], (4200, 2)), "point"),
        (np.array([[180e3, 331e3], [180.1e3, 331e3]]), "point"),
    ],
)
def test_a_realization_depends_on_the_seed_alone(target, support, monkeypatch):
    def draw(n, threads, seed=1):
        monkeypatch.setenv("GEOKRIG_THREADS", str(threads))
        result = FIELD.simulate(target, n, seed=seed, support=support)
        return (
            result["value"].values
            if isinstance(target, gk.Grid)
            else result.filter(like="realization").values.T
        )

    many = draw(7, 3)
    np.testing.assert_array_equal(draw(2, 1), many[:2])
    assert not np.isclose(draw(1, 1, seed=2)[0], many[0], rtol=1e-6).all()
    assert len(np.unique(many.reshape(7, -1)[:, 0])) == 7


def test_a_drawn_seed_is_recorded_and_repeats_the_result():
    grid = gk.Grid.around(meuse(), 500)
    first = FIELD.simulate(grid, 2, support="point")
    assert first["value"].dims == ("realization", "y", "x") and first.realization.values.tolist() == [1, 2]
    xarray.testing.assert_identical(
        first, FIELD.simulate(grid, 2, seed=int(first.attrs["seed"]), support="point")
    )


@pytest.mark.parametrize("bayesian", [False, True])
def test_chunks_give_the_same_realizations_lazily(bayesian):
    priors = gk.Priors(sill=(0.6, 0.1)) if bayesian else None
    field, grid = (
        gk.Model(gk.Exponential(0.6, 400), priors=priors).condition(meuse()),
        gk.Grid.around(meuse(), 300),
    )
    eager, lazy = (field.simulate(grid, 300, seed=1, support="point", chunks=chunks) for chunks in (None, 70))
    assert lazy["value"].chunks[0] == (70, 70, 70, 70, 20)
    xarray.testing.assert_identical(lazy.compute(), eager)
    xarray.testing.assert_allclose(gk.summarize(lazy, 500, 0.9), gk.summarize(eager, 500, 0.9), rtol=1e-12)


def test_a_summary_by_hand(monkeypatch):
    monkeypatch.setattr(summary, "_VALUES_AT_ONCE", 5)
    result = FIELD.simulate(gk.Grid((180e3, 331e3, 181.5e3, 331.5e3), 500), 5, seed=1, support="point")
    result["value"][:, 0] = np.array([[5, 1, 4, 2, 3], [0, 0, 0, 0, 10], [np.nan] * 5]).T
    found = gk.summarize(result, exceed=3, quantile="0.50")
    expected = {"mean": [3, 2], "variance": [2.5, 20], "exceedance_3": [0.4, 0.2], "quantile_0.50": [3, 0]}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][0], [*values, np.nan])
    np.testing.assert_allclose(found["area_above_3"], [0.25, 0, 0.25, 0, 0.25])
    assert found["area_above_3"].units == "km²"


def test_areas_are_true_on_longitude_and_latitude():
    points = gk.Observations([135, 140, 138], [35, 50, 60], [1.0, 2.0, 3.0], crs=4326)
    field, box = gk.Model(gk.Exponential(0.5, 5e5)).condition(points), shapely.box(130, 30, 150, 70)
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.01))[0]) / 1e6
    cells = field.simulate(gk.Grid(box.bounds, 2), 2, seed=1, support="point")
    np.testing.assert_allclose(gk.summarize(cells, exceed=0)["area_above_0"], true, rtol=1e-3)
    table = gk.summarize(field.simulate(geopandas.GeoSeries([box], crs=4326), 2, seed=1), exceed=[0, 1e9])
    np.testing.assert_allclose(table.attrs["area_above_0"], true, rtol=1e-3)
    assert table.attrs["area_above_1000000000.0"] == [0, 0]
    assert list(table.columns[:3]) == ["geometry", "mean", "variance"]


def test_the_command_writes_what_the_library_draws(tmp_path):
    paths = {name: tmp_path / name for name in ("r.tif", "s.tif", "a.csv", "p.png")}
    flags = [
        "-o",
        paths["r.tif"],
        "--summary",
        paths["s.tif"],
        "--area",
        paths["a.csv"],
        "--plot",
        paths["p.png"],
    ]
    done = run(*COMMAND, *POINT_GRID, "-n", 12, "--exceed", 500, "--quantile", 0.9, *flags)
    drawn = FIELD.simulate(GRID, 12, seed=1, support="point")
    expected = gk.summarize(drawn, 500, 0.9)
    with rasterio.open(paths["r.tif"]) as raster:
        assert raster.descriptions == tuple(f"realization_{k}" for k in range(1, 13))
        assert raster.tags()["seed"] == "1" and tuple(raster.transform)[:6] == GRID.transform
        np.testing.assert_array_equal(raster.read(), drawn["value"].astype("f4"))
    with rasterio.open(paths["s.tif"]) as raster:
        assert raster.descriptions == ("mean", "variance", "exceedance_500", "quantile_0.9")
        np.testing.assert_allclose(raster.read(), [expected[name] for name in raster.descriptions], rtol=1e-5)
    areas = (drawn["value"] > 500).sum(["y", "x"]).values * 0.04**2
    np.testing.assert_allclose(pd.read_csv(paths["a.csv"])["area_above_500"], areas)
    assert f"Area above 500: {areas.mean():.3g} km² on average" in done.stdout
    assert paths["p.png"].read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("transform", [(300, 0, 179e3, 0, 400, 330e3), (300, 100, 179e3, 100, -300, 332e3)])
def test_netcdf_of_a_masked_south_up_or_rotated_grid(transform, tmp_path):
    like = write_raster(tmp_path / "t.tif", np.where(np.tri(6, 5), 1.0, np.nan), transform, "EPSG:28992")
    run(*COMMAND, "--like", like, "--support", "point", "-n", 3, "-o", tmp_path / "r.nc")
    expected = FIELD.simulate(gk.Grid.like(like), 3, seed=1, support="point")
    with xarray.open_dataset(tmp_path / "r.nc") as found:
        xarray.testing.assert_allclose(found, expected, rtol=1e-6)
        assert found.attrs["seed"] == "1" and "Amersfoort" in found["spatial_ref"].crs_wkt
        xarray.testing.assert_allclose(gk.summarize(found), gk.summarize(expected), rtol=1e-4)


def test_voxels_get_a_band_for_each_level_of_each_realization(tmp_path):
    points = synthetic(20, dimensions=3)
    pd.DataFrame({"x": points.x, "y": points.y, "z": points.z, "v": points.values}).to_csv(
        tmp_path / "p.csv", index=False
    )
    model = [
        "--covariance",
        "exponential",
        "--sill",
        1,
        "--length",
        40,
        "--vertical-length",
        40,
        "--nugget",
        0,
    ]
    target = [
        "--extent",
        0,
        0,
        100,
        75,
        "--cell-size",
        25,
        "--z-extent",
        0,
        40,
        "--cell-height",
        20,
        "--support",
        "point",
    ]
    command = [
        "simulate",
        tmp_path / "p.csv",
        "--value",
        "v",
        "--z",
        "z",
        *model,
        *target,
        "-n",
        3,
        "--seed",
        1,
    ]
    said = json.loads(run(*command, "-o", tmp_path / "r.tif", "--exceed", 0, "--json").stdout)
    assert said["area"]["0"]["above"] == [100 * 75 * 40] * 3
    run(*command, "-o", tmp_path / "r.nc")
    with rasterio.open(tmp_path / "r.tif") as raster, xarray.open_dataset(tmp_path / "r.nc") as stack:
        assert raster.descriptions[1:3] == ("realization_1_z30", "realization_2_z10")
        np.testing.assert_array_equal(raster.read().reshape(3, 2, 3, 4), stack["value"])


def test_polygons_keep_their_attributes(tmp_path):
    boxes = [shapely.box(179e3, 330e3, 180e3, 331e3), shapely.box(180e3, 332e3, 181e3, 334e3)]
    wards = geopandas.GeoDataFrame({"name": ["south", "north"]}, geometry=boxes, crs=28992)
    wards.to_file(tmp_path / "w.gpkg")
    flags = ["-o", tmp_path / "r.gpkg", "--summary", tmp_path / "s.csv", "--exceed", 500, "--json"]
    said = json.loads(run(*COMMAND, "--blocks", tmp_path / "w.gpkg", "-n", 9, *flags).stdout)
    found = geopandas.read_file(tmp_path / "r.gpkg")
    values = found.filter(like="realization").to_numpy()
    np.testing.assert_allclose(values, FIELD.simulate(wards, 9, seed=1).filter(like="realization"))
    assert found["name"].tolist() == ["south", "north"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv")["mean"], values.mean(axis=1))
    np.testing.assert_allclose(said["area"]["500"]["above"], [1, 2] @ (values > 500))


def test_memory_does_not_grow_with_the_number_of_realizations(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "_VALUES_AT_ONCE", 100_000)
    flags = ["--cell-size", 120, "--support", "point", "--summary", tmp_path / "s.tif", "--quantile", 0.9]
    peaks = []
    for n in (2, 520, 1300):  # the first run loads the modules
        tracemalloc.start()
        run(*COMMAND, *flags, "-n", n, "-o", tmp_path / "r.nc")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 780 * 800  # under a byte for each further value


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-n", 0], "whole number, 1 or more"),
        (["-n", 70_000], "limit is 65,535"),
        (["--seed", -1], "whole number, 0 or more"),
        (["--cell-size", 0.2], "larger cells"),
        (["--cell-size", 3, "--support", "point", "-n", 60_000], "Ask for at most"),
        (["--area", "a.csv"], "needs a threshold"),
        (["--at", MEUSE[0], "--area", "a.csv", "--exceed", 1], "Points have no area"),
        (["--at", MEUSE[0], "-n", 5000, "-o", "r.gpkg"], "Write a .csv"),
        (["--summary", "r.csv"], "another output"),
        (["--summary", "s.txt"], "End the name with"),
        (["--quantile", 95], "between 0 and 1"),
    ],
)
def test_refusals_leave_the_output_alone(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.csv").write_text("earlier")
    output = "r.tif" if "--cell-size" in flags else "r.csv"
    assert message in run(*COMMAND, "-o", output, *flags, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_library_refusals(monkeypatch):
    with pytest.raises(gk.GeokrigError, match="whole number"):
        FIELD.simulate(GRID, 2.5)
    with pytest.raises(gk.GeokrigError, match="Only a grid can be lazy"):
        FIELD.simulate([[180e3, 331e3]], chunks=5)
    with pytest.raises(gk.GeokrigError, match="holds no realizations"):
        gk.summarize(FIELD.predict([[180e3, 331e3]]))
    monkeypatch.setattr("geokrig.limits.available_memory", lambda: 1e9)
    with pytest.raises(gk.GeokrigError, match="pass chunks="):
        FIELD.simulate(GRID, 60_000)
