"""How geokrig speaks: errors, warnings, notes and progress.

A message names an option in backticks, as `shift` or `transform=none`. It reaches its reader spelt as they
would type it: a keyword, a flag, or a label in QGIS.
"""

from __future__ import annotations

import inspect
import logging
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Progress = Callable[[float], object]
Spelling = Callable[[str, "str | None"], str]
"""From an option's name, and perhaps a value, to words."""
Task = TypeVar("Task")
Value = TypeVar("Value")

SELF_CHECK = "Self-check: "
"""How each verdict of the self-check begins."""

logger = logging.getLogger("geokrig")


def as_keyword(name: str, value: str | None) -> str:
    literal = value is None or re.fullmatch(r"[-+.e\d]+|True", value)
    return f"{name}={value or ''}" if literal else f'{name}="{value}"'


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_kept_notes: ContextVar[list[str] | None] = ContextVar("kept_notes", default=None)


def spelt(message: str) -> str:
    return re.sub(r"`([a-z_]+)(?:=([^`]+))?`", lambda found: _spelling.get()(found[1], found[2]), message)


class GeokrigError(ValueError):
    """Input that geokrig cannot use. The message names the cause and the remedy.

    Examples
    --------
    >>> gk.Exponential(sill=1, length=-400)
    Traceback (most recent call last):
    geokrig.messages.GeokrigError: The length is -400. Give a number above 0.
    """

    def __init__(self, message: str = "") -> None:
        super().__init__(spelt(message))
        self._unspelt = message  # it may be read in another process, by another front end

    def __str__(self) -> str:
        return spelt(self._unspelt)


class GeokrigWarning(UserWarning):
    """A result was made, but something about it needs attention.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> warnings.simplefilter("error", gk.GeokrigWarning)
    """


def warn(message: str) -> None:
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, depth, caller = inspect.currentframe(), 1, 2
    while frame := frame and frame.f_back:  # the caller is just past geokrig's outermost frame
        depth += 1
        if frame.f_globals.get("__name__", "").partition(".")[0] == "geokrig":
            caller = depth + 1
    warnings.warn(spelt(message), GeokrigWarning, stacklevel=caller)


def note(message: str) -> None:
    """Report a choice made on the user's behalf."""
    if (kept := _kept_notes.get()) is None:
        logger.info(spelt(message))
    else:
        kept.append(message)


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[Value]:
    """The variable has this value within the block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def spelling(spell: Spelling) -> AbstractContextManager[Spelling]:
    return setting(_spelling, spell)


@contextmanager
def collecting(notes: bool = True) -> Iterator[list[str]]:
    """Gather this thread's warnings in a list instead of giving them. Without `notes`, drop those."""
    collected: list[str] = []
    with setting(_collected, collected), setting(_kept_notes, _kept_notes.get() if notes else []):
        yield collected


class Withheld:
    """This thread's warnings and notes, kept back until `release`, or for good."""

    def __init__(self) -> None:
        self._warnings: list[str] = []
        self._notes: list[str] = []

    @contextmanager
    def listening(self) -> Iterator[None]:
        with setting(_collected, self._warnings), setting(_kept_notes, self._notes):
            yield

    def release(self) -> None:
        for kept, say in ((self._notes, note), (self._warnings, warn)):
            while kept:
                say(kept.pop(0))


def with_warnings(work: Callable[[Task], Value], task: Task) -> tuple[Value, list[str]]:
    """For another thread or process, where a warning would be lost or point at no line of the caller's."""
    with collecting() as said:
        return work(task), said


def repeated(result: Value, said: list[str]) -> Value:
    """Give the warnings that `with_warnings` collected."""
    for message in dict.fromkeys(said):
        warn(message)
    return result


def first_few(items: Iterable[object], most: int = 5) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise GeokrigError(f"{name} cannot be {value!r}. Choose from: {', '.join(choices)}.")


def share_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """A callback for the step that takes the work from `start` to `stop`."""
    return None if progress is None else lambda fraction: progress(start + (stop - start) * fraction)
