"""How a text table is written. So far there is one way: UTF-8, with commas between the cells."""

from __future__ import annotations

import re
from dataclasses import dataclass

from qnopt.errors import Place, ProblemError
from qnopt.language.tokens import NUMBER

GAPS = frozenset({"", "na", "n/a", "#n/a", "nan"})

is_number = re.compile(rf"[+-]?{NUMBER}").fullmatch

_SAVE_AS = "save the table as UTF-8, with commas between the cells and points in the numbers"


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8-sig"
    delimiter: str = ","


def find_dialect(path: str, content: bytes, named_at: Place) -> Dialect:
    """Refuses the other forms, which would otherwise pass for a table of one odd column."""
    dialect = Dialect()
    if not _is_utf8(content):
        raise ProblemError(f"{path} is not UTF-8 text", named_at, _SAVE_AS)
    lines = content[:65536].decode(dialect.encoding, errors="ignore").strip().splitlines()
    if lines and _has_other_separator(lines, dialect.delimiter):
        cause = f"{path} is not separated by commas, and other separators are not supported yet"
        raise ProblemError(cause, named_at, _SAVE_AS)
    return dialect


def _is_utf8(content: bytes) -> bool:
    try:
        return b"\0" not in content and (content.isascii() or bool(content.decode("utf-8")))
    except UnicodeDecodeError:
        return False


def _has_other_separator(lines: list[str], delimiter: str) -> bool:
    header = re.sub(r'"[^"]*"', "", lines[0])
    if delimiter in header:
        return ";" in header
    cells = lines[-1].split()
    by_blanks = len(cells) > 1 and all(map(is_number, cells))
    return by_blanks or any(";" in line or "\t" in line.strip() for line in lines)
