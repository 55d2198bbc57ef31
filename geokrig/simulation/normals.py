"""Complex normal numbers by Box and Muller's transform, which vectorizes, and so is quicker than NumPy's.

They come from `generator.random((2, *shape), precision)`, whose rows give the radii and the angles.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..arrays import Array

Strip = Callable[[slice, Array], Array]
"""The numbers in these columns, times their standard deviations."""

_BITS, _IN_TABLE = 24, 13  # of a uniform number; what the table leaves of its angle is a sine to round-off


def complex_normals(generator: np.random.Generator, shape: tuple[int, int], precision: np.dtype) -> Strip:
    if precision != np.float32 or generator.bit_generator.state.get("has_uint32", True):
        return partial(_of_uniform, generator.random((2, *shape), precision))
    # NumPy's own numbers are the top bits of each half of the raw words, low half first.
    words = generator.bit_generator.random_raw(shape).astype("<u8", copy=False)
    return partial(_of_bits, words.view("<u4").reshape(2, *shape))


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
