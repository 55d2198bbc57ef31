"""A run of `krige` that makes many maps: their files, and the table of models and scores."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ..arrays import Array
from ..groups.cells import cells_of
from ..groups.run import Group, Groups, Stop
from ..io.results import replacing_netcdf, require_format, suffix_of, write_csv
from ..io.stacks import add_table, netcdf_stack
from ..messages import GeokrigError, counted, first_few, note, warn
from ..model.figures import figure_text
from ..request import Request
from .console import Console
from .delivery import Delivery
from .options import require_apart

FILES = ("output", "plot", "report", "state", "joint_covariance", "contours")
_LONGEST_LABEL = 100  # bytes, which leaves room in the 255 of a file's name
_SHOWN = ("observations", "transform", "covariance", "length", "rmse", "self_check")
_MOST_ROWS_SHOWN = 30  # a screen


def map_each(
    console: Console, request: Request, one_map: Callable[[Console, Request, Delivery], dict[str, Any]]
) -> None:
    import pandas as pd

    output, whole = request["output"], Delivery(console, request, request.gridded)
    stacked = suffix_of(output) == ".nc"
    table = request["table"] or f"{os.path.splitext(output)[0]}_models.csv"
    require_format(table, (".csv",), "The table of models")
    groups = Groups(request, request["value"])
    named = request.given(*FILES[stacked:])
    files = {
        group: {name: "{0}_{2}{1}".format(*os.path.splitext(path), ending) for name, path in named.items()}
        for group, ending in zip(groups.groups, _endings(groups.groups), strict=True)
    }
    paths = [path for each in files.values() for path in each.values()]
    require_apart([table, *[output] * stacked, *paths], request.options, str(request.points))
    whole.require_room(groups.target, request.layers)
    for group in groups.live:  # each checks that its files can be written
        Delivery(console, Request(request.points, None, request.options | files[group]), request.gridded)
    made: dict[Group, dict[str, Any]] = {}
    with ExitStack() as outer:
        with ExitStack() as inner:
            if stacked:
                temporary = outer.enter_context(replacing_netcdf(output))
                attributes = groups.attributes(request["support"], request["estimator"])
                layout = groups.target, request.layers.names, attributes, groups.coordinates
                write = inner.enter_context(netcdf_stack(temporary, *layout, "f8"))

            def work(group: Group, part: Request, cells: Array | None) -> None:
                part.options = part.options | files[group]
                quiet = Console.for_group(group.warnings, group.row["self_check"] == "passed")
                delivery = Delivery(quiet, part, part.gridded, checked=True)
                if stacked:
                    cells = cells_of(part) if cells is None else cells
                    write(group.place, cells)
                if cells is not None:
                    about = part.field.attributes(part["support"], estimator=part["estimator"])
                    delivery.take(groups.target, part.layers.names, cells, about, written=stacked)
                try:
                    made[group] = one_map(quiet, part, delivery)
                except GeokrigError as error:
                    if isinstance(error.__cause__, OSError) or "disk may be full" in str(error):
                        raise Stop(error) from None
                    raise

            groups.each(work, console.stage("Kriging"))
        if stacked:
            add_table(temporary, groups.table_coordinates())
    rows = groups.rows()
    write_csv(pd.DataFrame(rows), table)
    stale = [path for group in groups.groups if group.problem for path in files[group].values()]
    if stale := [path for path in stale if os.path.exists(os.path.expanduser(path))]:
        warn(f"These files are of groups that failed, and may be from an earlier run: {first_few(stale)}.")
    where = output if stacked else first_few((files[group]["output"] for group in groups.live), 3)
    note(f"Wrote {counted(len(groups.live), 'map')} of {len(rows):,} to {where}. The models are in {table}.")
    maps = [
        {"label": group.name, **row, **({} if group.problem else files[group] | made[group])}
        for group, row in zip(groups.groups, rows, strict=True)
    ]
    summary = {"output": output, "table": table, "layers": list(request.layers.names), "maps": maps}
    shown = pd.DataFrame(rows)[[*groups.dimensions, *_SHOWN]]
    text = shown.to_string(index=False, na_rep="", float_format=figure_text, max_rows=_MOST_ROWS_SHOWN)
    console.result(summary | {"warnings": console.warnings}, text)


def _endings(groups: list[Group]) -> list[str]:
    """For file names: safe on any system, and distinct on one that ignores case."""
    endings: dict[str, str] = {}
    for group in groups:
        safe = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", group.name.replace(":", "-")))
        ending = base = safe.encode()[:_LONGEST_LABEL].decode(errors="ignore").strip("_.") or "group"
        repeat = 1
        while ending.casefold() in endings:
            repeat += 1
            ending = f"{base}_{repeat}"
        endings[ending.casefold()] = ending
    return list(endings.values())
