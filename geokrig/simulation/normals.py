"""Complex normal numbers by Box and Muller's transform, which vectorizes, and so is quicker than NumPy's.

They come from `generator.random((2, *shape), precision)`, whose rows give the radii and the angles.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from functools import cache, partial

import numpy as np

from ..arrays import Array

Strip = Callable[[slice, Array], Array]
"""The numbers in these columns, times their standard deviations."""

ROUNDING = 7e-5
"""What a number from the tables differs by, as a root mean square in standard deviations."""

_BITS, _IN_TABLE = 24, 13  # of a uniform number; what the table leaves of its angle is a sine to round-off
_ROUNDED, _TAIL = 15, 128  # bits that are kept; and the last radii, which lie too far apart to be rounded


def complex_normals(
    generator: np.random.Generator, shape: tuple[int, int], precision: np.dtype, rounded: Container[int] = ()
) -> Strip:
    """A strip that starts at a column in `rounded` may come from tables, which is quicker still."""
    if precision != np.float32 or generator.bit_generator.state.get("has_uint32", True):
        return partial(_of_uniform, generator.random((2, *shape), precision))
    # NumPy's own numbers are the top bits of each half of the raw words, low half first.
    words = generator.bit_generator.random_raw(shape).astype("<u8", copy=False)
    halves = words.view("<u4").reshape(2, *shape)
    return lambda columns, sds: (_from_tables if columns.start in rounded else _of_bits)(halves, columns, sds)


def _of_uniform(uniform: Array, columns: slice, sds: Array) -> Array:
    radius, angle = _radius(1 - uniform[0, :, columns], sds), 2 * np.pi * uniform[1, :, columns]
    numbers = np.empty(radius.shape, np.result_type(radius, np.complex64))
    np.multiply(radius, np.cos(angle), out=numbers.real)
    np.multiply(radius, np.sin(angle), out=numbers.imag)
    return numbers


def _of_bits(halves: Array, columns: slice, sds: Array) -> Array:
    first, second = (halves[..., columns] >> 32 - _BITS).view(np.int32)
    left = np.subtract(2**_BITS, first, out=first).astype(np.float32)
    radius = _radius(np.multiply(left, 2.0**-_BITS, out=left), sds)
    rest = np.bitwise_and(second, 2 ** (_BITS - _IN_TABLE) - 1, out=first).astype(np.float32)
    rest *= 2 * np.pi / 2**_BITS
    numbers = np.empty(radius.shape, np.complex64)
    numbers.real = radius
    np.multiply(radius, rest, out=numbers.imag)
    second >>= _BITS - _IN_TABLE
    numbers *= _turns().take(second, mode="clip")
    return numbers


def _from_tables(halves: Array, columns: slice, sds: Array) -> Array:
    (first, second), (radii, turns) = (halves[..., columns] >> 32 - _ROUNDED).view(np.int32), _tables()
    radius, tail = radii.take(first, mode="wrap"), np.flatnonzero(first >= len(radii) - _TAIL)
    uniform = halves[0, :, columns][np.divmod(tail, first.shape[1])] >> 32 - _BITS
    radius.ravel()[tail] = _radius(1 - uniform / 2**_BITS, np.ones(1))
    radius *= sds
    numbers = turns.take(second, mode="wrap")
    numbers *= radius
    return numbers


def _radius(left: Array, sds: Array) -> Array:
    """From 1 less a uniform number, which is overwritten."""
    np.log(left, out=left)
    left *= -2
    np.sqrt(left, out=left)
    left *= sds
    return left


@cache
def _turns() -> Array:
    return np.exp(2j * np.pi * np.arange(2**_IN_TABLE) / 2**_IN_TABLE).astype(np.complex64)


@cache
def _tables() -> tuple[Array, Array]:
    """The radius and the turn at the middle of each rounded uniform number."""
    uniform = (np.arange(2**_ROUNDED) + 0.5) / 2**_ROUNDED
    turns = np.exp(2j * np.pi * uniform)
    return _radius(1 - uniform, np.ones(1)).astype(np.float32), turns.astype(np.complex64)
