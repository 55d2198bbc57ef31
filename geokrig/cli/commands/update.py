from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ...messages import counted, note
from ...options import ReadingOptions, names_of
from ..console import Console
from ..options import CONTOURS, RESULT, command, plot

if TYPE_CHECKING:
    from ...request import Request

_REFIT = click.Option(["--refit"], is_flag=True, help="Fit the model again, to all the observations.")


@command(
    "update",
    click.Argument(["state"]),
    ReadingOptions,
    _REFIT,
    RESULT,
    "cog",
    CONTOURS,
    "levels",
    plot(),
    source="new_points",
)
def run(console: Console, request: Request) -> None:
    """Add NEW_POINTS to the STATE that `krige --state` wrote, and write the new map.

    NEW_POINTS is read as the first file was, unless options here say otherwise. Observations that the
    state already holds are not counted again.
    """
    from ...fitting.fit import refit
    from ...io.distinct import require_separate
    from ...io.lock import locked
    from ...io.state_file import read_state, write_state
    from ...model.observations import with_unseen
    from ...model.wording import describe
    from ...request import condition
    from ...targets.grid import GridSpec
    from ..delivery import Delivery
    from ..new_observations import read_new

    state, source = request["state"], request["new_points"]
    with locked(state):
        kept = read_state(state)
        require_separate(
            [request["output"], request["plot"], request["contours"], state], [source], kept.model
        )
        delivery = Delivery(console, request, isinstance(kept.target, GridSpec))
        delivery.require_room(kept.target, kept.layers)
        given = request.given("value", *names_of(ReadingOptions))
        new = read_new(source, kept.observations, kept.model, kept.reading, given)
        observations = with_unseen(kept.observations, new)
        added = len(observations) - len(kept.observations)
        note(f"Adding {counted(added, 'observation')} to {len(kept.observations):,}.")
        model = refit(kept.model, observations, request.progress) if request["refit"] else kept.model
        note(describe(model))
        if model.effects and not request["refit"]:
            note("Those coefficients are the last fit's. The map finds its own, from all the observations.")
        field = condition(model, observations)
        delivery.map(field, kept.target, kept.layers, kept.support, kept.estimator)
        write_state(replace(kept, model=model, observations=observations), state)
    console.result(delivery.finish(field) | {"added": added})
