"""`geokrig validate`, `geokrig variogram`, and the page."""

import base64
import io
import json
from dataclasses import replace
from html.parser import HTMLParser

import geopandas
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from examples import DATA, meuse, synthetic
from matplotlib.figure import Figure
from matplotlib.image import imread

import geokrig as gk
from geokrig.cli import geokrig
from geokrig.report import plots
from geokrig.report.maps import add_title, save_figure

MODEL = gk.Model(gk.Exponential(0.6, 400), 0.05)
FLAGS = ["--value", "zinc", "--crs", "28992", "--covariance", "exponential"]
FLAGS += ["--sill", "0.6", "--length", "400", "--nugget", "0.05"]


def run(command, *arguments, points=DATA / "meuse.csv", status=0):
    words = [command, str(points), *FLAGS, *map(str, arguments)]
    result = CliRunner().invoke(geokrig, words)
    assert result.exit_code == status, result.output
    return result


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        return [
            imread(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,"))))
            for link in self.links
        ]


def test_validate_prints_and_writes_what_the_library_finds(tmp_path):
    expected = MODEL.condition(meuse()).cross_validate(folds=4)
    printed = json.loads(run("validate", "--folds", 4, "--json", "-o", tmp_path / "left.gpkg").stdout)
    assert {name: printed[name] for name in expected.scores} == pytest.approx(expected.scores)
    assert (printed["method"], printed["better_transform"]) == ("folds", None)
    written = geopandas.read_file(tmp_path / "left.gpkg")
    assert written.crs.to_epsg() == 28992
    np.testing.assert_allclose(written["standardised"], expected.table["standardised"])
    assert run("validate", "--folds", 4).stdout.strip() == str(expected)


@pytest.mark.parametrize(
    "name", ["same.csv", "degrees.csv", "mercator.gpkg", "mercator.gpkg|layername=mercator"]
)
def test_the_test_file_keeps_its_own_crs(tmp_path, name):
    table = pd.read_csv(DATA / "meuse.csv")[["x", "y", "zinc"]].rename(columns={"x": "a", "y": "b"})
    kept, held = table[::2], table[1::2]
    kept.to_csv(tmp_path / "kept.csv", index=False)
    places = geopandas.GeoSeries.from_xy(held["a"], held["b"], crs=28992)
    held.to_csv(tmp_path / "same.csv", index=False)
    held[["zinc"]].assign(lon=places.to_crs(4326).x, lat=places.to_crs(4326).y).to_csv(
        tmp_path / "degrees.csv", index=False
    )
    geopandas.GeoDataFrame(held, geometry=places.to_crs(3857)).to_file(tmp_path / "mercator.gpkg")
    options = ["--x", "a", "--y", "b", "--json", "--test", tmp_path / name]
    printed = json.loads(run("validate", *options, points=tmp_path / "kept.csv").stdout)
    estimates = MODEL.condition(gk.Observations(*kept.to_numpy().T)).predict(held[["a", "b"]].to_numpy())[
        "estimate"
    ]
    assert printed["rmse"] == pytest.approx(
        np.sqrt(np.mean((estimates - held["zinc"].to_numpy()) ** 2)), rel=1e-4
    )
    assert printed["warnings"] == []


def test_where_chooses_the_test_points_by_a_heading_with_a_unit(tmp_path):
    table = pd.read_csv(DATA / "meuse.csv")[["x", "y", "zinc"]][:40]
    table["depth (m)"] = table.index % 2
    table[:30].to_csv(tmp_path / "kept.csv", index=False)
    table[30:].to_csv(tmp_path / "held.csv", index=False)
    options = ["--where", "depth=1", "--test", tmp_path / "held.csv", "-o", tmp_path / "left.csv"]
    run("validate", *options, points=tmp_path / "kept.csv")
    assert pd.read_csv(tmp_path / "left.csv")["observed"].tolist() == table["zinc"][31::2].tolist()


def test_variogram_writes_a_table_and_a_plot(tmp_path):
    options = [
        "--directions",
        2,
        "--max-distance",
        "1km",
        "-o",
        tmp_path / "v.csv",
        "--plot",
        tmp_path / "v.png",
    ]
    printed = json.loads(run("variogram", *options, "--json").stdout)
    expected = MODEL.condition(meuse()).variogram(directions=2, max_distance=1000)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "v.csv"), expected)
    pd.testing.assert_frame_equal(pd.DataFrame(printed["variogram"]), expected)
    assert imread(tmp_path / "v.png").std() > 0
    assert "0.123448" in run("variogram").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["validate", "--folds", "1"], "2 or more"),
        (["validate", "--folds", "3", "--test", "held.csv"], "Give one of them"),
        (["validate", "--test", "absent.csv"], "absent.csv"),
        (["validate", "-o", "left.tif"], ".gpkg"),
        (["validate", "--report", "page.pdf"], ".html"),
        (["validate", "--test", DATA / "noda_table1.csv", "-o", DATA / "noda_table1.csv"], "would be lost"),
        (["variogram", "-o", "v.tif"], ".csv"),
        (["variogram", "--max-distance", "1deg"], "m or km"),
    ],
)
def test_bad_input_ends_in_a_message(arguments, words):
    assert words in run(*arguments, status=2).stderr


