"""Parameters that name what a run writes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from qgis import core

from .. import enums
from .job import Job
from .kinds import Parameter


@dataclass
class Output(Parameter):
    """A file. With no `flag`, the plugin writes it and not the command."""

    advanced: bool = False
    filter: str = ""
    by_default: bool = False

    def _define(self) -> Any:
        return core.QgsProcessingParameterFileDestination(
            self.name, self.label, self.filter, None, not self.required, self.required or self.by_default
        )

    def _path(self, job: Job) -> str:
        return os.path.expanduser(job.read("FileOutput", self.name))

    def add_to(self, job: Job) -> None:
        path = self._path(job) if self.required or job.has(self.name) else ""
        if path:
            job.outputs[self.name] = path
            if self.flag:
                job.give(self.flag, self.label, os.path.abspath(path))


class RasterOutput(Output):
    def _define(self) -> Any:
        return core.QgsProcessingParameterRasterDestination(
            self.name, self.label, None, not self.required, self.required or self.by_default
        )

    def _path(self, job: Job) -> str:
        given = job.parameters.get(self.name)
        if isinstance(given, core.QgsProcessingOutputLayerDefinition):
            sink, project = given.sink.staticValue(), given.destinationProject
        else:
            sink, project = given, None
        if str(sink).startswith("memory:"):  # a habit of scripts, but a child process can write only files
            temporary = core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
            job.parameters = {**job.parameters, self.name: temporary}
        elif str(sink).startswith("~"):
            expanded = core.QgsProcessingOutputLayerDefinition(os.path.expanduser(sink), project)
            job.parameters = {**job.parameters, self.name: expanded}
        return job.read("OutputLayer", self.name)


@dataclass
class VectorOutput(RasterOutput):
    geometry: Any = enums.ANY_GEOMETRY

    def _define(self) -> Any:
        return core.QgsProcessingParameterVectorDestination(
            self.name, self.label, self.geometry, None, not self.required, self.required or self.by_default
        )


def result(name: str, label: str, help: str, geometry: Any = None, **more: Any) -> RasterOutput:
    """A raster, or features if `geometry` is given. OUTPUT is required, and any other can be skipped."""
    more = {"required": name == "OUTPUT", **more}
    if geometry is None:
        return RasterOutput(name, f"--{name.lower()}", label, help, **more)
    return VectorOutput(name, f"--{name.lower()}", label, help, geometry=geometry, **more)


def table(name: str, flag: str, label: str, help: str, by_default: bool = False) -> Output:
    return Output(name, flag, label, help, filter="CSV files (*.csv)", by_default=by_default)


def picture(label: str, help: str, by_default: bool = False) -> Output:
    formats = "PNG files (*.png);;PDF files (*.pdf);;SVG files (*.svg)"
    help += " As PNG or SVG it appears in the Results Viewer."
    return Output("PLOT", "--plot", label, help, filter=formats, by_default=by_default)


def report(by_default: bool) -> Output:
    return Output(
        "REPORT",
        "--report",
        "Report",
        "One self-contained page with the model, its checks and any warnings. It appears in the Results "
        "Viewer.",
        filter="HTML files (*.html)",
        by_default=by_default,
    )


MAPS = picture("Picture of the maps", "The layers side by side, for a quick look or a document.")
STATE_FILES = "geokrig states (*.state)"
