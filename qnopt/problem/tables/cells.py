"""What one cell holds: a number in one of the ways that people write them, a gap, or text."""

from __future__ import annotations

import re
import unicodedata

# #N/A as spreadsheets in other languages write it.
_NOT_AVAILABLE = "#nv #n/v #n/b #n/d #n/d! #nd #i/t #saknas! #puuttuu! #yok #hiányzik #н/д #δ/υ"
GAPS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "<na>", "#není_k_dispozici", *_NOT_AVAILABLE.split()}
)

_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
_WIDE_BLANKS = "\xa0\u2007\u2009\u202f"
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_TO_ASCII = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in b"0123456789+.,"}  # full-width forms
    | dict.fromkeys(_MINUS_SIGNS, "-")
    | dict.fromkeys(_WIDE_BLANKS, " ")
    | {"\u2019": "'"}
)
_VISIBLE = str.maketrans("", "", _INVISIBLE)
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),  # Fortran writes 1.5D+03
    ",": str.maketrans("dD,", "ee.", ". '"),
}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    fraction = rf"[{decimal}]\d*"
    plain = rf"(?:\d+(?:{fraction})?|[{decimal}]\d+)(?:[eE][+-]?\d+|[dD][+-]\d+)?"
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # 12,34,567
    whole = f"{grouped}|{lakhs}" if thousands == "," else grouped
    return re.compile(rf"[+-]?(?:{plain}|(?:{whole})(?:{fraction})?)", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def trimmed(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_VISIBLE)).strip()


def as_header(cell: str) -> str:
    """Headers that look alike are alike."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def number_in(cell: str, decimal: str) -> float | None:
    """The value under this decimal mark. The other mark may then separate thousands."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_TO_PYTHON[decimal]))


def is_number(cell: str) -> bool:
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS
