"""Tells from the first lines of a table what separates its cells."""

from __future__ import annotations

import re

from qnopt.problem.tables.cells import is_gap, is_number
from qnopt.problem.tables.options import BLANKS, ONE_COLUMN
from qnopt.problem.tables.text import split

_CANDIDATES = ("\t", ";", "|", ",")  # in a tie the comma loses, as it also occurs in numbers
_LINES_TO_JUDGE = 100
_NUMERALS = re.compile(r"[-+.,]*\d[-+\d.,eE]*")
_QUOTED = re.compile(r'"[^"]*"')


def guess_delimiter(lines: list[str], decimal: str | None, sought: frozenset[str]) -> str:
    # A quoted line break would make two short lines of one row.
    joined = _QUOTED.sub(lambda quoted: quoted[0].replace("\n", " "), "".join(lines))
    lines = [line for line in joined.split("\n") if line.strip()]
    numeric = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    body = numeric[len(numeric) // 2 :][-_LINES_TO_JUDGE:] or lines[-1:]  # well below any title
    present = [each for each in _CANDIDATES if _splits_most(body, each)]
    named = [each for each in present if _most_names(lines[:_LINES_TO_JUDGE], each, sought) > 1]
    best = max(named or present, key=lambda each: _digits_in_numbers(body, each), default=None)
    if best == "," and _commas_are_in_numbers(lines, body, decimal):
        best = None
    if best and (best in named or not _blanks_fit_better(lines, body, best, sought)):
        return best
    if not best and _is_one_column_of_text(lines, sought):
        return ONE_COLUMN
    if _splits_most(body, BLANKS) and not _blanks_are_in_numbers(lines, body):
        return BLANKS
    return _delimiter_of_short_rows(lines, sought) or ONE_COLUMN


def _is_one_column_of_text(lines: list[str], sought: frozenset[str]) -> bool:
    """A lone name above lines that open with words, such as `New York`."""
    if not lines or lines[0].strip() not in sought:
        return False
    are_words = not any(is_number(line.split()[0]) for line in lines[1:])
    return are_words and not any(sought.intersection(line.split()) for line in lines[1:])


def _splits_most(body: list[str], delimiter: str) -> bool:
    return 2 * sum(len(split(line, delimiter)) > 1 for line in body) >= max(1, len(body))


def _digits_in_numbers(body: list[str], delimiter: str) -> int:
    """The wrong delimiter leaves digits stuck in cells that are no numbers."""
    cells = (cell for line in body for cell in split(line, delimiter))
    return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))


def _blanks_fit_better(
    lines: list[str], body: list[str], rival: str, sought: frozenset[str]
) -> bool:
    """Text cells often hold blanks and numbers, so more numbers alone do not decide it."""
    digits, rival_digits = (_digits_in_numbers(body, each) for each in (BLANKS, rival))
    if digits <= rival_digits:
        return False
    names, rival_names = (_most_names(lines, each, sought) for each in (BLANKS, rival))
    return not rival_digits or names > rival_names


def _most_names(lines: list[str], delimiter: str, sought: frozenset[str]) -> int:
    """Of those sought, in one line."""
    return max(len(sought.intersection(split(line, delimiter))) for line in lines)


def _headings(lines: list[str]) -> list[str]:
    """The lines above the first that has digits and no words."""
    for count, line in enumerate(lines):
        words = re.findall(r"(?<!\d)[^\W\d]+", line)
        if re.search(r"\d", line) and all(map(is_gap, words)):
            return lines[:count]
    return lines[:1]


def _commas_are_in_numbers(lines: list[str], body: list[str], decimal: str | None) -> bool:
    """As in `1,5 2,5`, or in a single column of `3,52`."""
    rows = [split(_QUOTED.sub("text", line), BLANKS) for line in body]
    if not all(is_number(cell) for row in rows for cell in row if "," in cell):
        return False
    if decimal == ",":
        return True
    headings = _headings(lines)
    if any(len(split(line, ",")) > 1 for line in headings[-1:]):
        return False
    width = len(split(body[-1], ","))
    if any(len(split(line, ",")) == width > 1 for line in headings[-2:]) and len(rows[-1]) > 1:
        return False
    numbers = [cell for line in lines[len(headings) :] for cell in split(line, BLANKS)]
    if any(_NUMERALS.fullmatch(cell) and not is_number(cell) for cell in numbers):
        return False
    is_ragged = len({line.count(",") for line in body}) > 1
    return bool(headings) or is_ragged or len(rows[-1]) > 1


def _blanks_are_in_numbers(lines: list[str], body: list[str]) -> bool:
    """As in a single column of `1 234`."""
    if not all(is_number(line.strip()) for line in body):
        return False
    widths = {len(split(line, BLANKS)) for line in body}
    heading = [len(split(line.lstrip("#"), BLANKS)) for line in _headings(lines)[-1:]]
    return len(widths | set(heading)) > 1


def _delimiter_of_short_rows(lines: list[str], sought: frozenset[str]) -> str | None:
    """Most rows have one cell, but the header and a full row, or the names sought, show more."""
    headings = _headings(lines)
    for delimiter in _CANDIDATES:
        names = split(headings[-1], delimiter) if headings else []
        has_full_row = any(len(split(line, delimiter)) > 1 for line in lines[len(headings) :])
        if len(names) > 1 and (has_full_row or sought.intersection(names)):
            return delimiter
    return None
