"""Parameters made from the library's table of options. Where a dialog needs more, it is spelt out here."""

from __future__ import annotations

import runpy
from typing import Any

from ..engine.installer import library_source
from .kinds import Choice, Field, File, Number, Numbers, Parameter, Switch, Text
from .spatial import Crs, Extent, Features, Raster, Rasters

_TABLE = runpy.run_path(str(library_source() / "geokrig" / "options.py"))
_KINDS = {"COLUMN": Field, "CRS": Crs, "POINTS": Features, "XMIN YMIN XMAX YMAX": Extent, "RASTER": Raster}
_SECTIONS = [
    "Result",
    "Model",
    "Known mean",
    "Known median",
    "Measurement error",
    "Bayesian",
    "Reading",
    "3-D",
]


def parameter(key: str, kind: Any = None, **changes: Any) -> Parameter:
    """One whose label starts with the name of a section is advanced."""
    option, flag = _TABLE["OPTIONS"][key], _TABLE["flag"](key)
    count, label = len(option.takes.split()), changes.pop("label", option.label)
    settings = {"name": flag[2:].replace("-", "_").upper(), "help": option.help}
    if kind is None:
        kind = _KINDS.get(option.takes, Switch if option.kind is bool else Text)
        if option.choices:
            # The first entry passes nothing. It is the default, where that is one of the choices.
            others = {word: words for word, words in option.choices.items() if word != option.default}
            kind, settings["choices"] = (
                Choice,
                {"": option.choices.get(option.default, "Automatic"), **others},
            )
            settings["default"] = option.default
        elif option.takes == "POLYGONS":
            kind, settings["polygons"] = Features, True
        elif option.repeatable and kind is Raster:
            kind = Rasters
        elif kind is Text and (option.repeatable or count > 1):
            kind, settings["count"] = Numbers, None if option.repeatable else count
            settings["help"] += " Put a space between numbers."
        elif kind is Text and option.kind in (int, float):
            kind = Number
            settings.update(least=option.least, default=option.default, whole=option.kind is int)
    return kind(flag=flag, label=label, advanced=_section(label) in _SECTIONS, **{**settings, **changes})


def _section(label: str) -> str:
    return label.partition(":")[0]


def _known(level: str) -> list[Parameter]:
    return [
        parameter(level, kind, name=level.upper() + ending, label=f"Known {level}: {kind.__name__.lower()}")
        for kind, ending in ((Number, ""), (Raster, "_RASTER"), (Field, "_FIELD"))
    ]


POINTS = Features(
    "INPUT",
    "POINTS",
    "Measured points",
    "A point layer, or a table with columns of coordinates. A filter or a selection on it is respected.",
    advanced=False,
    required=True,
)
VALUE = parameter("value", required=True, replaced_by="VALUE_COLUMN")
OBSERVATIONS = [POINTS, VALUE]
BLOCKS, AT = parameter("blocks", required=True), parameter("at", required=True)
_SPELT_OUT = {
    "layer": [],  # choosing the layer in QGIS gives it
    "model": [parameter("model", File, filter="Models (*.json)")],
    "mean": _known("mean"),
    "median": _known("median"),
    "error_sd": [
        parameter("error_sd", Number, label="Measurement error: standard deviation", least=0),
        parameter("error_sd", Field, name="ERROR_SD_FIELD", label="Measurement error: field"),
    ],
    "z": [
        parameter("z"),
        parameter("z", Switch, name="Z_FROM_GEOMETRY", label="3-D: use the points' own Z", value="geometry"),
    ],
}
_VALUE_COLUMN = Text(
    "VALUE_COLUMN",
    "--value",
    "Reading: name of the value column",
    "For a file whose headers QGIS shows garbled, or misses under a title row. It replaces the value field.",
)


def group(name: str) -> list[Parameter]:
    keys = _TABLE["names_of"](_TABLE[name])
    return [each for key in keys for each in (_SPELT_OUT[key] if key in _SPELT_OUT else [parameter(key)])]


def in_sections(*parameters: Parameter) -> tuple[Parameter, ...]:
    """The plain ones as they come, then the advanced ones by section."""
    return tuple(
        sorted(parameters, key=lambda each: _SECTIONS.index(_section(each.label)) if each.advanced else -1)
    )


READING = [*group("ReadingOptions"), _VALUE_COLUMN]
MODEL_AND_READING = [
    *group("ModelOptions"),
    *READING,
    parameter("error_sd", Switch, name="FIT_ERROR", label="Measurement error: fit it", value="fit"),
]
GRID, SUPPORT = group("GridOptions"), parameter("support")
