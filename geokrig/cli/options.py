"""The options that commands share, declared once. Their names are the keywords of `Request`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click
from click import Choice, option

Decorator = Callable[[Any], Any]
_FAMILIES = ["auto", "exponential", "gaussian", "spherical", "matern32", "matern52"]


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _prior(name: str, kind: str) -> Decorator:
    return option(
        f"--prior-{name}",
        type=float,
        nargs=2,
        metavar="M V",
        help=f"Mean and variance of the {name}'s {kind} prior.",
    )


reading_options = _together(
    option("--value", metavar="COLUMN", help="The measured quantity."),
    option("--x", metavar="COLUMN", help="Easting or longitude. Found by its name if not given."),
    option("--y", metavar="COLUMN", help="Northing or latitude."),
    option(
        "--z", metavar="COLUMN", help="Height or depth, for kriging in 3-D; `geometry` takes the points' own."
    ),
    option("--crs", help="The points' CRS, such as EPSG:32654, where the file has none."),
    option("--layer", metavar="NAME", help="The layer of a GeoPackage, or the sheet of a workbook."),
    option("--error-sd", metavar="NUMBER|COLUMN|fit", help="Measurement error, on the transformed scale."),
    option(
        "--nodata", type=float, multiple=True, help="A code for a missing value, such as -999. Repeatable."
    ),
    option(
        "--below-limit", type=Choice(["half", "limit", "drop"]), help="What <0.1 stands for.  [default: half]"
    ),
    option(
        "--decimal", type=Choice(["point", "comma"]), help="The decimal mark, where the file leaves doubt."
    ),
    option(
        "--encoding", metavar="NAME", help="The text encoding, such as cp932, where the file leaves doubt."
    ),
)

input_options = _together(click.argument("points"), reading_options)

target_options = _together(
    option(
        "--cell-size",
        metavar="S",
        help="In the grid's units, or 500m, 1km, 30arcsec.  [default: about 500 cells across]",
    ),
    option(
        "--extent",
        type=float,
        nargs=4,
        metavar="XMIN YMIN XMAX YMAX",
        help="The area to map, in the grid's CRS.",
    ),
    option("--grid-crs", metavar="CRS", help="The grid's CRS, if it is not the points'."),
    option("--like", metavar="RASTER", help="Use this raster's grid, and leave its nodata empty."),
    option(
        "--mask", metavar="POLYGONS", help="Leave empty the cells whose centres are outside these polygons."
    ),
    option("--blocks", metavar="POLYGONS", help="Average over each of these polygons, in place of a grid."),
    option("--at", metavar="POINTS", help="Estimate at these points, in place of a grid."),
    option("--z-extent", type=float, nargs=2, metavar="ZMIN ZMAX", help="The range of z to map, in 3-D."),
    option("--cell-height", type=float, help="The height of a voxel, in 3-D.  [default: about ten levels]"),
    option(
        "--support",
        type=Choice(["block", "point"]),
        default="block",
        help="Each cell's average (the default), or the value at its centre.",
    ),
)

model_options = _together(
    option(
        "--model",
        metavar="FILE",
        help="A saved model. Otherwise what is given below is fixed, and the rest is fitted.",
    ),
    option("--transform", type=Choice(["log", "none"]), help="Lognormal or Gaussian values.  [default: log]"),
    option("--shift", type=float, metavar="C", help="Model ln(value + C), for data with zeros."),
    option("--covariance", type=Choice(_FAMILIES), help="The family.  [default: auto]"),
    option(
        "--sill", type=float, help="The correlated variance on the transformed scale, without the nugget."
    ),
    option("--length", metavar="L", help="The correlation length, in the points' units or as 10km."),
    option("--nugget", type=float, help="The variance at tiny scale, on the transformed scale."),
    option(
        "--anisotropy",
        type=Choice(["auto", "none", "fit"]),
        help="Whether length depends on direction.  [default: auto]",
    ),
    option("--minor-length", metavar="L", help="The length across the azimuth."),
    option("--azimuth", type=float, help="The direction of --length, in degrees clockwise from north."),
    option("--vertical-length", type=float, help="The length along z, in its units."),
    option("--method", type=Choice(["reml", "ml"]), help="The likelihood to maximise.  [default: reml]"),
    option("--mean", metavar="NUMBER|RASTER|COLUMN", help="A known mean, in the data's units."),
    option("--median", metavar="NUMBER|RASTER|COLUMN", help="A known median, in the data's units."),
    option("--natural-variance", type=float, help="The variance in the data's units, in place of --sill."),
    option(
        "--sd", metavar="RASTER", help="A standard deviation on the transformed scale, in place of --sill."
    ),
    option(
        "--trend",
        type=Choice(["none", "constant", "linear", "quadratic"]),
        help="[default: constant; none with a known mean]",
    ),
    option(
        "--drift",
        metavar="RASTER",
        multiple=True,
        help="A raster that the transformed mean follows linearly. Repeatable.",
    ),
    option("--bayesian", is_flag=True, help="Average over the uncertainty in the model's parameters."),
    _prior("mean", "normal"),
    _prior("sill", "gamma"),
    _prior("length", "gamma"),
    _prior("nugget", "gamma"),
)

estimator_option = option(
    "--estimator",
    type=Choice(["unbiased", "loglinear"]),
    default="unbiased",
    help="The block estimator.  [default: unbiased]",
)

threshold_options = _together(
    option("--exceed", metavar="T", multiple=True, help="Add the probability of exceeding T. Repeatable."),
    option("--quantile", metavar="P", multiple=True, help="Add the quantile P, such as 0.95. Repeatable."),
)

layer_options = _together(
    estimator_option,
    option(
        "--layers",
        metavar="NAME,...",
        help="From estimate, error_variance, conditional_variance (the default three), conditional_mean, "
        "conditional_sd, median, log_mean, log_sd.",
    ),
    threshold_options,
    option("--density", metavar="V", multiple=True, help="Add the probability density at V. Repeatable."),
)

scheduler_option = option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, in place of threads."
)

output_options = _together(
    option(
        "-o", "--output", required=True, metavar="FILE", help="A .tif, .nc, .gpkg, .geojson or .csv file."
    ),
    option("--plot", metavar="FILE.png", help="Draw the maps."),
)


def require_distinct(outputs: list[str | None], points: str, options: dict[str, Any]) -> None:
    """Refuse to write over an input, or two results to one file."""
    from ..io.distinct import require_separate

    names = ("like", "mask", "blocks", "at", "mean", "median", "sd", "test")
    inputs = [points, *options.get("drift", ()), *(options.get(name) for name in names)]
    require_separate(outputs, inputs, options.get("model"))
