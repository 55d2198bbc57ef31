"""How “Fit a model” read the points, kept in its file for the dialogs that do not show those settings.

Without it, a code for a missing value that the fit left out would be kriged.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from .exporting import file_of, layer_of
from .job import Job
from .kinds import Choice, Numbers, Switch
from .spatial import Crs, spelled
from .table import READING

_ENTRY = "qgis_reading"
# A measurement error that is one number is part of the model.
_SETTINGS = {each.name: each for each in READING if each.name != "ERROR_SD"}


def reading_of(job: Job) -> dict[str, Any]:
    settings = {name: value for name in _SETTINGS if (value := _given(job, name)) is not None}
    return {"points": _points(job), "settings": settings} if settings else {}


def remember(reading: dict[str, Any], path: str) -> None:
    model = json.loads(Path(path).read_text(encoding="utf-8"))
    model["fit"] = {**(model.get("fit") or {}), _ENTRY: reading}
    Path(path).write_text(json.dumps(model, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def recall_reading(job: Job) -> None:
    """Only for the points that were fitted, and only where the run gives no setting of its own."""
    if not job.has("MODEL"):
        return
    try:
        path = Path(job.read("File", "MODEL")).expanduser()
        reading = json.loads(path.read_text(encoding="utf-8"))["fit"][_ENTRY]
        points, settings = reading["points"], dict(reading["settings"])
    except (OSError, ValueError, TypeError, KeyError):  # the command says what is wrong with a file
        return
    flags = {each.flag for name, each in _SETTINGS.items() if _given(job, name) is not None}
    settings = {
        name: settings[name] for name in _SETTINGS if name in settings and _SETTINGS[name].flag not in flags
    }
    labels = ", ".join(f"“{_SETTINGS[name].label}”" for name in settings)
    if settings and points == _points(job):
        job.parameters = {**job.parameters, **settings}
        job.notes.append(f"The points are read as they were for the saved model: {labels}.")
    elif settings:
        job.warnings.append(
            f"The model was fitted to {points} with {labels}. These are other values, and are read without "
            "that. To read them in the same way, run “Fit a model” on them with this saved model first."
        )


def _given(job: Job, name: str) -> Any:
    """As JSON can hold it, or None."""
    if not job.has(name):
        return None
    parameter = _SETTINGS[name]
    if isinstance(parameter, (Choice, Switch)):
        return job.read("Enum" if isinstance(parameter, Choice) else "Boolean", name) or None
    if isinstance(parameter, Crs):
        return spelled(crs) if (crs := job.read("Crs", name)).isValid() else None
    return (
        " ".join(parameter.typed(job)) if isinstance(parameter, Numbers) else job.read("String", name)
    ) or None


def _points(job: Job) -> str:
    """A name that outlasts a move of the folder."""
    layer, _ = layer_of(job, "INPUT")
    path, table = (str(job.parameters.get("INPUT")), "") if layer is None else file_of(layer)
    name = f"{os.path.basename(path)} {table}".strip() or layer.name()
    return f"{job.read('String', 'VALUE')} of {name}"
