"""The LAPACK and BLAS routines that threads share, called so that they release the interpreter's lock.

SciPy's Python wrappers hold the lock throughout. Its Cython interface offers the same routines as plain
C functions. Matrices here are in Fortran order, and triangles are lower ones.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from ctypes import CFUNCTYPE, PYFUNCTYPE, byref, c_char_p, c_int32, c_int64, c_void_p, py_object, pythonapi
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..arrays import Array

_STRIP = 128  # columns; by judgement, few enough that a strip's temporary copy is small
_FEW_COLUMNS = 2  # measured: for so few, a solve of them all spends most of its time in copying the factor
_LARGE = 20_000  # values; by judgement, fewer are transposed in no time


def _capsules(library: str) -> dict[str, Any]:
    """The rest of scipy.linalg takes a tenth of a map's time to import, so this module is loaded alone."""
    name = f"scipy.linalg.cython_{library}"
    if "scipy.linalg" not in sys.modules:
        with suppress(ImportError, AttributeError):
            spec: Any = PathFinder.find_spec(name, [str(Path(scipy.__file__).with_name("linalg"))])
            spec.loader.exec_module(module := module_from_spec(spec))
            if "scipy.linalg" not in sys.modules:
                sys.modules.pop(name, None)  # so that a later import binds it to its package
            return module.__pyx_capi__
    return import_module(name).__pyx_capi__


_CAPSULES = _capsules("blas") | _capsules("lapack")


@cache
def _routine(name: str) -> tuple[Any, type[c_int32 | c_int64]]:
    """The function, and the type of its integers."""
    capsule = _CAPSULES[name]
    name_of = PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", pythonapi))
    pointer_of = PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", pythonapi))
    signature = name_of(capsule)
    function = CFUNCTYPE(None, *[c_void_p] * signature.count(b"*"))(pointer_of(capsule, signature))
    return function, c_int32 if signature.endswith(b" int *)") else c_int64


def _call(name: str, *arguments: Array | bytes | int) -> int:
    """Returns the routine's status. One of BLAS has none."""
    function, integer = _routine(name)
    status = integer()
    pointers = [
        each.ctypes.data
        if isinstance(each, np.ndarray)
        else byref(integer(each))
        if isinstance(each, int)
        else each
        for each in arguments
    ]
    function(*[*pointers, byref(status)][: len(function.argtypes)])
    return status.value


def _require_square(matrix: Array) -> int:
    if not (matrix.dtype.char in "df" and matrix.flags.f_contiguous and matrix.shape == (len(matrix),) * 2):
        raise TypeError("LAPACK needs a square matrix of floats in Fortran order.")
    return len(matrix)


def _prefix(matrix: Array) -> str:
    return "s" if matrix.dtype == np.float32 else "d"


def factor_in_place(matrix: Array) -> bool:
    """Replace the matrix by its Cholesky factor. False if it is not positive definite."""
    size = _require_square(matrix)
    succeeded = _call(_prefix(matrix) + "potrf", b"L", size, matrix, size) == 0
    _clear_above(matrix, size)
    return succeeded


def _clear_above(matrix: Array, columns: int) -> None:
    """Zeros above the diagonal, in the first columns."""
    if columns > 1:
        shape, zero = (columns - 1, columns - 1), np.zeros(1, matrix.dtype)
        _call(_prefix(matrix) + "laset", b"U", *shape, zero, zero, matrix[:, 1:], len(matrix))


def eigen_in_place(symmetric: Array) -> Array:
    """The eigenvalues, in the matrix's own precision. Its columns become their vectors."""
    size = _require_square(symmetric)
    values, work = np.empty(size, symmetric.dtype), np.empty(2 * size**2 + 64 * size + 1, symmetric.dtype)
    counters: Array = np.empty(5 * size + 3, _routine("dsyevd")[1])
    arrays = symmetric, max(size, 1), values, work, len(work), counters, len(counters)
    if _call(_prefix(symmetric) + "syevd", b"V", b"L", size, *arrays):
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values


