"""Nothing is lost to a result, and a saved project finds its results again."""

import shutil

import geopandas
import pytest
from examples import DATA
from qgis_checks import GIVEN
from qgis_desktop import QgisError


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
    assert shown == pytest.approx(expected.drop(columns=["site", "geometry"]).max().to_dict())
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
