"""Longitudes and latitudes written as degrees, minutes and seconds, or with a hemisphere."""

import re
from typing import NamedTuple

from .numerals import tidy

_WORDS = {"北緯": "N", "南緯": "S", "東経": "E", "西経": "W", "''": '"', "′′": '"'}
_SYMBOLS = str.maketrans("º˚度′‘´`分″”“秒,", "°°°'''''\"\"\"\".")
_PART = r"\d{1,2}(?:\.\d+)?"
_LETTERED = re.compile(rf"(\d+) ?D ?({_PART}) ?M(?: ?({_PART}) ?S)?")
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[-+]?) ?(?P<degrees>\d{{1,3}}(?:\.\d+)?)"
    rf"(?:(?: ?[°D:] ?|[ -])(?P<minutes>{_PART})(?:(?: ?[':] ?|[ -])(?P<seconds>{_PART}) ?\"?| ?')?| ?°)?"
    r" ?(?P<after>[NSEW]?)",
    re.ASCII,
)


class Angle(NamedTuple):
    degrees: float
    hemisphere: str


def read_angle(cell: str) -> Angle | None:
    """None if the cell is no angle, or is an impossible one such as 35°72'."""
    text = " ".join(tidy(cell[:80]).upper().split())
    for word, symbol in _WORDS.items():
        text = text.replace(word, symbol)
    # A spreadsheet's accounting format puts negative numbers in brackets.
    text = re.sub(r"^\((\d[\d.]*)\)$", r"-\1", text.translate(_SYMBOLS))
    # In 35d41m22s the s means seconds, not south.
    text = _LETTERED.sub(lambda m: f"{m[1]}°{m[2]}'" + (f'{m[3]}"' if m[3] else ""), text)
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    hemisphere = match["before"] or match["after"]
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return None
    if match["sign"] == "-" and hemisphere in ("N", "E"):
        return None
    if not hemisphere and "-" in text[1:]:  # a date or a range
        return None
    size = sum(float(part) / 60**place for place, part in enumerate(parts))
    return Angle(-size if match["sign"] == "-" or hemisphere in ("S", "W") else size, hemisphere)
