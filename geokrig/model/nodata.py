"""The numbers that files commonly hold in place of a missing value."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

_NINES = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 11) for decimals in range(7)]
HIGH_CODES = (*(code for code in _NINES if code > 100), 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
USUAL_CODES = (*(-code for code in _NINES if code > 100), -999.25, -32767, -32768, 1 - 2**31, -(2**31))
# These could well be coordinates, so only a value is suspected.
VALUE_CODES = (*(-code for code in _NINES if code < 100), -777, -888, -6666, -7777, -8888, -9998, -88888)
HUGE = 1e20

_SINGLE = np.array([*HIGH_CODES, *USUAL_CODES, *VALUE_CODES], np.float32)
_SINGLE = np.unique(np.append(_SINGLE[_SINGLE % 100 != 0], np.float32(HUGE)))  # 999.99999 rounds to 1000


def may_be_code(pixels: Array) -> Array:
    """Beyond 1e30 lie the limits of single and double precision, and netCDF's default fill."""
    single = np.clip(pixels, -1e30, 1e30).astype(np.float32)
    return (_SINGLE[np.searchsorted(_SINGLE[:-1], single)] == single) | (np.abs(pixels) >= 1e30)
