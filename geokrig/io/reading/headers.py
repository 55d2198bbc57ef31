"""Column names as a user means them."""

import re
import unicodedata

from ...model.axes import words_of

_IDENTIFIER = re.compile(r"(.* )?(id|fid|gid|objectid|index)|id .*|no|nr|(unnamed|column) \d+|.*番号|")


def plain(name: object) -> str:
    """A name without the differences that a user cannot see or does not mean."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(" ".join(words_of(name))))
