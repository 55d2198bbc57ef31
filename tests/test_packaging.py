import os
import shutil
import subprocess
import sys
import zipfile

import rasterio
from command_line import MEUSE, MEUSE_MODEL
from examples import ROOT


def test_the_wheel_holds_the_library_alone_and_runs_outside_the_checkout(tmp_path):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info")
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source], check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"geokrig"}
        modules = {
            path.relative_to(ROOT).as_posix() for path in (ROOT / "geokrig").rglob("*") if path.is_file()
        }
        assert {name for name in modules if "__pycache__" not in name} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "installed")
    command = [
        sys.executable,
        "-m",
        "geokrig",
        "krige",
        *MEUSE,
        *MEUSE_MODEL,
        "--cell-size",
        200,
        "-o",
        "m.tif",
    ]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "installed")}
    subprocess.run(list(map(str, command)), cwd=tmp_path, env=environment, check=True)
    with rasterio.open(tmp_path / "m.tif") as raster:
        assert 113 < raster.read(1).min() < raster.read(1).max() < 1839  # within the samples' own range