def inverse_from(factor: Array) -> Array:
    """(factor factorᵀ)⁻¹"""
    inverse = factor.astype(float, order="F")
    size = _require_square(inverse)
    _call("dpotri", b"L", size, inverse, size)
    for start in range(0, size, _STRIP):  # mirrored in strips, to need no second copy
        strip = slice(start, start + _STRIP)
        inverse[strip, strip] += np.tril(inverse[strip, strip], -1).T
        inverse[strip, strip.stop :] = inverse[strip.stop :, strip].T
    return inverse.T


def congruent(symmetric: Array, factor: Array) -> Array:
    """The upper triangle of factorᵀ symmetric factor, at a quarter of the cost of two products."""
    product = np.array(symmetric.T, float, order="F")
    size = _require_square(product)
    _call("dsygst", 2, b"L", size, product, size, np.asfortranarray(factor, float), size)
    return product.T


def truncated_root(symmetric: Array, negligible: float) -> Array:
    """The fewest rows R for which no element of symmetric - RᵀR exceeds `negligible`."""
    if not len(symmetric):
        return symmetric
    triangle = symmetric.T.astype(np.result_type(symmetric, np.float32), order="F")
    size, integer = _require_square(triangle), _routine("dpstrf")[1]
    pivots: Array = np.empty(size, integer)
    rank: Array = np.zeros(1, integer)
    least, work = np.array(negligible, triangle.dtype), np.empty(2 * size, triangle.dtype)
    _call(_prefix(triangle) + "pstrf", b"L", size, triangle, size, pivots, rank, least, work)
    _clear_above(triangle, int(rank[0]))
    return triangle.T[: rank[0]].take(np.argsort(pivots), axis=1)


def inverse_columns(factor: Array, columns: Array) -> Array:
    """These columns of factor⁻¹. If they ascend, the zeros above each one's diagonal cost little."""
    size, one = _require_square(factor), np.ones(1, factor.dtype)
    found = np.zeros((size, len(columns)), factor.dtype, order="F")
    found[columns, np.arange(len(columns))] = 1
    for start in range(0, len(columns), _STRIP // 2):
        some = slice(start, start + _STRIP // 2)
        below = slice(int(columns[some].min()), None)
        arrays = one, factor[below, below], size, found[below, some], size
        _call(_prefix(factor) + "trsm", b"L", b"L", b"N", b"N", *found[below, some].shape, *arrays)
    return found


def lower_solve(factor: Array, right: Array, transposed: bool = False) -> Array:
    """factor⁻¹ right, or factor⁻ᵀ right."""
    factor = np.asfortranarray(factor, np.result_type(factor, np.float32))
    size = _require_square(factor)
    by_rows = right.size > _LARGE and right.flags.c_contiguous and right.ndim == 2
    solution = np.array(right, factor.dtype, order="C" if by_rows else "F")
    if len(solution) != size:
        raise TypeError(f"A factor of size {size} cannot solve {len(solution)} rows.")
    mode, columns = b"N" if transposed == by_rows else b"T", solution.size // max(size, 1)
    if not factor.diagonal().all():
        raise np.linalg.LinAlgError("The factor is singular.")
    # Rows in C's order are columns in Fortran's, so they are solved from the right and never transposed.
    side, shape = (b"R", (columns, size)) if by_rows else (b"L", (size, columns))
    if 0 < columns <= _FEW_COLUMNS and not by_rows:
        for column in solution.reshape(size, -1).T:
            _call(_prefix(factor) + "trsv", b"L", mode, b"N", size, factor, size, column, 1)
    elif solution.size:
        arrays = np.ones(1, factor.dtype), factor, size, solution, shape[0]
        _call(_prefix(factor) + "trsm", side, b"L", mode, b"N", *shape, *arrays)
    return solution
