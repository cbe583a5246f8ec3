"""Tells each column's decimal mark, and refuses to guess whether 1,234 is a thousand or one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from qnopt.errors import ProblemError
from qnopt.problem.tables.cells import number_in
from qnopt.problem.tables.layout import TableLayout
from qnopt.problem.tables.options import BLANKS
from qnopt.problem.tables.text import Row, TableText

_CELLS_TO_JUDGE = 200  # that show their mark; the rest of the column is then held to it


@dataclass
class _Evidence:
    """What the cells of one column show."""

    votes: Counter[str] = field(default_factory=Counter)  # of cells that allow one mark only
    doubtful: Row | None = None  # the first with a cell such as 1,234
    has_hundreds: bool = False  # 987 beside 1.234 suggests that the point separates thousands

    @property
    def mark(self) -> str | None:
        return self.votes.most_common(1)[0][0] if self.votes else None

    def take(self, row: Row, cell: str) -> None:
        if cell.isascii() and "." not in cell and "," not in cell:
            self.has_hundreds |= len(cell) == 3 and cell.isdigit()
        elif self.votes.total() < _CELLS_TO_JUDGE:
            marks = [mark for mark in ".," if number_in(cell, mark) is not None]
            if len(marks) == 1:
                self.votes[marks[0]] += 1
            elif marks and not self.doubtful:
                self.doubtful = row


def decimal_marks(text: TableText, layout: TableLayout, positions: list[int]) -> list[str]:
    columns = _gather(layout.sample, layout, layout.numeric.union(positions))
    undecided = [k for k, mark in _marks_shown(columns, positions).items() if not mark]
    if undecided and _may_hold_doubts(text, layout.delimiter):
        columns |= _gather(text.rows(layout.delimiter, layout.first_line), layout, undecided)
    shown = _marks_shown(columns, positions)
    has_commas = any(each.mark == "," for each in columns.values())
    return [shown[k] or _usual_mark(k, columns[k], has_commas, text, layout) for k in positions]


def _gather(
    rows: Iterable[Row], layout: TableLayout, positions: Iterable[int]
) -> dict[int, _Evidence]:
    columns = {k: _Evidence() for k in positions}
    for row in filter(layout.is_data, rows):
        for k, evidence in columns.items():
            evidence.take(row, row.cell(k))
    return columns


def _marks_shown(columns: dict[int, _Evidence], used: list[int]) -> dict[int, str | None]:
    """Each used column's own mark, or else the one on which all the others agree."""
    marks = {k: columns[k].mark for k in used}
    shown = {each.mark for each in columns.values() if each.mark}
    if len(shown) != 1:
        return marks
    mark, is_shown_in_use = shown.pop(), any(marks.values())
    for k in used:
        # An unused column of 21.12 may be dates: too little to make a thousand of 1,234.
        doubtful = columns[k].doubtful
        if is_shown_in_use or (doubtful and mark in doubtful.cell(k)):
            marks[k] = mark
    return marks


def _may_hold_doubts(text: TableText, delimiter: str) -> bool:
    """A quick look, which spares a clean table of whole numbers a slow pass."""
    pattern = {",": rb'"[^",\n]*\d,\d', ";": rb"[.,]\d"}.get(delimiter, rb",\d")
    return re.search(pattern, text.content) is not None


def _usual_mark(
    position: int, own: _Evidence, has_commas: bool, text: TableText, layout: TableLayout
) -> str:
    """The point, unless something about the file speaks for a comma."""
    if not own.doubtful:
        return "."
    cell = own.doubtful.cell(position)
    is_from_spreadsheet = layout.delimiter not in (",", BLANKS)
    if not (
        "," in cell
        or layout.delimiter == ";"
        or has_commas
        or (own.has_hundreds and is_from_spreadsheet)
    ):
        return "."
    column = f"'{layout.headers[position]}'" if layout.headers else position + 1
    point, comma = (f"{number_in(cell, mark):g}" for mark in ".,")
    cause = f"'{cell}' in column {column} is ambiguous: it could be {point} or {comma}"
    hint = f"""beside 'file', write decimal: "." for {point}, or decimal: "," for {comma}"""
    raise ProblemError(cause, text.place(own.doubtful.line, layout.delimiter, position), hint)
