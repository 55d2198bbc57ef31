"""Each algorithm's output equals the library's."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from examples import DATA, meuse, synthetic, write_raster
from qgis_checks import GIVEN, KEYWORDS, assert_same_features, assert_same_raster, greatest

import geokrig as gk

DISTANCE = DATA / "meuse_dist.tif"


def test_krige_with_every_widget_at_its_default(qgis, cold, points, tmp_path):
    output = tmp_path / "zinc.tif"
    done = qgis.run_in_dialog("krige", INPUT=points, VALUE="zinc", CELL_SIZE="100m", OUTPUT=output)
    assert_same_raster(output, gk.krige(meuse(), cell_size="100m"))
    assert "Covariance: exponential" in done["log"]


def test_krige_with_result_options(qgis, points, tmp_path):
    names = ("OUTPUT.tif", "EXCEEDANCE.tif", "ERROR_VARIANCE.tif", "PLOT.png", "REPORT.html")
    files = {Path(name).stem: tmp_path / name for name in names}
    result = {"LAYERS": [0, 5], "EXCEED": "300 1000", "QUANTILE": 0.95, "DENSITY": [200], "ESTIMATOR": 1}
    done = qgis.run("krige", INPUT=points, **GIVEN, CELL_SIZE=200, **result, **files)
    expected = gk.krige(
        meuse(),
        **KEYWORDS,
        cell_size=200,
        layers="estimate,median,error_variance",
        exceed=[300, 1000],
        quantile=0.95,
        density=200,
        estimator="loglinear",
    )
    assert_same_raster(files["OUTPUT"], expected)
    assert_same_raster(files["EXCEEDANCE"], expected[["exceedance_300", "exceedance_1000"]])
    assert_same_raster(files["ERROR_VARIANCE"], expected[["error_variance"]])
    assert files["PLOT"].as_uri() in Path(done["PLOT_PAGE"]).read_text()
    assert "zinc" in files["REPORT"].read_text(encoding="utf-8")
    assert done["progress"] == sorted(done["progress"])
    assert any(30 < percent < 100 for percent in done["progress"])


def test_template_mask_and_drift(qgis, points, wards, tmp_path):
    output = tmp_path / "zinc.tif"
    qgis.run(
        "krige", INPUT=points, **GIVEN, LIKE=DISTANCE, MASK=wards, DRIFT=[DISTANCE], SUPPORT=1, OUTPUT=output
    )
    expected = gk.krige(meuse(), **KEYWORDS, like=DISTANCE, mask=wards, drift=DISTANCE, support="point")
    assert_same_raster(output, expected)


@pytest.mark.filterwarnings("ignore:.*cells are left empty")
def test_mean_and_sd_rasters_with_what_qgis_assigns_them(qgis, points, tmp_path):
    transform, ramp = (1000, 0, 178000, 0, -1000, 334000), np.arange(20.0).reshape(5, 4)
    means = np.where(ramp == 0, 7, 300 + 20 * ramp)
    sd = write_raster(tmp_path / "sd.tif", 0.5 + ramp / 50, transform, "EPSG:28992")
    mean = write_raster(tmp_path / "mean.tif", means, transform, "EPSG:28992", nodata=7)
    layer = qgis.add_raster(write_raster(tmp_path / "bare.tif", means, transform), "EPSG:28992", nodata=7)
    given, output = {**GIVEN, "SILL": None, "MEAN_RASTER": layer, "SD": sd}, tmp_path / "zinc.tif"
    done = qgis.run("krige", INPUT=points, **given, CELL_SIZE=250, OUTPUT=output, STATE=tmp_path / "a.state")
    assert_same_raster(
        output, gk.krige(meuse(), **{**KEYWORDS, "sill": None}, mean=mean, sd=sd, cell_size=250)
    )
    assert "assigned is read from a copy" in done["warnings"]


def test_three_dimensions(qgis, tmp_path):
    made, output = synthetic(30, dimensions=3, crs=32654), tmp_path / "voxels.tif"
    places = np.column_stack([made.x, made.y, made.z, made.values]).tolist()
    rows = [[f"PointZ({x!r} {y!r} {z!r})", value] for x, y, z, value in places]
    layer = qgis.add_memory_layer("PointZ?crs=EPSG:32654&field=zinc:double", "boreholes", rows)
    voxels = {"Z_FROM_GEOMETRY": True, "VERTICAL_LENGTH": 90, "Z_EXTENT": "-20 80", "CELL_HEIGHT": 50}
    qgis.run("krige", load=True, INPUT=layer, **GIVEN, **voxels, CELL_SIZE=40, OUTPUT=output)
    keywords = {"vertical_length": 90, "z_extent": (-20, 80), "cell_height": 50, "cell_size": 40}
    assert_same_raster(output, gk.krige(made, **KEYWORDS, **keywords))
    with rasterio.open(output) as written:
        estimate, _, error, _, variance, _ = written.read().max(axis=(1, 2)).tolist()
    assert {each["name"]: each["most"] for each in qgis.layers() if "band" in each} == pytest.approx(
        {
            "zinc: estimate at z = 5": estimate,
            "zinc: standard deviation at z = 5": variance**0.5,
            "zinc: error variance at z = 5": error,
            "zinc: conditional variance at z = 5": variance,
        }
    )


def test_polygons(qgis, points, field, wards, tmp_path):
    output, joint = tmp_path / "kriged.gpkg", tmp_path / "joint.csv"
    qgis.run("krigepolygons", INPUT=points, **GIVEN, BLOCKS=wards, OUTPUT=output, JOINT_COVARIANCE=joint)
    blocks = geopandas.read_file(wards)
    assert_same_features(output, field.predict(blocks))
    np.testing.assert_allclose(pd.read_csv(joint).iloc[:, -3:], field.joint_covariance(blocks), rtol=1e-6)


def test_bayesian_points(qgis, points, sites, tmp_path):
    output, given = tmp_path / "kriged.gpkg", {**GIVEN, "SILL": None, "BAYESIAN": True}
    qgis.run("krigepoints", INPUT=points, **given, PRIOR_SILL="0.6, 0.04", AT=sites, OUTPUT=output)
    keywords = {**KEYWORDS, "sill": None, "bayesian": True, "prior_sill": (0.6, 0.04)}
    assert_same_features(output, gk.krige(meuse(), **keywords, at=sites))


def test_fit(qgis, points, tmp_path):
    options = {"COVARIANCE": 3, "ANISOTROPY": 1, "METHOD": 1, "TREND": 3, "SHIFT": 10, "FIT_ERROR": True}
    done = qgis.run("fit", INPUT=points, VALUE="zinc", **options, OUTPUT=tmp_path / "model.json")
    expected = gk.fit(
        meuse(),
        covariance="spherical",
        anisotropy="none",
        method="ml",
        trend="linear",
        shift=10,
        error_sd="fit",
    )
    assert str(gk.read_model(done["OUTPUT"])) == str(expected)
    assert "spherical" in done["notes"]


def test_simulate(qgis, points, tmp_path):
    files = {
        "OUTPUT": tmp_path / "draws.tif",
        "SUMMARY": tmp_path / "summary.tif",
        "AREA": tmp_path / "area.csv",
    }
    draws = {"REALIZATIONS": 3, "SEED": 0, "EXCEED": 500, "CELL_SIZE": 250}
    qgis.run("simulate", load=True, INPUT=points, **GIVEN, **draws, **files)
    expected = gk.simulate(meuse(), **KEYWORDS, n=3, seed=0, cell_size=250)
    assert_same_raster(files["OUTPUT"], expected, ("realization_1", "realization_2", "realization_3"))
    summary = gk.summarize(expected, exceed=500)
    with rasterio.open(files["SUMMARY"]) as written:
        np.testing.assert_allclose(written.read(1), summary["mean"], rtol=1e-6)
    np.testing.assert_allclose(pd.read_csv(files["AREA"])["area_above_500"], summary["area_above_500"])
    shown = {each["name"] for each in qgis.layers() if "band" in each}
    assert shown == {"zinc: realization 1", "zinc: mean", "zinc: variance", "zinc: probability above 500"}


@pytest.mark.parametrize(
    ("kind", "name", "target"), [("polygons", "BLOCKS", "wards"), ("points", "AT", "sites")]
)
def test_simulate_features(qgis, points, field, request, kind, name, target):
    path = request.getfixturevalue(target)
    done = qgis.run(
        f"simulate{kind}", INPUT=points, **GIVEN, **{name: path}, REALIZATIONS=2, OUTPUT="memory:"
    )
    assert_same_features(done["OUTPUT"], field.simulate(geopandas.read_file(path), 2, seed=done["SEED_USED"]))


def test_update_refreshes_the_map_on_screen(qgis, points, field, tmp_path):
    output, state = tmp_path / "zinc.tif", tmp_path / "zinc.state"
    qgis.select(points, "zinc < 600")
    start = {**GIVEN, "LIKE": DISTANCE, "STATE": state}
    qgis.run("krige", load=True, selected=True, INPUT=points, **start, OUTPUT=output)
    qgis.personalise(qgis.layers()[1]["id"], "my map", 0.4)
    before = qgis.layers()
    done = qgis.run("update", load=True, STATE=state, INPUT=points, OUTPUT=output)
    assert f"Adding {(meuse().values >= 600).sum()} observations" in done["notes"]
    expected = field.predict(gk.Grid.like(DISTANCE))
    assert_same_raster(output, expected)
    after = qgis.layers()
    assert [each | {"most": 0} for each in after] == [each | {"most": 0} for each in before]
    assert qgis.looks(after[1]["id"])["opacity"] == 0.4
    estimate, error, variance = (float(layer.max()) for layer in expected.values())
    assert [each["most"] for each in after[1:]] == pytest.approx([estimate, variance**0.5, error, variance])


def test_update_features(qgis, points, field, sites, tmp_path):
    output, state = tmp_path / "kriged.gpkg", tmp_path / "zinc.state"
    qgis.select(points, "zinc < 600")
    qgis.run(
        "krigepoints", load=True, selected=True, INPUT=points, **GIVEN, AT=sites, STATE=state, OUTPUT=output
    )
    qgis.set_filter(qgis.layers()[0]["id"], "site <> 'nowhere'")
    qgis.run("updatefeatures", load=True, STATE=state, INPUT=points, OUTPUT=output)
    expected = field.predict(geopandas.read_file(sites))
    assert_same_features(output, expected)
    shown = {each["field"]: each["most"] for each in qgis.layers() if "field" in each}
    assert shown == pytest.approx(greatest(expected))
    assert "nowhere" in qgis.source_of(qgis.layers()[0]["id"])
    assert all(each["stops"][-1] >= each["most"] for each in qgis.layers() if "field" in each)


def test_validate_shows_its_report_and_residuals(qgis, points, field):
    done, expected = (
        qgis.run_in_dialog("validate", INPUT=points, **GIVEN, FOLDS=5),
        field.cross_validate(folds=5),
    )
    for score in ("rmse", "mae", "bias", "log_rmse", "crps", "coverage_90", "standardised_sd"):
        assert done[score.upper()] == pytest.approx(expected.scores[score])
    np.testing.assert_allclose(geopandas.read_file(done["OUTPUT"])["residual"], expected.table["residual"])
    assert done["REPORT"] in qgis.results_viewer()
    assert "standardised" in [each.get("field") for each in qgis.layers()]


def test_variogram(qgis, points, field, tmp_path):
    options = {"DIRECTIONS": 2, "BINS": 6, "MAX_DISTANCE": "1km", "OUTPUT": tmp_path / "variogram.csv"}
    done = qgis.run_in_dialog("variogram", INPUT=points, **GIVEN, **options)
    expected = field.variogram(directions=2, bins=6, max_distance=1000).select_dtypes("number")
    np.testing.assert_allclose(pd.read_csv(done["OUTPUT"])[expected.columns], expected)
    assert done["PLOT_PAGE"] in qgis.results_viewer()


def test_block_size(qgis, points, field, sites, tmp_path):
    options = {"TOLERANCE": 0.5, "RELATIVE": True, "SIZES": "50m 200 1km", "AT": sites}
    done = qgis.run("blocksize", INPUT=points, **GIVEN, **options, OUTPUT=tmp_path / "sizes.csv")
    expected = field.block_size(0.5, relative=True, sizes=[50, 200, 1000], target=geopandas.read_file(sites))
    assert expected.size is not None
    assert done["SIZE"] == pytest.approx(expected.size)
    np.testing.assert_allclose(pd.read_csv(done["OUTPUT"]), expected.table)


def test_a_map_for_each_field(qgis, points, tmp_path):
    given, output = {**GIVEN, "VALUE": None, "CELL_SIZE": "400"}, tmp_path / "metal.tif"
    done = qgis.run_in_dialog("krigemany", INPUT=points, **given, VALUES=["zinc", "lead"], OUTPUT=output)
    shown = {each["name"]: each["most"] for each in qgis.layers()[1:]}
    for metal, path in zip(("zinc", "lead"), done["MAPS"], strict=True):
        expected = gk.krige(DATA / "meuse.csv", metal, crs=28992, **KEYWORDS, cell_size=400)
        assert_same_raster(path, expected)
        assert shown.pop(f"{metal}: estimate") == pytest.approx(float(expected["estimate"].max()))
    assert not shown and len(pd.read_csv(done["TABLE"])) == 2


def test_the_maps_of_one_field_share_a_legend(qgis, points, tmp_path):
    given = {**GIVEN, "VALUE": None, "VALUES": ["zinc"], "CELL_SIZE": 400, "UNIT": "ppm"}
    qgis.run("krigemany", load=True, INPUT=points, **given, BY="soil", OUTPUT=tmp_path / "zinc.tif")
    shown = sorted(qgis.layers()[1:], key=lambda each: each["name"])
    assert [(each["name"], each["visible"]) for each in shown] == [
        (f"zinc {soil}: estimate", soil == 1) for soil in (1, 2, 3)
    ]
    assert shown[0]["stops"] == shown[1]["stops"] == shown[2]["stops"]
    assert shown[0]["most"] > 2 * shown[2]["most"]
    assert qgis.looks(shown[2]["id"])["legend"][1].endswith(" ppm")


def test_contours_of_some_rows(qgis, points, tmp_path):
    given = {**GIVEN, "WHERE": "soil=1; soil=2", "CELL_SIZE": "200", "LEVELS": "300 600", "UNIT": "ppm"}
    done = qgis.run_in_dialog("krigecontours", INPUT=points, **given)
    table = pd.read_csv(DATA / "meuse.csv").query("soil < 3")
    assert_same_raster(done["OUTPUT"], gk.krige(table, "zinc", crs=28992, **KEYWORDS, cell_size=200))
    (bands,) = (each for each in qgis.layers() if each["name"] == "zinc: contours")
    assert bands["classes"] == geopandas.read_file(done["CONTOURS"])["label"].tolist()
    assert qgis.looks(bands["id"])["legend"] == ["up to 300 ppm", "300 to 600 ppm", "over 600 ppm"]


def test_japans_mesh_within_an_extent_drawn_over_a_plain_table(qgis, tmp_path):
    random, file = np.random.default_rng(0), tmp_path / "tokyo.csv"
    table = pd.DataFrame({"lon": random.uniform(139.7, 139.8, 20), "lat": random.uniform(35.6, 35.7, 20)})
    table.assign(zinc=random.lognormal(5, 0.5, 20)).to_csv(file, index=False)
    extent = 139.72, 35.62, 139.76, 35.66
    (left, bottom), (right, top) = (
        qgis.projected(*corner, "EPSG:3857") for corner in (extent[:2], extent[2:])
    )
    drawn = f"{left},{right},{bottom},{top} [EPSG:3857]"
    done = qgis.run_in_dialog("krigemesh", INPUT=qgis.add_layer(file, "tokyo"), **GIVEN, MESH=1, EXTENT=drawn)
    expected = gk.krige(file, "zinc", **KEYWORDS, mesh="500m", extent=extent).to_dataframe()
    squares = geopandas.read_file(done["OUTPUT"]).set_index("mesh_code")["estimate"]
    assert squares.to_dict() == pytest.approx(expected.set_index("mesh_code")["estimate"].to_dict())
    assert [each["most"] for each in qgis.layers() if each["visible"]] == pytest.approx([squares.max()])
