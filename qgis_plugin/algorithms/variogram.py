"""`geokrig variogram`."""

from ..parameters.outputs import picture, table
from ..parameters.table import parameter
from .base import USUAL, Command, on_measured_points


class Variogram(Command):
    command = "variogram"
    section = "Model and checks"
    title = "Plot the variogram"
    summary = "Shows how the values differ with distance, beside what the model expects."
    plain = "INPUT VALUE COVARIATE EARTHQUAKE DIRECTIONS BINS MAX_DISTANCE PLOT OUTPUT"
    advanced = f"COVARIATE_FIELDS {USUAL} COVARIANCE SILL LENGTH NUGGET CRS"
    guide = (
        "Most dots should lie in the band round the curve, above all at short distances. Where the curve "
        "starts is the nugget, and where it levels off, points no longer tell anything about each "
        "other.",
        "The plot opens from the Results Viewer panel.",
    )
    inputs = (
        *on_measured_points(*map(parameter, ("directions", "bins", "max_distance"))),
        picture("Variogram plot", "The measured variogram with the model drawn over it.", by_default=True),
        table("OUTPUT", "Variogram table", "A row for each distance class and direction."),
    )
