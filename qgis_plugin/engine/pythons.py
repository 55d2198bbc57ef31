"""The Pythons on this computer, and what each needs to start and can do."""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .child import Python, environment

OLDEST = (3, 10)
_PROBE = """import glob, importlib, json, os, sys, sysconfig
import ctypes, ssl
def has(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
found = {name: has(name) for name in ("sqlite3", "venv", "ensurepip", "pip")}
folders = [sysconfig.get_config_var("WHEEL_PKG_DIR") or ""]
folders += [os.path.join(found["ensurepip"].__path__[0], "_bundled")] if found["ensurepip"] else []
wheels = [path for folder in folders for path in glob.glob(os.path.join(glob.escape(folder), "pip-*.whl"))]
print(json.dumps([sys.version_info[:2], [name for name in found if found[name]], "".join(wheels[:1])]))
"""


class Unusable(Exception):
    """One Python, or one way of using it, will not do. Another may."""


class Found(NamedTuple):
    python: Python
    version: tuple[int, ...]
    modules: list[str]
    pip_wheel: str

    @property
    def with_pip(self) -> Python:
        """pip runs from the wheel that Python ships, if it was never installed."""
        if "pip" in self.modules:
            return self.python
        if not self.pip_wheel:
            raise Unusable("it has no pip")
        return self.python.with_variables(PYTHONPATH=self.pip_wheel)


def candidates() -> list[str]:
    """QGIS's own Python first. sys.executable is no guide: on Windows and macOS it is QGIS itself."""
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    beside = Path(sys.executable).parent
    own = [
        Path(sys.base_prefix, "python.exe"),
        Path(sys.base_prefix, "bin", f"python{version}"),
        beside / "bin" / "python3",
        beside / f"python{version}",
        beside / "python",
    ]
    on_path = [shutil.which(name, path=environment().get("PATH")) for name in ("python3", "python")]
    # QGIS starts with a short PATH on Windows and macOS, so look where the installers put Python.
    local = Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    installed = [
        *local.glob("Python/pythoncore-*/python.exe"),
        *local.glob("Programs/Python/Python3*/python.exe"),
        *Path(os.environ.get("PROGRAMFILES", "/")).glob("Python3*/python.exe"),
        *Path("/Library/Frameworks/Python.framework/Versions").glob("3*/bin/python3"),
        Path("/opt/homebrew/bin/python3"),
        Path("/usr/local/bin/python3"),
    ]
    paths = [str(path) for path in (*own, *on_path, *installed) if path and os.path.isfile(path)]
    return list({os.path.realpath(path): path for path in paths}.values())


def started(path: str, feedback: Any) -> Found:
    """In the barest environment that it starts in."""
    faults = []
    for variables in _environments(path):
        try:
            return probed(Python(path, variables), feedback)
        except Unusable as fault:
            faults.append(fault)
    raise faults[0]


def _environments(path: str) -> Iterator[dict[str, str]]:
    yield {}
    if (frameworks := Path(path).parent.parent / "Frameworks").is_dir():  # QGIS's bundle on macOS
        yield {"PYTHONHOME": str(frameworks)}
    kept = {name: os.environ[name] for name in ("PATH", "OSGEO4W_ROOT") if name in os.environ}
    yield {"PYTHONHOME": sys.base_prefix, **kept}


def probed(python: Python, feedback: Any) -> Found:
    try:
        version, modules, wheel = json.loads(output_of(python, ["-c", _PROBE], feedback).splitlines()[-1])
    except (IndexError, ValueError):
        raise Unusable("it is no Python") from None
    return Found(python, tuple(version), modules, wheel)


def output_of(python: Python, arguments: list[str], feedback: Any) -> str:
    lines = ["it does not run"]
    try:
        status, said = python.run(arguments, feedback, lines.append)
    except OSError as error:
        raise Unusable(error.strerror or str(error)) from None
    if status:
        raise Unusable(next((line for line in reversed(lines) if "Error" in line), lines[-1]))
    return said
