"""Set-up with real interpreters that are arranged as other platforms arrange theirs.

The library is a small stand-in, and only the test of uv downloads anything.
"""

import base64
import http.server
import io
import shutil
import subprocess
import threading
import zipfile
from pathlib import Path

import pytest
from qgis_desktop import QgisError

import geokrig as gk

SYSTEM = Path("/usr/bin/python3").resolve()
BACKEND = """import shutil
def build_wheel(folder, *_, **__):
    return shutil.copy("geokrig/{wheel}", folder).rpartition("/")[2]
"""


def wheel(name, version, files, needs=""):
    about, packed = f"{name}-{version}.dist-info", io.BytesIO()
    files = files | {
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{about}/RECORD": "",
    }
    with zipfile.ZipFile(packed, "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
    return f"{name}-{version}-py3-none-any.whl", packed.getvalue()


def stand_in(folder, needs=""):
    files = {f"{name}.py": "" for name in ("numpy", "pyproj", "rasterio", "shapely")}
    files["geokrig/__main__.py"] = f"print('geokrig {gk.__version__}')"
    name, content = wheel("geokrig", gk.__version__, files, needs)
    (folder / "geokrig").mkdir(parents=True)
    (folder / "geokrig" / name).write_bytes(content)
    (folder / "geokrig" / "backend.py").write_text(BACKEND.format(wheel=name))
    build = 'requires = []\nbuild-backend = "backend"\nbackend-path = ["geokrig"]'
    for name, text in {"pyproject.toml": f"[build-system]\n{build}", "README.md": "", "LICENSE": ""}.items():
        (folder / name).write_text(text)
    return folder


def arranged(program, home, without=(), start_up=""):
    """A copy of the system's Python with its library in `home`. It has forgotten where it was built."""
    library = home / "lib" / SYSTEM.name
    for folder in (program.parent, library / "dist-packages"):
        folder.mkdir(parents=True)
    program.write_bytes(SYSTEM.read_bytes().replace(b"\0/usr\0", b"\0/nil\0"))
    shutil.copymode(SYSTEM, program)
    for entry in Path("/usr/lib", SYSTEM.name).iterdir():
        if entry.stem not in (*without, "sitecustomize", "dist-packages"):
            (library / entry.name).symlink_to(entry)
    (library / "dist-packages" / "sitecustomize.py").write_text(start_up)
    (library / "dist-packages" / "osgeo.py").write_text("")
    return program


@pytest.fixture
def set_up(qgis, tmp_path):
    library = stand_in(tmp_path / "library")
    return lambda python: qgis.set_up_from(library, BASE_PYTHON=python)


def test_a_python_that_needs_its_home_as_on_macos(qgis, set_up, tmp_path):
    python = arranged(tmp_path / "QGIS.app/MacOS/python3", tmp_path / "QGIS.app/Frameworks")
    assert b"encodings" in subprocess.run([python, "-c", ""], env={}, capture_output=True).stderr
    assert set_up(python)["WAY"] == f"a folder of packages for {python}"
    assert qgis.ask_engine("import importlib.util as u; print(u.find_spec('osgeo'))") == "None"


def test_a_python_whose_start_up_finds_ssl_as_osgeo4ws_does(qgis, set_up, tmp_path):
    (tmp_path / "libraries").mkdir()
    shutil.copy(f"/usr/lib/{SYSTEM.name}/ssl.py", tmp_path / "libraries")
    start_up = f"import os, sys\nif 'OSGEO4W_ROOT' not in os.environ: sys.path.append('{tmp_path}/libraries')"
    python = arranged(tmp_path / "apps/bin/python3", tmp_path / "apps", ["ssl"], start_up)
    earlier = qgis.set_environment(OSGEO4W_ROOT=tmp_path)
    try:
        done = set_up(python)
        assert qgis.ask_engine("import ssl; print(ssl.__file__)") == f"{tmp_path}/libraries/ssl.py"
    finally:
        qgis.set_environment(**earlier)
    assert "No module named 'ssl'" in done["notes"] and "a folder of packages" in done["WAY"]


def test_a_python_without_sqlite3_or_venv(set_up, tmp_path):
    done = set_up(arranged(tmp_path / "bare/bin/python3", tmp_path / "bare", ["sqlite3", "venv"]))
    assert "it has no venv" in done["notes"] and "a folder of packages" in done["WAY"]


def test_a_python_that_says_it_is_too_old_only_fetches_uv(qgis, set_up, tmp_path):
    start_up = "import sys\nif sys.argv[0] == '-c': sys.version_info = (3, 9, 18)"
    python = arranged(tmp_path / "old/bin/python3", tmp_path / "old", start_up=start_up)
    earlier = qgis.set_environment(UV_PYTHON_DOWNLOADS="never")
    try:
        done = set_up(python)
    finally:
        qgis.set_environment(**earlier)
    assert "older than 3.10" in done["notes"] and "made by uv" in done["WAY"]
    assert qgis.ask_engine("import sys; print(sys.version_info >= (3, 10))") == "True"


def test_qgiss_proxy_reaches_pip_and_a_failure_keeps_the_engine(qgis, tmp_path):
    name, content = wheel("extra", "1", {"extra.py": ""})
    seen = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        """It is the index too. Only a request to a proxy names the whole address."""

        def do_GET(self):
            seen.append((self.path[:7], self.headers["Proxy-Authorization"]))
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(content if self.path.endswith(name) else f'<a href="{name}">{name}</a>'.encode())

    library = stand_in(tmp_path / "library", "Requires-Dist: extra\n")
    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever).start()
        only_here = {
            "PIP_CONFIG_FILE": "/dev/null",
            "PIP_INDEX_URL": f"http://127.0.0.1:{server.server_port}/",
        }
        unset = dict.fromkeys(["PIP_EXTRA_INDEX_URL", "PIP_FIND_LINKS", "no_proxy", "NO_PROXY"])
        earlier = qgis.set_environment(**only_here, **unset, PIP_RETRIES="1", PIP_NO_CACHE_DIR="1")
        try:
            qgis.set_proxy(server.server_port)
            try:
                done = qgis.set_up_from(library)
            finally:
                server.shutdown()
                server.server_close()
            with pytest.raises(QgisError, match="Check the internet connection"):
                qgis.set_up_from(library)
        finally:
            qgis.set_proxy(0)
            qgis.set_environment(**earlier)
    assert set(seen) == {("http://", f"Basic {base64.b64encode(b'ann:p@ss').decode()}")}
    assert "p@ss" not in done["notes"] and "a virtual environment made from" in done["WAY"]
    assert qgis.ask_engine("import extra; print('kept')") == "kept"
