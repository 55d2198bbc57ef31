"""`geokrig validate`."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from .. import enums
from ..parameters.outputs import report, result
from ..parameters.table import parameter
from .base import USUAL, Command, on_measured_points

_SCORES = {
    "RMSE": "Root mean square error",
    "MAE": "Mean absolute error",
    "BIAS": "Bias",
    "LOG_RMSE": "Root mean square error of the logarithm",
    "CRPS": "Continuous ranked probability score",
    "COVERAGE_90": "Share of points inside their 90% interval",
    "STANDARDISED_SD": "Spread of the standardised residuals, ideally 1",
}


class Validate(Command):
    command = "validate"
    section = "Model and checks"
    title = "Validate the model"
    summary = "Tells how far the map can be trusted, by estimating measured points that are left out."
    plain = "INPUT VALUE COVARIATE EARTHQUAKE TEST FOLDS OUTPUT REPORT"
    advanced = f"COVARIATE_FIELDS {USUAL} CRS"
    guide = (
        "Each point is left out in turn, unless you give test points or a number of regions.",
        "The <b>root mean square error</b> is the typical miss, in the data's units. About nine points in "
        "ten should lie inside their <b>90% interval</b>; far fewer means that the variances are too "
        "hopeful.",
        "The residuals are coloured by how many standard deviations the measurement lies above (red) or "
        "below (blue) its estimate. Check those beyond 3 for mistakes.",
        "The report opens from the Results Viewer panel.",
    )
    inputs = (
        *on_measured_points(parameter("test"), parameter("folds")),
        result(
            "OUTPUT",
            "Residuals",
            "Each point with its estimate, its 90% interval and its residuals.",
            enums.POINTS,
            required=False,
            by_default=True,
        ),
        report(by_default=True),
    )
    reported = tuple((QgsProcessingOutputNumber, *score) for score in _SCORES.items())

    def finish(self, feedback: Any) -> dict[str, Any]:
        scores = {name: self.printed.get(name.lower()) for name in _SCORES}
        lines = [f"{_SCORES[name]}: {score:.4g}" for name, score in scores.items() if score is not None]
        feedback.pushInfo("\n".join([f"Scores, {self.printed['method']}:", *lines]))
        return scores

    def shown(self, output: str) -> list[str]:
        return ["standardised"]
