"""Parameters that name what a run writes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from qgis import core

from .. import enums
from ..results.geopackage import first_table, named_table
from ..results.open_files import is_same, place_to_write
from .job import Destination, Job, scratch_file
from .kinds import Parameter


@dataclass
class Output(Parameter):
    """A file. With no `flag`, the plugin writes it and not the command."""

    filter: str = ""
    by_default: bool = False

    qgis_type = core.QgsProcessingParameterFileDestination

    def _define(self) -> Any:
        created = self.required or self.by_default
        return self.qgis_type(self.name, self.label, *self._holds(), None, not self.required, created)

    def _holds(self) -> list[object]:
        """What QGIS takes between the label and the default."""
        return [self.filter]

    def _path(self, job: Job) -> str:
        return os.path.expanduser(job.read("FileOutput", self.name))

    def add_to(self, job: Job) -> None:
        path = self._path(job) if self.required or job.has(self.name) else ""
        if path:
            job.outputs[self.name] = destination = self._destination(job, path)
            if self.flag:
                job.give(self, os.path.abspath(destination.written))

    def _destination(self, job: Job, path: str) -> Destination:
        return Destination(path, path, place_to_write(job.context.project(), path))


class RasterOutput(Output):
    qgis_type = core.QgsProcessingParameterRasterDestination

    def _holds(self) -> list[object]:
        return []

    def _path(self, job: Job) -> str:
        sink, project = job.parameters.get(self.name), None
        if isinstance(sink, core.QgsProcessingOutputLayerDefinition):
            sink, project = sink.sink.staticValue(), sink.destinationProject
        # A layer in memory is a habit of scripts, but a child process can write only files.
        if str(sink).startswith(("memory:", "~")):
            path = os.path.expanduser(str(sink)) if str(sink).startswith("~") else "TEMPORARY_OUTPUT"
            file = core.QgsProcessingOutputLayerDefinition(path, project)
            job.parameters = {**job.parameters, self.name: file}
        return job.read("OutputLayer", self.name)


@dataclass
class VectorOutput(RasterOutput):
    geometry: Any = enums.ANY_GEOMETRY

    qgis_type = core.QgsProcessingParameterVectorDestination

    def _holds(self) -> list[object]:
        return [self.geometry]

    def _destination(self, job: Job, path: str) -> Destination:
        if not (named := named_table(path)):
            return super()._destination(job, path)
        file, table = named
        for read, name in job.tables_read:
            if read and is_same(read, file) and (name or first_table(file)).casefold() == table.casefold():
                raise core.QgsProcessingException(
                    f"The table {table} is an input of this run, and would be lost. Use a new name."
                )
        return Destination(path, file, scratch_file(table, ".gpkg"), table)


def result(name: str, label: str, help: str, geometry: Any = None, **more: Any) -> RasterOutput:
    """A raster, or features if `geometry` is given. OUTPUT is required, and any other can be skipped."""
    more = {"required": name == "OUTPUT", **more}
    if geometry is None:
        return RasterOutput(name, f"--{name.lower()}", label, help, **more)
    return VectorOutput(name, f"--{name.lower()}", label, help, geometry=geometry, **more)


def table(name: str, label: str, help: str) -> Output:
    return Output(name, f"--{name.lower().replace('_', '-')}", label, help, filter="CSV files (*.csv)")


def picture(label: str, help: str, by_default: bool = False) -> Output:
    formats = "PNG files (*.png);;PDF files (*.pdf);;SVG files (*.svg)"
    help += " As PNG or SVG it appears in the Results Viewer."
    return Output("PLOT", "--plot", label, help, filter=formats, by_default=by_default)


def report(by_default: bool) -> Output:
    help = "One self-contained page with the model, its checks and any warnings."
    help += " It appears in the Results Viewer."
    return Output("REPORT", "--report", "Report", help, filter="HTML files (*.html)", by_default=by_default)


MAPS = picture("Picture of the maps", "The layers side by side, for a quick look or a document.")
STATE_FILES = "geokrig states (*.state)"
