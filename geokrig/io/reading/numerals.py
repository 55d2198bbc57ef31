"""One cell of text as a number: signs, limits such as <0.1, decimal marks and thousands separators."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

_ZEROS = "٠۰०০๐"  # Arabic, Persian, Devanagari, Bengali and Thai
_ONLY_DECIMAL = "٫·"  # the Arabic mark and the raised point, which never part thousands
# Not NFKC, which would turn a footnoted 12¹ into 121.
_TO_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **{ord(zero) + digit: ord("0") + digit for zero in _ZEROS for digit in range(10)},
    **str.maketrans(_ONLY_DECIMAL + "٬٪", "..'%", "\u061c"),
    **str.maketrans(
        "−–‐‑\u00a0\u2007\u2009\u202f\u3000’≤≦≥≧", "----     '<<>>", "\u200b\u200e\u200f\ufeff\0"
    ),
}
_TO_SHAPE = str.maketrans("12345678", "9" * 8)
_NUMBER = re.compile(
    r"'?(?:(?P<bound>[<>])=? *)?(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.])?)"
    r"(?:(?:[eE]|[dD](?=[-+]))(?P<power>[-+]?\d+))?(?P<last>-| ?%|未満|以下)?",
    re.ASCII,
)
_UNGROUPED = {".": re.compile(r"\d+\.?\d*|\.\d+"), ",": re.compile(r"\d*,?\d+")}
_GROUPED = {
    # The second choice is the Indian 12,34,567.
    ".": re.compile(r"([1-9]\d{0,2}([, '])\d{3}(\2\d{3})*|[1-9]\d?(,\d\d)+,\d{3})(\.\d+)?"),
    ",": re.compile(r"[1-9]\d{0,2}([. '])\d{3}(\1\d{3})*(,\d+)?"),
}
_PLAIN = re.compile(r" *[-+]?\d*[.,]?\d+([eE][-+]?\d+)? *", re.ASCII)
_MISSING = {"", "na", "n/a", "n.a.", "nan", "<na>", "null", "<null>", "none", "-", "--", "—", ".", "#n/a"}
OTHER_MARK = {".": ",", ",": "."}


class Form(NamedTuple):
    """How a number is written. 1,234.5 shows both marks' roles; 1,234 shows neither, and is in doubt."""

    decimal: str
    grouping: str
    doubt: str
    bound: str
    plain: bool


def tidy(cell: str) -> str:
    return cell.translate(_TO_ASCII).strip()


def is_missing(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and (not cell or tidy(cell).lower() in _MISSING))


def shapes_of(cells: list[str]) -> list[str]:
    """The cells with 9 for each digit but 0. A million numbers have few shapes, and each is studied once."""
    shapes = "\n".join(cells).translate(_TO_SHAPE).split("\n")
    return shapes if len(shapes) == len(cells) else [cell.translate(_TO_SHAPE) for cell in cells]


@lru_cache(maxsize=4096)
def form_of(cell: str) -> Form | None:
    """None if the cell is not a number."""
    match = _NUMBER.fullmatch(tidy(cell)) if len(cell) < 400 else None
    if not match or (match["sign"] and match["last"] == "-"):
        return None
    digits = match["digits"]
    possible = [
        mark
        for mark in ("." if set(cell) & set(_ONLY_DECIMAL) else ".,")
        if _UNGROUPED[mark].fullmatch(digits) or (not match["power"] and _GROUPED[mark].fullmatch(digits))
    ]
    if not possible:
        return None
    bound = "<" if match["last"] in ("未満", "以下") else match["bound"] or ""
    plain = bool(_PLAIN.fullmatch(cell))
    if len(possible) == 2:
        return Form("", "", "".join(mark for mark in ".," if mark in digits), bound, plain)
    other = OTHER_MARK[possible[0]]
    return Form(possible[0], other if other in digits else "", "", bound, plain)


def converter(form: Form, mark: str) -> Callable[[str], float]:
    """The function that reads cells of this form, when `mark` is their decimal mark."""
    if form.plain and form.doubt in ("", mark):
        return float if mark == "." else lambda cell: float(cell.replace(",", "."))
    to_point = str.maketrans(mark, ".", OTHER_MARK[mark] + " '")

    def convert(cell: str) -> float:
        match = _NUMBER.fullmatch(tidy(cell))
        if match is None:
            return float("nan")
        size = float(f"{match['digits'].translate(to_point)}e{match['power'] or 0}")
        return -size if "-" in (match["sign"], match["last"]) else size

    return convert
