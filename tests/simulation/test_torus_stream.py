"""A seed's realizations are promised, so the normal numbers must come from NumPy's own uniform ones."""

import numpy as np
import pytest

from geokrig.simulation.circulant import Torus
from geokrig.simulation.normals import complex_normals


def box_and_muller(uniform):
    first, second = uniform.astype(float)
    return np.sqrt(-2 * np.log(1 - first)) * np.exp(2j * np.pi * second)


@pytest.mark.parametrize("earlier", [0, 1, 2], ids=["fresh", "half a word used", "a word used"])
def test_the_numbers_and_what_follows_them_are_numpys(earlier):
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    for generator in (ours, theirs):
        generator.random(earlier, np.float32)
    found = complex_normals(ours, (77, 13), np.dtype(np.float32))(slice(2, 9), np.float32(1))
    expected = box_and_muller(theirs.random((2, 77, 13), np.float32))[:, 2:9]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_array_equal(ours.random(3, np.float32), theirs.random(3, np.float32))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "size"), [((33, 40), (75, 81)), ((7, 9, 20), (15, 20, 40))])
def test_a_draw_in_strips_is_the_whole_spectrums_transform(shape, size, precision, monkeypatch):
    monkeypatch.setattr("geokrig.simulation.circulant._STRIP", 500)
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    amplitude = np.random.default_rng(0).random((*size[:-1], size[-1] // 2 + 1), precision)
    spectrum = amplitude * box_and_muller(theirs.random((2, *amplitude.shape), precision))
    whole = np.fft.irfftn(spectrum, size, range(len(size)), norm="forward")
    found, margin = Torus(shape, size, amplitude).draw(ours), 30 * np.finfo(precision).eps * whole.std()
    np.testing.assert_allclose(found, whole[tuple(map(slice, shape))], atol=margin, rtol=0)
