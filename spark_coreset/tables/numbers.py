"""Reads a number as people write it. The decimal mark is given, never guessed from one value."""

from __future__ import annotations

import re

MARKS = (".", ",")

MISSING_WORDS = {
    "",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
    "\\n",
    "na",
    "n/a",
    "n.a.",
    "<na>",
    "nan",
    "-nan",
}
MISSING_WORDS |= {
    "---",
    "..",
    "...",
    "…",
    ":",
    "***",
}  # as statistical and weather offices write it
MISSING_WORDS |= {"null", "(null)", "none", "nil", "__hive_default_partition__"}
MISSING_WORDS |= {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
MISSING_WORDS |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}

_LONGEST = 400
_DIGIT = re.compile(r"\d")
_PLAIN = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][+-]?[0-9]+)?") for mark in MARKS}
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\t\xa0\u2007\u2009\u202f\u3000", " "),
        **dict.fromkeys("\u200b\u200e\u200f\u2060"),
        **dict.fromkeys("−–‐‑－", "-"),
        **{"’": "'", "．": ".", "，": ",", "＋": "+", "％": "%"},
    }
)
_CURRENCY = r"(?:[A-Z]{0,2}\$|[£¥￥\u20a0-\u20bf]|USD|EUR|GBP|CHF|kr\.?|zł|Kč)"
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) *{_CURRENCY}? *(?:(?P<late_sign>[+-])|(?P<open>\() *{_CURRENCY}?)? *"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<power>[+-]?\d+)|[dD](?P<d>[+-]\d+))?"
    rf" *(?:{_CURRENCY}|°|(?P<percent>%))? *(?P<end>[-)]?)[*#†‡]{{0,3}}"
)
_GROUPED = r"[1-9]\d{{0,2}}(?P<group>[{}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
_INDIAN = r"[1-9]\d?(?:,\d\d)+,\d{3}"
_DIGITS = {
    ".": re.compile(rf"(?P<whole>\d*|{_GROUPED.format(',')}|{_INDIAN})(?:\.(?P<part>\d*))?"),
    ",": re.compile(rf"(?P<whole>\d*|{_GROUPED.format('.')})(?:,(?P<part>\d+))?"),
}


def bare(cell: str) -> str:
    """Without padding, and without the quoting by which spreadsheets keep a cell as text."""
    text = cell.strip()
    if text.startswith(('="', "'", '"')):
        return text.removeprefix("=").strip("'\"").strip()
    return text


def is_missing(cell: str) -> bool:
    """Whether the cell is blank, or a word for a value that is absent or not finite."""
    return bare(cell).lower() in MISSING_WORDS


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return parse_either(cell, "," if "," in cell else ".") is not None


def parse_either(cell: str, likelier: str | None) -> float | None:
    """Under the likelier decimal mark, by default a point, and failing that under the other."""
    first, second = reversed(MARKS) if likelier == "," else MARKS
    number = parse_number(cell, first)
    return parse_number(cell, second) if number is None else number


def parse_number(cell: str, mark: str) -> float | None:
    """The nearest float, or None. It takes grouped digits, currency, percent, `(1)` and `1*`."""
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    if not _DIGIT.search(cell):
        return None
    text = " ".join(bare(cell[: 4 * _LONGEST].translate(_LOOKALIKES)).split())
    dressed = _DRESSED.fullmatch(text) if len(text) <= _LONGEST else None
    digits = dressed and _DIGITS[mark].fullmatch(dressed["digits"])
    if not dressed or not digits or bool(dressed["open"]) != (dressed["end"] == ")"):
        return None
    signs = dressed["sign"] + (dressed["late_sign"] or "") + dressed["end"]
    power = dressed["power"] or dressed["d"]
    if len(signs) > 1 or (power and digits["group"]):
        return None
    whole = "".join(filter(str.isdigit, digits["whole"]))
    # A percentage moves the point. Dividing by 100 would round twice.
    exponent = int(power or 0) - 2 * bool(dressed["percent"])
    value = float(f"0{whole}.{digits['part'] or 0}e{exponent}")
    return -value if signs in ("-", ")") else value


def with_point(cell: str) -> str:
    """A number that has a decimal comma, written with a point. Other text stays as it is."""
    if _PLAIN[","].fullmatch(cell):
        return cell.replace(",", ".")  # as levels, "1,2" and "1,20" differ
    number = parse_number(cell, ",") if "," in cell or "." in cell else None
    return cell if number is None else repr(number)


def split_list(cell: str) -> list[str] | None:
    """The items of `[1, 2]`, NumPy's `[1 2]` or PostgreSQL's `{1,2}`."""
    text = cell.strip()
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return None
    return text[1:-1].split("," if "," in text else None)
