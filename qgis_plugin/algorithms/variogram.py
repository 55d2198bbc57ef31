"""`geokrig variogram`."""

from ..parameters.outputs import picture, table
from ..parameters.table import MODEL_AND_READING, OBSERVATIONS, in_sections, parameter
from .base import Command


class Variogram(Command):
    command = "variogram"
    section = "Model and checks"
    title = "Plot the variogram"
    summary = "Shows how the values differ with distance, beside what the model expects."
    guide = (
        "The dots should follow the curve, above all at short distances. Where the curve starts is the "
        "nugget, and where it levels off, points no longer tell anything about each other.",
        "The plot opens from the Results Viewer panel.",
    )
    inputs = (
        *in_sections(
            *OBSERVATIONS, *map(parameter, ("directions", "bins", "max_distance")), *MODEL_AND_READING
        ),
        picture("Variogram plot", "The measured variogram with the model drawn over it.", by_default=True),
        table("OUTPUT", "--output", "Variogram table", "A row for each distance class and direction."),
    )
