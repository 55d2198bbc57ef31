"""From the zip to a map, as a newcomer goes. This downloads the dependencies."""

import subprocess
import sys
import zipfile
from pathlib import Path, PurePosixPath

import pytest
from build_plugin import build
from examples import DATA, ROOT, meuse
from qgis_checks import GIVEN, KEYWORDS, assert_same_raster
from qgis_desktop import Desktop, QgisError, new_profile

import geokrig as gk


def test_the_zip_holds_source_only_under_one_folder(tmp_path):
    said = subprocess.check_output(
        [sys.executable, ROOT / "tools/build_plugin.py", tmp_path, "--tracker=https://example.org/a%20b"],
        text=True,
    )
    with zipfile.ZipFile(said.strip()) as archive:
        names = [PurePosixPath(name) for name in archive.namelist()]
        assert b"\ntracker=https://example.org/a%20b\n" in archive.read("geokrig_qgis/metadata.txt")
        assert all(b"\0" not in archive.read(str(name)) for name in names)
    assert {name.parts[0] for name in names} == {"geokrig_qgis"}
    assert {"LICENSE", "metadata.txt", "__init__.py"} <= {name.name for name in names if len(name.parts) == 2}
    assert not any(name.name in {path.name for path in DATA.glob("*.csv")} for name in names)


def test_install_set_up_and_krige_in_a_fresh_profile(tmp_path):
    profile, output = tmp_path / "利用者 profile", tmp_path / "zinc.tif"
    parameters = {
        "INPUT": DATA / "meuse.csv",
        **GIVEN,
        "CRS": "EPSG:28992",
        "CELL_SIZE": 200,
        "OUTPUT": output,
    }
    with Desktop(new_profile(profile, linked=False), ROOT / "tests/qgis/jobs.py") as qgis:
        assert not qgis.has_provider()
        qgis.install_from_zip(build(tmp_path))
        with pytest.raises(QgisError, match=r"not set up yet\. Run “Set up geokrig”"):
            qgis.run("krige", **parameters)
        with pytest.raises(QgisError, match=r"No usable Python .* python3-venv"):
            qgis.run("setup", BASE_PYTHON=DATA / "meuse.csv")

        assert "geokrig is ready, in a virtual environment" in qgis.accept_offer()
        assert not qgis.messages()
        assert Path(qgis.ask_engine("import geokrig; print(geokrig.__file__)")).is_relative_to(profile)
        qgis.choose_from_menu("Help")
        assert "A first map" in qgis.read_help("inputs.md")[0]
        qgis.run("krige", **parameters)
        assert_same_raster(output, gk.krige(meuse(), **KEYWORDS, cell_size=200))

        assert qgis.unload_plugin()
        assert not qgis.has_provider()
