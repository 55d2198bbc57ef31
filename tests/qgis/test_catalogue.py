"""The provider offers everything that the command line does."""

import click
import pytest

from geokrig.cli import geokrig

EXEMPT = {
    "--json": "the provider reads the summary",
    "--progress": "the provider reads the progress",
    "--layer": "choosing the layer in QGIS gives it",
    "--scheduler": "a Dask cluster is for scripts, and Set up does not install Dask",
}
# What leaving a choice on its first entry amounts to.
DEFAULTS = {"auto", "reml", "block", "unbiased", "report"}


@pytest.fixture(scope="module")
def catalogue(desktop):
    return desktop.catalogue()


def parameters_of(catalogue, command):
    algorithms = [algorithm for algorithm in catalogue.values() if algorithm["command"] == command]
    return [parameter for algorithm in algorithms for parameter in algorithm["parameters"].values()]


@pytest.mark.parametrize("command", geokrig.commands)
def test_a_command_has_an_algorithm_of_its_name(catalogue, command):
    assert catalogue[command.replace("-", "")]["command"] == command


@pytest.mark.parametrize("command", geokrig.commands)
def test_options_and_parameters_match(catalogue, command):
    offered = {parameter["flag"] for parameter in parameters_of(catalogue, command)} - {""}
    flags = {
        max(option.opts, key=len) if isinstance(option, click.Option) else option.name.upper()
        for option in geokrig.commands[command].params
    }
    assert offered == flags - set(EXEMPT)


@pytest.mark.parametrize("command", geokrig.commands)
def test_choices_match(catalogue, command):
    offered = {each["flag"]: each["choices"] for each in parameters_of(catalogue, command) if each["choices"]}
    for option in geokrig.commands[command].params:
        if isinstance(option.type, click.Choice) and option.opts[-1] not in EXEMPT:
            assert set(offered[option.opts[-1]]) - {""} == set(option.type.choices) - DEFAULTS


def test_everything_has_help(catalogue):
    for name, algorithm in catalogue.items():
        assert algorithm["help"], name
        assert all(parameter["help"].endswith(".") for parameter in algorithm["parameters"].values()), name


def test_krige_needs_little(catalogue):
    parameters = catalogue["krige"]["parameters"]
    assert [name for name, each in parameters.items() if each["needed"]] == ["INPUT", "VALUE", "OUTPUT"]


def test_no_dialog_shows_much(catalogue):
    for name, algorithm in catalogue.items():
        shown = {key: each for key, each in algorithm["parameters"].items() if not each["hidden"]}
        assert sum(each["output"] or not each["advanced"] for each in shown.values()) <= 10, name
        assert len(shown) <= 24 or name == "fit", name
        assert all(key in shown for key, each in algorithm["parameters"].items() if each["needed"]), name
        if "MODEL" in algorithm["parameters"]:
            assert {"MODEL", "COVARIATE", "EARTHQUAKE"} <= shown.keys(), name
    assert not any(each["hidden"] for each in catalogue["fit"]["parameters"].values())


def test_a_setting_shows_every_parameter(desktop):
    desktop.set_show_all(True)
    try:
        assert not any(each["hidden"] for each in desktop.catalogue()["krige"]["parameters"].values())
    finally:
        desktop.set_show_all(False)
