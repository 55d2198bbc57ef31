"""Which Python runs geokrig, and whether it has the plugin's version."""

from __future__ import annotations

import configparser
import os
import shutil
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsApplication, QgsProcessingException

from . import child

SETTING = "GEOKRIG_PYTHON"
PLUGIN_FOLDER = Path(__file__).resolve().parent.parent
_SET_UP = "Run “Set up geokrig”, under geokrig in the Processing Toolbox (its id is geokrig:setup)"
_checked: set[str] = set()


def plugin_version() -> str:
    metadata = configparser.ConfigParser()
    metadata.read(PLUGIN_FOLDER / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def private_folder() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath()).absolute() / "geokrig"


def private_python() -> str:
    return str(private_folder() / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def chosen_by_user() -> tuple[str, str] | None:
    """The interpreter that outranks the private one, and where it was named."""
    if named := os.environ.get(SETTING):
        return named, f"the environment variable {SETTING}"
    if named := ProcessingConfig.getSetting(SETTING):
        return named, "Settings > Options > Processing > Providers > geokrig"
    return None


def ready_python(feedback: Any) -> str:
    named, origin = chosen_by_user() or (private_python(), "")
    # Not resolved: a virtual environment's Python is a link that must be run under its own name.
    python = os.path.abspath(shutil.which(named) or named)
    if python in _checked and os.path.exists(python):
        return python
    found, wanted = engine_version(python, feedback), plugin_version()
    if found == wanted:
        _checked.add(python)
        return python
    if origin:
        fault = f"has geokrig {found}, and this plugin needs {wanted}" if found else "cannot run geokrig"
        raise QgsProcessingException(
            f"The Python {named}, named in {origin}, {fault}. Name another, or clear that. {_SET_UP} to get "
            "one that needs no naming."
        )
    if found:
        raise QgsProcessingException(f"geokrig {found} is set up, and this plugin needs {wanted}. {_SET_UP}.")
    raise QgsProcessingException(f"geokrig is not set up yet. {_SET_UP} once, then run this again.")


def engine_version(python: str, feedback: Any) -> str | None:
    try:
        status, said = child.run([python, "-m", "geokrig", "--version"], feedback, feedback.pushDebugInfo)
    except OSError:
        return None
    return said.split()[-1] if status == 0 and said.startswith("geokrig ") else None
