from __future__ import annotations

from collections.abc import Sized
from typing import TYPE_CHECKING, cast

from ...options import FitOptions, GridOptions, LayerOptions
from ..console import Console
from ..options import REPORT, RESULT, SCHEDULER, Output, command, plot

if TYPE_CHECKING:
    from ...request import Request


@command(
    "krige",
    *(GridOptions, "blocks", "at", "support", LayerOptions, FitOptions, RESULT, plot(), REPORT),
    Output("state", "Keep what `geokrig update` needs."),
    Output("joint_covariance", "The covariances between listed targets.", "The joint covariance", ".csv"),
    SCHEDULER,
)
def run(console: Console, request: Request) -> None:
    """Map the values at POINTS: each cell's estimated average, and its variances."""
    from ...io.atomic import require_writable
    from ...request import INPUT
    from ..delivery import Delivery

    job, state = (request.layers, request["support"], request["estimator"]), request["state"]
    delivery = Delivery(console, request, request.gridded)
    if state:
        require_writable(state)
    if request["joint_covariance"]:
        from ...io.results import write_matrix
        from ...simulation.joint import joint_covariance, require_few, require_listed

        require_listed(request.target)
        require_few(len(cast(Sized, request.target)), bool(request.given("at")))
    delivery.require_room(request.target, request.layers)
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
    delivery.finish(field)
