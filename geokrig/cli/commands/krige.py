from __future__ import annotations

from collections.abc import Sized
from typing import TYPE_CHECKING, Any, cast

from ...messages import GeokrigError
from ...options import FitOptions, GridOptions, GroupOptions, LayerOptions
from ..console import Console
from ..options import CONTOURS, REPORT, RESULT, SCHEDULER, Output, command, plot

if TYPE_CHECKING:
    from ...request import Request
    from ..delivery import Delivery


@command(
    "krige",
    *(GridOptions, "blocks", "at", "support", LayerOptions, FitOptions, GroupOptions, RESULT, "cog"),
    *(CONTOURS, "levels", plot(), REPORT),
    Output(
        "table", "Of many maps, the models and scores. By default beside the output.", "The table", ".csv"
    ),
    Output("state", "Keep what `geokrig update` needs."),
    Output("joint_covariance", "The covariances between listed targets.", "The joint covariance", ".csv"),
    SCHEDULER,
)
def run(console: Console, request: Request) -> None:
    """Map the values at POINTS: each cell's estimated average, and its variances."""
    from ..delivery import Delivery

    if request["by"] is not None or isinstance(request["value"], tuple):
        from ..many import map_each

        map_each(console, request, _one_map)
    elif others := list(request.given("shared_covariance", "table")):
        raise GeokrigError(f"`{others[0]}` is for a run that makes many maps. Add `by`, or drop it.")
    else:
        console.result(_one_map(console, request, Delivery(console, request, request.gridded)))


def _one_map(console: Console, request: Request, delivery: Delivery) -> dict[str, Any]:
    from ...io.atomic import require_writable
    from ...request import INPUT

    job, state = (request.layers, request["support"], request["estimator"]), request["state"]
    if state:
        require_writable(state)
    if request["joint_covariance"]:
        from ...io.results import write_matrix
        from ...simulation.joint import joint_covariance, require_few, require_listed

        require_listed(request.target)
        require_few(len(cast(Sized, request.target)), bool(request.given("at")))
    delivery.require_room(request.target, request.layers)
    with request.with_workers():
        target, field = request.target, request.field
        if request["joint_covariance"]:
            write_matrix(joint_covariance(field, target), request["joint_covariance"])
        delivery.map(field, target, *job)
    if state:
        from ...io.lock import locked
        from ...io.state_file import State, write_state

        reading = {**request.given(*INPUT), "error_sd": request.error_column}
        with locked(state):
            write_state(State(field.model, field.observations, target, *job, reading), state)
    if request["report"]:
        from ...report.html import write_report

        about = console.warnings, console.command_line
        write_report(request["report"], field, *about, result=delivery.picture, layers=request.layers.names)
    return delivery.finish(field)
