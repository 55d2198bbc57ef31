"""The model window: look at a model beside its points, change it, and map with it."""

from __future__ import annotations

import html
import json
from functools import partial
from pathlib import Path
from typing import Any

from processing.gui.Postprocessing import handleAlgorithmResults
from processing.tools.dataobjects import createContext
from qgis import core
from qgis.PyQt import QtWidgets as widgets
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer

from ..engine.explorer import Explorer, Message
from ..parameters.exporting import Snapshot, write_features
from ..parameters.job import scratch_file
from ..parameters.table import MODEL_AND_READING, OPTIONS
from ..results.scales import label
from .controls import LABELS, Controls
from .plots import Histogram, LeftOut, Variogram

_PAUSE = 80  # ms; by judgement, so that a held arrow key asks once
_START = "Choose a layer of points, and the field with the values."


class _Failure(core.QgsProcessingFeedback):
    first = ""

    def reportError(self, error: str, fatal: bool = False) -> None:
        self.first = self.first or error


class ModelWindow(widgets.QDialog):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self.iface, self.setting = iface, Controls()
        self.answer: Message = {}
        self.busy = self._given = False
        self._explorer: Explorer | None = None
        self._points: Message = {}
        self._ids: list[int] = []
        self._watched: Any = None
        self._mapping: Any = None
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._lay_out()
        self._pause.timeout.connect(self._change)
        self.setting.points_changed.connect(self._read)
        self.setting.choice_changed.connect(self._fit)
        self.setting.number_changed.connect(self._change_soon)
        self.left_out.clicked.connect(self.select)
        self.suspects.itemClicked.connect(lambda item: self.select(item.data(Qt.ItemDataRole.UserRole)))
        self.map_button.clicked.connect(self._map)
        self.save_button.clicked.connect(self._save)
        self.finished.connect(self._stop)

    def _lay_out(self) -> None:
        self.setWindowTitle("geokrig model window")
        self.resize(1120, 720)
        self.histograms = Histogram("The values"), Histogram("As the model sees them")
        self.variogram, self.left_out = Variogram(), LeftOut()
        self.words, self.suspects, self.status = (
            widgets.QTextBrowser(),
            widgets.QListWidget(),
            widgets.QLabel(),
        )
        self.status.setWordWrap(True)
        self.cell_size, self.threshold = widgets.QLineEdit(), widgets.QLineEdit()
        self.cell_size.setPlaceholderText("automatic, or such as 50m")
        self.threshold.setPlaceholderText("none")
        self.threshold.setToolTip("Adds a map of the probability of exceeding this value.")
        self.map_button, self.save_button = (
            widgets.QPushButton("Map with this model"),
            widgets.QPushButton("Save the model…"),
        )
        self.save_button.setToolTip("The algorithms take the file as “Model: saved model”.")
        side = widgets.QWidget()
        side.setFixedWidth(20 * self.fontMetrics().height())
        form = widgets.QFormLayout(side)
        form.setContentsMargins(0, 0, 0, 0)
        for widget in (self.setting, widgets.QLabel("Suspect points: click one to select it"), self.suspects):
            form.addRow(widget)
        form.addRow("Cell size", self.cell_size)
        form.addRow("Threshold", self.threshold)
        for widget in (self.map_button, self.save_button):
            form.addRow(widget)
        grid = widgets.QGridLayout(self)
        grid.addWidget(side, 0, 0, 3, 1)
        for at, plot in enumerate([*self.histograms, self.variogram, self.left_out]):
            grid.addWidget(plot, at // 2, 1 + at % 2)
        grid.addWidget(self.words, 2, 1, 1, 2)
        grid.addWidget(self.status, 3, 0, 1, 3)
        for row, share in enumerate((2, 4, 3)):
            grid.setRowStretch(row, share)
        for button in self.findChildren(widgets.QPushButton):
            button.setAutoDefault(False)  # Enter ends a number, and presses nothing

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._explorer is None:
            elsewhere = {
                each.flag: f"“{each.label}” (in “Fit a model”)" for each in reversed(MODEL_AND_READING)
            }
            self._explorer = Explorer({**elsewhere, **LABELS})
            self._explorer.answered.connect(self._take)
            if self.setting.field.currentField():
                self._read()
                return
            if self.setting.layer.findText(getattr(self.iface.activeLayer(), "name", str)()) >= 0:
                self.setting.layer.setLayer(self.iface.activeLayer())
            self.setting.list_fields()

    def _stop(self) -> None:
        if self._explorer is not None:
            self._explorer.close()
        self._explorer = None
        self._read()

    def _read(self) -> None:
        """A copy, which holds what QGIS shows, and whose rows lead back to the features."""
        layer, field = self.setting.layer.currentLayer(), self.setting.field.currentField()
        if self._watched is not None and not sip.isdeleted(self._watched):
            for signal in (self._watched.afterCommitChanges, self._watched.subsetStringChanged):
                signal.disconnect(self._read)
        self._points, self._watched, self.left_out.chosen = {}, None, None
        self._clear(_START)
        if self._explorer is None or layer is None or not field:
            return
        self._watched, path, context = layer, scratch_file(layer.name(), ".gpkg"), createContext()
        for signal in (layer.afterCommitChanges, layer.subsetStringChanged):
            signal.connect(self._read)
        self._points, self._ids = {"points": path, "value": field}, []
        copy = partial(_copy, Snapshot(layer), path, context.transformContext(), self._ids)
        self._ask({"options": self.setting.options()}, "Reading and fitting…", copy)

    def _fit(self) -> None:
        self._ask({"options": self.setting.options()}, "Fitting…")

    def _change_soon(self) -> None:
        self._wait("Working…")
        self._pause.start(_PAUSE)

    def _change(self) -> None:
        numbers = {name: box.value() for name, box in self.setting.numbers.items()}
        self._ask({"model": self.answer["model"], "numbers": numbers}, "Working…")

    def _ask(self, question: Message, status: str, first: Any = None) -> None:
        self._pause.stop()
        if self._explorer is not None and self._points:
            self._given = "numbers" in question
            self._wait(status)
            self._allow_numbers(self._given)  # until a fit ends, they are another model's
            self._explorer.ask({**self._points, **question}, first)

    def _wait(self, status: str) -> None:
        self.busy = True
        self.status.setText(status)
        self._allow_results(False)

    def _allow_results(self, allowed: bool) -> None:
        self.save_button.setEnabled(allowed)
        self.map_button.setEnabled(allowed and self._mapping is None)

    def _clear(self, words: str) -> None:
        self._pause.stop()
        self.answer, self.busy = {}, False
        for each in (*self.histograms, self.variogram, self.left_out, self.suspects, self.status):
            each.clear()
        self.words.setPlainText(words)
        self._allow_results(False)
        self._allow_numbers(False)

    def _allow_numbers(self, allowed: bool) -> None:
        for box in self.setting.numbers.values():
            box.setEnabled(allowed)

    def _take(self, answer: Message) -> None:
        if not self._points or self._pause.isActive():
            return
        if "error" in answer:
            earlier = self.answer
            self._clear(answer["error"])
            if self._given:  # another number may mend it
                self.answer = earlier
                self._allow_numbers(bool(earlier))
            return
        self.answer, self.busy = answer, "provisional" in answer
        self.status.setText("A first look, fitted to a sample. Fitting to all the points…" * self.busy)
        self._allow_results(not self.busy)
        self._allow_numbers(True)
        if not self._given:
            self.setting.show_numbers(answer["numbers"], answer["length_unit"])
        self.histograms[0].show_counts(answer["histograms"][0], self._points["value"])
        self.histograms[1].show_counts(answer["histograms"][1], answer["scale"])
        self.variogram.clear()
        if answer["variogram"]:
            self.variogram.show_table(answer["variogram"], answer["length_unit"])
        self.left_out.show_dots(answer["left_out"], answer["suspects"])
        self.suspects.clear()
        for each in answer["suspects"]:
            low, high = (label(float(f"{each[end]:.2g}")) for end in ("lower_90", "upper_90"))
            item = widgets.QListWidgetItem(
                f"Row {each['row']}: {each['measured']}, expected {low} to {high}", self.suspects
            )
            item.setData(Qt.ItemDataRole.UserRole, each["row"])
        self.words.setHtml(_in_words(answer))

    def select(self, row: int) -> None:
        layer = self.setting.layer.currentLayer()
        layer.selectByIds([self._ids[row - 1]])
        self.iface.mapCanvas().panToSelected(layer)
        self.iface.mapCanvas().flashFeatureIds(layer, layer.selectedFeatureIds())
        self.left_out.chosen = row
        self.left_out.update()

    def write_model(self, path: str) -> str:
        Path(path).write_text(json.dumps(self.answer["model"], indent=2) + "\n", encoding="utf-8")
        return path

    def _save(self) -> None:
        path, _ = widgets.QFileDialog.getSaveFileName(self, "Save the model", "model.json", "Models (*.json)")
        try:
            self.status.setText(path and f"Saved {self.write_model(path)}.")
        except OSError as error:
            self.status.setText(f"{path} cannot be written ({error.strerror}).")

    def _map(self) -> None:
        algorithm = core.QgsApplication.processingRegistry().createAlgorithmById("geokrig:krige")
        parameters = {
            "INPUT": self.setting.layer.currentLayer().id(),
            "VALUE": self._points["value"],
            "MODEL": self.write_model(scratch_file("model", ".json")),
            "BELOW_LIMIT": 1 + list(OPTIONS["below_limit"].choices).index("censored"),
            "CELL_SIZE": self.cell_size.text(),
            "EXCEED": self.threshold.text(),
            "OUTPUT": core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", core.QgsProject.instance()),
        }
        context, feedback = createContext(), _Failure()
        task = core.QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
        self._mapping = algorithm, context, feedback, task  # the task does not keep them alive
        task.executed.connect(self._mapped)
        self.map_button.setEnabled(False)
        self.status.setText("Mapping…")
        core.QgsApplication.taskManager().addTask(task)

    def _mapped(self, succeeded: bool, _: object) -> None:
        algorithm, context, feedback, _ = self._mapping
        if succeeded:
            handleAlgorithmResults(algorithm, context, feedback)
        self.status.setText(
            "The map is in the project, as temporary layers." if succeeded else feedback.first
        )
        self._finished, self._mapping = self._mapping, None
        self._allow_results(self.save_button.isEnabled())


def _copy(source: Snapshot, path: str, transforms: Any, ids: list[int], feedback: Any) -> None:
    ids += write_features(source, path, transforms, feedback)


def _in_words(answer: Message) -> str:
    def rows(table: list[list[str]]) -> str:
        cells = ("".join(f"<td>{html.escape(cell)}&nbsp;&nbsp;</td>" for cell in row) for row in table)
        return f"<table>{''.join(f'<tr>{each}</tr>' for each in cells)}</table>"

    failures, others = (
        "".join(f'<p style="color: #c8451d">{html.escape(each)}</p>' for each in answer[kind])
        for kind in ("failures", "warnings")
    )
    verdict = f"<p><b>{html.escape(answer['verdict'])}</b> {html.escape(answer['choice'])}</p>"
    return f"{failures}{verdict}{others}{rows(answer['scores'])}<p></p>{rows(answer['words'])}"