def test_the_report_stands_alone_and_holds_the_evidence(tmp_path):
    printed = json.loads(
        run("validate", "--transform", "none", "--report", tmp_path / "r.html", "--json").stdout
    )
    page = Page(tmp_path / "r.html")
    assert len(page.pictures) == 3
    assert printed["better_transform"] == {"transform": "log", "shift": 0}
    assert page.text.count(printed["warnings"][0]) == 1
    for words in (
        "sill 0.6, length 400 m",
        "EPSG:28992",
        f"{printed['rmse']:.0f}",
        "geokrig validate",
        "NumPy",
    ):
        assert words in page.text
    for suspect in printed["suspects"]:
        assert f"{suspect['x']:.0f}, {suspect['y']:.0f}" in page.text
    (tmp_path / "m.json").write_text(page.text[page.text.index('{"format"') : page.text.rindex("}") + 1])
    assert gk.read_model(tmp_path / "m.json") == replace(MODEL, transform="none")


def test_krige_reports_its_own_layers(tmp_path):
    run(
        "krige",
        "--cell-size",
        200,
        "--exceed",
        500,
        "-o",
        tmp_path / "m.tif",
        "--report",
        tmp_path / "r.html",
    )
    page = Page(tmp_path / "r.html")
    assert len(page.pictures) == 4
    for words in ("average over the cell", "Leave-one-out", "--exceed 500"):
        assert words in page.text


def test_names_stay_text(tmp_path):
    name = '<script>alert("$\\x$")</script> 亜鉛 &amp;'
    field = MODEL.condition(replace(meuse(), name=name))
    field.report(tmp_path / "r.html", field.predict(gk.Grid.around(meuse(), 200), exceed=500))
    page = Page(tmp_path / "r.html")
    assert "script" not in page.tags
    assert f"155 observations of {name}" in page.text
    assert len(page.pictures) == 4


@pytest.mark.parametrize("level", [{}, {"median": "prior", "trend": "none"}])
def test_a_report_says_what_it_cannot_show(tmp_path, level):
    single = gk.Observations([0], [0], [2], columns={"prior": np.ones(1)})
    replace(MODEL, **level).condition(single).report(tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    for words in ("There is no map", "There is no validation", "too few pairs"):
        assert words in text


def test_a_sample_of_many_points_is_drawn_whatever_the_order_of_the_rows(monkeypatch):
    monkeypatch.setattr(plots, "_MOST_DOTS", 100)
    points = synthetic(400)
    points = replace(points, x=points.x + 1000 * (np.arange(400) % 4))  # four surveys, row about
    figure = plots.validation_figure(MODEL.condition(points).cross_validate(), MODEL)
    surveys = np.round(figure.axes[1].collections[0].get_offsets()[:, 0] / 1000).astype(int)
    assert len(surveys) <= 120 and np.bincount(surveys, minlength=4).min() > 15


def test_a_report_in_three_dimensions(tmp_path):
    gk.Model(gk.Exponential(0.5, 20), 0.05).condition(synthetic(60, dimensions=3)).report(tmp_path / "r.html")
    assert len(Page(tmp_path / "r.html").pictures) == 3


def test_a_plot_says_which_letters_no_font_has(tmp_path, caplog):
    figure = Figure()
    with caplog.at_level("INFO", "geokrig"):
        for title in ("Zn µg/m²", "Zn \U00013000"):  # a hieroglyph
            add_title(figure, title)
            save_figure(figure, tmp_path / "p.png")
    assert [each.getMessage()[:24] for each in caplog.records] == ["A plot shows boxes for \U00013000"]
