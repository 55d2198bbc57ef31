"""Which coordinate a name stands for, in a file's header or in a DataFrame."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

# Each kind of coordinate: the words for x, and for y. Without accents, in lower case.
_KINDS = {
    "degrees": (
        "longitude|longitudine|longitud|long|lon|lng|langengrad|laengengrad|lengtegraad|долгота",
        "latitude|latitudine|latitud|lat|breitengrad|breedtegraad|широта",
    ),
    "xy": ("x", "y"),
    "compass": (
        "eastings?|east|rechtswert|ostwert|este|leste",
        "northings?|north|hochwert|nordwert|norte",
    ),
    "initials": ("e", "n"),
}
_TRANSLATIONS = {
    "経度|经度|經度|東経|경도": " longitude ",
    "緯度|纬度|北緯|위도": " latitude ",
    "座標値?|坐标|좌표": " coord ",
    "度": " deg ",
    "分": " min ",
    "秒": " sec ",
}
_FILLER = (
    r"(?:coordinates?|coordenadas?|coords?|koordinate|koord|location|loc|position|pos|point|utm|gps|wgs"
    r"|decimal|dec|degrees?|deg|dd|dms|metres|meters|km|ft|m|\d)"
)
_COMPASS_WORDS = {"e", "w", "n", "s", "east", "west", "north", "south"}


class Pair(NamedTuple):
    """Two columns that name a place. A lower `rank` is a plainer name."""

    x: str
    y: str
    kind: str
    rank: int


class _Role(NamedTuple):
    kind: str
    axis: int
    rank: int
    qualifier: tuple[str, ...]


def words_of(name: str) -> list[str]:
    text = unicodedata.normalize("NFKC", name[:200].replace("º", "°"))
    for pattern, word in _TRANSLATIONS.items():
        text = re.sub(pattern, word, text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    bare = "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))
    return re.findall(r"[^\W_]+", bare)


def degree_axis(name: str) -> int | None:
    """0 for a name like longitude, 1 for one like latitude."""
    role = _role(name)
    return role.axis if role and role.kind == "degrees" else None


def coordinate_pairs(names: Iterable[object]) -> list[Pair]:
    """Every pair of columns that could be the coordinates, the most plainly named first."""
    roles = [(name, role) for name in names if isinstance(name, str) and (role := _role(name))][:200]
    pairs = [
        Pair(x, y, east.kind, east.rank + north.rank + 10 * (east.kind == "initials"))
        for x, east in roles
        for y, north in roles
        if (east.axis, north.axis) == (0, 1) and (east.kind, east.qualifier) == (north.kind, north.qualifier)
    ]
    return sorted(pairs, key=lambda pair: (pair.rank, list(_KINDS).index(pair.kind)))


def _role(name: str) -> _Role | None:
    words = words_of(name)
    axes = [(kind, axis, core) for kind, cores in _KINDS.items() for axis, core in enumerate(cores)]
    for kind, axis, core in axes:
        kept = "".join(word for word in words if kind != "degrees" or word not in _COMPASS_WORDS)
        if re.fullmatch(f"{_FILLER}{{0,8}}(?:{core}){_FILLER}{{0,8}}", kept):
            return _Role(kind, axis, 0 if re.fullmatch(core, kept) else 1, ())
    # Beside other words, as in station_lon, a name counts only if its partner has the same ones.
    for kind, axis, core in axes:
        others = [word for word in words if not re.fullmatch(core, word)]
        if kind != "initials" and len(others) == len(words) - 1:
            return _Role(kind, axis, 3, tuple(word for word in others if word not in _COMPASS_WORDS))
    return None
