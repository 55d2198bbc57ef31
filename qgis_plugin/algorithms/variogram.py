"""`geokrig variogram`."""

from ..parameters.kinds import Number, Text
from ..parameters.model import MODEL_AND_READING
from ..parameters.outputs import picture, table
from ..parameters.reading import OBSERVATIONS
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
        *OBSERVATIONS,
        Number(
            "DIRECTIONS",
            "--directions",
            "Number of directions",
            "4 shows whether values stay alike farther in one direction.",
            advanced=False,
            required=True,
            least=1,
            default=1,
            whole=True,
        ),
        Number(
            "BINS",
            "--bins",
            "Number of distance classes",
            "Fewer give steadier dots. Empty: 15.",
            advanced=False,
            least=1,
            whole=True,
        ),
        Text(
            "MAX_DISTANCE",
            "--max-distance",
            "Longest distance",
            "In the layer's units, or as 10km. Empty: a third of the points' diagonal.",
            advanced=False,
        ),
        *MODEL_AND_READING,
        picture("Variogram plot", "The measured variogram with the model drawn over it.", by_default=True),
        table("OUTPUT", "--output", "Variogram table", "A row for each distance class and direction."),
    )
