"""Column names as a user means them."""

import re
import unicodedata
from collections.abc import Collection

from ...model.axes import words_of

_IDENTIFIER = re.compile(r"(.* )?(id|fid|gid|objectid|index)|id .*|no|nr|(unnamed|column) \d+|.*番号|")
_MEASURE = re.compile(
    r"%|percent|pp[mbt]v?|[mck]?m|met(er|re)s?|ft|feet|in|inch(es)?|g|gal|(°|deg ?)[cf]|[hkm]?pa|ntu|[um]s"
    r"|md|mgal|nt|dba?|%g"
    r"|([pnumck]?(g|m|s|mol|eq|bq|ci|sv|gy)|t|oz|lb|bu|cfu|mpn) ?/.+"
)
_SAME_MEASURE = {
    **dict.fromkeys(("mg/kg", "ug/g", "g/t", "mg/l"), "ppm"),
    **dict.fromkeys(("ug/kg", "ng/g", "ug/l"), "ppb"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **{"percent": "%", "feet": "ft", "inch": "in", "inches": "in", "degc": "°c", "degf": "°f"},
}


def plain(name: object) -> str:
    """A name without the differences that a user cannot see or does not mean."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matching(wanted: object, names: Collection[str]) -> str | None:
    """The one name that is meant: as it is typed, or else whatever its case and spacing."""
    alike = [name for name in names if name == wanted] or [n for n in names if plain(n) == plain(wanted)]
    return alike[0] if len(alike) == 1 else None


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(" ".join(words_of(name))))


def measure(unit: str) -> str:
    """One spelling for units that are the same."""
    word = plain(unit).replace("μ", "u").replace(" ", "").replace("^", "")
    return _SAME_MEASURE.get(word, word)


def is_measure(unit: str) -> bool:
    return bool(_MEASURE.fullmatch(measure(unit)))


def name_and_unit(name: str) -> tuple[str, str]:
    """Those of a heading such as zinc (mg/kg). The unit is empty if there is none."""
    match = re.fullmatch(r"(.+?)\s*[(\[（]([^(\[（]+)[)\]）]", name[:200])
    return (match[1], match[2].strip()) if match and is_measure(match[2]) else (name, "")
