"""The engine of QGIS's model window: `python -m geokrig.cli.explore`. It is private to the plugin.

Each line of stdin asks about one model in JSON, and each line of stdout answers the question of its `id`. It
stays alive so that nothing is imported or read twice, and drops a question when a newer one arrives.
"""

from __future__ import annotations

import json
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine.field import ConditionedField
from ..fitting.fit import fit
from ..fitting.predictions import at_most
from ..io.model_file import model_from_dict
from ..io.observations import read_observations
from ..messages import SELF_CHECK, GeokrigError, Progress, collecting, spelling, spelt
from ..model.as_data import model_to_dict
from ..model.censoring import with_limits
from ..model.covariance import lead_of, rescaled
from ..model.model import ModelSpec, transform_of
from ..model.observations import Observations
from ..model.record import FitRecord, as_json
from ..model.wording import model_rows
from ..numerics.spatial import random_subset
from ..request import condition
from ..threads import one_blas_thread
from ..validation.result import observed_of, score_rows, verdict
from ..validation.run import validate
from ..validation.variogram import variogram
from .console import as_typed

Message = dict[str, Any]

_FIRST_LOOK = 250  # observations, whose fit takes about a quarter of a second
_MOST_DOTS, _MOST_SUSPECTS = 3000, 100  # by judgement: what a small plot and a list can show


class _Superseded(Exception):
    pass


def answers(question: Message, progress: Progress | None = None) -> Iterator[Message]:
    """A `model` with `numbers` is changed and not fitted. A long fit gives a `provisional` answer first."""
    observations, of_reading = _read(question["points"], question["value"])
    if "numbers" in question:
        model = _changed(model_from_dict(question["model"]), question["numbers"])
        yield _assessed(model, observations, of_reading)
        return
    options = question["options"]
    if len(observations) > 2 * _FIRST_LOOK:
        with suppress(GeokrigError):  # the whole may do where a sample does not
            with collecting(notes=False):
                model = fit(at_most(observations, _FIRST_LOOK), progress=progress, **options)
            yield {**_assessed(model, observations, of_reading), "provisional": True}
    with collecting(notes=False) as of_fit:
        model = fit(observations, progress=progress, **options)
    yield _assessed(model, observations, [*of_fit, *of_reading])


@lru_cache(1)
def _read(path: str, value: str) -> tuple[Observations, list[str]]:
    with collecting(notes=False) as said:
        return read_observations(path, value, below_limit="censored"), said


def _changed(model: ModelSpec, numbers: dict[str, float]) -> ModelSpec:
    record = FitRecord(length_unit=(model.fit or FitRecord()).length_unit)
    covariance = rescaled(model.covariance, numbers)
    return replace(model, covariance=covariance, nugget=numbers.get("nugget", model.nugget), fit=record)


def _assessed(model: ModelSpec, observations: Observations, earlier: list[str]) -> Message:
    with collecting(notes=False) as said:
        field = condition(model, observations)
        validation = validate(field, advise=False)
    table, record = validation.table, model.fit or FitRecord()
    dots = table.iloc[random_subset(table[["x", "y"]].to_numpy().T, table["observed"].to_numpy(), _MOST_DOTS)]
    suspects = validation.suspects.head(_MOST_SUSPECTS)
    values, transform = with_limits(model, observations).values, transform_of(model)
    warnings = dict.fromkeys(map(spelt, [*said, *earlier]))
    return {
        "model": model_to_dict(model),
        "numbers": {
            "sill": lead_of(model.covariance).sill,
            "length": lead_of(model.covariance).length,
            "nugget": model.nugget,
        },
        "length_unit": record.length_unit or "",
        "scale": transform.formula(observations.name),
        "words": model_rows(model),
        "choice": spelt(record.transform_choice or ""),
        "histograms": [_histogram(values), _histogram(transform.forward(values))],
        "variogram": _variogram(field),
        "left_out": dots[["row", "estimate", "observed"]].to_numpy().tolist(),
        "suspects": [
            {name: getattr(point, name) for name in ("row", "estimate", "observed", "lower_90", "upper_90")}
            | {"measured": observed_of(point)}
            for point in suspects.itertuples()
        ],
        "scores": score_rows(validation),
        "verdict": verdict(validation),
        "failures": [each for each in warnings if each.startswith(SELF_CHECK)],
        "warnings": [each for each in warnings if not each.startswith(SELF_CHECK)],
    }


def _histogram(values: Array) -> tuple[Array, Array]:
    return np.histogram(values[np.isfinite(values)], min(max(round(len(values) ** 0.5), 5), 30))


def _variogram(field: ConditionedField) -> Message | None:
    try:
        with collecting(notes=False):
            table = variogram(field.members, band=True)
    except GeokrigError:  # too few pairs
        return None
    columns = {name: table[name].tolist() for name in table.columns}
    if field.data.sides is not None:  # the model's own curve lies far above values that stand at a limit
        note = "Values at a limit or a bound stand at it, and the curve and the band allow for that."
        return {**columns, "model": columns["middle"], "at_zero": None, "notes": [note]}
    return {**columns, "at_zero": field.data.recorded.noise.mean(), "notes": table.attrs["notes"]}


def main() -> None:
    questions: queue.SimpleQueue[Message] = queue.SimpleQueue()

    def listen() -> None:
        for line in asked:
            questions.put(json.loads(line))
        os._exit(0)  # QGIS has gone, and nothing here is worth finishing

    def stop_if_superseded(_: float = 0.0) -> None:
        if not questions.empty():
            raise _Superseded

    def say(question: Message, answer: Message) -> None:
        print(json.dumps(as_json({"id": question["id"], **answer})), flush=True)

    # On Windows a library that looks at stdin as it loads would wait for the thread that is reading it.
    asked = os.fdopen(os.dup(0), encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=listen, daemon=True).start()
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which must be loaded to be held

    # On a busy machine BLAS's threads wait for each other, and an answer takes several times as long.
    with spelling(as_typed), one_blas_thread():
        while True:
            question = questions.get()
            try:
                stop_if_superseded()
                for answer in answers(question, stop_if_superseded):
                    say(question, answer)
            except _Superseded:
                continue
            except (GeokrigError, OSError, MemoryError) as error:
                say(question, {"error": str(error) or "There is not enough memory."})


if __name__ == "__main__":
    main()
