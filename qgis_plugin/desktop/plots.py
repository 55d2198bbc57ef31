"""The model window's three plots. They are painted with Qt, since not every QGIS has Matplotlib."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ..results.scales import label, round_values

_DATA, _MODEL, _BAND, _GRID, _INK = (
    QColor(name) for name in ("#1f5f99", "#c8451d", "#f6ddd4", "#e8e8e8", "#333")
)
_ALIGN = Qt.AlignmentFlag
_REACH = 8  # pixels within which a click takes a dot


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    logarithmic: bool = False

    def share(self, value: float) -> float:
        low, high, value = (
            math.log(each) if self.logarithmic else each for each in (self.low, self.high, value)
        )
        return (value - low) / (high - low) if high > low else 0.5

    def ticks(self, most: int) -> list[float]:
        inside = [
            each
            for each in round_values(self.low, self.high, self.logarithmic)
            if self.low <= each <= self.high
        ]
        return inside[:: math.ceil(len(inside) / max(most, 2)) or 1]


class Plot(QWidget):
    title = ""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(250, 190)
        self.axes: tuple[Axis, Axis] | None = None

    def clear(self) -> None:
        self.axes = None
        self.update()

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def place(self, x: float, y: float) -> QPointF:
        across, up = cast("tuple[Axis, Axis]", self.axes)
        frame = self._frame()
        return QPointF(
            frame.left() + across.share(x) * frame.width(), frame.bottom() - up.share(y) * frame.height()
        )

    def _frame(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(4.4 * line, 1.8 * line, -line, -2.6 * line)

    def paintEvent(self, event: Any) -> None:
        painter, line = QPainter(self), self.fontMetrics().height()
        try:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), QColor("white"))
            painter.setPen(_INK)
            painter.drawText(QRectF(0, 0, self.width(), 1.6 * line), _ALIGN.AlignCenter, self.title)
            if self.axes:
                self._draw_axes(painter, *self.axes, line)
                self.draw(painter)
        finally:
            painter.end()

    def _draw_axes(self, painter: QPainter, across: Axis, up: Axis, line: float) -> None:
        frame = self._frame()
        for tick in across.ticks(int(frame.width() / (3 * line))):
            at = self.place(tick, up.low)
            painter.setPen(_GRID)
            painter.drawLine(at, QPointF(at.x(), frame.top()))
            painter.setPen(_INK)
            painter.drawText(QRectF(at.x() - 50, at.y(), 100, 1.2 * line), _ALIGN.AlignCenter, label(tick))
        for tick in up.ticks(int(frame.height() / (1.5 * line))):
            at = self.place(across.low, tick)
            painter.setPen(_GRID)
            painter.drawLine(at, QPointF(frame.right(), at.y()))
            painter.setPen(_INK)
            box = QRectF(0, at.y() - line, at.x() - 4, 2 * line)
            painter.drawText(box, _ALIGN.AlignRight | _ALIGN.AlignVCenter, label(tick))
        painter.drawRect(frame)
        painter.drawText(
            QRectF(frame.left(), self.height() - 1.4 * line, frame.width(), line),
            _ALIGN.AlignCenter,
            across.title,
        )
        painter.save()
        painter.rotate(-90)
        painter.drawText(QRectF(-frame.bottom(), 2, frame.height(), line), _ALIGN.AlignCenter, up.title)
        painter.restore()


class Histogram(Plot):
    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title
        self.setMinimumHeight(150)

    def show_counts(self, histogram: list[list[float]], name: str) -> None:
        counts, edges = histogram
        self._bars = list(zip(counts, edges, edges[1:]))  # noqa: B905 - QGIS may have Python 3.9
        self.axes = Axis(name, edges[0], edges[-1]), Axis("count", 0, 1.05 * max(counts))
        self.update()

    def draw(self, painter: QPainter) -> None:
        painter.setPen(QColor("white"))
        painter.setBrush(_DATA)
        for count, left, right in self._bars:
            if count:
                painter.drawRect(QRectF(self.place(left, count), self.place(right, 0)))


class Variogram(Plot):
    title = "Variogram: 9 in 10 dots should be in the band"

    def show_table(self, table: dict[str, Any], unit: str) -> None:
        unit, size = ("km", 1000) if unit == "m" and max(table["distance"]) > 5000 else (unit, 1)
        self._table, self._distances = table, [each / size for each in table["distance"]]
        top = max(each or 0 for name in ("semivariance", "model", "upper") for each in table[name])
        distance = f"distance ({unit})" if unit else "distance"
        self.axes = Axis(distance, 0, 1.04 * max(self._distances)), Axis("semivariance", 0, 1.06 * top)
        self.setToolTip(
            " ".join(["A larger dot has more pairs. Neighbouring dots stray together.", *table["notes"]])
        )
        self.update()

    def _places(self, name: str) -> list[QPointF]:
        values = self._table[name]
        return [self.place(x, values[at]) for at, x in enumerate(self._distances) if values[at] is not None]

    def draw(self, painter: QPainter) -> None:
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(_BAND)
        painter.drawPolygon(QPolygonF([*self._places("lower"), *reversed(self._places("upper"))]))
        painter.setBrush(_DATA)
        for at, place in enumerate(self._places("semivariance")):
            radius = 2 + 3 * math.sqrt(self._table["pairs"][at] / max(self._table["pairs"]))
            painter.drawEllipse(place, radius, radius)
        painter.setPen(QPen(_MODEL, 2))
        start = [] if self._table["at_zero"] is None else [self.place(0, self._table["at_zero"])]
        painter.drawPolyline(QPolygonF([*start, *self._places("model")]))


class LeftOut(Plot):
    title = "Each point, estimated from the others"
    clicked = pyqtSignal(int)
    """The row of a dot."""

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip("Suspect points are ringed. Click a dot to select its point on the map.")
        self.dots: dict[int, tuple[float, float]] = {}
        self.chosen: int | None = None

    def show_dots(self, dots: list[list[float]], suspects: list[dict[str, Any]]) -> None:
        self._suspects = {each["row"]: (each["estimate"], each["observed"]) for each in suspects}
        self.dots = {**{int(row): (x, y) for row, x, y in dots}, **self._suspects}
        values = [value for pair in self.dots.values() for value in pair]
        low, high = min(values), max(values)
        logarithmic = low > 0 and high > 10 * low
        margin = (high / low) ** 0.04 if logarithmic else 0.04 * (high - low)
        low, high = (low / margin, high * margin) if logarithmic else (low - margin, high + margin)
        self.axes = Axis("estimate", low, high, logarithmic), Axis("measured", low, high, logarithmic)
        self.update()

    def draw(self, painter: QPainter) -> None:
        painter.setPen(_INK)
        painter.drawLine(self._frame().bottomLeft(), self._frame().topRight())
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(_DATA.red(), _DATA.green(), _DATA.blue(), 170))
        radius = 2.5 if len(self.dots) < 600 else 1.5
        for pair in self.dots.values():
            painter.drawEllipse(self.place(*pair), radius, radius)
        painter.setPen(QPen(_MODEL, 1.5))
        for row in self.dots.keys() & {*self._suspects, self.chosen}:
            painter.setBrush(QColor("yellow" if row == self.chosen else "transparent"))
            painter.drawEllipse(self.place(*self.dots[row]), 5.5, 5.5)

    def mousePressEvent(self, event: Any) -> None:
        if self.axes:
            gaps = {
                row: (self.place(*pair) - QPointF(event.pos())).manhattanLength()
                for row, pair in self.dots.items()
            }
            if near := [row for row in gaps if gaps[row] <= _REACH]:
                self.clicked.emit(min(near, key=lambda row: (row not in self._suspects, gaps[row])))
