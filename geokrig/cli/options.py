"""Making a command from the table of options."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from ..messages import GeokrigError, warn
from ..options import OPTIONS, GroupOptions, flag, names_of
from .console import CONSOLE_OPTIONS, Console, reporting_to

if TYPE_CHECKING:
    from ..request import Request

PICTURES = (".png", ".pdf", ".svg", ".jpg")
_FILES = {"FILE", "RASTER", "POINTS", "POLYGONS"}


class Output(click.Option):
    """A file to write. Its name must end in one of `suffixes`, if there are any."""

    def __init__(self, name: str, words: str, what: str = "", *suffixes: str, required: bool = False) -> None:
        metavar = "FILE" + suffixes[0] if suffixes else "FILE"
        flags = ["-o"] * (name == "output") + [flag(name)]
        super().__init__(flags, help=words, metavar=metavar, required=required)
        self.what, self.suffixes = what, suffixes


class _Sum(click.Choice):  # type: ignore[type-arg]
    """One choice, or several joined by +."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        one = super().convert
        return "+".join(one(part.strip(), param, ctx) for part in str(value).split("+"))


RESULT = Output("output", "A .tif, .nc, .gpkg, .geojson or .csv file.", required=True)
REPORT = Output("report", "One page with maps, the model and its validation.", "A report", ".html", ".htm")
CONTOURS = Output("contours", "Write filled bands of the estimate.", "Contours", ".gpkg", ".geojson", ".csv")
SCHEDULER = click.Option(["--scheduler"], metavar="ADDRESS", help="Run on this Dask cluster.")


def plot(words: str = "Draw the maps.") -> Output:
    return Output("plot", words, "A plot", *PICTURES)


def option(name: str, words: str = "") -> click.Option:
    """`words` replace the table's, where the option means something narrower to a command."""
    entry = OPTIONS[name]
    words = (words or entry.help) + " Repeatable." * entry.repeatable
    words += "" if entry.default is None else f"  [default: {entry.default}]"
    if entry.kind is bool:
        return click.Option([flag(name)], is_flag=True, help=words)
    return click.Option(
        ["-n"] * (name == "n") + [flag(name), name],
        type=(_Sum if name == "covariance" else click.Choice)(list(entry.choices))
        if entry.choices
        else entry.kind,
        metavar=entry.takes or None,
        nargs=len(entry.takes.split()) or 1,
        multiple=True,  # so that one given twice is noticed
        help=words,
    )


def command(
    name: str, *wanted: type | str | click.Parameter, fitting: float = 0.3, source: str = "points"
) -> Callable[[Callable[[Console, Request], None]], click.Command]:
    """`wanted` are groups of options, their names, or parameters. `fitting` is the fit's share of time."""
    many = GroupOptions in wanted
    parameters = [click.Argument([source]), option("value", OPTIONS["value"].help + " Repeatable." * many)]
    for each in wanted:
        names = names_of(each) if isinstance(each, type) else [each]
        parameters += [option(one) if isinstance(one, str) else one for one in names]
    parameters.sort(key=lambda each: each.name == source)  # it is the last argument

    def build(function: Callable[[Console, Request], None]) -> click.Command:
        def run(progress: str, as_json: bool, **typed: Any) -> None:
            with reporting_to(console := Console(progress, as_json)):
                from ..request import Request

                values = tuple(dict.fromkeys(typed.pop("value")))
                if len(values) > 1 and not many:
                    raise GeokrigError(f"`value` is given as {' and as '.join(values)}. Give one column.")
                value = values[0] if len(values) == 1 else None
                options: dict[str, Any] = {name: _one(name, given) for name, given in typed.items()} | {
                    "value": value or values
                }
                _require_safe_outputs(parameters, options, options[source])
                stage = console.stage("Fitting", 0, fitting)
                function(console, Request(options[source], value, options, stage))

        return click.command(name, params=[*parameters, *CONSOLE_OPTIONS], help=function.__doc__)(run)

    return build


def _one(name: str, given: Any) -> Any:
    if name not in OPTIONS or OPTIONS[name].repeatable or not isinstance(given, tuple):
        return given
    if len(set(given)) > 1:
        warn(f"`{name}` is given more than once. The last is used: {given[-1]}.")
    return given[-1] if given else None


def _require_safe_outputs(parameters: list[click.Parameter], options: dict[str, Any], source: str) -> None:
    """Refuse now what would fail after the work, or write over an input."""
    from ..io.results import require_format

    outputs = {each: options[each.name] for each in parameters if isinstance(each, Output) and each.name}
    require_apart(list(outputs.values()), options, source)
    for output, path in outputs.items():
        if path and output.suffixes:
            require_format(path, output.suffixes, output.what)


def require_apart(outputs: list[str], options: dict[str, Any], source: str) -> None:
    from ..io.distinct import require_separate

    named = [options.get(name) for name, entry in OPTIONS.items() if _FILES & {*entry.takes.split("|")}]
    inputs = [path for given in named for path in (given if isinstance(given, tuple) else [given])]
    # Each output is compared with every other, which thousands that are distinct by design need not be.
    for some in [outputs] if len(outputs) <= 50 else [[*outputs[:2], each] for each in outputs[2:]]:
        require_separate(some, [source, *inputs], options.get("model"))
