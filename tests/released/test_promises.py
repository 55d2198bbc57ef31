"""Programs written against a release keep working. It printed the lists here: only add to them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
sys.path.append(str(HERE))

import stated_models  # noqa: E402
import surface  # noqa: E402

NUMBERS = json.loads((HERE / "numbers.json").read_text())


def test_no_name_parameter_flag_or_layer_has_gone():
    released = set((HERE / "surface.txt").read_text().splitlines())
    assert sorted(released - {*surface.python(), *surface.command_line()}) == []


@pytest.mark.parametrize("name", NUMBERS)
def test_a_stated_model_keeps_its_numbers(name):
    found = stated_models.numbers(name)
    for key, released in NUMBERS[name].items():
        # Single precision on a lattice; blocks may move within a fifth of their 0.1%.
        tolerance = 2e-4 if "lattice" in key or not key.startswith("points") else 1e-7
        np.testing.assert_allclose(found[key], released, rtol=tolerance, atol=1e-12, err_msg=key)
