"""Results load ready to read."""

import numpy as np
import pytest
from examples import meuse
from qgis_checks import GIVEN, KEYWORDS

import geokrig as gk


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_each_band_is_a_layer_of_its_own(qgis, points, tmp_path, suffix):
    output = tmp_path / f"zinc.{suffix}"
    qgis.run("krige", load=True, INPUT=points, **GIVEN, CELL_SIZE=100, EXCEED=500, OUTPUT=output)
    loaded = qgis.layers()
    qgis.save_and_reopen_project(tmp_path / "zinc.qgz")
    assert qgis.layers() == loaded
    shown = [each for each in loaded if each["name"] != "meuse"]
    assert [(each["name"], each["visible"]) for each in shown] == [
        ("zinc: estimate", True),
        ("zinc: error variance", False),
        ("zinc: conditional variance", False),
        ("zinc: probability above 500", False),
    ]
    expected = gk.krige(meuse(), **KEYWORDS, cell_size=100, exceed=500)
    assert [each["most"] for each in shown] == pytest.approx([float(v.max()) for v in expected.values()])
    assert shown[0]["stops"] == [150, 200, 300, 500, 700, 1000, 1500]
    assert shown[3]["stops"] == [0, 0.2, 0.4, 0.6, 0.8, 1]


@pytest.mark.parametrize(
    ("values", "stops"),
    [
        ([-3.2, 0, 8], [-4, -2, 0, 2, 4, 6, 8]),
        ([0.002, 0.01, 0.9], [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]),
        ([101, 104, 107], list(range(101, 108))),
    ],
)
def test_legend_values_are_round(qgis, values, stops):
    assert qgis.legend_values(values) == stops


@pytest.mark.parametrize(
    "values", [[], [0], [5, 5], [-1e30], [1e-300, 1, 1e30], [np.nan, np.inf, 2], [1e9, 1e9 + 1]]
)
def test_any_values_get_a_legend(qgis, values):
    stops = qgis.legend_values(values)
    assert 2 <= len(stops) <= 10
    assert (np.diff(stops) > 0).all()
