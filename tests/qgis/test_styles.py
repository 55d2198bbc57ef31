"""Results load ready to read."""

import numpy as np
import pytest
from examples import meuse
from qgis_checks import GIVEN, KEYWORDS

import geokrig as gk


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_each_band_is_a_layer_of_its_own(qgis, points, tmp_path, suffix):
    output = tmp_path / f"zinc.{suffix}"
    qgis.run("krige", load=True, INPUT=points, **GIVEN, CELL_SIZE=100, EXCEED=500, UNIT="ppm", OUTPUT=output)
    loaded = qgis.layers()
    qgis.save_and_reopen_project(tmp_path / "zinc.qgz")
    assert qgis.layers() == loaded
    assert [(each["name"], each["visible"]) for each in loaded] == [
        ("meuse", True),
        ("zinc: estimate", True),
        ("zinc: probability above 500", False),
        ("zinc: standard deviation", False),
        ("zinc: error variance", False),
        ("zinc: conditional variance", False),
    ]
    shown, order = loaded[1:], "estimate,exceedance_500,conditional_sd,error_variance,conditional_variance"
    layers = order.replace("exceedance_500,", "")
    expected = gk.krige(meuse(), **KEYWORDS, cell_size=100, exceed=500, layers=layers)
    most = [float(expected[name].max()) for name in order.split(",")]
    assert [each["most"] for each in shown] == pytest.approx(most)
    assert [qgis.zonal_maximum(each["id"]) for each in shown] == pytest.approx(most)
    assert shown[0]["stops"] == [150, 200, 300, 500, 700, 1000, 1500]
    looks = [qgis.looks(each["id"]) for each in shown]
    assert all(each["open"] for each in looks)
    assert [each["legend"][1].lstrip("0123456789") for each in looks] == [
        " ppm",
        "%",
        " ppm",
        " ppm²",
        " ppm²",
    ]


def test_a_geotiff_opened_afresh_is_no_colour_picture(qgis, points, wards, tmp_path):
    output = qgis.run("krige", INPUT=points, **GIVEN, CELL_SIZE=400, OUTPUT=wards.with_suffix(".tif"))[
        "OUTPUT"
    ]
    assert qgis.renderer_afresh(output) == "singlebandpseudocolor"
    assert qgis.renderer_afresh(wards) == "singleSymbol"  # QGIS offers it the same style file
    wards.with_suffix(".qml").write_text("the user's")
    qgis.run("krige", INPUT=points, **GIVEN, CELL_SIZE=400, OUTPUT=output)
    assert wards.with_suffix(".qml").read_text() == "the user's"


def test_warnings_outlast_the_dialog(qgis, points):
    qgis.run_in_dialog("krige", INPUT=points, **GIVEN | {"VALUE": "om", "SILL": 0.2}, CELL_SIZE="400")
    (message,) = qgis.messages()
    assert "no number for om" in qgis.looks(qgis.layers()[1]["id"])["abstract"]
    assert message[:40] in qgis.looks(qgis.layers()[1]["id"])["abstract"]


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
