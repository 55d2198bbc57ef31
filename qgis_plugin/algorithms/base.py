"""What the algorithms share: a title and help, and the running of one command."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputHtml, QgsVectorLayer
from qgis.PyQt.QtGui import QIcon

from ..engine.command import require_separate, run_command
from ..engine.interpreter import PLUGIN_FOLDER, ready_python
from ..parameters.exporting import is_table_file
from ..parameters.job import Job
from ..parameters.kinds import Parameter, Switch
from ..parameters.spatial import Features
from ..parameters.table import MODEL_AND_READING, OBSERVATIONS, in_sections
from ..results.geopackage import source_of
from ..results.loading import present, withhold
from ..results.viewer import page_for

_NO_MEASUREMENT = re.compile(r"[xy]|lon(g|gitude)?|lat(itude)?|easting|northing|(ogc_)?f?id|objectid", re.I)


def on_measured_points(*own: Parameter) -> tuple[Parameter, ...]:
    """An algorithm's `own` settings, among those of every algorithm that fits a model."""
    return in_sections(*OBSERVATIONS, *own, *MODEL_AND_READING)


class Algorithm(QgsProcessingAlgorithm):
    """Its id is the class's name in lower case."""

    title = ""
    section = ""
    summary = ""
    guide: Sequence[str] = ()
    inputs: Sequence[Parameter] = ()
    reported: Sequence[tuple[type, str, str]] = ()
    """The type, name and label of each result that is not a file to choose."""

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def group(self) -> str:
        return self.section

    def groupId(self) -> str:
        return self.section.lower().replace(" ", "")

    def shortDescription(self) -> str:
        return self.summary

    def shortHelpString(self) -> str:
        return "\n".join([self.summary, *self.guide])

    def tags(self) -> list[str]:
        return ["geokrig", "kriging", "interpolation", "interpolate", "geostatistics", "hazard"]

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icon.svg")

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.inputs:
            self.addParameter(parameter.definition())
        if plot := self.parameterDefinition("PLOT"):
            self.addOutput(QgsProcessingOutputHtml("PLOT_PAGE", plot.description()))
        for kind, name, label in self.reported:
            self.addOutput(kind(name, label))


class Command(Algorithm):
    command = ""

    def hasHtmlOutputs(self) -> bool:
        """The dialog announces a page whenever this is true, even if it was skipped."""
        pages = filter(None, map(self.parameterDefinition, ("REPORT", "PLOT")))
        return any(page.createByDefault() for page in pages)

    def validateInputCrs(self, parameters: dict[str, Any], context: Any) -> bool:
        return True  # each input may have its own

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        """The library reads some tables that QGIS cannot open, such as Geo-EAS files."""
        stand_in = QgsVectorLayer("Point", "", "memory")
        tables = {
            parameter.name: stand_in
            for parameter in self.inputs
            if isinstance(parameter, Features)
            and not parameter.polygons
            and is_table_file(parameters.get(parameter.name))
        }
        return super().checkParameterValues({**parameters, **tables}, context)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Runs on the main thread, so this is where layers are looked up."""
        self.job, self._refusal = Job(self, parameters, context), ""
        try:
            self.gather(self.job)
        except QgsProcessingException as error:
            self._refusal = str(error)  # raised from here, it would reach a script without its message
        self._to_load = withhold(context, self.job.outputs.values())
        return True

    def gather(self, job: Job) -> None:
        for parameter in self.inputs:
            parameter.add_to(job)
        self._subject = job.read("String", "VALUE_COLUMN") or job.read("String", "VALUE")

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        job, python = self.job, ready_python(feedback)
        # The dialog starts on the first field, which is often one of these.
        if _NO_MEASUREMENT.fullmatch(self._subject):
            feedback.pushWarning(
                f"The field {self._subject} looks like a coordinate or an id. Check “Field with the values”."
            )
        require_separate(python, [*job.outputs.values()], job.sources, job.model, feedback)
        while job.exports:
            job.exports.pop(0)(feedback)
        written = [*job.outputs.values(), *self.rewritten()]
        self.printed = run_command(python, [self.command, *job.arguments], written, feedback, self._labels())
        sources = {name: source_of(path) for name, path in job.outputs.items()}
        self._results = {**sources, **self.finish(feedback)}
        if job.outputs.get("PLOT", "").lower().endswith((".png", ".svg")):
            self._results["PLOT_PAGE"] = page_for(job.outputs["PLOT"], job.scratch_file("plot", ".html"))
        return self._results

    def rewritten(self) -> list[str]:
        """Inputs that the command also writes."""
        return []

    def finish(self, feedback: Any) -> dict[str, Any]:
        """Anything more to do once the command has `printed` its summary. Returns further results."""
        return {}

    def shown(self, output: str) -> list[str]:
        """The fields or NetCDF variables of an output that become layers."""
        return self.printed.get("layers", [])

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        for name, path in self.job.outputs.items():
            if path in self._to_load:
                present(context, path, self._to_load[path], self._subject, self.shown(name))
        return self._results

    def _labels(self) -> dict[str, str]:
        """The dialog's words for each flag and each of its choices, which the command's messages then use."""
        labels: dict[str, str] = {}
        for parameter in self.inputs:
            label, flag = f"“{parameter.label}”", parameter.flag
            if isinstance(parameter, Switch) and parameter.value:
                flag += f"={parameter.value}"
            labels[flag] = f"{labels[flag]} or {label}" if flag in labels else label
            for word, choice in getattr(parameter, "choices", {}).items():
                labels[f"{flag}={word or getattr(parameter, 'default', '')}"] = f"{label} set to “{choice}”"
        return labels
