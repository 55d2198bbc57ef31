"""Each way to hold M = TᵀK⁻¹T, narrowed, against that product itself."""

import numpy as np
import pytest

from geokrig.kriging.inverse import Factor, Gram, Root

RANDOM = np.random.default_rng(0)
MATRIX = np.cov(RANDOM.normal(size=(200, 400)))
FACTOR = np.asfortranarray(np.linalg.cholesky(MATRIX))
WAYS = {
    "factor": Factor(FACTOR),
    "factor to gram": Factor(FACTOR, 1e-12),
    "single": Factor(FACTOR.astype(np.float32), 1e-7),
    "gram": Gram(np.linalg.inv(MATRIX), 1e-12),
    "root": Root(np.linalg.inv(FACTOR)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("keep", [[], [199], range(0, 200), range(190, 0, -2), range(70, 200)])
def test_narrowing_keeps_the_product(way, keep):
    keep, mix = np.array(keep, int), np.random.default_rng(1).normal(size=(200, 5)) / 10
    features = np.hstack([np.eye(200)[:, keep], mix])
    white = WAYS[way].narrowed(keep, mix).whiten(np.eye(features.shape[1]))
    expected = features.T @ np.linalg.solve(MATRIX, features)
    np.testing.assert_allclose(white.T @ white, expected, atol=1e-4 if way == "single" else 1e-10)
