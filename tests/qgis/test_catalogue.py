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
    offered = {parameter["flag"]: parameter["choices"] for parameter in parameters_of(catalogue, command)}
    for option in geokrig.commands[command].params:
        if isinstance(option.type, click.Choice) and option.opts[-1] not in EXEMPT:
            assert set(offered[option.opts[-1]]) - {""} == set(option.type.choices) - DEFAULTS


def test_everything_has_help(catalogue):
    for name, algorithm in catalogue.items():
        assert algorithm["help"], name
        assert all(parameter["help"].endswith(".") for parameter in algorithm["parameters"].values()), name


def test_krige_shows_little_and_needs_less(catalogue):
    parameters = catalogue["krige"]["parameters"]
    assert [name for name, each in parameters.items() if each["needed"]] == ["INPUT", "VALUE", "OUTPUT"]
    plain = [name for name, each in parameters.items() if not each["advanced"]]
    assert plain[:8] == ["INPUT", "VALUE", "CELL_SIZE", "EXTENT", "LIKE", "MASK", "EXCEED", "OUTPUT"]
