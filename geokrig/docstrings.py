"""Completing a public function's signature and docstring from the table of options."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

from .options import OPTIONS, TYPES, names_of

Function = TypeVar("Function", bound=Callable[..., object])


def documented(options: type | None = None) -> Callable[[Function], Function]:
    """Name the `options` behind **options, and describe each parameter that the docstring omits."""

    def complete(function: Function) -> Function:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        parameters = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(name, keyword, default=OPTIONS[name].default, annotation=TYPES[name])
            for name in (names_of(options) if options else ())
        ]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        text = inspect.cleandoc(function.__doc__ or "")
        listed = [each.name for each in parameters if each.name in OPTIONS and f"\n{each.name} :" not in text]
        heading = "" if "\nParameters\n" in text else "\n\nParameters\n----------"
        entries = heading + "".join(map(_entry, listed))
        function.__doc__ = text.replace("\n\nReturns\n", f"{entries}\n\nReturns\n", 1)
        return function

    return complete


def _entry(name: str) -> str:
    option = OPTIONS[name]
    kind = re.sub(r"Spec\b| \| None", "", TYPES[name]).replace(" | ", " or ")
    kind = str(list(option.choices)).replace("[", "{").replace("]", "}") if option.choices else kind
    default = "optional" if option.default is None else f"default {option.default!r}"
    values = f" ({option.takes.lower().replace(' ', ', ')})" * (" " in option.takes)
    words = option.help + " Give one or several." * option.repeatable
    return f"\n{name} : {kind}{values}, {default}\n" + textwrap.indent(textwrap.fill(words, 100), "    ")
