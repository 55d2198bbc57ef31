"""A seed's realizations are promised, so the normal numbers must come from NumPy's own uniform ones."""

import numpy as np
import pytest

from geokrig.simulation.circulant import Torus
from geokrig.simulation.normals import ROUNDING, complex_normals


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


def test_numbers_from_the_tables_are_as_near_as_is_said_and_keep_their_tails():
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    found = complex_normals(ours, (9000, 90), np.dtype(np.float32), {10})(slice(10, 80), np.float32(1))
    errors = np.abs(found - box_and_muller(theirs.random((2, 9000, 90), np.float32))[:, 10:80])
    assert ROUNDING / 2 < np.sqrt(np.mean(errors**2) / 2) < ROUNDING
    assert np.abs(found).max() > 4.8  # which is beyond the table
    assert errors.max() < 2**-7.5  # the first radius, which stands for those down to 0


@pytest.mark.parametrize("length", [10, 100, 3000])
def test_rounding_the_faint_frequencies_hardly_moves_a_draw(length, monkeypatch):
    monkeypatch.setattr("geokrig.simulation.circulant._STRIP", 500)
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    squared = np.add.outer(np.fft.fftfreq(400) ** 2, np.fft.rfftfreq(600) ** 2)
    spectrum = (1 + (2 * np.pi * length) ** 2 * squared) ** -1.5  # the exponential covariance's
    torus = Torus.with_spectrum((400, 600), (400, 600), spectrum / spectrum.mean(), np.float32)
    normals = box_and_muller(theirs.random((2, *spectrum.shape), np.float32))
    errors = torus.draw(ours) - np.fft.irfft2(torus.amplitude * normals, torus.size, norm="forward")
    assert torus._faint
    assert np.sqrt(np.mean(errors**2)) < 1e-5
