"""Parameters made from the library's table of options. Where a dialog needs more, it is spelt out here."""

from __future__ import annotations

import runpy
from typing import Any

from ..engine.interpreter import library_source
from .covariates import SOURCES, Statements
from .kinds import Choice, Field, File, Number, Numbers, Parameter, Switch, Text, Transform
from .spatial import Crs, Extent, Features, Raster, Rasters

_TABLE = runpy.run_path(str(library_source() / "geokrig" / "options.py"))
OPTIONS = _TABLE["OPTIONS"]
_KINDS = {"COLUMN": Field, "CRS": Crs, "POINTS": Features, "XMIN YMIN XMAX YMAX": Extent, "RASTER": Raster}
_SECTIONS = [
    "Result",
    "Covariates",
    "Earthquake",
    "Model",
    "Known mean",
    "Known median",
    "Measurement error",
    "Bayesian",
    "Reading",
    "3-D",
]


def parameter(key: str, kind: Any = None, **changes: Any) -> Parameter:
    option, flag = OPTIONS[key], _TABLE["flag"](key)
    count, label = len(option.takes.split()), changes.pop("label", option.label)
    settings = {"name": flag[2:].replace("-", "_").upper(), "help": option.help, "adds": option.repeatable}
    if kind is None:
        kind = _KINDS.get(option.takes, Switch if option.kind is bool else Text)
        if option.choices:
            kind = Transform if key == "transform" else Choice
            settings.update(choices=_choices(key), default=option.default)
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
    return kind(flag=flag, label=label, **{**settings, **changes})


def _choices(key: str) -> dict[str, str]:
    """The entry "" passes nothing. It comes first, unless the default has changed since it was released."""
    option = OPTIONS[key]
    choices = {"" if word == option.default else word: words for word, words in option.choices.items()}
    return choices if key == "transform" else {"": "None" if key == "mesh" else "Automatic", **choices}


def _known(level: str) -> list[Parameter]:
    helps = {
        Number: f"The {level} of the values in the data's units, if it is known and the same everywhere.",
        Raster: f"The {level} expected at each place, in the data's units, such as a physical model's map.",
        Field: f"The {level} expected at each point, in the data's units. The polygons or points to estimate "
        "at need a field of the same name.",
    }
    return [
        parameter(
            level,
            kind,
            name=level.upper() + ending,
            label=f"Known {level}: {kind.__name__.lower()}",
            help=helps[kind],
        )
        for kind, ending in ((Number, ""), (Raster, "_RASTER"), (Field, "_FIELD"))
    ]


def _error(kind: type, name: str, label: str, help: str, **more: Any) -> Parameter:
    return parameter("error_sd", kind, name=name, label=f"Measurement error: {label}", help=help, **more)


POINTS = Features(
    "INPUT",
    "POINTS",
    "Measured points",
    "A point layer, or a table with columns of coordinates. A filter or a selection on it is respected.",
    required=True,
)
VALUE = parameter("value", required=True, replaced_by="VALUE_COLUMN")
OBSERVATIONS = [POINTS, VALUE]
BLOCKS, AT = parameter("blocks", required=True), parameter("at", required=True)
_SCALE = "on the transformed scale: for lognormal values, 0.1 is about 10%"
_SPELT_OUT = {
    "layer": [],  # choosing the layer in QGIS gives it
    "model": [parameter("model", File, filter="Models (*.json)")],
    "mean": _known("mean"),
    "median": _known("median"),
    "error_sd": [
        _error(Number, "ERROR_SD", "standard deviation", f"The same for every point, {_SCALE}.", least=0),
        _error(Field, "ERROR_SD_FIELD", "field", f"Each point's own standard deviation, {_SCALE}."),
    ],
    "z": [
        parameter(
            "z",
            Switch,
            name="Z_FROM_GEOMETRY",
            label="3-D: use the points' own Z",
            help="Makes the kriging three-dimensional, with the heights that a PointZ layer holds.",
            value="geometry",
        ),
        parameter("z", help="Makes the kriging three-dimensional, with the heights or depths in this field."),
    ],
    "qualifier": [
        parameter(
            "qualifier",
            Field,
            help="The laboratory's flags, such as < or U. By default one is found by its name and its place.",
        ),
        parameter(
            "qualifier",
            Switch,
            name="NO_QUALIFIER",
            label="Reading: no field holds qualifiers",
            help="Takes the values as they stand, where a field would be mistaken for their flags.",
            value="none",
        ),
    ],
    "detection_limit": [
        parameter("detection_limit", Number, help="The limit for every value written as ND or BDL.", least=0),
        parameter(
            "detection_limit",
            Field,
            name="DETECTION_LIMIT_FIELD",
            label="Reading: field with detection limits",
            help="Each point's own limit, for values written as ND or BDL.",
        ),
    ],
    "where": [
        parameter(
            "where",
            Statements,
            help="For a table that holds several things, such as parameter=Arsenic. Put a semicolon between "
            "conditions. A filter on the layer does the same.",
        )
    ],
    "unit": [
        parameter(
            "unit",
            help="Such as mg/kg, for the legends. By default the one that the table gives, or that the "
            "field's name or alias has in brackets. It converts nothing.",
        )
    ],
    "below_limit": [
        parameter(
            "below_limit",
            help="What a value under the detection limit stands for. Automatic is censored while “Model: "
            "kind of values” is automatic too, and otherwise half the limit.",
        )
    ],
}
_SPELT_OUT |= {
    key: [parameter(key, kind, name=name, label=label, help=help) for kind, name, label, help in rows]
    for key, rows in SOURCES.items()
}
_SPELT_OUT["covariance"] = [
    parameter("covariance"),
    parameter(
        "covariance",
        Text,
        name="COVARIANCE_SUM",
        label="Model: any other sum of families",
        help="Such as spherical+gaussian, in place of the covariance family. Each has its own scale.",
    ),
]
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
    """As they come, then those whose label starts with the name of a section."""

    def place(each: Parameter) -> tuple[int, bool]:
        section = each.label.partition(":")[0]
        # What switches 3-D on leads its section.
        return _SECTIONS.index(section) if section in _SECTIONS else -1, each.flag != "--z"

    return tuple(sorted(parameters, key=place))


READING = [*group("ReadingOptions"), _VALUE_COLUMN]
MODEL_AND_READING = [
    *group("ModelOptions"),
    *READING,
    _error(
        Switch,
        "FIT_ERROR",
        "fit it",
        "Takes the scatter between the closest points for measurement error, in place of a nugget. The map "
        "then leaves it out.",
        value="fit",
    ),
]
GRID, SUPPORT = [*group("GridOptions"), parameter("cog")], parameter("support")
