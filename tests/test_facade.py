"""What a Python user meets: types, docstrings, reprs, and the wording of messages."""

import ast
import copy
import doctest
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Mapping

import click
import numpy as np
import pytest
from command_line import MEUSE, MEUSE_MODEL, run
from examples import DATA, ROOT, meuse, synthetic

import geokrig as gk
from geokrig.api.field import LiveMap
from geokrig.cli import geokrig
from geokrig.options import OPTIONS

ZINC = gk.Model(gk.Exponential(0.6, 400), 0.05)
SCRIPT = """
import geopandas
import geokrig as gk

points = gk.Observations([0, 1], [0, 1], [1.5, 2], crs=28992)
model = gk.Model(gk.Exponential(1, 400) + gk.Constant(0.1), mean="prior.tif", drift=["a.tif"])
field, grid = model.condition(points), gk.Grid.around(points, "40m")
wards = geopandas.read_file("wards.gpkg")
reveal_type(gk.krige("p.csv", "zinc", cell_size=40, exceed=[1, 2]))  # xarray.core.dataset.Dataset
reveal_type(gk.krige(points, blocks=wards))  # geopandas.geodataframe.GeoDataFrame
reveal_type(gk.simulate(points, at="sites.csv", n=5))  # geopandas.geodataframe.GeoDataFrame
reveal_type(gk.summarize(gk.simulate(points, seed=1)))  # xarray.core.dataset.Dataset
reveal_type(field.predict(grid, quantile=0.9))  # xarray.core.dataset.Dataset
reveal_type(field.predict(wards))  # geopandas.geodataframe.GeoDataFrame
reveal_type(field.predict([[0.5, 0.5]]))  # geopandas.geodataframe.GeoDataFrame
reveal_type(field.simulate(grid, 10))  # xarray.core.dataset.Dataset
reveal_type(field.live_map(grid).update(points))  # xarray.core.dataset.Dataset
reveal_type(field.cross_validate().scores["rmse"])  # float
reveal_type(gk.fit(points, nugget=0).covariance.length)  # float
gk.krigge(points)  # error
gk.krige(points, cel_size=40)  # error
gk.fit(points, sill="large")  # error
gk.fit(points, cell_size=40)  # error
field.predict(grid, exced=500)  # error
field.cross_validate().scroes  # error
"""


def test_a_users_mypy_knows_every_name_keyword_and_result(tmp_path):
    shutil.copytree(ROOT / "geokrig", tmp_path / "site" / "geokrig", ignore=shutil.ignore_patterns("*.pyc"))
    (tmp_path / "script.py").write_text(SCRIPT)
    # On the PYTHONPATH it counts as installed, so mypy reads it only because of py.typed.
    command = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": "site"}, capture_output=True, text=True)
    said = dict.fromkeys(map(int, re.findall(r"script.py:(\d+): error", done.stdout)), "error")
    for line, kind in re.findall(
        r'script.py:(\d+): note: Revealed type is "(?:builtins\.)?(.*)"', done.stdout
    ):
        said.setdefault(int(line), kind)
    lines = enumerate(SCRIPT.split("\n"), 1)
    assert said == {number: line.split("# ")[1] for number, line in lines if "# " in line}, done.stdout


def test_importing_and_help_load_nothing_heavy():
    code = "import sys, geokrig.cli\ntry: geokrig.cli.geokrig(['krige', '--help'])\n"
    code += "finally: print({'numpy', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith(
        "set()\n"
    )


