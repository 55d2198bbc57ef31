"""Showing things: reprs, and HTML for the report and for notebooks. All text in it is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def text(tag: str, words: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(str(words))}</{tag}>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """With no header, the first column names the rows."""
    lines = ["".join(text("th", name) for name in header)] * bool(header)
    for first, *rest in rows:
        lines.append(text("td" if header else "th", first) + "".join(text("td", cell) for cell in rest))
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def card(title: str, rows: Iterable[Sequence[object]]) -> str:
    """What a notebook shows. Its own style would set the cells to the right."""
    cells = table(rows).replace("<td>", '<td style="text-align: left">')
    return f"<div>{text('strong', f'geokrig.{title}')}{cells}</div>"


def call_text(thing: DataclassInstance, **usual: object) -> str:
    """A short repr, without the fields that have their defaults or these `usual` values."""
    stated = [
        f"{each.name}={value:g}" if isinstance(value, float) else f"{each.name}={value!r}"
        for each in fields(thing)
        if (value := getattr(thing, each.name)) != usual.get(each.name, each.default)
    ]
    return f"{type(thing).__name__}({', '.join(stated)})"
