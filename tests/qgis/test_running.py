"""The ways to start an algorithm, and the ways that one can end."""

import json
import os
import shutil
import subprocess

import geopandas
import pytest
from examples import DATA, meuse
from qgis_checks import GIVEN, KEYWORDS, assert_same_features, assert_same_raster
from qgis_desktop import QgisError, new_profile

import geokrig as gk


def test_batch_dialog(qgis, points, tmp_path):
    rows = [
        {"INPUT": points, **GIVEN, "VALUE": metal, "CELL_SIZE": "400", "OUTPUT": tmp_path / f"{metal}.tif"}
        for metal in ("zinc", "lead")
    ]
    log = qgis.run_in_batch_dialog("krige", rows)
    assert "failed" not in log, log[-1000:]
    for metal in ("zinc", "lead"):
        expected = gk.krige(DATA / "meuse.csv", metal, crs=28992, **KEYWORDS, cell_size=400)
        assert_same_raster(tmp_path / f"{metal}.tif", expected)


def test_a_saved_model_chains_algorithms(qgis, points, field, sites, tmp_path):
    output, sites = tmp_path / "kriged.gpkg", geopandas.read_file(sites)
    layer = qgis.add_memory_layer("Point?crs=EPSG:28992", "sites", [[site.wkt] for site in sites.geometry])
    kriging = {"INPUT": points, "VALUE": "zinc", "MODEL": ["fit", "OUTPUT"], "AT": ["copy", "OUTPUT"]}
    steps = {
        "copy": ["native:centroids", {"INPUT": layer}],
        "fit": ["geokrig:fit", {"INPUT": points, **GIVEN}],
        "krige": ["geokrig:krigepoints", kriging],
    }
    qgis.save_model(tmp_path / "chain.model3", steps)
    for _ in range(2):
        qgis.run_model(tmp_path / "chain.model3", output)
    assert_same_features(output, field.predict(sites[["geometry"]]))
    assert [each["name"] for each in qgis.layers() if each.get("field") == "estimate"] == ["result"]


def test_the_model_designer_keeps_what_hidden_parameters_hold(qgis, points, tmp_path):
    steps = {"krige": ["geokrig:krige", {"INPUT": points, **GIVEN, "CELL_SIZE": "400"}]}
    qgis.save_model(tmp_path / "released.model3", steps)
    assert qgis.edit_step(tmp_path / "released.model3", "krige")["SILL"] == GIVEN["SILL"]


def test_qgis_process(tmp_path):
    environment, folder = new_profile(tmp_path), tmp_path / "地図 a"
    folder.mkdir()
    shutil.copy(DATA / "meuse.csv", folder)
    (folder / "geokrig.py").write_text("raise SystemExit('the working folder was imported')")
    parameters = {"INPUT": "meuse.csv", **GIVEN, "CRS": "EPSG:28992", "CELL_SIZE": 400, "OUTPUT": "亜鉛.tif"}
    command = ["qgis_process.bin", "run", "geokrig:krige", "--json"]
    command += [f"--{name}={value}" for name, value in parameters.items()]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert_same_raster(
        folder / json.loads(done.stdout)["results"]["OUTPUT"], gk.krige(meuse(), **KEYWORDS, cell_size=400)
    )


def test_a_failure_gives_the_librarys_message_and_loads_nothing(qgis, cold, points, tmp_path):
    output = shutil.copy(DATA / "meuse_dist.tif", tmp_path)
    log = qgis.run_in_dialog("krige", INPUT=points, VALUE="dist", TRANSFORM=0, OUTPUT=output)["log"]
    assert "dist has 7 values that are zero or negative" in log
    assert "Use “Model: kind of values” set to “Automatic”, " in log
    assert "Traceback" not in log
    assert [each["name"] for each in qgis.layers()] == ["meuse"]


@pytest.mark.parametrize("deaf", [False, True])
def test_cancel_ends_the_child_and_leaves_the_earlier_file(qgis, cold, points, tmp_path, deaf):
    output = tmp_path / "the map.tif"
    output.write_text("earlier")
    ended = qgis.cancel_while_writing(tmp_path, deaf, INPUT=points, **GIVEN, CELL_SIZE=0.5, OUTPUT=output)
    assert (ended["succeeded"], ended["children"]) == (False, [])
    assert os.listdir(tmp_path) == [output.name]
    assert output.read_text() == "earlier"


def test_qgiss_variables_do_not_reach_the_child(qgis, cold, points, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit('the NumPy of QGIS was imported')")
    folders = dict.fromkeys(
        ["PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "OSGEO4W_ROOT"], tmp_path
    )
    earlier = qgis.set_environment(
        **folders, HTTPS_PROXY="kept", LD_LIBRARY_PATH="/opt/qgis/lib:/app/lib:/opt/other"
    )
    try:
        passed = qgis.child_environment()
        assert "155 values" in qgis.run("fit", INPUT=points, **GIVEN)["notes"]
    finally:
        qgis.set_environment(**earlier)
    assert not folders.keys() & passed.keys()
    assert (passed["HTTPS_PROXY"], passed["LD_LIBRARY_PATH"]) == ("kept", "/opt/other")


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo geokrig 0.0.1", f"has geokrig 0.0.1, and this plugin needs {gk.__version__}"),
        ("exit 1", "named in Settings > Options > Processing > Providers > geokrig, cannot run geokrig"),
        (
            f'[ "$3" = --version ] && echo geokrig {gk.__version__} || kill -9 $$',
            "may have run out of memory",
        ),
    ],
)
def test_a_python_that_will_not_do(qgis, points, tmp_path, script, message):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    earlier = qgis.set_environment(GEOKRIG_PYTHON=None)
    qgis.set_python_setting(python)
    try:
        with pytest.raises(QgisError, match=message):
            qgis.run("fit", INPUT=points, **GIVEN)
    finally:
        qgis.set_python_setting("")
        qgis.set_environment(**earlier)
