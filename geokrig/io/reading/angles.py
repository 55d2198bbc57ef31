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
_CUTS = re.compile(r"[,;/、]|\s+")
_PLACE = re.compile(r"[-+]?(\d+\.\d+|\d{5,8})", re.ASCII)  # 12 30 and 1,234 are something else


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


def two_coordinates(cell: str) -> tuple[str, str] | None:
    """The halves of a cell such as "35.74, 139.65" or 35°44'N 139°39'E, in their order."""
    text = tidy(cell[:120]).strip("()[] ").upper()
    if not 6 < len(text) < 80 or not re.match(r"[-+NSEW北南東西]?.?\d", text):
        return None
    for cut in _CUTS.finditer(text):
        halves = text[: cut.start()].strip(), text[cut.end() :].strip()
        if cut[0] == ";":
            halves = halves[0].replace(",", "."), halves[1].replace(",", ".")
        if all(_PLACE.fullmatch(half) or ("," not in half and _is_marked_angle(half)) for half in halves):
            return halves
    return None


def _is_marked_angle(text: str) -> bool:
    return bool(re.search(r"[°º度NSEW]", text)) and read_angle(text) is not None
