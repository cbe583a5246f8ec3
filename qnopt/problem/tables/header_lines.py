"""Headers of several lines: a cell with a line break, or a header that takes more than one row."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import accumulate, combinations

from qnopt.problem.tables.cells import as_header

_MOST_LINES = 6  # a cell with more is a note


def lines_of(cell: str) -> list[str]:
    return [line for line in map(as_header, cell.splitlines()) if line][:_MOST_LINES]


def spread_over_groups(cells: list[str]) -> list[str]:
    """A cell merged across a group of columns is written only in the first of them."""
    return list(accumulate(cells, _own_or_group))


def _own_or_group(group: str, cell: str) -> str:
    return cell or group


def spellings(cells: Sequence[str]) -> frozenset[str]:
    """Return each line of these cells of one column, and each run of lines joined by blanks."""
    lines = [line for cell in cells for line in lines_of(cell)][:_MOST_LINES]
    runs = (lines[start:end] for start, end in combinations(range(len(lines) + 1), 2))
    return frozenset([*map(" ".join, runs), *map(as_header, cells)]) - {""}


def by_first_line(
    headers: tuple[str, ...], first_lines: list[list[str]], sought: Collection[str]
) -> tuple[str, ...]:
    """Shorten or replace an unused header by its first line, where only that is a name in use."""
    wanted = {name.casefold() for name in sought}
    unmet = wanted - {header.casefold() for header in headers}
    return tuple(
        header
        if header.casefold() in wanted
        else next((line for line in lines if line.casefold() in unmet), header)
        for header, lines in zip(headers, first_lines, strict=True)
    )
