from typing import Any

import click

from ..console import Console, with_console
from ..options import input_options, model_options, require_distinct

_MOST_SUSPECTS_LISTED = 100


@click.command("validate")
@input_options
@model_options
@click.option("--test", metavar="POINTS", help="Score on these held-out points, read with the same options.")
@click.option(
    "--folds", type=int, metavar="K", help="Leave out each of K regions in turn, in place of each point."
)
@click.option(
    "-o", "--output", metavar="FILE", help="Each point's residuals, as a .csv, .gpkg or .geojson file."
)
@click.option(
    "--report", metavar="FILE.html", help="One page with a map, the model, the variogram and the scores."
)
@with_console
def command(
    console: Console,
    points: str,
    value: str | None,
    test: str | None,
    folds: int | None,
    output: str | None,
    report: str | None,
    **options: Any,
) -> None:
    """Score the model by predicting points that are left out: each in turn, by region, or from --test."""
    from ...io.model_file import model_to_dict
    from ...io.results import require_format, require_result_format, write_result
    from ...messages import note
    from ...request import Request
    from ...validation.reading import read_test
    from ...validation.run import require_one_method, validate

    require_distinct([output, report], points, {**options, "test": test})
    require_one_method(folds, test)
    if output:
        require_result_format(output, gridded=False)
    if report:
        require_format(report, (".html", ".htm"), "A report")
    request = Request(points, value, options, console.stage("Fitting", 0, 0.5))
    held_out = read_test(test, request) if test else None
    field = request.field
    validation = validate(field, folds, held_out, console.stage("Validating", 0.5, 0.8 if report else 0.97))
    if output:
        write_result(validation.table, output)
        note(f"Wrote {output}.")
    if report:
        from ...report.html import write_report

        write_report(
            report, field, validation=validation, warnings=console.warnings, command=console.command_line
        )
    suspects, advice = validation.suspects, validation._advice
    listed = suspects.head(_MOST_SUSPECTS_LISTED).drop(columns=["geometry", "suspect"])
    summary = {
        "method": validation.method,
        **validation.scores,
        "suspect_count": len(suspects),
        "suspects": listed.to_dict("records"),
        "better_transform": advice and {"transform": advice.transform, "shift": advice.shift},
        "output": output,
        "report": report,
        "model": model_to_dict(field.model),
        "warnings": console.warnings,
    }
    console.result(summary, str(validation))
