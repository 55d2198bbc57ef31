"""Checks on the numbers that a user gives."""

import math
from typing import Any

from ..messages import GeokrigError


def finite(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise GeokrigError(f"{name} is {value!r}. Give a finite number.")
    return number


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise GeokrigError(f"{name} is {number:g}. Give a number above 0.")
    return number


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise GeokrigError(f"{name} is {number:g}. Give 0 or more.")
    return number
