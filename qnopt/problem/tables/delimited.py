"""Text tables, read in blocks: NumPy converts a clean one, and any other goes cell by cell."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, Place, ProblemError, listed
from qnopt.problem.tables.cells import is_gap, is_number, number_in
from qnopt.problem.tables.clean import CleanReader
from qnopt.problem.tables.closing_label import check_closing_label
from qnopt.problem.tables.decimals import decimal_marks
from qnopt.problem.tables.encoding import CODE_PAGE
from qnopt.problem.tables.layout import find_layout
from qnopt.problem.tables.options import BLANKS, TableRequest
from qnopt.problem.tables.row_names import (
    are_row_names,
    counts_rows,
    is_index_header,
    may_be_numbered_header,
)
from qnopt.problem.tables.table import Column, Table
from qnopt.problem.tables.text import Row, TableText

# Small enough that a few gaps leave most blocks clean, large enough to hide the cost of a call.
_BLOCK_CHARACTERS = 1 << 16
_MARK_NAMES = {".": "point", ",": "comma"}


class DelimitedTable(Table):
    _LINE = "line"

    def __init__(self, request: TableRequest, text: TableText | None = None) -> None:
        self._text = text or TableText(request)
        self._layout = find_layout(self._text, request)
        super().__init__(request, self._layout.headers, self._layout.width)
        self._spellings = self._layout.spellings
        if self._layout.passed_over:
            self.warnings.append(self._lines_passed_over())
        self._note_guesses()

    def matrix_positions(self) -> list[int]:
        """Without the names of the rows, and a margin of empty columns."""
        layout, first = self._layout, 0
        rows = list(filter(layout.is_data, layout.sample))
        while first < self.width - 1 and self._lacks_header(first):
            cells = [row.cell(first) for row in rows]
            if not are_row_names(cells):
                text = f"column {first + 1} has no header, but is part of the matrix"
                self._warn("row_names", f"{text}; if it names the rows, remove it")
                break
            first += 1
            if any(map(is_number, cells)) and not counts_rows(cells):
                text = f"column {first} has no header, and is left out of the matrix as row names"
                self._warn("row_names", f"{text}; if it is data, give it a header")
            if any(cells) and not is_index_header(self.headers[first] if self.headers else "0"):
                break
        return list(range(first, self.width))

    def key_positions(self) -> list[int]:
        """Without the row numbers of R and pandas, and a margin of empty columns."""
        rows = list(filter(self._layout.is_data, self._layout.sample))

        def is_margin(k: int) -> bool:
            is_bare = bool(self.headers) and is_index_header(self.headers[k])
            return is_bare and all(row.cell(k).isdigit() or not row.cell(k) for row in rows)

        return list(dropwhile(is_margin, range(self.width)))

    def column_names(self, matrix: list[int]) -> list[str]:
        numbered = self._layout.numbered_header
        return [numbered.cell(k) for k in matrix] if numbered else super().column_names(matrix)

    def _lacks_header(self, position: int) -> bool:
        if self._layout.numbered_header:
            return position == 0
        return any(self.headers[position + 1 :]) and is_index_header(self.headers[position])

    def _note_guesses(self) -> None:
        layout = self._layout
        first, *below = layout.sample
        if layout.guesses_row_names:
            text = "the header is one cell short, so the first column is taken for row names"
            self._warn("row_names", f"{text}; if the last one lacks its header, add that")
        if header := layout.numbered_header:
            text = f"{self._LINE} {header.line} only numbers the columns, and is passed over"
            self._warn("numbered_header", f"{text}; 'column' counts from 1, the row names included")
        elif (
            not self.headers and self.options.skip is None and may_be_numbered_header(first, below)
        ):
            text = f"{self._LINE} {first.line} is read as data, but pandas numbers columns so"
            hint = f"write 'skip: {first.line}' if it is a header, or 'skip: 0' if not"
            self._warn("numbered_header", f"{text}; {hint}")

    def advice_on_headers(self) -> str:
        is_guessed = self._text.encoding == CODE_PAGE and not self.options.encoding
        if is_guessed and not "".join(self.headers).isascii():
            return "; if letters are garbled, give the 'encoding', such as cp1251"
        return "" if self.width > 1 and self.headers else "; see also 'delimiter' and 'skip'"

    def possible_keys(self) -> list[int]:
        rows = list(filter(self._layout.is_data, self._layout.sample))
        texts = filter(self._opens_as_text, range(self.width))
        return [k for k in texts if len({row.cell(k) for row in rows}) == len(rows)]

    def _columns(self, positions: list[int]) -> dict[int, Column]:
        self._check_size(self._text.line_count - self._layout.first_line + 1, len(positions))
        numeric = [k for k in positions if not self._opens_as_text(k)]
        found: dict[int, Column] = {}
        if numeric:
            found |= zip(numeric, self._values(numeric).T, strict=True)
        texts = [k for k in positions if k not in found or k in self._refusals]
        for position, cells in zip(texts, self._cells(texts) if texts else [], strict=True):
            found[position] = self._text_column(position, cells)
        return found

    def _opens_as_text(self, position: int) -> bool:
        if position in self._layout.numeric:
            return False
        cells = (row.cell(position) for row in filter(self._layout.is_data, self._layout.sample))
        return not all(is_gap(cell) or is_number(cell) for cell in cells)

    def _rows(self) -> Iterator[Row]:
        layout = self._layout
        return filter(layout.is_data, self._text.rows(layout.delimiter, layout.first_line))

    def _cells(self, positions: list[int]) -> list[list[str]]:
        columns: list[list[str]] = [[] for _ in positions]
        for number, row in enumerate(self._rows(), start=1):
            if len(row.cells) != self.width:
                self._check_length(row, number)
            for column, position in zip(columns, positions, strict=True):
                column.append(row.cell(position))
        return columns

    def _row_cells(self, row: int) -> list[str]:
        return next(islice(self._rows(), row - 1, None)).cells

    def _cell_place(self, row: int, position: int) -> Place:
        return self._place(next(islice(self._rows(), row - 1, None)), position)

    def _values(self, positions: list[int]) -> Array:
        most_rows = self._text.line_count - self._layout.first_line + 1
        self._check_for_split_decimals(positions)
        values, count = np.empty((most_rows, len(positions)), order="F"), 0
        for block in self._blocks(positions):
            values[count : count + len(block)] = block
            count += len(block)
        self.warnings += check_closing_label(self._text, self._layout, values[:count])
        return values[:count]

    def _blocks(self, positions: list[int]) -> Iterator[Array]:
        layout, given = self._layout, self.options.decimal
        marks = [given] * len(positions) if given else decimal_marks(self._text, layout, positions)
        clean, columns = (
            CleanReader(layout, positions, marks),
            dict(zip(positions, marks, strict=True)),
        )
        line, count = layout.first_line, 0
        stream = self._text.lines(line)
        while lines := stream.readlines(_BLOCK_CHARACTERS):
            block = clean.read(lines)
            if block is None:
                rows, line = self._split(lines, stream, line)
                numbers = [self._numbers(row, k, columns) for k, row in enumerate(rows, count + 1)]
                block = np.array(numbers).reshape(-1, len(positions))
            else:
                line += len(lines)
            count += len(block)
            yield block

    def _split(self, lines: list[str], further: Iterator[str], line: int) -> tuple[list[Row], int]:
        """The rows of data that start in these lines, and the number of the next line."""
        rows, remaining = [], iter(lines)
        for text in remaining:
            row, length = self._text.row(
                text, chain(remaining, further), line, self._layout.delimiter
            )
            line += length
            if self._layout.is_data(row):
                rows.append(row)
        return rows, line

    def _numbers(self, row: Row, number: int, marks: dict[int, str]) -> list[float]:
        if len(row.cells) != self.width:
            self._check_length(row, number)
        values = []
        for position, mark in marks.items():
            cell = row.cell(position)
            value = number_in(cell, mark)
            if value is None and self.options.drop_gaps and is_gap(cell):
                value = math.nan
            elif value is None or math.isinf(value):
                self._note_bad_cell(row, number, position, mark)
                value = 0.0
            values.append(value)
        return values

    def _note_bad_cell(self, row: Row, number: int, position: int, mark: str) -> None:
        """A word makes its column one of labels. A gap or a spoilt number is refused at once."""
        cell = row.cell(position)
        if position not in self._refusals:
            self._refusals[position] = self._bad_text(row, number, position, mark)
        if is_gap(cell) or is_number(cell):
            raise next(iter(self._refusals.values()))

    def _check_length(self, row: Row, number: int) -> None:
        """A short row ends in gaps, except between blanks, where any cell may be the lost one."""
        layout, length = self._layout, len(row.cells)
        is_short = layout.delimiter == BLANKS and length < self.width
        # An unquoted 1,234 pushes its last digits into a final column of notes.
        has_spilt = (
            layout.delimiter == ","
            and length > max(self.width, layout.usual_length)
            and self.width - 1 not in layout.numeric
            and is_number(row.cell(self.width - 1))
        )
        if not (is_short or has_spilt or any(row.cells[self.width :])):
            return
        hint = "put a cell that holds the delimiter in quotes, or give 'delimiter' or 'skip'"
        if length == layout.usual_length == self.width + 1 and self.headers:
            hint = "the header is one cell short: add a name at its end, or at its start if the "
            hint += "first column numbers the rows; a cell that holds the delimiter needs quotes"
        if is_short:
            hint = "between blanks, write NA for a gap; or give the 'delimiter'"
        cells = f"{length} cell{'s' * (length != 1)}"
        cause = f"row {number} has {cells}, but the table has {self.width} columns"
        raise ProblemError(cause, self._place(row, min(length, self.width)), hint)

    def _bad_text(self, row: Row, number: int, position: int, mark: str) -> ProblemError:
        cell, place = row.cell(position), self._place(row, position)
        if is_number(cell) and number_in(cell, mark) is None:
            cause = f"{self._cell_name(number, position)} holds {cell!r}"
            cause += f", but the decimal mark is a {_MARK_NAMES[mark]}"
            return ProblemError(cause, place, "write all numbers alike; 'decimal' sets the mark")
        return self._bad_cell(cell, number, position, place)

    def _check_for_split_decimals(self, positions: list[int]) -> None:
        """With no header, lines such as `3,52` are two columns or one."""
        layout, options = self._layout, self.options
        if self.headers or layout.delimiter != "," or options.delimiter or options.decimal:
            return
        lines = [",".join(row.cells) for row in layout.sample]
        if self.width == 1 or not all(map(is_number, lines)):
            return
        hint = """beside 'file', write delimiter: "," for columns, or decimal: "," for decimals"""
        if positions == [0] or any(re.search(r",0\d", line) for line in lines):
            cause = f"'{lines[0]}' is ambiguous: it could be one number or {self.width}"
            raise ProblemError(cause, self._place(layout.sample[0], 0), hint)
        text = f"{self.path}: '{lines[0]}' was read as {self.width} columns; {hint}"
        self.warnings.append(Notice("comma_read_as_delimiter", text))

    def _lines_passed_over(self) -> Notice:
        lines = self._layout.passed_over
        text = (
            f"{self.path}: passed over {self._LINE}{'s' * (len(lines) > 1)} "
            f"{listed(map(str, lines))} as titles, comments or units; messages count rows of data, "
            f"which start in {self._LINE} {self._layout.first_line}"
        )
        return Notice("lines_passed_over", text)

    def _place(self, row: Row, position: int) -> Place:
        return self._text.place(row.line, self._layout.delimiter, position)
