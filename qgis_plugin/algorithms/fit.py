"""`geokrig fit`."""

from __future__ import annotations

from typing import Any

from ..parameters.job import Job
from ..parameters.outputs import Output, picture
from ..parameters.remembered import reading_of, remember
from .base import Command, on_measured_points


class Fit(Command):
    command = "fit"
    section = "Model and checks"
    title = "Fit a model"
    summary = "Finds how the values vary with distance, describes that in the log, and saves it."
    plain = "INPUT VALUE TRANSFORM BOUNDS COVARIATE COVARIATE_FIELDS DISTANCE_TO EARTHQUAKE OUTPUT PLOT"
    guide = (
        "Kriging fits its own model, so this step is optional. It has every setting of the model and of the "
        "reading: give its file to the other algorithms as “Model: saved model”.",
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

    def gather(self, job: Job) -> None:
        super().gather(job)
        self._reading = reading_of(job)

    def finish(self, feedback: Any) -> dict[str, Any]:
        if self._reading and "OUTPUT" in self.job.outputs:
            remember(self._reading, self.job.outputs["OUTPUT"].written)
        return {}
