"""What a command prints: progress, notes, warnings and errors on stderr, and the result on stdout."""

import json
import logging
import os
import re
import shlex
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..messages import SELF_CHECK, GeokrigError, GeokrigWarning, Progress, logger, spelt
from ..options import flag

ARGUMENTS = "geokrig.arguments"
_LABELS = "GEOKRIG_LABELS"
_SECONDS_BETWEEN_UPDATES = 0.05  # by judgement: smooth to the eye, and no flood for a log


def as_typed(name: str, value: str | None) -> str:
    """An option as a flag, or in the words of a dialog: `_LABELS` maps --flag and --flag=value to those."""
    labels, typed = json.loads(os.environ.get(_LABELS, "{}")), flag(name)
    if value is None:
        return labels.get(typed, typed)
    usual = f"{labels[typed]} set to {value}" if typed in labels else f"{typed} {value}"
    return labels.get(f"{typed}={value}", usual)


class Console(logging.Handler):
    """`style` is "bar", "json" or "none". `warnings` lists those given so far."""

    def __init__(self, style: str, as_json: bool) -> None:
        super().__init__(logging.INFO)
        self.style, self.as_json = style, as_json
        self.warnings: list[str] = []
        self._passed = False
        self._bar: Any = None
        self._reached, self._told = 0.0, 0.0

    @property
    def command_line(self) -> str:
        """The command that repeats this run."""
        words = click.get_current_context().meta[ARGUMENTS]
        return shlex.join(["geokrig", *(word for word in words if word not in ("--json", "--progress=json"))])

    @property
    def self_check(self) -> dict[str, Any]:
        failures = [words.removeprefix(SELF_CHECK) for words in self.warnings if words.startswith(SELF_CHECK)]
        return {
            "verdict": "failed" if failures else "passed" if self._passed else "not made",
            "failures": failures,
        }

    @classmethod
    def for_group(cls, warnings: list[str], passed: bool) -> "Console":
        """For one map of many: it has warnings of its own, and shows no progress."""
        console = cls("none", False)
        console.warnings, console._passed = warnings, passed
        return console

    def emit(self, record: logging.LogRecord) -> None:
        self._passed |= record.getMessage().startswith(f"{SELF_CHECK}passed")
        self.say("note", record.getMessage())

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.say("warning", str(message))

    def say(self, kind: str, message: str) -> None:
        if self.style == "json":
            _json_line(kind, message=message)
            return
        if self._bar is not None:
            self._bar.clear()
        click.echo(message if kind == "note" else f"{kind.capitalize()}: {message}", err=True)

    def fail(self, message: str, status: int = 2) -> None:
        self.say("error", message)
        sys.exit(status)

    def stage(self, name: str, start: float = 0.0, stop: float = 1.0) -> Progress:
        """A callback for the step that takes the whole command from `start` to `stop`."""
        return lambda fraction: self._advance(name, start + (stop - start) * fraction)

    def _advance(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if fraction <= self._reached or (fraction < 1 and now < self._told + _SECONDS_BETWEEN_UPDATES):
            return
        self._reached, self._told = fraction, now
        if self.style == "json":
            _json_line("progress", stage=stage, fraction=round(fraction, 4))
        elif self.style == "bar" and sys.stderr.isatty():
            from tqdm import tqdm

            shape = "{desc} {percentage:3.0f}% {bar} {elapsed}"
            self._bar = self._bar or tqdm(total=1.0, bar_format=shape, leave=False)
            self._bar.set_description_str(stage, refresh=False)
            self._bar.update(fraction - self._bar.n)

    def result(self, data: dict[str, Any], text: str = "") -> None:
        """Print `data` as one JSON object under --json, and otherwise `text`."""
        from ..model.record import as_json

        self._advance("Done", 1.0)
        self.close_bar()
        if self.as_json:
            click.echo(json.dumps(as_json(data), indent=2))
        elif text:
            click.echo(text)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


CONSOLE_OPTIONS = (
    click.Option(["--json", "as_json"], is_flag=True, help="Print the result to stdout as one JSON object."),
    click.Option(
        ["--progress"],
        type=click.Choice(["bar", "json", "none"]),
        default="bar",
        help="How progress reaches stderr. With json, notes, warnings and errors are JSON lines too.",
    ),
)


@contextmanager
def reporting_to(console: Console) -> Iterator[None]:
    """Show notes and warnings there, and end bad input in one message and exit status 2."""
    level = logger.level
    logger.addHandler(console)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GeokrigWarning)
            warnings.showwarning = console.show_warning
            yield
    except BrokenPipeError:
        raise  # Click ends quietly when the reader has gone
    except (GeokrigError, OSError) as error:
        console.fail(str(error))
    except MemoryError:
        console.fail("There is not enough memory. Use larger cells or fewer points, or write a .tif.")
    except KeyboardInterrupt:
        console.fail("Stopped. No file is left half-written.", 130)
    finally:
        console.close_bar()
        logger.removeHandler(console)
        logger.setLevel(level)


@contextmanager
def failures_as_json(context: click.Context) -> Iterator[None]:
    """Under --progress json, a usage error or a bug is a JSON line too, with its usual exit status."""
    try:
        yield
    except (click.exceptions.Exit, click.Abort):
        raise
    except Exception as error:
        # Click may have stopped before it came to this option.
        styles = re.findall(r"\0--progress[=\0](\w*)", "\0".join(["", *context.meta[ARGUMENTS]]))
        if styles[-1:] != ["json"]:
            raise
        if isinstance(error, click.BadParameter) and error.param and _LABELS in os.environ:
            error.param_hint = spelt(f"`{error.param.name}`")
        if isinstance(error, click.ClickException):
            _json_line("error", message=error.format_message())
            sys.exit(error.exit_code)
        message = f"geokrig stopped unexpectedly. {type(error).__name__}: {error}"
        _json_line("error", message=message, traceback=traceback.format_exc())
        sys.exit(1)


def _json_line(kind: str, **fields: object) -> None:
    click.echo(json.dumps({"type": kind, **fields}), err=True)
