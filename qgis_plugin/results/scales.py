"""Round legend values for a layer, and their colours."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from qgis.core import QgsGradientColorRamp, QgsGradientStop
from qgis.PyQt.QtGui import QColor

# Samples of viridis and magma (van der Walt and Smith, CC0), and of ColorBrewer's YlOrRd and RdBu.
_VALUES = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
_DOUBT = ("#fcfdbf", "#fe9f6d", "#de4968", "#8c2981", "#3b0f70")
_PROBABILITY = ("#ffffcc", "#fed976", "#fd8d3c", "#e31a1c", "#800026")
_SIGNED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
_MOST_STOPS = 10  # by judgement: a legend that fits the Layers panel
_WIDEST = 1000  # ratio, by judgement. On a map of rain, all that is nearly dry would take the colours
_SLACK = 1.2  # a range that barely passes a round number is not worth another step of colour


class Scale(NamedTuple):
    stops: list[float]
    positions: list[float]
    """Of each stop along the ramp, from 0 to 1."""
    ramp: QgsGradientColorRamp


def scale_for(quantity: str, values: Iterable[float]) -> Scale:
    """Logarithmic for positive, skewed values, so that a few peaks do not take all the colours."""
    if quantity.startswith(("exceedance", "probability")):
        return _scale([0, 0.2, 0.4, 0.6, 0.8, 1], _PROBABILITY)
    if quantity == "standardised":
        return _scale([-4, -3, -2, -1, 1, 2, 3, 4], _SIGNED)
    colours = _DOUBT if quantity.endswith(("variance", "_sd")) else _VALUES
    ordered = sorted(filter(math.isfinite, values)) or [0.0]
    low, middle, high = (ordered[round(share * (len(ordered) - 1))] for share in (0.01, 0.5, 0.999))
    if low > 0 and high > 4 * low and middle < (low + high) / 2:
        least = high / _WIDEST ** (2 if quantity.endswith("variance") else 1)
        return _scale(_logarithmic(max(low, least), high), colours, logarithmic=True)
    return _scale(_linear(low, high), colours)


def round_values(low: float, high: float, logarithmic: bool) -> list[float]:
    return _logarithmic(low, high) if logarithmic else _linear(low, high)


def label(value: float) -> str:
    return f"{value:.12g}"


def with_unit(value: float, quantity: str, unit: str) -> str:
    """`unit` is that of the measured values."""
    if quantity.startswith(("exceedance", "probability")):
        return f"{label(100 * value)}%"
    if not unit or quantity.startswith(("log_", "standardised")):
        return label(value)
    if quantity.endswith("variance"):
        unit = f"{unit}²" if unit.isalpha() else f"({unit})²"
    return f"{label(value)} {'per ' * quantity.startswith('density')}{unit}"


def _scale(stops: list[float], colours: tuple[str, ...], logarithmic: bool = False) -> Scale:
    along = [math.log(stop) for stop in stops] if logarithmic else stops
    inner = [QgsGradientStop(at / (len(colours) - 1), QColor(name)) for at, name in enumerate(colours)][1:-1]
    ramp = QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, inner)
    return Scale(stops, [(place - along[0]) / (along[-1] - along[0]) for place in along], ramp)


def _logarithmic(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ladder = [float(f"{step}e{power}") for power in powers for step in steps]
        first = max(stop for stop in ladder if stop <= low * _SLACK)
        last = min(stop for stop in ladder if stop >= high / _SLACK)
        stops = [stop for stop in ladder if first <= stop <= last]
        if len(stops) <= _MOST_STOPS:
            break
    return stops


def _linear(low: float, high: float) -> list[float]:
    span = max(high - low, 1e-6 * abs(high)) or 1.0
    power = 10.0 ** math.floor(math.log10(span / (_MOST_STOPS - 2)))
    step = next(size * power for size in (1, 2, 5, 10, 20) if span / (size * power) <= _MOST_STOPS - 2)
    first = math.floor(low / step)
    return [float(label(step * count)) for count in range(first, max(math.ceil(high / step), first + 1) + 1)]
