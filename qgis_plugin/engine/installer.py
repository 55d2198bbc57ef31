"""Getting an engine: the library from the plugin's own copy, and its dependencies through pip.

Each way is tried in a new folder, so that an engine that works is kept until another does.
"""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from .child import Python
from .interpreter import engine_version, library_source, plugin_version, private_folder, record_set_up
from .pythons import OLDEST, Found, Unusable, candidates, output_of, probed, started

Way = Callable[[Found, Path], Python]

_GET_PYTHON = (
    "On Debian or Ubuntu, install the package python3-venv. On Windows or macOS, install Python from "
    "python.org. Then run this again, choosing that Python under Advanced Parameters if it is not found."
)
_PIP = ["-m", "pip", "install", "--prefer-binary", "--no-compile", "--no-input", "--progress-bar=off"]
_PIP_SETTINGS = {"PIP_USER": "0", "PIP_REQUIRE_VIRTUALENV": "0", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
_NO_OTHER_WAY_HELPS = re.compile(r"Retrying \(Retry|ProxyError|ConnectionError|No space left|Errno 28")
_COMPILED = "import numpy, pyproj, rasterio, shapely"  # a signed Python may refuse to load what pip brought
_PACKAGES = 40  # about how many pip collects; it only paces the progress bar


class Installer:
    def __init__(self, feedback: Any, proxy: dict[str, str]) -> None:
        self.feedback, self._downloading = feedback, {**_PIP_SETTINGS, **proxy}
        self._faults: list[str] = []

    def install(self, base: str) -> tuple[Python, str]:
        """The engine, and the way that gave it in words. `base` is the Python to use, or empty for any."""
        try:
            private_folder().mkdir(exist_ok=True)
            for found, way, words in self._attempts([base] if base else candidates()):
                if python := self._tried(found, way, words):
                    return python, words
        except OSError as error:
            raise QgsProcessingException(
                f"The folder {private_folder()} cannot be written ({error}). Check that its disk has room."
            ) from None
        raise QgsProcessingException(
            "\n".join([f"No usable Python 3.10 or later was found. {_GET_PYTHON}", *self._faults])
        )

    def _attempts(self, paths: list[str]) -> Iterator[tuple[Found, Way, str]]:
        running = []
        for path in paths:
            try:
                found = started(path, self.feedback)
            except Unusable as fault:
                self._passed_over(path, fault)
                continue
            running.append(found)
            if found.version < OLDEST:
                self._passed_over(path, "it is older than 3.10")
                continue
            yield found, self._environment, f"a virtual environment made from {path}"
            yield found, self._folder, f"a folder of packages for {path}"
        for found in [each for each in running if "pip" in each.modules or each.pip_wheel][:1]:
            yield (
                found,
                self._uv,
                "a virtual environment made by uv, which downloads a Python if it finds none",
            )

    def _tried(self, found: Found, way: Way, words: str) -> Python | None:
        self.feedback.setProgressText(f"Trying {words}. This can take a few minutes.")
        folder = Path(tempfile.mkdtemp(prefix="", dir=private_folder()))
        try:
            python = way(found, folder)
            output_of(python, ["-c", _COMPILED], self.feedback)
            if engine_version(python, self.feedback) != plugin_version():
                raise Unusable("geokrig was installed but does not start")
        except BaseException as fault:
            shutil.rmtree(folder, ignore_errors=True)
            if not isinstance(fault, Unusable):
                raise
            self._passed_over(words, fault)
            return None
        for earlier in {*private_folder().iterdir()} - {folder, record_set_up(python)}:
            if earlier.is_dir() and not earlier.is_symlink():
                shutil.rmtree(earlier, ignore_errors=True)
            else:
                with suppress(OSError):
                    earlier.unlink()
        return python

    def _passed_over(self, what: str, fault: object) -> None:
        self._faults.append(f"{what}: {fault}")
        self.feedback.pushInfo(f"Passed over {self._faults[-1]}")

    def _environment(self, found: Found, folder: Path) -> Python:
        if not {"venv", "ensurepip"} <= {*found.modules}:
            raise Unusable("it has no venv")
        output_of(found.python, ["-m", "venv", "--without-pip", str(folder)], self.feedback)
        # One made from QGIS's Python may not start, on macOS, or may lose ssl and sqlite3, on Windows.
        made = probed(_python_in(folder), self.feedback)
        if "sqlite3" in found.modules and "sqlite3" not in made.modules:
            raise Unusable("it loses sqlite3")
        self._library(made.with_pip)
        return made.python

    def _folder(self, found: Found, folder: Path) -> Python:
        self._library(found.with_pip, "--target", str(folder))
        shutil.copy(Path(__file__).with_name("startup.py"), folder / "sitecustomize.py")
        return found.python.with_variables(PYTHONPATH=str(folder), PYTHONNOUSERSITE="1")

    def _uv(self, found: Found, folder: Path) -> Python:
        """The packages still come through pip, which knows of any mirror that the user has set."""
        tools, made = folder / "tools", folder / "venv"
        self._pip(found.with_pip, "--only-binary=:all:", "--target", str(tools), "uv", "pip")
        settings = {"UV_PYTHON_INSTALL_DIR": str(folder), "UV_NO_CACHE": "1", "UV_NATIVE_TLS": "1"}
        program = next(tools.glob("*/uv.exe"), tools / "bin" / "uv")
        uv = Python(str(program), {**settings, **self._downloading})
        output_of(uv, ["venv", "--no-project", "--python", ">=3.10", str(made)], self.feedback)
        self._library(_python_in(made).with_variables(PYTHONPATH=str(tools)))
        shutil.rmtree(tools, ignore_errors=True)
        return _python_in(made)

    def _library(self, python: Python, *options: str) -> None:
        with tempfile.TemporaryDirectory() as copy:  # pip builds inside the folder that it is given
            for name in ("pyproject.toml", "README.md", "LICENSE"):
                shutil.copy(library_source() / name, copy)
            shutil.copytree(library_source() / "geokrig", Path(copy, "geokrig"))
            self._pip(python, *options, copy)

    def _pip(self, python: Python, *arguments: str) -> None:
        feedback, lines = self.feedback, [""]

        def show(line: str) -> None:
            lines.append(line)
            feedback.pushConsoleInfo(line)
            if line.startswith("Collecting"):
                feedback.setProgress(min(feedback.progress() + 80 / _PACKAGES, 90))

        status, _ = python.with_variables(**self._downloading).run([*_PIP, *arguments], feedback, show, True)
        if status and any(map(_NO_OTHER_WAY_HELPS.search, lines)):
            raise QgsProcessingException(
                "The packages could not be installed; the lines above say why. Check the internet connection "
                "and the free disk space. Behind a proxy, give it under Settings > Options > Network."
            )
        if status:
            raise Unusable(f"pip failed. {lines[-1]}")


def _python_in(environment: Path) -> Python:
    return Python(str(environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")))
