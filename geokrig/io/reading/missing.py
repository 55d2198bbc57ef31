"""Codes such as -9999, which stand for no measurement."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ...arrays import Array
from ...messages import GeokrigError, warn
from ...model.nodata import HIGH_CODES, HUGE, USUAL_CODES, VALUE_CODES
from .table import listed_rows


def nodata_codes(nodata: Any) -> list[float]:
    several = isinstance(nodata, Iterable) and not isinstance(nodata, str)
    try:
        return [float(code) for code in (nodata if several else [] if nodata is None else [nodata])]
    except (TypeError, ValueError):
        raise GeokrigError(f"`nodata` is {nodata!r}. Give a number; text counts as missing anyway.") from None


def has_code(values: Array, codes: Collection[float]) -> Array:
    """A code that has been through single precision still counts, unless that made it a round number."""
    singles = [float(np.float32(code)) for code in codes if abs(code) < HUGE]
    found = np.isin(values, [*codes, *(single for single in singles if single % 1)])
    for code in codes:
        if abs(code) >= HUGE:
            found |= np.abs(values - code) <= 1e-5 * abs(code)
    return found


def _spelled(code: float) -> str:
    """With the fewest digits that find it again as `nodata`."""
    spellings = (f"{code:.{digits}g}" for digits in range(6, 18))
    return next(text for text in spellings if has_code(np.array([code]), [float(text)])[0])


def general_codes(codes: Iterable[float]) -> list[float]:
    """The codes that mean nothing in any column. A nodata of 0 must not remove the points at x = 0."""
    return [code for code in codes if code in USUAL_CODES or abs(code) >= HUGE]


def require_no_codes(column: str, values: Array, rows: Array, codes: list[float], is_value: bool) -> None:
    """Refuse a usual code that stands apart from the other numbers, unless `nodata=nan` says it is real."""
    if np.isnan(codes).any():
        return
    coded = has_code(values, USUAL_CODES + VALUE_CODES * is_value) | (np.abs(values) >= HUGE)
    others = values[np.isfinite(values) & ~coded]
    least, most = others.min(initial=0), others.max(initial=0)
    suspect = coded & ((values < 3 * least) | ((values > 1e6 * most) & (len(others) > 0)))
    if suspect.any():
        code = values[suspect][0]
        raise GeokrigError(
            f"{column} is {_spelled(code)} in {listed_rows(rows[values == code])}, which looks like a code "
            f"for a missing value. Give `nodata={_spelled(code)}` to leave those rows out, or `nodata=nan` "
            "if it is real."
        )
    high = has_code(values, HIGH_CODES)
    if is_value and high.any():
        rest = values[np.isfinite(values) & ~high]
        if len(rest) and (code := values[high].max()) > 5 * np.abs(rest).max():
            warn(
                f"{column} is {_spelled(code)} in {listed_rows(rows[values == code])}, far above the rest. "
                f"If that is a code for a missing value, give `nodata={_spelled(code)}`."
            )
