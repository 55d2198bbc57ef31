"""The model. What is given is held fixed, and what is left empty is fitted."""

from .kinds import Choice, Field, File, Number, Numbers, Parameter, Switch, Text
from .reading import HEIGHTS, MEASUREMENT_ERROR, READING
from .spatial import Raster, Rasters


def _known(level: str) -> list[Parameter]:
    name, flag, label = level.upper(), f"--{level}", f"Known {level}"
    return [
        Number(name, flag, f"{label}: number", f"The {level} everywhere, in the data's units."),
        Raster(
            f"{name}_RASTER",
            flag,
            f"{label}: raster",
            f"A {level} that varies in space, in the data's units, such as a ground-motion prediction.",
        ),
        Field(
            f"{name}_FIELD",
            flag,
            f"{label}: field",
            f"The {level} at each point. Points to estimate at need a field of the same name.",
        ),
    ]


def _prior(name: str) -> Numbers:
    return Numbers(
        f"PRIOR_{name.upper()}",
        f"--prior-{name}",
        f"Bayesian: prior of the {name}",
        f"Two numbers: your best guess of the {name}, and the variance of that guess. Empty: a weak prior.",
        count=2,
    )


_VALUES = [
    Choice(
        "TRANSFORM",
        "--transform",
        "Model: kind of values",
        "Lognormal suits positive, skewed values such as shaking, rainfall or concentrations. Choose "
        "untransformed for values that can be negative.",
        choices={"": "Lognormal (positive, skewed)", "none": "Untransformed (Gaussian)"},
    ),
    Number("SHIFT", "--shift", "Model: shift", "Added before taking the logarithm, for data with zeros."),
    Choice(
        "TREND",
        "--trend",
        "Model: trend",
        "How the mean changes across the map. Automatic is a constant, or none when the mean is known.",
        choices={
            "": "Automatic",
            "none": "None",
            "constant": "Constant (ordinary kriging)",
            "linear": "Linear",
            "quadratic": "Quadratic",
        },
    ),
    Rasters(
        "DRIFT",
        "--drift",
        "Model: rasters that explain the values",
        "External drift, such as elevation or distance to a river. The first band of each is used, and must "
        "cover the points.",
    ),
    File(
        "MODEL",
        "--model",
        "Model: saved model",
        "A file from “Fit a model”. It gives the whole model, so leave the other model settings alone.",
        filter="Models (*.json)",
    ),
]

_COVARIANCE = [
    Choice(
        "COVARIANCE",
        "--covariance",
        "Model: covariance family",
        "How likeness fades with distance. Exponential gives the roughest map, and Gaussian the smoothest.",
        choices={
            "": "Automatic",
            "exponential": "Exponential",
            "gaussian": "Gaussian",
            "spherical": "Spherical",
            "matern32": "Matérn 3/2",
            "matern52": "Matérn 5/2",
        },
    ),
    Number(
        "SILL",
        "--sill",
        "Model: sill",
        "The variance that nearby points share, without the nugget; of the logarithm for lognormal values. "
        "Empty: fitted.",
        least=0,
    ),
    Text(
        "LENGTH",
        "--length",
        "Model: correlation length",
        "The distance over which likeness fades, in the layer's units or as 10km. Empty: fitted.",
    ),
    Number(
        "NUGGET",
        "--nugget",
        "Model: nugget",
        "The variance between points that almost touch. Empty: fitted.",
        least=0,
    ),
    Choice(
        "ANISOTROPY",
        "--anisotropy",
        "Model: anisotropy",
        "Whether values stay alike farther in one direction, as along a valley.",
        choices={"": "Automatic", "none": "The same in all directions", "fit": "Fit a direction"},
    ),
    Text("MINOR_LENGTH", "--minor-length", "Model: minor length", "The length across the azimuth."),
    Number(
        "AZIMUTH",
        "--azimuth",
        "Model: azimuth",
        "The direction in which values stay alike farthest, in degrees clockwise from north.",
    ),
    Number(
        "NATURAL_VARIANCE",
        "--natural-variance",
        "Model: variance in the data's units",
        "In place of the sill. It needs a known mean or median.",
        least=0,
    ),
    Raster(
        "SD",
        "--sd",
        "Model: standard deviation raster",
        "In place of the sill, where the spread varies in space; of the logarithm for lognormal values.",
    ),
    Choice(
        "METHOD",
        "--method",
        "Model: fitting method",
        "Restricted maximum likelihood is the less biased with few points.",
        choices={"": "Restricted maximum likelihood (REML)", "ml": "Maximum likelihood"},
    ),
]

_BAYESIAN = [
    Switch(
        "BAYESIAN",
        "--bayesian",
        "Bayesian: allow for doubt about the model",
        "Averages over all plausible models. It is slower, and gives more honest variances with few points.",
    ),
    *map(_prior, ("mean", "sill", "length", "nugget")),
]

MODEL_AND_READING = [
    *_VALUES,
    *_COVARIANCE,
    *_known("mean"),
    *_known("median"),
    *MEASUREMENT_ERROR,
    Switch(
        "FIT_ERROR",
        "--error-sd",
        "Measurement error: fit it",
        "Takes the noise between close points as error to be smoothed away, in place of a nugget.",
        value="fit",
    ),
    *_BAYESIAN,
    *READING,
    *HEIGHTS,
    Number(
        "VERTICAL_LENGTH",
        "--vertical-length",
        "3-D: vertical correlation length",
        "In the units of the heights. Empty: fitted.",
        least=0,
    ),
]
