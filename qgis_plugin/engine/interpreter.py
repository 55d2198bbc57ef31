"""Which Python runs geokrig, and whether it has the plugin's version."""

from __future__ import annotations

import configparser
import json
import os
import shutil
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsApplication, QgsProcessingException

from .child import Python

SETTING = "GEOKRIG_PYTHON"
PLUGIN_FOLDER = Path(__file__).resolve().parent.parent
_SET_UP = "Run “Set up geokrig”, under geokrig in the Processing Toolbox (its id is geokrig:setup)"
_RECORD = "engine.json"
_checked: list[Python] = []


def plugin_version() -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(PLUGIN_FOLDER / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def private_folder() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath()).absolute() / "geokrig"


def library_source() -> Path:
    """In the zip it lies inside the plugin, and in a checkout beside it."""
    for folder in (PLUGIN_FOLDER / "library", PLUGIN_FOLDER.parent):
        if (folder / "pyproject.toml").is_file() and (folder / "geokrig").is_dir():
            return folder
    raise QgsProcessingException("This copy of the plugin lacks the library. Install it from its zip file.")


def record_set_up(python: Python) -> Path:
    path = private_folder() / _RECORD
    path.write_text(json.dumps({**python._asdict(), "version": plugin_version()}), encoding="utf-8")
    return path


def _record() -> dict[str, Any]:
    try:
        return json.loads((private_folder() / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def private_python() -> Python | None:
    return Python(record["path"], record["variables"]) if (record := _record()) else None


def needs_set_up() -> bool:
    """Quick, as it starts no Python."""
    record = _record()
    return not (
        chosen_by_user() or (record.get("version") == plugin_version() and os.path.exists(record["path"]))
    )


def chosen_by_user() -> tuple[str, str] | None:
    """The interpreter that outranks the private one, and where it was named."""
    if named := os.environ.get(SETTING):
        return named, f"the environment variable {SETTING}"
    if named := ProcessingConfig.getSetting(SETTING):
        return named, "Settings > Options > Processing > Providers > geokrig"
    return None


def ready_python(feedback: Any) -> Python:
    python, chosen = private_python(), chosen_by_user()
    if chosen:  # not resolved: a virtual environment's Python is a link that must be run under its own name
        python = Python(os.path.abspath(shutil.which(chosen[0]) or chosen[0]))
    if python and python in _checked and os.path.exists(python.path):
        return python
    found, wanted = python and engine_version(python, feedback), plugin_version()
    if python and found == wanted:
        _checked.append(python)
        return python
    if chosen:
        fault = f"has geokrig {found}, and this plugin needs {wanted}" if found else "cannot run geokrig"
        raise QgsProcessingException(
            f"The Python {chosen[0]}, named in {chosen[1]}, {fault}. Name another, or clear that. {_SET_UP} "
            "to get one that needs no naming."
        )
    if found:
        raise QgsProcessingException(f"geokrig {found} is set up, and this plugin needs {wanted}. {_SET_UP}.")
    raise QgsProcessingException(f"geokrig is not set up yet. {_SET_UP} once, then run this again.")


def engine_version(python: Python, feedback: Any) -> str | None:
    try:
        status, said = python.run(["-m", "geokrig", "--version"], feedback, feedback.pushDebugInfo)
    except OSError:
        return None
    return said.split()[-1] if status == 0 and said.startswith("geokrig ") else None
