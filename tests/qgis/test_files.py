"""Nothing is lost to a result, and a saved project finds its results again."""

import os
import shutil

import geopandas
import pytest
from examples import DATA, meuse
from qgis_checks import GIVEN, greatest
from qgis_desktop import QgisError

import geokrig as gk


@pytest.fixture
def working_folder(qgis, tmp_path):
    (folder := tmp_path / "working").mkdir()
    earlier = qgis.change_folder(folder)
    yield folder
    qgis.change_folder(earlier)


@pytest.mark.parametrize("name", ["zinc.tif", "zinc.nc", "zinc.gpkg", "zinc.geojson"])
def test_a_saved_project_ignores_a_namesake_in_the_working_folder(qgis, points, wards, working_folder, name):
    raster, folder = name.endswith(("tif", "nc")), working_folder.with_name("project")
    folder.mkdir()
    algorithm, target = ("krige", {"CELL_SIZE": 400}) if raster else ("krigepolygons", {"BLOCKS": wards})
    qgis.run(algorithm, INPUT=points, **{**GIVEN, "VALUE": "lead"}, **target, OUTPUT=name)
    qgis.run(algorithm, load=True, INPUT=points, **GIVEN, **target, OUTPUT=folder / name)
    loaded = qgis.layers()
    qgis.save_and_reopen_project(folder / "zinc.qgz")
    assert (working_folder / name).exists() and qgis.layers() == loaded
    qgis.new_project()
    qgis.open_project(folder.rename(folder.with_name("moved")) / "zinc.qgz")
    assert qgis.layers() == loaded
    target = {**target, "OUTPUT": folder.with_name("moved") / name}
    qgis.run(algorithm, load=True, INPUT=points, **{**GIVEN, "VALUE": "lead"}, **target)
    assert [each["name"] for each in qgis.layers()] == [
        each["name"].replace("zinc", "lead") for each in loaded
    ]
    assert qgis.layers()[1]["most"] < loaded[1]["most"] / 2


def test_a_named_table_goes_beside_the_inputs(qgis, points, field, wards):
    layer = qgis.add_layer(f"{wards}|layername=wards", "wards")
    inputs = {"INPUT": points, **GIVEN, "BLOCKS": layer}
    with pytest.raises(QgisError, match="would be lost"):
        qgis.run("krigepolygons", **inputs, OUTPUT=f"{wards}|layername=Wards")
    for more in ({}, {"EXCEED": 500}):
        done = qgis.run(
            "krigepolygons",
            load=True,
            **inputs,
            **more,
            OUTPUT=f"ogr:dbname='{wards}' table=\"my zinc\" (geom)",
        )
    assert done["OUTPUT"] == f"{wards}|layername=my zinc"
    expected = field.predict(geopandas.read_file(wards, layer="wards"), exceed=500)
    assert {each["field"]: each["most"] for each in qgis.layers() if "field" in each} == pytest.approx(
        greatest(expected)
    )
    assert sorted(geopandas.list_layers(wards)["name"]) == ["my zinc", "wards"]


def test_a_file_that_cannot_be_replaced_while_it_is_open(qgis, points, field, tmp_path):
    output = tmp_path / "zinc.tif"
    qgis.run("krige", load=True, INPUT=points, **GIVEN, CELL_SIZE=400, OUTPUT=output)
    files = os.listdir(tmp_path)
    qgis.lock_open_files(True)
    try:
        qgis.run("krige", INPUT=points, **GIVEN, CELL_SIZE=200, OUTPUT=output)
        assert sorted(os.listdir(tmp_path)) == sorted(files)
        finer = qgis.layers()
        qgis.hold_open(output)
        log = qgis.run_in_dialog("krige", INPUT=points, **GIVEN, CELL_SIZE=400, OUTPUT=output)["log"]
    finally:
        qgis.hold_open(None)
        qgis.lock_open_files(False)
    expected = field.predict(gk.Grid.around(meuse(), 200))
    assert finer[1]["most"] == pytest.approx(float(expected["estimate"].max()))
    (kept,) = tmp_path.glob("geokrig-*/zinc.tif")
    assert f"the result is in {kept}" in log
    assert qgis.layers() == finer


def test_a_result_joins_a_geopackage_that_is_being_edited(qgis, points, field, sites, wards):
    """The user's layer has the file's name, as is usual."""
    layer = qgis.add_layer(f"{wards}|layername=wards", "wards")
    qgis.start_editing(layer)
    for more in ({}, {"EXCEED": 500}):
        source = qgis.run("krigepoints", load=True, INPUT=points, **GIVEN, AT=sites, **more, OUTPUT=wards)[
            "OUTPUT"
        ]
    qgis.delete_first_and_save(layer)
    expected = field.predict(geopandas.read_file(sites), exceed=500)
    shown = {each["field"]: each["most"] for each in qgis.layers() if "field" in each}
    assert shown == pytest.approx(greatest(expected))
    assert source == f"{wards}|layername=wards_2"
    qgis.new_project()
    assert len(geopandas.read_file(wards, layer="wards")) == 2
    assert geopandas.read_file(wards, layer="wards_2")["estimate"].tolist() == pytest.approx(
        expected["estimate"].tolist()
    )


def test_files_that_the_command_never_sees_are_not_written_over(qgis, points, sites, working_folder):
    raster = shutil.copy(DATA / "meuse_dist.tif", working_folder)
    model = qgis.run("fit", INPUT=points, **GIVEN, DRIFT=[raster], OUTPUT="model.json")["OUTPUT"]
    geopandas.read_file(sites).to_file(shapes := working_folder / "sites.shp")
    (working_folder / "linked.gpkg").hardlink_to(sites)
    before = {path: path.read_bytes() for path in working_folder.iterdir()}
    earlier = qgis.set_environment(HOME=working_folder)
    try:
        for algorithm, parameters in [
            ("krige", {"MODEL": model, "OUTPUT": "m.tif", "ERROR_VARIANCE": "meuse_dist.tif"}),
            ("krigepoints", {"AT": shapes, "OUTPUT": "m.gpkg", "STATE": "~/sites.dbf"}),
            ("krigepoints", {"AT": sites, "OUTPUT": "~/linked.gpkg"}),
        ]:
            with pytest.raises(QgisError, match="would be lost"):
                qgis.run(algorithm, INPUT=points, VALUE="zinc", **parameters)
    finally:
        qgis.set_environment(**earlier)
    assert {path: path.read_bytes() for path in working_folder.iterdir()} == before
