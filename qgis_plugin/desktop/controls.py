"""The model window's choices and numbers."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QLocale, pyqtSignal
from qgis.PyQt.QtGui import QValidator
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFormLayout, QPushButton, QWidget

from .. import enums
from ..parameters.table import OPTIONS

_TRANSFORMS: dict[str, dict[str, Any]] = {
    "Automatic": {},
    "Logarithm": {"transform": "log"},
    "Cube root": {"transform": "power", "power": 1 / 3},
    "Square root": {"transform": "power", "power": 1 / 2},
    "Normal scores": {"transform": "scores"},
    "None": {"transform": "none"},
}
LABELS = {
    "--outliers=downweight": "“Give outliers less weight”",
    "--below-limit=censored": "this window",
    "--folds": f"“{OPTIONS['folds'].label}” (in “Validate the model”)",
    "--transform=auto": "the transform “Automatic”",
    "--transform=log": "the transform “Logarithm”",
    "--transform=none": "the transform “None”",
    "--covariance=exponential": "the family “Exponential”",
}
"""What the library's messages call these controls."""


class Number(QDoubleSpinBox):
    """Of any size: it shows four digits, and each step is a tenth of its value."""

    def __init__(self, help: str) -> None:
        super().__init__()
        self.setDecimals(100)
        self.setRange(0, 1e100)
        self.setKeyboardTracking(False)
        self.setToolTip(help)
        self.first_step = 1.0

    def textFromValue(self, value: float) -> str:
        locale = QLocale(self.locale())
        locale.setNumberOptions(QLocale.NumberOption.OmitGroupSeparator)
        return locale.toString(float(f"{value:.4g}"), "g", 9)

    def valueFromText(self, text: str) -> float:
        """Leaving the box must not round a fitted number, and so turn it into a given one."""
        if text == self.textFromValue(self.value()):
            return self.value()
        number, valid = self.locale().toDouble(text.strip())
        return number if valid and number >= 0 else self.value()

    def validate(self, text: str, position: int) -> tuple[Any, str, int]:
        valid = self.locale().toDouble(text.strip())[1]
        return QValidator.State.Acceptable if valid else QValidator.State.Intermediate, text, position

    def stepBy(self, steps: int) -> None:
        self.setValue(self.value() * 1.1**steps if self.value() else max(steps, 0) * self.first_step)


class Controls(QWidget):
    points_changed, choice_changed, number_changed = pyqtSignal(), pyqtSignal(), pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.layer, self.field = QgsMapLayerComboBox(), QgsFieldComboBox()
        self.layer.setFilters(enums.POINT_LAYERS)
        self.field.setAllowEmptyFieldName(True)
        self.transform, self.family = QComboBox(), QComboBox()
        self.transform.addItems(_TRANSFORMS)
        self.family.addItems(OPTIONS["covariance"].choices.values())
        self.family.setToolTip(OPTIONS["covariance"].help)
        self.downweight, self.refit = (
            QCheckBox("Give outliers less weight"),
            QPushButton("Fit the numbers again"),
        )
        self.downweight.setToolTip("A high value is often the hazard itself, so look at the suspects first.")
        self.numbers = {
            "sill": Number(OPTIONS["sill"].help),
            "length": Number("The distance over which likeness fades."),
            "nugget": Number(OPTIONS["nugget"].help),
        }
        self._form = form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        rows = {"Points": self.layer, "Field": self.field, "Transform": self.transform, "Family": self.family}
        for words, widget in {**rows, **{name.title(): box for name, box in self.numbers.items()}}.items():
            form.addRow(words, widget)
        form.addRow(self.downweight)
        form.addRow(self.refit)
        self.layer.layerChanged.connect(self.list_fields)
        self.field.fieldChanged.connect(self.points_changed)
        for signal in (
            self.transform.currentIndexChanged,
            self.family.currentIndexChanged,
            self.downweight.toggled,
            self.refit.clicked,
        ):
            signal.connect(self.choice_changed)
        for box in self.numbers.values():
            box.valueChanged.connect(self.number_changed)

    def list_fields(self, *_: object) -> None:
        """With none chosen, since the first is often x."""
        self.field.blockSignals(True)
        self.field.setLayer(self.layer.currentLayer())
        self.field.setField("")
        self.field.blockSignals(False)
        self.points_changed.emit()

    def options(self) -> dict[str, Any]:
        return {
            **_TRANSFORMS[self.transform.currentText()],
            "censored": True,  # under every transform alike, so that their scores can be compared
            "covariance": list(OPTIONS["covariance"].choices)[self.family.currentIndex()],
            "outliers": "downweight" if self.downweight.isChecked() else "report",
        }

    def show_numbers(self, numbers: dict[str, float], unit: str) -> None:
        for name, box in self.numbers.items():
            box.blockSignals(True)
            box.setValue(numbers[name])
            box.blockSignals(False)
        self.numbers["nugget"].first_step = numbers["sill"] / 100
        self._form.labelForField(self.numbers["length"]).setText(f"Length ({unit})" if unit else "Length")
