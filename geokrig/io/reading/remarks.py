"""What laboratories write beside a result, or in its place: <, U, ND, J and their kin."""

from __future__ import annotations

import re
from enum import IntEnum
from functools import lru_cache

from .headers import plain
from .numerals import form_of, is_missing, tidy


class Remark(IntEnum):
    MEASURED = 0
    BELOW = 1
    ABOVE = 2
    REJECTED = 3
    UNKNOWN = 4


_LIMIT = (
    r"(?:[mirl]?[dqr]l|pql|l?lo[dqr]|l[dq]|[bn]w?g|(?:detection|reporting|quanti[a-z]+tion)(?:limit|level)?)"
)
# Each is matched without spaces and punctuation. The letters are the US EPA's: U is undetected, J estimated,
# B also in the blank, D diluted, E past the calibration, and R rejected.
_WORDS = {
    Remark.MEASURED: r"=?|[jbde]{1,3}|estimated?|detect(?:ed)?",
    Remark.BELOW: (
        rf"(?:<=?|lt|lessthan|below|under){_LIMIT}?|[jbd]?u[jbd]{{0,2}}|nd|nn|b[dq]|b[mr]?[dqr]l|bl?lo?[dq]|lo[dq]"
        r"|no[tn]detect(?:ed|s)?|undetected|nichtnachweisbar|nodetectado|nondétecté|nãodetectado"
        r"|[不未][検检檢]出|検出(?:されず|せず)|(?:(?:検出|定量|報告)(?:下限|限界)値?)?(?:未満|以下)|불검출"
    ),
    Remark.ABOVE: r">=?|gt|greaterthan|above|over(?:range)?|以上|超",
    Remark.REJECTED: r"r|rejected",
}
_PUNCTUATION = re.compile(r"[\s.,;:()\[\]*+_/'-]")
_AROUND_NUMBER = re.compile(r"(\D*?)([-+]?(?:(?<![a-zA-Z])[.,])?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)(\D*)")
_SIGNS = {Remark.MEASURED: "", Remark.BELOW: "<", Remark.ABOVE: ">"}


@lru_cache(maxsize=4096)
def remark_of(text: str) -> Remark:
    word = "" if is_missing(text) else _PUNCTUATION.sub("", plain(tidy(text[:100])))
    # A sign may repeat a word, as in ND(<0.5) and <ND.
    for each in (word, word.strip("<=")):
        for remark, pattern in _WORDS.items():
            if re.fullmatch(pattern, each) and (each == word or remark is Remark.BELOW):
                return remark
    return Remark.UNKNOWN


def is_bare_non_detect(cell: object) -> bool:
    return isinstance(cell, str) and remark_of(cell) is Remark.BELOW


def plainly_written(cell: str) -> str | None:
    """0.5 U as <0.5 and 9.2 J as 9.2. None if it is no number with remarks that are understood."""
    match = _AROUND_NUMBER.fullmatch(tidy(cell)) if len(cell) < 100 else None
    # A lone letter that touches the digits may be a code or a cut exponent, and ND-5 is a name.
    if (
        not match
        or re.fullmatch(r"[bde]", match[3], re.IGNORECASE)
        or re.match(r".*[a-zA-Z]-", match[1] + match[2][0])
    ):
        return None
    if not any(char.isalpha() or char in "<>=" for char in match[1] + match[3]):
        return None  # (5) may be an accountant's -5
    remarks = {remark_of(match[1]), remark_of(match[3])} - {Remark.MEASURED} or {Remark.MEASURED}
    sign = _SIGNS.get(remarks.pop())
    return None if remarks or sign is None or not form_of(match[2]) else sign + match[2]
