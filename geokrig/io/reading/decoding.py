"""Bytes to text."""

import codecs
import re
from typing import NamedTuple

from ...messages import GeokrigError
from ...model.axes import coordinate_pairs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp1251", "euc_jp", "cp950", "cp1250", "cp1252")
_SAMPLE_BYTES = 1 << 16  # by judgement: enough words to tell an encoding, and quick to try in each


class Decoded(NamedTuple):
    """`guess` names the encoding if the file does not; a guess that is not `sure` deserves a warning."""

    text: str
    guess: str | None = None
    sure: bool = True


def require_encoding(encoding: str) -> None:
    try:
        b"0000".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise GeokrigError(
            f"{encoding!r} is not a known encoding. Give `encoding` one such as utf-8, cp1252 or cp932."
        ) from None


def decode(content: bytes, name: str, encoding: str | None = None) -> Decoded:
    """A byte-order mark outranks `encoding`, which outranks a guess."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    if content.startswith(codecs.BOM_UTF8):
        content, encoding = content.removeprefix(codecs.BOM_UTF8), None
    known = marked or encoding or _unmarked_utf16(content)
    try:
        return Decoded(content.decode(known or "utf-8"))
    except UnicodeError as error:
        if known:
            raise GeokrigError(
                f"{name} is not {known} text, or is cut short ({error}). "
                + ("Save it again as UTF-8." if marked else "Give its encoding with `encoding`.")
            ) from None
    if _mostly_utf8(content):
        escaped = content.decode("utf-8", "surrogateescape")
        return Decoded(re.sub("[\udc80-\udcff]", _as_western, escaped), "UTF-8 with some cp1252", sure=False)
    ascii_start = re.split(rb"[\x80-\xff]", content, maxsplit=1)[0]
    lines = re.findall(rb"[^\r\n]+", content[max(len(ascii_start) - 2000, 0) :][:_SAMPLE_BYTES])
    whole_lines = lines[:-1] if len(content) > _SAMPLE_BYTES else lines
    sample = b"\n".join(line for line in whole_lines if not line.isascii())
    guess = _by_headers(sample) or _by_letters(sample)
    if guess and (text := _tried(content, guess)):
        return Decoded(text, guess)
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    guess = best.encoding if best else "cp1252"
    return Decoded(content.decode(guess, "replace"), guess, sure=False)


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:2000:2], content[1:2000:2]
    for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _tried(content: bytes, codec: str) -> str | None:
    try:
        return content.decode(codec)
    except UnicodeError:
        return None


def _mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= 2 * broken


def _as_western(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")


def _by_headers(sample: bytes) -> str | None:
    """The code page in which the file names its coordinates, as with 経度 and 緯度."""
    for line in sample.split(b"\n")[:10]:
        for codec in _CODE_PAGES:
            if coordinate_pairs(re.findall(r"[^\x00-\x7f]+", _tried(line[:2000], codec) or "")):
                return codec
    return None


def _by_letters(sample: bytes) -> str | None:
    """Western and Japanese text, which statistics misjudge when a table has only a few words of it."""
    western = _tried(sample, "cp1252") or ""
    foreign = len(re.findall(r"[^\x00-\x7f]", western))
    lone = r"(?<![^\x00-\x7f])[\xa0-\xff€’–‰ŠšŽžœ](?![^\x00-\x7f])"
    in_word = r"(?<=[A-Za-z])[À-ÿ]{2}(?![^\x00-\x7f])|(?<![^\x00-\x7f])[À-ÿ]{2}(?=[a-z])"
    if foreign and sum(map(len, re.findall(f"{lone}|{in_word}", western))) >= 0.75 * foreign:
        return "cp1252"
    japanese = re.findall(r"[^\x00-\x7f]", _tried(sample, "cp932") or "")
    # Kana and the everyday kanji have these lead bytes; Chinese and Korean code pages seldom use them.
    everyday = sum(b"\x81" <= char.encode("cp932", "replace")[:1] <= b"\x98" for char in japanese)
    return "cp932" if everyday > len(japanese) / 2 else None
