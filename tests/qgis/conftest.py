"""One real QGIS desktop serves most of these tests. jobs.py lists what can be asked of it."""

import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas
import pytest
import shapely
from examples import DATA, ROOT, meuse

import geokrig as gk

sys.path += [str(ROOT / "tools"), str(Path(__file__).parent)]

from qgis_desktop import Desktop, new_profile


@pytest.fixture(scope="session")
def profile(tmp_path_factory):
    return new_profile(tmp_path_factory.mktemp("profile"))


@pytest.fixture(scope="session")
def warm_python(profile):
    python, script = profile["GEOKRIG_PYTHON"], str(ROOT / "tests/qgis/warm_python.py")
    # A socket's path must be short, and pytest's folders may not be.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder}/socket")
        listener.listen()
        call, program = shlex.join([sys.executable, "-IS", script, address]), Path(folder, "python")
        program.write_text(
            f'#!/bin/sh\n[ "$2" = geokrig ] && shift 2 && exec {call} "$@"\nexec {shlex.quote(python)} "$@"\n'
        )
        program.chmod(0o755)
        serve = [python, script, "serve", str(listener.fileno())]
        with subprocess.Popen(serve, env=profile, pass_fds=[listener.fileno()]) as server:
            listener.close()  # so that a call fails, and does not wait, if the server has gone
            yield str(program)
            server.kill()


@pytest.fixture(scope="session")
def desktop(profile, warm_python):
    with Desktop({**profile, "GEOKRIG_PYTHON": warm_python}, ROOT / "tests/qgis/jobs.py") as started:
        yield started


@pytest.fixture
def cold(desktop, profile):
    """Each command starts a Python of its own, as it does for users."""
    earlier = desktop.set_environment(GEOKRIG_PYTHON=profile["GEOKRIG_PYTHON"])
    yield
    desktop.set_environment(**earlier)


@pytest.fixture
def qgis(desktop):
    """With an empty project, whose CRS is not the data's."""
    desktop.new_project("EPSG:3857")
    return desktop


@pytest.fixture
def points(qgis):
    address = f"{(DATA / 'meuse.csv').as_uri()}?xField=x&yField=y&crs=EPSG:28992"
    return qgis.add_layer(address, "meuse", "delimitedtext")


@pytest.fixture(scope="session")
def field():
    """meuse's zinc under the model that `qgis_checks.GIVEN` sets."""
    return gk.Model(gk.Exponential(0.6, 400), nugget=0.05).condition(meuse())


@pytest.fixture
def wards(tmp_path):
    """In degrees, unlike the points."""
    boxes = [
        shapely.box(179000 + 600 * k, 330000 + 900 * k, 179700 + 600 * k, 330800 + 900 * k) for k in range(3)
    ]
    frame = geopandas.GeoDataFrame({"name": ["北区", "=1+1", None]}, geometry=boxes, crs=28992).to_crs(4326)
    frame.to_file(tmp_path / "wards.gpkg")
    return tmp_path / "wards.gpkg"


@pytest.fixture
def sites(tmp_path):
    places = geopandas.points_from_xy([179500, 180200, 181000], [330500, 331900, 333000])
    geopandas.GeoDataFrame({"site": ["c", "a", "b"]}, geometry=places, crs=28992).to_file(
        tmp_path / "sites.gpkg"
    )
    return tmp_path / "sites.gpkg"
