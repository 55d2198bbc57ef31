from dataclasses import replace
from typing import Any

import click

from ..console import Console, with_console
from ..options import output_options, reading_options, require_distinct


@click.command("update")
@click.argument("state")
@click.argument("new_points")
@reading_options
@click.option(
    "--refit", is_flag=True, help="Fit the model again to all the observations. Otherwise it stays fixed."
)
@output_options
@with_console
def command(
    console: Console, state: str, new_points: str, refit: bool, output: str, plot: str | None, **options: Any
) -> None:
    """Add NEW_POINTS to the STATE that `krige --state` wrote, and write the new map.

    NEW_POINTS is read as the first file was, unless options here say otherwise. Observations that the
    state already holds are not counted again.
    """
    from ...fitting.fit import refit as fitted_again
    from ...io.lock import locked
    from ...io.state_file import read_state, write_state
    from ...messages import counted, note
    from ...model.observations import with_unseen
    from ...targets.grid import Grid
    from ..delivery import Delivery
    from ..further import read_further

    require_distinct([output, plot, state], new_points, options)
    with locked(state):
        kept = read_state(state)
        require_distinct([output, plot], new_points, {"model": kept.model})
        delivery = Delivery(console, output, plot, isinstance(kept.target, Grid))
        delivery.require_room(kept.target, kept.layers)
        new = read_further(new_points, kept.observations, kept.model, kept.reading, options)
        observations = with_unseen(kept.observations, new)
        added = len(observations) - len(kept.observations)
        note(f"Adding {counted(added, 'observation')} to {len(kept.observations):,}.")
        model = (
            fitted_again(kept.model, observations, console.stage("Fitting", 0, 0.3)) if refit else kept.model
        )
        note(str(model))
        field = model.condition(observations)
        delivery.map(field, kept.target, kept.layers, kept.support, kept.estimator)
        write_state(replace(kept, model=model, observations=observations), state)
    delivery.finish(field, added=added)
