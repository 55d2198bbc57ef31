"""One run's command line, gathered on the main thread, with the slow exports put off until later."""

from __future__ import annotations

import os
import re
import tempfile
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from qgis import core

if TYPE_CHECKING:
    from .kinds import Parameter


class Destination(NamedTuple):
    """What QGIS calls an output, the file that it ends in, and the one that the command writes."""

    given: str
    file: str
    written: str
    table: str = ""

    @property
    def waits(self) -> bool:
        """Until the layers that show the earlier file have let go of it."""
        return self.written != self.file and not self.table


class Job:
    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        # The algorithm holds its job. A cycle would keep the context's layers open until the collector ran.
        self.algorithm, self.parameters, self.context = weakref.proxy(algorithm), parameters, context
        self.options: list[str] = []
        self.positional: list[str] = []
        self.exports: list[Callable[[Any], object]] = []
        self.sources: list[str] = []
        self.model: str | None = None
        self.outputs: dict[str, Destination] = {}
        self.tables_read: list[tuple[str, str]] = []
        self.points: core.QgsVectorLayer | None = None
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.points_crs = core.QgsCoordinateReferenceSystem()
        self.points_have_geometry = False
        self._givers: dict[str, str] = {}

    def read(self, kind: str, name: str, *more: Any) -> Any:
        """`read("Crs", name)` is the algorithm's `parameterAsCrs`."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def has(self, name: str) -> bool:
        value: Any = self.parameters.get(name)
        # The batch dialog wraps even an empty cell.
        if isinstance(value, core.QgsProcessingOutputLayerDefinition):
            value = value.sink.valueAsString(self.context.expressionContext())[0]
        if hasattr(value, "isNull"):  # Qt 5's NULL, or an empty rectangle
            return not value.isNull()
        return value is not None and not (isinstance(value, (str, list)) and not value)

    def give(self, giver: Parameter, *values: str, flag: str = "") -> None:
        """Joined by "=", a value such as --help stays a value. `flag` replaces the giver's own."""
        flag, label = flag or giver.flag, giver.label
        if self._givers.setdefault(flag, label) != label and not giver.adds:
            raise core.QgsProcessingException(f"Give “{self._givers[flag]}” or “{label}”, not both.")
        if not flag.startswith("-"):
            self.positional += values
        else:
            self.options += [f"{flag}={values[0]}"] if len(values) == 1 else [flag, *values]

    @property
    def arguments(self) -> list[str]:
        return [*self.options, "--", *self.positional]


def scratch_file(name: str, suffix: str) -> str:
    """Named after the layer, because messages name the file. QGIS deletes it on closing."""
    folder = tempfile.mkdtemp(dir=core.QgsProcessingUtils.tempFolder())
    return os.path.join(folder, (re.sub(r"\W+", "_", name)[:50].strip("_") or "layer") + suffix)
