"""The `geokrig` command."""

import os
import pkgutil
import signal
import sys
from importlib import import_module

import click

from .._version import __version__
from ..machine import tune_process
from ..messages import spelling
from . import commands
from .console import ARGUMENTS, as_typed, failures_as_json


class _Program(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = tuple(args)
        with failures_as_json(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        with spelling(as_typed), failures_as_json(ctx):
            return super().invoke(ctx)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="geokrig", message="%(prog)s %(version)s")
def geokrig() -> None:
    """Turn point measurements into hazard maps, in which each cell holds the kriged average over the cell.

    \b
    A first map:
      geokrig krige stations.csv --value pga -o pga.tif --plot pga.png
    """


for _module in pkgutil.iter_modules(commands.__path__):
    geokrig.add_command(import_module(f".commands.{_module.name}", __name__).run)


def main() -> None:
    # A request to stop unwinds like Ctrl-C, so that half-written files are removed.
    for name in ("SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    tune_process()
    try:
        geokrig(prog_name="geokrig", windows_expand_args=False)
    except SystemExit as stop:
        if stop.code == 130:
            sys.stderr.flush()
            os._exit(130)  # without waiting for the tiles that threads are still on
        raise
