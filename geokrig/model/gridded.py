"""Values that are constant over each pixel of a grid, in a file or in memory."""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..messages import GeokrigError, warn
from .covariates import Columns, Covariate, Edges
from .crs import full_turn, is_lonlat, reproject, wrap_longitude
from .frame import Frame
from .nodata import HIGH_CODES, may_be_code

if TYPE_CHECKING:
    from pyproj import CRS

_MOST_BYTES_HELD = 128_000_000  # by judgement, memory against reading again
_MOST_BYTES_AT_ONCE = 8_000_000  # the allocator reuses so much, where fresh memory is slow
_SURROUNDINGS = 256  # the pixels on each side that a likely code is compared with: one usual block


@dataclass(frozen=True)
class Pixels(Edges):
    """`transform` is (a, b, c, d, e, f), with x = a column + b row + c and y = d column + e row + f."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: CRS | None

    def pixel_coordinates(
        self, x: Array, y: Array, crs: CRS | None, home: CRS | None, centres: Array | None = None
    ) -> Array:
        """Fractional (column, row). A raster with no CRS is in the observations'."""
        a, b, c, d, e, f = self.transform
        crs, own = crs or home, self.crs or home
        x, y = reproject(x, y, crs, own)
        if is_lonlat(own):
            anchor = x if centres is None else reproject(centres[0], centres[1], crs, own)[0]
            middle = c + (a * self.shape[1] + b * self.shape[0]) / 2
            x = wrap_longitude(x, anchor, own) + (wrap_longitude(anchor, middle, own) - anchor)
        return np.stack([e * (x - c) - b * (y - f), a * (y - f) - d * (x - c)]) / (a * e - b * d)


class Header(NamedTuple):
    pixels: Pixels
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    kind: str = "float64"


class _Kept:
    """The last windows that were read, each with its top and left. A tile comes back to its own."""

    def __init__(self) -> None:
        self.windows: deque[tuple[int, int, Array]] = deque(maxlen=4)
        self.bytes_sampled = 0
        self._last = np.empty((2, 0)), np.empty(0)

    def again(self, pixels: Array, read: Callable[[Array, Array], Array]) -> Array:
        """The observations are sampled more than once, and may lie all over the raster."""
        if not np.array_equal((last := self._last)[0], pixels):
            self._last = last = pixels, read(*pixels)
        return last[1]

    def within(self, top: int, bottom: int, left: int, right: int) -> Array | None:
        for first, start, values in self.windows.copy():
            if (
                first <= top
                and start <= left
                and bottom - first <= len(values)
                and right - start <= values.shape[1]
            ):
                return values[top - first : bottom - first, left - start : right - start]
        return None


