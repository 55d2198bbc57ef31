"""How geokrig speaks: errors, warnings, notes and progress."""

import logging
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Progress = Callable[[float], None]
"""Called with the finished fraction, from 0 to 1. An exception that it raises stops the work."""

logger = logging.getLogger("geokrig")


class GeokrigError(ValueError):
    """Input that geokrig cannot use. The message names the cause and the remedy."""


class GeokrigWarning(UserWarning):
    """A result was made, but something about it needs the user's attention."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, GeokrigWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list instead of giving them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def repeated(result: Any, said: list[str]) -> Any:
    """Give the warnings that another process collected while it made `result`."""
    for message in dict.fromkeys(said):
        warn(message)
    return result


def note(message: str) -> None:
    """Report a choice made on the user's behalf."""
    logger.info(message)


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
