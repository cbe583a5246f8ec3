"""What R and pandas add to a table: names for the rows, and numbers for the columns."""

from __future__ import annotations

import re

from qnopt.problem.tables.cells import is_number
from qnopt.problem.tables.text import Row, TableText

_INDEX_HEADER = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1")  # the last two once read and saved again
_DIGITS = re.compile(r"[0-9]{1,18}")


def is_index_header(header: str) -> bool:
    return bool(_INDEX_HEADER.fullmatch(header))


def are_row_names(cells: list[str]) -> bool:
    """Whole numbers or text, where measurements would have fractions."""
    return all(_DIGITS.fullmatch(cell) or not is_number(cell) for cell in cells)


def counts_rows(cells: list[str]) -> bool:
    return _are_consecutive(cells) and int(cells[0]) <= 1


def are_quoted_as_by_r(text: TableText, row: Row, numeric: frozenset[int], delimiter: str) -> bool:
    """R puts the name of a row in quotes even if it is a number, and no other number."""

    def is_quoted(position: int) -> bool:
        place = text.place(row.line, delimiter, position)
        return place.text[place.column - 1 :].lstrip(" ").startswith('"')

    others = [k for k in sorted(numeric - {0}) if is_number(row.cell(k))][:1]
    is_telling = bool(others) or bool(row.cells[-1])
    return is_telling and is_quoted(0) and not any(map(is_quoted, others))


def is_numbered_header(row: Row, below: list[Row]) -> bool:
    """As `,0,1` or `,2023,2024`, above a first column that names the rows."""
    corner, *numbers = row.cells
    names = [each.cells[0] for each in below]
    is_numbered = _are_consecutive(numbers) and (len(numbers) > 1 or numbers == ["0"])
    return not corner and is_numbered and bool(names) and all(names) and are_row_names(names)


def may_be_numbered_header(row: Row, below: list[Row]) -> bool:
    """Without its index pandas writes `0,1,2`, which could as well be an observation."""
    if not below or row.cells != list(map(str, range(len(row.cells)))):
        return False
    has_fractions = (not _DIGITS.fullmatch(cell) for each in below for cell in each.cells)
    return len(row.cells) > 1 or all(has_fractions)


def _are_consecutive(cells: list[str]) -> bool:
    if not cells or not all(map(_DIGITS.fullmatch, cells)):
        return False
    return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))
