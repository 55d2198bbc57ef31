"""A seed's realizations are promised, so the quick way to uniform numbers must give NumPy's own."""

import numpy as np
import pytest

from geokrig.simulation.circulant import _uniform


@pytest.mark.parametrize("earlier", [0, 1, 2], ids=["fresh", "half a word used", "a word used"])
def test_the_numbers_and_what_follows_them_are_numpys(earlier):
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    for generator in (ours, theirs):
        generator.random(earlier, np.float32)
    found = [row(slice(None)) for row in _uniform(ours, 1001, np.dtype(np.float32))]
    np.testing.assert_array_equal(found, theirs.random((2, 1001), np.float32))
    np.testing.assert_array_equal(ours.random(3, np.float32), theirs.random(3, np.float32))
