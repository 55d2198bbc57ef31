"""The routines that are called without the interpreter's lock, against NumPy's."""

import numpy as np
import pytest

from geokrig.numerics.lapack import eigen_in_place, factor_in_place, lower_solve, truncated_root

pytestmark = [
    pytest.mark.parametrize(("precision", "margin"), [(np.float32, 1e-4), (np.float64, 1e-12)]),
    pytest.mark.parametrize("size", [1, 2, 150]),
]


def symmetric(size, rank, precision):
    root = np.random.default_rng(0).normal(size=(size, rank))
    return np.asfortranarray(root @ root.T / rank, precision)


@pytest.mark.parametrize("shape", [(), (1,), (2,), (3,), (200,)])
def test_a_factor_solves_any_number_of_columns_both_ways(size, shape, precision, margin):
    factor = symmetric(size, 3 * size, precision)
    expected, right = np.linalg.cholesky(factor), np.random.default_rng(1).normal(size=(size, *shape))
    assert factor_in_place(factor)
    np.testing.assert_allclose(factor, expected, atol=margin)
    np.testing.assert_allclose(expected @ lower_solve(factor, right), right, atol=margin)
    np.testing.assert_allclose(expected.T @ lower_solve(factor, right, transposed=True), right, atol=margin)


def test_eigenvalues_and_their_vectors(size, precision, margin):
    matrix = symmetric(size, size, precision) - np.eye(size, dtype=precision)
    values = eigen_in_place(axes := matrix.copy("F"))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), atol=margin)
    np.testing.assert_allclose(axes * values @ axes.T, matrix, atol=margin)


def test_a_root_has_the_rank_of_its_matrix(size, precision, margin):
    matrix = symmetric(size, rank := size // 2 + 1, precision)
    root = truncated_root(matrix, margin / 2)
    assert len(root) == rank
    np.testing.assert_allclose(root.T @ root, matrix, atol=margin)
