"""Tells a text file's encoding from its first bytes."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from spark_coreset.tables.names import fold

#: The guess for text that is not UTF-8. Digits and delimiters are the same in all its rivals.
LEGACY = "cp1252"
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 850, 852, 866)),
    *("mac-roman", "iso8859-2", "iso8859-15", "koi8-r", "cp932", "gb18030", "cp950", "cp949"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def detect_encoding(start: bytes, given: str | None, names: Sequence[str]) -> str:
    """A byte-order mark decides, then `given`. Of code pages, one that spells `names` wins."""
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    wide = _wide_encoding(start[:4096])
    if marked or (given and given not in ("utf-16", "utf-32")):
        return marked or str(given)
    if wide or given:
        return wide or f"{given}-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    telling = [fold(name) for name in names if not name.isascii()]
    for page in ("utf-8", *_CODE_PAGES) if telling else ():
        text = fold(start.decode(page, "replace"))
        if all(name in text for name in telling):
            return page
    # Text in a code page is seldom valid UTF-8 by chance.
    first_line, words = start.splitlines()[0], _NOT_ASCII.findall(start)
    is_mostly_valid = sum(map(_is_utf8, words)) > 0.8 * len(words)
    is_patchwork = is_mostly_valid or (not first_line.isascii() and _is_utf8(first_line))
    return "utf-8" if is_patchwork else LEGACY


def keeps_ascii(encoding: str) -> bool:
    """Whether an ASCII byte always means itself, so that lines can be cut without decoding."""
    return encoding.startswith(("utf-8", "ascii", "cp125", "iso8859", "koi8", "mac-"))


def _is_utf8(data: bytes) -> bool:
    return "\ufffd" not in data.decode(errors="replace")


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark show in where the digits' zero bytes fall."""
    zeros = [start[offset::4].count(0) > len(start) / 10 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))