PUBLIC = {name: getattr(gk, name) for name in gk.__all__ if name != "__version__"} | {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (gk.Model, gk.Field, gk.Grid, LiveMap)
    for name in vars(owner)
    if name[0] != "_" and callable(getattr(owner, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_parameter_and_an_example_that_runs(name, tmp_path, monkeypatch):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    if not name.startswith("Geokrig"):
        signature = inspect.signature(thing)
        section = text.partition("Parameters\n----------\n")[2].split("\n\n")[0]
        described = {word for words in re.findall(r"^(\S.*?) :", section, re.M) for word in words.split(", ")}
        assert described == {each for each in signature.parameters if each != "self" and each[0] != "_"}
        assert inspect.isclass(thing) or signature.return_annotation == "None" or "\nReturns\n" in text
    (tmp_path / "data").symlink_to(DATA)
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {"gk": gk}, name, None, None)
    assert doctest.DocTestRunner().run(examples) == (0, len(examples.examples) or "some")


def test_every_flag_with_a_meaning_in_python_is_a_keyword():
    files = {"points", "output", "plot", "report", "state", "joint_covariance", "scheduler", "as_json"}
    files |= {"table", "contours", "levels", "cog"}  # in Python, of `contours` and `write_geotiff`
    flags = {each.name for each in geokrig.commands["krige"].params}
    assert flags - files == set(inspect.signature(gk.krige).parameters) - {"points", "chunks"}
    with pytest.raises(TypeError, match="Did you mean 'exceed'"):
        ZINC.condition(meuse()).predict([[180000, 331000]], exced=500)


def test_reprs_are_short_and_notebooks_get_escaped_html():
    points = synthetic(30, name="<script>")
    field, grid = gk.fit(points).condition(points), gk.Grid.around(points, 20)
    for thing in (points, field.model, field, grid, field.cross_validate(), field.live_map(grid)):
        assert re.fullmatch(rf"{type(thing).__name__}\(.{{10,200}}\)", repr(thing))
        assert "<table>" in thing._repr_html_()
        assert "<script>" not in thing._repr_html_()
    assert "&lt;script&gt;" in field._repr_html_()


def test_warnings_point_at_the_callers_line(tmp_path):
    """From reading, from conditioning, and from a tile's own thread."""
    (tmp_path / "p.csv").write_text("x,y,v\n1000,1000,1\n1000,1000,2\n2000,1500,\n1500,1800,3\n")
    x = np.arange(12.0)
    zigzag = gk.Observations(x, x % 2 / 100, np.where(x % 3, 1, 5) + x % 2)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        line = inspect.currentframe().f_lineno + 1
        gk.krige(tmp_path / "p.csv", "v", model=gk.Model(gk.Exponential(1, 400)), cell_size=200)
        gk.krige(
            zigzag, model=gk.Model(gk.Gaussian(1, 6), transform="none"), cell_size=2, extent=(0, -2, 20, 2)
        )
    found = {str(each.message): (each.filename, each.lineno - line) for each in given}
    for words, offset in (("Left out", 0), ("merged", 0), ("swings far", 1)):
        assert [place for text, place in found.items() if words in text] == [(__file__, offset)]
    assert {name for name, _ in found.values()} == {__file__}


def test_a_message_names_an_option_as_its_reader_types_it(tmp_path, monkeypatch):
    (tmp_path / "p.csv").write_text("x,y,v\n1000,1000,0\n2000,1500,2\n")
    with pytest.raises(gk.GeokrigError, match='transform="none", or a shift= above 0'):
        gk.fit(tmp_path / "p.csv", "v", transform="log")
    command = "fit", tmp_path / "p.csv", "--transform", "log"
    assert "--transform none, or a --shift above 0" in run(*command, status=2).stderr
    monkeypatch.setenv("GEOKRIG_LABELS", json.dumps({"--shift": "“Shift”", "--transform": "“Kind”"}))
    assert "“Kind” set to none, or a “Shift” above 0" in run(*command, status=2).stderr


def test_messages_hold_no_flag_and_name_only_real_options():
    commands = geokrig.commands.values()
    known = {
        *OPTIONS,
        *(each.name for one in commands for each in one.params if isinstance(each, click.Option)),
    }
    for path in (ROOT / "geokrig").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(re.findall(r"`([a-z_]+)[`=]", node.value)) <= known, (path, node.value)
                if "cli" not in path.parts and not re.search("geokrig krige|edit-info", node.value):
                    assert not re.search(r"\s--[a-z]", node.value), (path, node.value)


def test_a_fit_is_a_typed_frozen_mapping():
    model = gk.fit(meuse(), covariance="spherical", anisotropy="none")
    record = model.fit
    assert isinstance(record, Mapping)
    assert record.log_likelihood == record["log_likelihood"] < 0
    assert record.fitted == ["sill", "length", "nugget"]
    assert (
        json.loads(json.dumps(record))
        == record
        == pickle.loads(pickle.dumps(model)).fit
        == copy.deepcopy(record)
    )
    with pytest.raises(TypeError, match="read-only"):
        record["method"] = "ml"
    with pytest.raises(AttributeError):
        record.method = "ml"


def test_a_record_keeps_what_it_does_not_understand(tmp_path):
    edited = {"fitted": "error_sd", "observations": 155, "checked_by": ["the lab"], "log_likelihood": None}
    gk.write_model(gk.Model(gk.Exponential(1, 400), fit=edited), tmp_path / "m.json")
    record = gk.read_model(tmp_path / "m.json").fit
    assert (record, record.fitted, record.observations) == (edited, None, 155)


def test_a_value_is_never_chosen_in_silence(tmp_path):
    with pytest.raises(gk.GeokrigError, match="are of zinc, not copper"):
        gk.krige(meuse(), "copper")
    assert gk.fit(meuse(), "Zinc", model=ZINC) == gk.fit(synthetic(20), "lead", model=ZINC) == ZINC
    assert "as zinc and as copper" in run("fit", *MEUSE, "--value", "copper", status=2).stderr
    twice = run("fit", *MEUSE, "--value", "zinc", *MEUSE_MODEL, "--sill", 2, "--json")
    assert "--sill is given more than once" in twice.stderr
    assert json.loads(twice.stdout)["covariance"][0]["sill"] == 2


def test_a_field_made_directly_honours_its_priors():
    points = synthetic(12)
    model = gk.Model(gk.Exponential(0.5, 15), 0.1, priors=gk.Priors(mean=(5, 1e-8)))
    with pytest.warns(gk.GeokrigWarning, match="far lower mean"):
        field = gk.Field(model, points)
    with pytest.warns(gk.GeokrigWarning, match="far from the observations"):
        assert field.predict([[9e3, 9e3]], layers="log_mean")["log_mean"].item() == pytest.approx(5, abs=1e-4)
    assert field.posterior["mean"]["mean"] == pytest.approx(5, abs=1e-4)
    assert not hasattr(ZINC.condition(meuse()), "posterior")
