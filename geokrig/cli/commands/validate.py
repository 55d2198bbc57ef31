from __future__ import annotations

from typing import TYPE_CHECKING

from ...messages import note
from ...options import FitOptions
from ..console import Console
from ..options import REPORT, Output, command

if TYPE_CHECKING:
    from ...request import Request

_MOST_SUSPECTS_LISTED = 100
_RESIDUALS = Output("output", "Each point's residuals.", "Points", ".csv", ".gpkg", ".geojson")


@command("validate", "test", "folds", FitOptions, _RESIDUALS, REPORT, fitting=0.5)
def run(console: Console, request: Request) -> None:
    """Score the model by predicting points that are left out: each in turn, by region, or from --test."""
    from ...io.results import write_result
    from ...validation.run import require_one_method, validate
    from ..delivery import closing
    from ..held_out import read_test

    folds, test, output, report = (request[name] for name in ("folds", "test", "output", "report"))
    require_one_method(folds, test)
    held_out, field = read_test(test, request) if test else None, request.field
    validation = validate(field, folds, held_out, console.stage("Validating", 0.5, 0.8 if report else 0.97))
    if output:
        write_result(validation.table, output)
        note(f"Wrote {output}.")
    if report:
        from ...report.html import write_report

        write_report(report, field, console.warnings, console.command_line, validation=validation)
    suspects, advice = validation.suspects, validation.advice
    listed = suspects.head(_MOST_SUSPECTS_LISTED).drop(columns=["geometry", "suspect"])
    summary = {
        "method": validation.method,
        **validation.scores,
        "suspect_count": len(suspects),
        "suspects": listed.to_dict("records"),
        "better_transform": advice and {"transform": advice.transform, "shift": advice.shift},
        "output": output,
        "report": report,
    }
    console.result(summary | closing(console, field.model), str(validation))
