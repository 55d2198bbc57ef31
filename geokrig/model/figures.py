"""Numbers as a reader likes them."""

from __future__ import annotations


def figure_text(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"


def quantity_text(value: float, error: float | None = None, unit: str = "", digits: int = 3) -> str:
    if unit == "m" and value >= 2000:
        value, error, unit = value / 1000, error and error / 1000, "km"
    return f"{figure_text(value, digits)}{f' ± {figure_text(error, 2)}' if error else ''} {unit}".rstrip()
