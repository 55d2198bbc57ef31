"""What the algorithms share: a title and help, and the running of one command."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputHtml, QgsVectorLayer
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QApplication

from .. import enums
from ..engine.child import on_main_thread
from ..engine.command import require_separate, run_command
from ..engine.interpreter import PLUGIN_FOLDER, ready_python
from ..parameters.exporting import is_table_file, unit_of
from ..parameters.job import Destination, Job, scratch_file
from ..parameters.kinds import Parameter, Switch
from ..parameters.remembered import recall_reading
from ..parameters.spatial import Features
from ..parameters.table import MODEL_AND_READING, OBSERVATIONS, in_sections
from ..results.bands import is_geotiff, variable_of
from ..results.geopackage import copy_to_table, source_of
from ..results.loading import Result, withhold
from ..results.main_thread import keep_in_view
from ..results.open_files import room_for
from ..results.styling import CONTOURS, write_default_style
from ..results.viewer import page_for

USUAL = "CLASSES ZONES ZONE_FIELD DISTANCE_TO EARTHQUAKE_LAYER VS30 MODEL TRANSFORM"
"""The advanced parameters of every algorithm that fits a model. “Fit a model” has the rest."""
SHOW_ALL = "GEOKRIG_SHOW_ALL"
_HIDDEN = " (which “Show every parameter” in the Processing options brings up)"
_NO_MEASUREMENT = re.compile(r"[xy]|lon(g|gitude)?|lat(itude)?|easting|northing|(ogc_)?f?id|objectid", re.I)


def on_measured_points(*own: Parameter) -> tuple[Parameter, ...]:
    """An algorithm's `own` settings, among those of every algorithm that fits a model."""
    return in_sections(*OBSERVATIONS, *own, *MODEL_AND_READING)


def _designer_is_open() -> bool:
    """Editing a step of a model there would silently drop what its hidden parameters hold."""
    windows = QApplication.topLevelWidgets() if on_main_thread() else []
    return any(window.inherits("QgsModelDesignerDialog") for window in windows)


class Algorithm(QgsProcessingAlgorithm):
    """Its id is the class's name in lower case."""

    title = ""
    section = ""
    summary = ""
    guide: Sequence[str] = ()
    inputs: Sequence[Parameter] = ()
    plain = ""
    """The names of the parameters that the dialog shows at once, in their order."""
    advanced: str | None = None
    """Those under Advanced Parameters, or None for all the others. Scripts can give the rest too."""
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
        self._shows_all = (
            self.advanced is None or ProcessingConfig.getSetting(SHOW_ALL) or _designer_is_open()
        )
        order = [*self.plain.split(), *(self.advanced or "").split()]
        for parameter in sorted(self.inputs, key=lambda each: [*order, each.name].index(each.name)):
            definition = parameter.definition()
            if parameter.name not in self.plain.split():
                definition.setFlags(definition.flags() | enums.ADVANCED)
            if self.hides(parameter.name):
                definition.setFlags(definition.flags() | enums.HIDDEN)
            self.addParameter(definition)
        if plot := self.parameterDefinition("PLOT"):
            self.addOutput(QgsProcessingOutputHtml("PLOT_PAGE", plot.description()))
        for kind, name, label in self.reported:
            self.addOutput(kind(name, label))

    def hides(self, name: str) -> bool:
        return not (self._shows_all or name in f"{self.plain} {self.advanced}".split())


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
        self._to_load = withhold(context, [each.given for each in self.job.outputs.values()])
        return True

    def gather(self, job: Job) -> None:
        recall_reading(job)
        for parameter in self.inputs:
            parameter.add_to(job)
        self._subject = job.read("String", "VALUE_COLUMN") or job.read("String", "VALUE")
        self._unit = job.read("String", "UNIT").strip() or unit_of(job.points, self._subject)
        self._points = "" if job.points is None else job.points.id()
        if _NO_MEASUREMENT.fullmatch(self._subject):
            job.warnings.append(
                f"The field {self._subject} looks like a coordinate or an id. Check “Field with the values”."
            )

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        job, python = self.job, ready_python(feedback)
        for note in job.notes:
            feedback.pushInfo(note)
        for warning in job.warnings:
            feedback.pushWarning(warning)
        files = [each.file for each in job.outputs.values() if not each.table]
        require_separate(python, files, job.sources, job.model, feedback)
        while job.exports:
            job.exports.pop(0)(feedback)
        with room_for(each.written for each in job.outputs.values() if each.waits):
            written = [*(each.written for each in job.outputs.values()), *self.rewritten()]
            arguments = [self.command, *job.arguments]
            self.printed = run_command(python, arguments, written, feedback, self._labels())
            self._unit = self.printed.get("unit") or self._unit
            self._warnings = [*job.warnings, *self.printed["warnings"]]
            more = self.finish(feedback)
        self._results = {**{name: self._source(each) for name, each in job.outputs.items()}, **more}
        if (plot := job.outputs.get("PLOT")) and plot.file.lower().endswith((".png", ".svg")):
            self._results["PLOT_PAGE"] = page_for(plot.file, scratch_file("plot", ".html"))
        return self._results

    def _source(self, output: Destination) -> str:
        """Makes the output ready for QGIS, and returns what to open."""
        if output.table:
            copy_to_table(output.written, output.file, output.table)
            return f"{output.file}|layername={output.table}"
        if is_geotiff(output.file):
            write_default_style(output.file, output.written, self._unit)
        return source_of(output.file)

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
        for name, output in self.job.outputs.items():
            if output.waits or self.parameterDefinition(name).type() != "fileDestination":
                request = self._to_load.get(output.given)
                for result in self.results_of(name, request, context):
                    result.present(context, request)
        keep_in_view(self._subject, self._warnings)
        return self._results

    def results_of(self, name: str, request: Any, context: Any) -> list[Result]:
        output, named = self.job.outputs[name], self.parameterDefinition(name).description()
        result = Result(
            os.path.abspath(output.file),
            self._results[name],
            [CONTOURS] if name == "CONTOURS" else self.shown(name),
            self._subject or variable_of(output.written),
            self._unit,
            self._warnings,
            (request and request.project) or context.project(),
            table=output.table,
            title=request.name if request and request.name != named else "",
            points=self._points,
            waiting=output.written * output.waits,
        )
        return [result]

    def _labels(self) -> dict[str, str]:
        """The dialog's words for each flag and each of its choices, which the command's messages then use."""
        labels: dict[str, str] = {}
        for parameter in self.inputs:
            label, flag = f"“{parameter.label}”", parameter.flag
            if self.hides(parameter.name):
                label += " (in “Fit a model”)" if parameter in MODEL_AND_READING else _HIDDEN
            if isinstance(parameter, Switch) and parameter.value:
                flag += f"={parameter.value}"
            labels[flag] = f"{labels[flag]} or {label}" if flag in labels else label
            for word, choice in getattr(parameter, "choices", {}).items():
                labels[f"{flag}={word or getattr(parameter, 'default', '')}"] = f"{label} set to “{choice}”"
        return labels
