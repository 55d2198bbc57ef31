"""Zeros, non-detects, bounds and outliers reach the library as they are."""

import pandas as pd
import pytest
from examples import DATA
from qgis_checks import GIVEN, KEYWORDS, assert_same_raster

import geokrig as gk

pytestmark = pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning")  # of the values under a limit
TABLE = pd.read_csv(DATA / "meuse.csv")[::3]


def layer_of(qgis, table):
    texts = {name: "string" if table[name].dtype.kind == "O" else "double" for name in table}
    fields = "&".join(f"field={name}:{kind}" for name, kind in texts.items())
    rows = [[f"Point({row[0]} {row[1]})", *row] for row in table.to_numpy(object).tolist()]
    return qgis.add_memory_layer(f"Point?crs=EPSG:28992&{fields}", "survey", rows)


def test_position_0_is_still_the_logarithm_and_unset_is_automatic(qgis):
    table = TABLE[["x", "y"]].assign(rain=(TABLE.zinc - 250.0).clip(0))
    wet = table[table.rain > 0]
    for points, more, wanted in [
        (table, {}, None),
        (wet, {"TRANSFORM": 0}, "log"),
        (wet, {"TRANSFORM": 1}, "none"),
    ]:
        done = qgis.run(
            "fit", INPUT=layer_of(qgis, points), VALUE="rain", COVARIANCE=1, **more, OUTPUT="TEMPORARY_OUTPUT"
        )
        expected = gk.fit(points, "rain", crs=28992, covariance="exponential", transform=wanted)
        assert str(gk.read_model(done["OUTPUT"])) == str(expected)


def test_a_released_script_gives_position_0_beside_a_saved_model(qgis, points, tmp_path):
    gk.write_model(gk.Model(gk.Exponential(1e5, 400), transform="none"), tmp_path / "model.json")
    done = qgis.run("fit", INPUT=points, VALUE="zinc", MODEL=tmp_path / "model.json", TRANSFORM=0)
    assert "not transformed" in done["notes"]


def test_text_values_are_censored_within_bounds(qgis, tmp_path):
    table = TABLE[["x", "y"]].assign(zinc=[f"{value}" if value > 200 else "<200" for value in TABLE.zinc])
    given = {"POWER": 0.5, "SILL": 60, "NUGGET": 5, "BOUNDS": "0 2000", "OUTLIERS": 1, "BELOW_LIMIT": 4}
    output = tmp_path / "zinc.tif"
    qgis.run("krige", INPUT=layer_of(qgis, table), **GIVEN | given, CELL_SIZE=400, SUPPORT=1, OUTPUT=output)
    keywords = {"power": 0.5, "sill": 60, "nugget": 5, "bounds": (0, 2000), "outliers": "downweight"}
    keywords |= {"below_limit": "censored", "cell_size": 400, "support": "point"}
    assert_same_raster(output, gk.krige(table, "zinc", crs=28992, **KEYWORDS | keywords))


def test_flags_and_limits_in_fields_of_their_own(qgis):
    low = TABLE.zinc < 200
    table = TABLE[["x", "y"]].assign(zinc=TABLE.zinc.astype(str).mask(low, "ND"), least=200.0)
    flagged = table.assign(zinc=TABLE.zinc.clip(200), said=low.map({True: "U", False: ""}))
    written = table.assign(zinc=table.zinc.mask(low, "<200"))
    expected = gk.fit(written, "zinc", crs=28992, **KEYWORDS, below_limit="censored")
    for points, more in [
        (table, {"DETECTION_LIMIT_FIELD": "least"}),
        (flagged, {"QUALIFIER": "said"}),
        (flagged.rename(columns={"said": "zinc_flag"}), {}),  # found by its name, in the exported copy
    ]:
        done = qgis.run(
            "fit", INPUT=layer_of(qgis, points), **GIVEN, **more, BELOW_LIMIT=4, OUTPUT="TEMPORARY_OUTPUT"
        )
        assert gk.read_model(done["OUTPUT"]).fit["log_likelihood"] == pytest.approx(
            expected.fit["log_likelihood"]
        )


def test_a_saved_model_brings_the_way_that_its_points_were_read(qgis, points, tmp_path):
    table, model = (
        TABLE[["x", "y"]].assign(zinc=TABLE.zinc.mask(TABLE.zinc > 900, 7777.0)),
        tmp_path / "a.json",
    )
    layer, output = layer_of(qgis, table), tmp_path / "zinc.tif"
    qgis.run("fit", INPUT=layer, **GIVEN, NODATA="7777", OUTPUT=model)
    qgis.run("krige", INPUT=layer, VALUE="zinc", MODEL=model, CELL_SIZE=400, OUTPUT=output)
    assert_same_raster(output, gk.krige(table, "zinc", crs=28992, nodata=7777, model=model, cell_size=400))
    assert "These are other values" in qgis.run("fit", INPUT=points, VALUE="zinc", MODEL=model)["warnings"]


def test_the_value_field_starts_blank(qgis, points):
    assert not qgis.starting_value("krige", "VALUE")
