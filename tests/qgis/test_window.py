"""The menu, the sample project and the model window, worked as a user would."""

import pytest
from examples import meuse

import geokrig as gk


@pytest.fixture
def window(qgis):
    qgis.choose_from_menu("Model window")
    yield qgis.in_window
    qgis.close_window()  # which waits for its child to end


def test_the_window_follows_its_controls_and_maps(qgis, points, window):
    assert "Choose a layer" in window(layer=points)["text"]
    fitted = gk.fit(meuse(), transform="log", covariance="exponential")
    shown = window(transform="Logarithm", family="Exponential", field="zinc")
    numbers = {"sill": fitted.covariance.sill, "length": fitted.covariance.length, "nugget": fitted.nugget}
    assert shown["shown"] == pytest.approx(numbers, rel=1e-4)

    assert "Give a number above 0" in window(length=0)["text"]
    shown = window(length=500, sill=0.02, nugget=0.001)
    assert "too sure of itself" in shown["text"]
    shown = window(sill=0.7, nugget=0.1)
    (part,) = fitted.covariance.components
    minor = part.minor_length and part.minor_length * 500 / part.length
    field = gk.Model(gk.Exponential(0.7, 500, minor_length=minor, azimuth=part.azimuth), 0.1).condition(
        meuse()
    )
    assert shown["variogram"]["model"] == pytest.approx(field.variogram()["model"].tolist(), rel=1e-4)
    estimates = [estimate for _, estimate, _ in sorted(shown["left_out"])]
    assert estimates == pytest.approx(field.cross_validate().table["estimate"].tolist(), rel=1e-4)

    assert "in the project" in qgis.map_from_window("200m")
    expected = field.predict(gk.Grid.around(meuse(), 200))["estimate"]
    assert qgis.layers()[1]["most"] == pytest.approx(float(expected.max()), rel=1e-4)


def test_a_click_selects_the_samples_suspect_also_under_a_filter(qgis, window):
    qgis.choose_from_menu("Open the sample project")
    samples = qgis.layers()[0]
    assert samples["name"] == "samples (synthetic)"
    qgis.set_filter(samples["id"], "sample NOT LIKE 'S1%'")
    assert (
        "contradict"
        in window(layer=samples["id"], transform="Logarithm", family="Exponential", field="zinc")["text"]
    )
    assert qgis.click_worst_suspect("sample") == ["S57"]
    assert "censored, as this window asks" in window(field="lead")["text"]
    assert "zero or negative" in window(field="rain")["text"]
    assert "rain" in window(transform="Square root")["scale"]
    qgis.new_project()
    assert "Choose a layer" in window()["text"]


def test_help_follows_its_links(qgis):
    qgis.choose_from_menu("Help")
    first, linked = qgis.read_help("inputs.md#tables")
    assert "A first map" in first and "A first map" not in linked and linked