class Gridded(Covariate):
    """One band of pixels, wherever they are kept. Nodata is NaN."""

    smooth = False

    @property
    @abstractmethod
    def _header(self) -> Header: ...

    @abstractmethod
    def _read(self, top: int, bottom: int, left: int, right: int) -> Array:
        """The numbers as they are stored, before the scale and offset."""

    @abstractmethod
    def _declaring(self, number: str) -> str:
        """How to say that this number stands for a missing value."""

    @property
    def edges(self) -> Pixels:
        return self._header.pixels

    @property
    def caveat(self) -> str:
        return "" if self.edges.crs else " A raster with no CRS is taken to be in the points'."

    def sample(self, x: Array, y: Array, crs: CRS | None, frame: Frame, columns: Columns = None) -> Array:
        """The value of the pixel that holds each place. The raster's outer edge counts as inside."""
        pixels, scale, offset, *_ = self._header
        frame.meet(pixels.crs)
        with np.errstate(invalid="ignore"):
            column, row = pixels.pixel_coordinates(x, y, crs, frame.crs)
        (height, width), own = pixels.shape, pixels.crs or frame.crs
        if is_lonlat(own) and (width + 0.01) * abs(pixels.transform[0]) > full_turn(own):
            column = np.clip(column, 0, width)  # a rounded pixel size leaves a crack at the seam
        slack = 1e-9
        inside = (column >= -slack) & (column <= width + slack) & (row >= -slack) & (row <= height + slack)
        values = np.full(np.shape(x), np.nan)
        if inside.any():
            rows = np.minimum((row[inside] + slack).astype(int), height - 1)
            across = np.minimum((column[inside] + slack).astype(int), width - 1)
            stored = self._kept.again(np.stack([rows, across]), self._pixels).astype(float)
            self._name_codes(stored, rows, across, refuse=True)
            values[inside] = stored * scale + offset
        return values

    def _pixels(self, rows: Array, columns: Array) -> Array:
        bounds = top, bottom, left, right = rows.min(), rows.max() + 1, columns.min(), columns.max() + 1
        (height, width), size = self.edges.shape, np.dtype(self._header.kind).itemsize
        if (held := self._kept.within(*bounds)) is not None:
            return held[rows - top, columns - left]
        # It is held whole once reading it in parts has cost as much.
        if height * width * size <= min(_MOST_BYTES_HELD, _MOST_BYTES_AT_ONCE + self._kept.bytes_sampled):
            return self._stored(0, height, 0, width)[rows, columns]
        if (bottom - top) * (right - left) * size <= max(min(_MOST_BYTES_AT_ONCE, _MOST_BYTES_HELD), size):
            self._kept.bytes_sampled += (stored := self._stored(*bounds)).nbytes
            return stored[rows - top, columns - left]
        # Many files are stored in whole rows.
        first = (
            rows < (top + bottom) / 2
            if 64 * (bottom - top - 1) > right - left
            else columns < (left + right) / 2
        )
        values = np.empty(len(rows))
        for half in (first, ~first):
            values[half] = self._pixels(rows[half], columns[half])
        return values

    @cached_property
    def _kept(self) -> _Kept:
        return _Kept()

    def _stored(self, top: int, bottom: int, left: int, right: int) -> Array:
        if (found := self._kept.within(top, bottom, left, right)) is None:
            self._kept.windows.append((top, left, found := self._read(top, bottom, left, right)))
        return found

    def window(self, top: int, bottom: int, left: int, right: int, frame: Frame) -> Array:
        """The values of these pixels. NaN is none, and infinity is for `sample` to settle."""
        pixels, scale, offset, *_ = self._header
        frame.meet(own := pixels.crs or frame.crs)
        reach = (max(right, pixels.shape[1]) - min(left, 0)) * abs(pixels.transform[0])
        # A place past the edge of a raster that circles the Earth may lie round the back.
        outside = np.inf if is_lonlat(own) and reach > 0.99 * full_turn(own) else np.nan
        (first, last), (start, stop) = np.clip(
            [[top, bottom], [left, right]], 0, np.reshape(pixels.shape, (2, 1))
        ).tolist()
        if first == last or start == stop:
            return np.full((bottom - top, right - left), outside)
        stored = self._stored(first, last, start, stop)
        # Only an extreme value can be a code.
        extremes = np.array([np.fmin.reduce(stored, axis=None), np.fmax.reduce(stored, axis=None)], float)
        if set(extremes[may_be_code(extremes)].tolist()) - self._accepted_codes:
            stored = np.where(may_be_code(stored), np.inf, stored)
        values = stored if (scale, offset) == (1, 0) else stored.astype(float) * scale + offset
        margins = (first - top, bottom - last), (start - left, right - stop)
        return np.pad(values, margins, constant_values=outside) if np.any(margins) else values

    def has_value(self, rows: slice, columns: slice) -> Array:
        stored = self._read(rows.start, rows.stop, columns.start, columns.stop).astype(float)
        row, column = np.broadcast_arrays(*np.ogrid[rows, columns])
        self._name_codes(stored, row, column, refuse=False)
        return np.isfinite(stored)

    @cached_property
    def _accepted_codes(self) -> set[float]:
        _, scale, _, nodata, _ = self._header
        # Packing puts the least and greatest real values at the limits of the integers.
        return {-32768, -32767, 32767, 65535} if scale != 1 and nodata is not None else set()

    def _name_codes(self, stored: Array, rows: Array, columns: Array, refuse: bool) -> None:
        """Speak of any usual code among these pixels that is over twice as far from 0 as those around it."""
        coded = may_be_code(stored)
        codes, first = np.unique(stored[coded], return_index=True)
        for code, *place in zip(codes.tolist(), rows[coded][first], columns[coded][first], strict=True):
            if code in self._accepted_codes:
                continue
            top, left = np.maximum(np.subtract(place, _SURROUNDINGS), 0)
            bottom, right = np.minimum(np.add(place, _SURROUNDINGS), self.edges.shape)
            around = self._read(top, bottom, left, right).astype(float)
            others = around[np.isfinite(around) & ~may_be_code(around)]
            if abs(code) > 2 * (np.sign(code) * others).max(initial=0):
                if refuse and not np.isclose(code, HIGH_CODES).any():
                    raise GeokrigError(self._undeclared(code))
                warn(self._undeclared(code))
            self._accepted_codes.add(code)

    def _undeclared(self, code: float) -> str:
        number = repr(code).removesuffix(".0")
        return (
            f"{self.name} holds {number}, which looks like a code for a missing value but is not declared as "
            f"its nodata. {self._declaring(number)}"
        )
