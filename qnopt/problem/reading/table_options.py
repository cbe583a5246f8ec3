"""Reads the options that may stand beside `file`."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qnopt.errors import ProblemError
from qnopt.problem.reading.keys import first_seen
from qnopt.problem.reading.nodes import Pair, Scalar
from qnopt.problem.tables.options import BLANKS, TableOptions

OPTION_KEYS = ("delimiter", "decimal", "encoding", "skip", "missing", "sheet")

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t"} | dict.fromkeys(
    ("blank", "blanks", "space", "spaces", "whitespace"), BLANKS
)
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_HINTS = {
    "delimiter": 'write comma, semicolon, tab, blanks, or one character in quotes, such as "|"',
    "decimal": 'write point or comma, or "." or "," with the quotes',
    "encoding": "name one such as utf-8, utf-16, cp1252 or shift-jis",
    "skip": "give the number of lines above the header, such as 'skip: 2'",
    "missing": "write 'missing: drop', or leave it out to have gaps refused",
    "sheet": "give the name of a sheet, or its number from 1",
}


def read_options(mentions: Iterable[Mapping[str, Pair]]) -> TableOptions:
    """Of one file. An option holds for all entries that name the file, so their rows line up."""
    values: dict[str, Any] = {}
    first: dict[str, Pair] = {}
    for key, entry in (each for keys in mentions for each in keys.items() if each[0] in _HINTS):
        value, earlier = _value(key, entry), first.setdefault(key, entry)
        if values.setdefault(key, value) != value:
            cause = f"'{key}' is given in two ways for one file{first_seen(earlier.key.place)}"
            raise ProblemError(cause, entry.value.place, "give it once: it holds for every entry")
    return TableOptions(drop_gaps=values.pop("missing", False), **values)


def _value(key: str, entry: Pair) -> object:
    text = entry.value.text.string if isinstance(entry.value, Scalar) else ""
    if key == "sheet" and text.strip():
        return text.strip()
    value = _READERS[key](text.strip().lower() or text) if text else None
    if value is None:
        cause = f"'{key}' cannot be {text[:40]!r}" if text else f"'{key}' needs one value"
        raise ProblemError(cause, (entry.value if text else entry.key).place, _HINTS[key])
    return value


def _delimiter(word: str) -> str | None:
    is_sign = len(word) == 1 and not word.isalnum() and word not in '".+-\r\n\0'
    return word if is_sign else _DELIMITERS.get(word)


def _encoding(word: str) -> str | None:
    try:
        "a".encode(word)  # fails for Python's codecs that are not for text, such as zip
        return codecs.lookup(word).name
    except (LookupError, ValueError):
        return None


def _line_count(word: str) -> int | None:
    return int(word) if word.isdecimal() and len(word) < 10 else None


_READERS: dict[str, Callable[[str], object]] = {
    "delimiter": _delimiter,
    "decimal": _DECIMALS.get,
    "encoding": _encoding,
    "skip": _line_count,
    "sheet": lambda blank: None,
    "missing": {"drop": True}.get,
}
