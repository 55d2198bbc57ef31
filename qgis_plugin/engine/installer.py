"""Making the private environment: the library from the plugin's own copy, its dependencies through pip."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from . import child
from .interpreter import PLUGIN_FOLDER, engine_version, plugin_version, private_folder, private_python

_PROBE = (
    "import sys; sys.version_info >= (3, 10) or sys.exit('it is older than 3.10');"
    "import ctypes, ensurepip, sqlite3, ssl, venv"
)
_GET_PYTHON = (
    "On Debian or Ubuntu, install the package python3-venv. On Windows or macOS, install Python from "
    "python.org. Then run this again, choosing that Python under Advanced Parameters if it is not found."
)
_PACKAGES = 40  # about how many pip collects; it only paces the progress bar


def install(base: str, feedback: Any) -> str:
    """Returns the environment's Python. `base` is the Python to build on, or empty to look for one."""
    source, python = library_source(), private_python()
    # An environment that works is kept, so that a failed download cannot spoil it.
    if base or _fault_of([python, "-m", "pip", "--version"], feedback):
        base = _usable_python([base] if base else _candidates(), feedback)
        feedback.setProgressText(f"Making a private environment from {base}")
        remedy = f"The folder {private_folder()} could not be made. Check that its disk has room."
        _step([base, "-m", "venv", "--clear", str(private_folder())], feedback, remedy)
    feedback.setProgressText("Downloading and installing. This can take a few minutes.")
    with tempfile.TemporaryDirectory() as copy:  # pip builds inside the folder that it is given
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(source / name, copy)
        shutil.copytree(source / "geokrig", Path(copy, "geokrig"))
        options = ["--prefer-binary", "--no-compile", "--no-input", "--disable-pip-version-check"]
        _step(
            [python, "-m", "pip", "install", *options, "--progress-bar=off", copy],
            feedback,
            "The packages could not be installed; the lines above say why. Check the internet connection "
            "and the free disk space. Behind a proxy, set HTTPS_PROXY under Settings > Options > System > "
            "Environment and restart QGIS.",
        )
    if engine_version(python, feedback) != plugin_version():
        raise QgsProcessingException(
            f"geokrig was installed but does not start. Delete {private_folder()} and run this again."
        )
    return python


def library_source() -> Path:
    """In the zip it lies inside the plugin, and in a checkout beside it."""
    for folder in (PLUGIN_FOLDER / "library", PLUGIN_FOLDER.parent):
        if (folder / "pyproject.toml").is_file() and (folder / "geokrig").is_dir():
            return folder
    raise QgsProcessingException("This copy of the plugin lacks the library. Install it from its zip file.")


def _candidates() -> list[str]:
    """QGIS's own Python first. sys.executable is no guide: on Windows and macOS it is QGIS itself."""
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    beside = Path(sys.executable).parent
    own = [
        Path(sys.base_prefix, "python.exe"),
        Path(sys.base_prefix, "bin", f"python{version}"),
        beside / "bin" / "python3",
        beside / f"python{version}",
    ]
    on_path = [shutil.which(name, path=child.environment().get("PATH")) for name in ("python3", "python")]
    # QGIS starts with a short PATH on Windows and macOS, so look where the installers put Python.
    installed = [
        *Path.home().glob("AppData/Local/Programs/Python/Python3*/python.exe"),
        *Path(os.environ.get("PROGRAMFILES", "/")).glob("Python3*/python.exe"),
        *Path("/Library/Frameworks/Python.framework/Versions").glob("3*/bin/python3"),
        Path("/opt/homebrew/bin/python3"),
    ]
    paths = [str(path) for path in (*own, *on_path, *installed) if path and os.path.isfile(path)]
    return list(dict.fromkeys(paths))


def _usable_python(candidates: list[str], feedback: Any) -> str:
    faults = ""
    for python in candidates:
        if not (fault := _fault_of([python, "-c", _PROBE], feedback)):
            return python
        faults += f"\n{python}: {fault}"
    raise QgsProcessingException(f"No usable Python 3.10 or later was found. {_GET_PYTHON}{faults}")


def _fault_of(command: list[str], feedback: Any) -> str:
    lines = ["it does not run"]
    try:
        status, _ = child.run(command, feedback, lines.append)
    except OSError as error:
        return error.strerror or str(error)
    return lines[-1] if status else ""


def _step(command: list[str], feedback: Any, remedy: str) -> None:
    def show(line: str) -> None:
        feedback.pushConsoleInfo(line)
        if line.startswith("Collecting"):
            feedback.setProgress(min(feedback.progress() + 70 / _PACKAGES, 80))

    status, _ = child.run(command, feedback, show, merged=True)
    if status:
        raise QgsProcessingException(remedy)
    feedback.setProgress(feedback.progress() + 10)
