"""`geokrig fit`."""

from ..parameters.outputs import Output, picture
from .base import Command, on_measured_points


class Fit(Command):
    command = "fit"
    section = "Model and checks"
    title = "Fit a model"
    summary = "Finds how the values vary with distance, describes that in the log, and saves it."
    guide = (
        "Kriging fits its own model, so this step is optional. Use it to make several maps with the same "
        "model: give them the file as “Model: saved model”.",
        "What you set under Advanced Parameters is held fixed. What you leave empty is fitted.",
    )
    inputs = (
        *on_measured_points(),
        Output(
            "OUTPUT",
            "--output",
            "Model",
            "A JSON file that the other algorithms, the command line and Python can read.",
            filter="Models (*.json)",
            by_default=True,
        ),
        picture("Plot of a Bayesian fit", "Each parameter's prior beside its posterior."),
    )
