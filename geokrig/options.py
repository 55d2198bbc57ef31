"""Each option once. Keywords, flags, Processing parameters, docstrings and the reference come from here.

The QGIS plugin runs this file in QGIS's own Python, so it needs only Python 3.9 and its standard library.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from xarray import DataArray

    from .aliases import Chunks, CrsLike, FilePath, Length, NumbersLike, PlacesLike, ShapesLike
    from .messages import Progress
    from .model.covariance import Covariance
    from .model.covariates import Source
    from .model.model import ModelSpec
    from .model.observations import Observations
    from .targets.grid import GridSpec


class Option(NamedTuple):
    """`label` is its name in QGIS. `takes` is what follows its flag: one word for each value.

    `kind` is the type of each value there. `choices` maps words to their labels; Processing scripts give
    positions, so new ones go last.
    """

    label: str
    help: str
    takes: str = ""
    kind: type = str
    default: Any = None
    choices: Mapping[str, str] = {}
    repeatable: bool = False
    least: Any = None


def _prior(name: str, kind: str) -> Option:
    words = f"The mean and variance of the {name}'s {kind} prior: a best guess, and how unsure it is."
    return Option(f"Bayesian: prior of the {name}", words, "MEAN VARIANCE", float)


def _known(level: str) -> Option:
    words = f"A known {level} in the data's units: a number, a raster, or a column of the points and targets."
    return Option(f"Known {level}", words, "NUMBER|RASTER|COLUMN")


# fmt: off
class ReadingOptions(TypedDict, total=False):
    x: Annotated["str | None", Option(
        "Reading: x field", "Easting or longitude. By default the geometry, or found by its name.", "COLUMN")]
    y: Annotated["str | None", Option(
        "Reading: y field", "Northing or latitude. By default the geometry, or found by its name.", "COLUMN")]
    z: Annotated["str | None", Option(
        "3-D: field with height or depth",
        'Height or depth, which makes the kriging three-dimensional. "geometry" takes the points\' own Z.',
        "COLUMN")]
    crs: Annotated["CrsLike | None", Option(
        "Reading: CRS of the coordinates",
        "Such as EPSG:32654, where the points have none. It labels them, and does not reproject.", "CRS")]
    layer: Annotated["str | None", Option("", "A GeoPackage's layer, or a workbook's sheet.", "NAME")]
    error_sd: Annotated["float | str | None", Option(
        "Measurement error",
        "The standard deviation of the measurement error, on the transformed scale (under the log, 0.1 is "
        'about 10%): a number, a column, or "fit" to fit it in place of the nugget.', "NUMBER|COLUMN|fit")]
    nodata: Annotated["float | Iterable[float] | None", Option(
        "Reading: codes for a missing value", "Such as -999. Points with that value are left out.",
        "CODE", float, repeatable=True)]
    below_limit: Annotated["str | None", Option(
        "Reading: values such as <0.1", "What a value below the detection limit stands for. By default "
        "censored if the transform is automatic, and half otherwise.",
        choices={"half": "Half the limit", "limit": "The limit", "drop": "Leave the point out",
                 "censored": "Some value under the limit (censored)"})]
    qualifier: Annotated["str | None", Option(
        "Reading: field with qualifiers such as < or U",
        "Marks each value as under a limit (<, U, ND) or over one (>). By default a column beside the values "
        "that plainly does.", "COLUMN")]
    detection_limit: Annotated["float | str | None", Option(
        "Reading: detection limit of a bare ND",
        "For non-detects that state no limit, such as ND: a number or a column. By default the limit that "
        "the other non-detects state.", "NUMBER|COLUMN")]
    where: Annotated["Mapping[str, object] | str | Iterable[str] | None", Option(
        "Reading: keep the rows where",
        "Keeps the rows with this value, such as parameter=Arsenic. A row must match each column, and any of "
        "the values given for one column.", "COLUMN=VALUE", repeatable=True)]
    unit: Annotated["str | None", Option(
        "Result: unit of the values",
        "Such as mg/kg, for bands, attributes and legends. It converts nothing. By default the one that the "
        "table gives.", "TEXT")]
    decimal: Annotated["str | None", Option(
        "Reading: decimal mark", "The decimal mark, where 1,234 could be read in two ways.",
        choices={"point": "Point", "comma": "Comma"})]
    encoding: Annotated["str | None", Option(
        "Reading: text encoding", "Such as cp932, where a text file leaves doubt.", "NAME")]


class ModelOptions(TypedDict, total=False):
    model: Annotated["FilePath | ModelSpec | None", Option(
        "Model: saved model", "A whole model. Without it, what is given is fixed and the rest is fitted.",
        "FILE")]
    transform: Annotated["str | None", Option(
        "Model: kind of values",
        "What is modelled as Gaussian. By default the one that predicts left-out points best, or the "
        "logarithm if a number on its scale is given.", default="auto",
        choices={"log": "Lognormal (positive, skewed)", "none": "Untransformed (Gaussian)",
                 "auto": "Automatic", "power": "A power, with a floor at zero", "scores": "Normal scores"})]
    power: Annotated["float | None", Option(
        "Model: power", "Models the values to this power, such as 0.5, with a floor at zero.",
        "P", float, least=0)]
    bounds: Annotated["Sequence[float] | None", Option(
        "Model: lowest and highest possible value",
        "Such as 0 100 for a percentage, or 0 inf. No result leaves them, and a value at one is censored.",
        "LOW HIGH", float)]
    outliers: Annotated["str | None", Option(
        "Model: values that their neighbours contradict",
        "They are reported by row. A high value is often the hazard itself, so look before you downweight.",
        default="report", choices={"report": "Report them", "downweight": "Give them less weight"})]
    shift: Annotated["float | None", Option(
        "Model: shift", "Added to the values before the logarithm is taken, for data with zeros.",
        "C", float)]
    trend: Annotated["str | None", Option(
        "Model: trend", "How the mean changes across the map. By default constant, or none if it is known.",
        choices={"none": "None", "constant": "Constant (ordinary kriging)", "linear": "Linear",
                 "quadratic": "Quadratic"})]
    covariate: Annotated["Source | Iterable[Source] | None", Option(
        "Covariates: what may explain the values",
        "Such as elevation or geology: a raster, a NetCDF variable (climate.nc:rain), a polygon layer's "
        "field (soils.gpkg:type), or a column of the points and targets. Its scale is chosen and its effect "
        "is shrunk, so a useless one costs little. Text means classes.", "RASTER|COLUMN", repeatable=True)]
    classes: Annotated["Source | Iterable[Source] | None", Option(
        "Covariates: codes of classes", "A covariate whose numbers only name classes, as in a land-use map.",
        "RASTER|COLUMN", repeatable=True)]
    distance_to: Annotated["FilePath | ShapesLike | Iterable[object] | None", Option(
        "Covariates: distance to",
        "The distance to a source as a covariate: a file of points, lines or polygons, or a place in the "
        "points' coordinates.", "FILE|X,Y", repeatable=True)]
    earthquake: Annotated["FilePath | ShapesLike | Sequence[float] | None", Option(
        "Earthquake: rupture or hypocentre",
        "Shaking fades with the distance from it, by priors that give a map from the first station: a "
        "ShakeMap rupture, a layer of faults, or the hypocentre.", "FILE|LON,LAT,DEPTH_KM")]
    vs30: Annotated["Source | None", Option(
        "Earthquake: Vs30", "The ground's shear-wave velocity in m/s. Soft ground shakes more.",
        "RASTER|COLUMN")]
    drift: Annotated["Source | Iterable[Source] | None", Option(
        "Model: rasters that explain the values",
        "External drift: a covariate that the transformed mean follows linearly, with no shrinking.",
        "RASTER", repeatable=True)]
    prior_coefficient: Annotated["Mapping[str, Sequence[float]] | str | Iterable[str] | None", Option(
        "Model: priors of coefficients",
        "A normal prior on the coefficient of a covariate, a drift or a term of the trend, on the "
        "transformed scale: depth=-0.02,0.0001 for each unit of it, or ln(depth)=-1,0.25 for its logarithm.",
        "NAME=MEAN,VARIANCE", repeatable=True)]
    covariance: Annotated["str | Covariance | None", Option(
        "Model: covariance family",
        "How likeness fades with distance. Exponential gives the roughest map, and Gaussian the smoothest. "
        "Any families joined by + are fitted as a sum, each with its own scale.",
        default="auto",
        choices={"auto": "Automatic", "exponential": "Exponential", "gaussian": "Gaussian",
                 "spherical": "Spherical", "matern32": "Matérn 3/2", "matern52": "Matérn 5/2",
                 "exponential+matern32": "Two scales: exponential + Matérn 3/2",
                 "exponential+exponential": "Two scales: exponential + exponential"})]
    sill: Annotated["float | None", Option(
        "Model: sill", "The variance that nearby points share, on the transformed scale, without the nugget.",
        "V", float, least=0)]
    length: Annotated["Length | None", Option(
        "Model: correlation length",
        "The distance over which likeness fades: in the points' units (metres for degrees), or as 10km.",
        "L")]
    nugget: Annotated["float | None", Option(
        "Model: nugget", "The variance between points that almost touch, on the transformed scale.",
        "V", float, least=0)]
    anisotropy: Annotated["str | None", Option(
        "Model: anisotropy", "Whether values stay alike farther in one direction, as along a valley.",
        default="auto",
        choices={"auto": "Automatic", "none": "The same in all directions", "fit": "Fit a direction"})]
    minor_length: Annotated["Length | None", Option(
        "Model: minor length", "The correlation length across the azimuth.", "L")]
    azimuth: Annotated["float | None", Option(
        "Model: azimuth", "The direction of the correlation length, in degrees clockwise from north.",
        "DEGREES", float)]
    natural_variance: Annotated["float | None", Option(
        "Model: variance in the data's units",
        "The variance in the data's units, in place of the sill. It needs a known mean or median.",
        "V", float, least=0)]
    sd: Annotated["Source | None", Option(
        "Model: standard deviation raster",
        "A standard deviation that varies in space, on the transformed scale, in place of the sill.",
        "RASTER")]
    method: Annotated["str | None", Option(
        "Model: fitting method", "The likelihood to maximise. REML is the less biased with few points.",
        default="reml",
        choices={"reml": "Restricted maximum likelihood (REML)", "ml": "Maximum likelihood"})]
    mean: Annotated["float | Source | None", _known("mean")]
    median: Annotated["float | Source | None", _known("median")]
    bayesian: Annotated["bool | None", Option(
        "Bayesian: allow for doubt about the model",
        "Average over all plausible parameters: slower, and with more honest variances from few points.",
        kind=bool)]
    prior_mean: Annotated["Sequence[float] | None", _prior("mean", "normal")]
    prior_sill: Annotated["Sequence[float] | None", _prior("sill", "gamma")]
    prior_length: Annotated["Sequence[float] | None", _prior("length", "gamma")]
    prior_nugget: Annotated["Sequence[float] | None", _prior("nugget", "gamma")]
    vertical_length: Annotated["float | None", Option(
        "3-D: vertical correlation length", "The correlation length along z, in the units of z.",
        "L", float, least=0)]


class GridOptions(TypedDict, total=False):
    cell_size: Annotated["Length | None", Option(
        "Cell size, such as 50m or 1km",
        "In the grid's units, or as 500m, 1km or 30arcsec. By default about 500 cells across.", "S")]
    extent: Annotated["ArrayLike | None", Option(
        "Extent", "The area to map, in the grid's CRS. By default the mask's, or the points' with a margin.",
        "XMIN YMIN XMAX YMAX", float)]
    like: Annotated["FilePath | DataArray | GridSpec | None", Option(
        "Template raster, in place of cell size and extent",
        "The map gets exactly this raster's cells, and is empty where it has no data.", "RASTER")]
    mesh: Annotated["str | None", Option(
        "Result: Japan's standard mesh, in place of cell size",
        "The cells are the squares of JIS X 0410, in JGD2011, and tables get their mesh_code.",
        choices={"1km": "1 km", "500m": "500 m", "250m": "250 m", "125m": "125 m"})]
    mask: Annotated["FilePath | ShapesLike | None", Option(
        "Mask polygons", "Cells whose centres lie outside these polygons are left empty.", "POLYGONS")]
    grid_crs: Annotated["CrsLike | None", Option(
        "Result: CRS of the map",
        "By default the points' own, or a local projection if they are in degrees and the cells in metres.",
        "CRS")]
    z_extent: Annotated["Sequence[float] | None", Option(
        "3-D: lowest and highest z", "The range of z to map. By default that of the points.",
        "ZMIN ZMAX", float)]
    cell_height: Annotated["float | None", Option(
        "3-D: cell height", "The height of a voxel, in the units of z. By default about ten levels.",
        "H", float, least=0)]


class SupportOptions(TypedDict, total=False):
    support: Annotated[str, Option(
        "Result: each cell or polygon holds",
        "The average over each cell or polygon, which is known more surely, or the value at its centre.",
        default="block",
        choices={"block": "Its average (block kriging)", "point": "The value at its centre (point kriging)"})]


class LayerOptions(TypedDict, total=False):
    layers: Annotated["str | Iterable[str] | None", Option(
        "Result: layers",
        "From estimate, error_variance, conditional_variance (the default three), conditional_mean, "
        "conditional_sd, median, log_mean and log_sd.", "NAME,...")]
    exceed: Annotated["NumbersLike", Option(
        "Threshold, to map the probability of exceeding it",
        "Adds the probability of exceeding this value, in the data's units, such as a legal limit.",
        "T", repeatable=True)]
    quantile: Annotated["NumbersLike", Option(
        "Result: quantiles", "Adds a quantile: 0.95 is the value that is exceeded with a probability of 5%.",
        "P", repeatable=True)]
    density: Annotated["NumbersLike", Option(
        "Result: probability density at", "Adds the probability density at this value, in the data's units.",
        "V", repeatable=True)]
    estimator: Annotated[str, Option(
        "Result: estimator", "The log-linear block estimator is for comparison with published work.",
        default="unbiased", choices={"unbiased": "Unbiased", "loglinear": "Log-linear"})]


class GroupOptions(TypedDict, total=False):
    by: Annotated["str | None", Option(
        "Several maps: one for each value of",
        "One map for each date, analyte or other label, all on one grid.", "COLUMN")]
    shared_covariance: Annotated["bool | None", Option(
        "Several maps: share one covariance",
        "Fit one transform and covariance to all the groups, each with its own mean: steadier where each "
        "has few points, and faster.", kind=bool)]


class DrawOptions(TypedDict, total=False):
    n: Annotated[int, Option(
        "Number of realizations",
        "How many to draw. 100 gives a fair mean and variance; small probabilities need 1,000 or more.",
        "N", int, 100, least=1)]
    seed: Annotated["int | None", Option(
        "Random seed", "The same seed gives the same realizations. By default one is drawn and reported.",
        "S", int, least=0)]


class RunOptions(TypedDict, total=False):
    chunks: Annotated["Chunks | None", Option(
        "", "Makes the Dataset lazy, in chunks as xarray takes them. It needs Dask.")]
    progress: Annotated["Progress | None", Option(
        "", "Called with the finished fraction, from 0 to 1. An exception that it raises stops the work.")]


class _SingleOptions(TypedDict, total=False):
    """Those that the functions which take them declare by name."""

    value: Annotated["str | None", Option(
        "Field with the values", "The measured quantity. Empty values are left out, and counted.", "COLUMN")]
    at: Annotated["FilePath | PlacesLike | None", Option(
        "Points to estimate at", "Sites, in any CRS, in place of a grid. Their attributes are kept.",
        "POINTS")]
    blocks: Annotated["FilePath | ShapesLike | None", Option(
        "Polygons to average over",
        "Wards, catchments or parcels, in any CRS, in place of a grid. Their attributes are kept.",
        "POLYGONS")]
    levels: Annotated["NumbersLike | None", Option(
        "Result: levels of the contours",
        "Where the bands meet, such as 50,100,200. By default round numbers.", "A,B,...")]
    cog: Annotated[bool, Option(
        "Result: Cloud Optimized GeoTIFF",
        "Lay the GeoTIFF out so that it can be read in parts from the web.", kind=bool)]
    test: Annotated["Observations | None", Option(
        "Test points", "Other measurements of the same quantity, to score the model on.", "POINTS")]
    folds: Annotated["int | None", Option(
        "Number of regions to leave out in turn",
        "Leave out each of so many regions in place of each point: fairer where points cluster. Try 10.",
        "K", int, least=2)]
    directions: Annotated[int, Option(
        "Number of directions", "4 shows whether values stay alike farther in one direction.",
        "N", int, 1, least=1)]
    bins: Annotated[int, Option(
        "Number of distance classes", "Fewer classes give steadier dots.", "N", int, 15, least=1)]
    max_distance: Annotated["Length | None", Option(
        "Longest distance", "In the points' units, or as 10km. By default a third of their diagonal.", "L")]
    tolerance: Annotated["float | None", Option(
        "Tolerance", "The largest error variance to accept, in the data's units squared, unless relative.",
        "T", float, least=0)]
    relative: Annotated[bool, Option(
        "The tolerance is relative: 0.2 is 20% of the mean estimate",
        "The tolerance then bounds the error's standard deviation over the mean estimate.", kind=bool)]
    sizes: Annotated["Sequence[Length] | None", Option(
        "Sizes to try", "Such as 100m,500m,1km. By default round sizes that suit the points.", "S,...")]
# fmt: on


class FitOptions(ReadingOptions, ModelOptions, total=False):
    pass


class PredictOptions(LayerOptions, SupportOptions, RunOptions, total=False):
    pass


class KrigeOptions(FitOptions, GridOptions, GroupOptions, PredictOptions, total=False):
    pass


class SimulateOptions(FitOptions, GridOptions, SupportOptions, DrawOptions, RunOptions, total=False):
    pass


def names_of(*groups: type) -> tuple[str, ...]:
    return tuple(name for group in groups for name in group.__annotations__)


def flag(name: str) -> str:
    return "--realizations" if name == "n" else "--" + name.replace("_", "-")


_HINTS = {**KrigeOptions.__annotations__, **SimulateOptions.__annotations__, **_SingleOptions.__annotations__}
OPTIONS: dict[str, Option] = {name: hint.__metadata__[0] for name, hint in _HINTS.items()}
TYPES: dict[str, str] = {
    name: getattr(hint.__origin__, "__forward_arg__", None) or hint.__origin__.__name__
    for name, hint in _HINTS.items()
}
