"""The observations, and how to read them."""

from .kinds import Choice, Field, Number, Numbers, Switch, Text
from .spatial import Crs, Features

POINTS = Features(
    "INPUT",
    "POINTS",
    "Measured points",
    "A point layer, or a table with columns of coordinates. A filter or a selection on it is respected.",
    advanced=False,
    required=True,
)
VALUE = Field(
    "VALUE",
    "--value",
    "Field with the values",
    "The measured quantity. Empty values are left out, with a count in the log.",
    advanced=False,
    required=True,
    replaced_by="VALUE_COLUMN",
)
OBSERVATIONS = [POINTS, VALUE]

READING = [
    Numbers(
        "NODATA",
        "--nodata",
        "Reading: codes for a missing value",
        "Such as -999. Points with one of these values are left out. Put a space between codes.",
    ),
    Choice(
        "BELOW_LIMIT",
        "--below-limit",
        "Reading: values such as <0.1",
        "What to use for a value below the detection limit. Automatic is half the limit.",
        choices={
            "": "Automatic",
            "half": "Half the limit",
            "limit": "The limit",
            "drop": "Leave the point out",
        },
    ),
    Choice(
        "DECIMAL",
        "--decimal",
        "Reading: decimal mark",
        "For numbers stored as text, where 1,234 could be read in two ways.",
        choices={"": "Detect", "point": "Point", "comma": "Comma"},
    ),
    Text(
        "ENCODING",
        "--encoding",
        "Reading: text encoding",
        "Such as cp932, for a CSV file opened as a table without geometry. Empty: detected.",
    ),
    Text(
        "VALUE_COLUMN",
        "--value",
        "Reading: name of the value column",
        "For a file whose headers QGIS shows garbled, or misses under a title row. It replaces the field "
        "above.",
    ),
    Field("X", "--x", "Reading: x field", "Easting or longitude. Empty: the geometry, or found by its name."),
    Field("Y", "--y", "Reading: y field", "Northing or latitude. Empty: the geometry, or found by its name."),
    Crs(
        "CRS",
        "--crs",
        "Reading: CRS of the coordinates",
        "For a table or a layer that has none. It labels the coordinates and does not reproject them.",
    ),
]

MEASUREMENT_ERROR = [
    Number(
        "ERROR_SD",
        "--error-sd",
        "Measurement error: standard deviation",
        "The same for every point. For lognormal values it is that of the logarithm: 0.1 is about 10%.",
        least=0,
    ),
    Field(
        "ERROR_SD_FIELD",
        "--error-sd",
        "Measurement error: field",
        "Each point's own standard deviation, of the logarithm for lognormal values.",
    ),
]

HEIGHTS = [
    Field("Z", "--z", "3-D: field with height or depth", "Choosing one makes the kriging three-dimensional."),
    Switch(
        "Z_FROM_GEOMETRY",
        "--z",
        "3-D: use the points' own Z",
        "Makes the kriging three-dimensional, for a PointZ layer.",
        value="geometry",
    ),
]
