"""Text tables. NumPy converts a clean one quickly; any other is gone through cell by cell."""

from __future__ import annotations

import csv
import io
import math
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError
from qnopt.problem.tables.dialect import GAPS, find_dialect, is_number
from qnopt.problem.tables.table import Table


class DelimitedTable(Table):
    def __init__(self, path: str, content: bytes, named_at: Place) -> None:
        self.path, self._content = path, content
        self._dialect = find_dialect(path, content, named_at)
        top = list(islice(self._rows(), 2))
        line, cells = top[0] if top else (0, [])
        words = [cell for cell in cells if not is_number(cell)]
        has_header = len(words) == len(cells) or any(word.lower() not in GAPS for word in words)
        if len(top) <= has_header:
            raise ProblemError(f"{path} has no rows of data", named_at)
        self.headers = tuple(cells) if has_header else ()
        self.width = len(cells)
        self._header_lines = line if has_header else 0

    def columns(self, positions: list[int]) -> list[Array]:
        if not positions:
            return []
        return self._clean_columns(positions) or self._checked_columns(positions)

    def _lines(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._content), self._dialect.encoding)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row that is not blank."""
        reader = csv.reader(self._lines(), delimiter=self._dialect.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            place = self._place(reader.line_num, 0)
            raise ProblemError(f"cannot read this row: {error}", place, "check quotes") from None

    def _clean_columns(self, positions: list[int]) -> list[Array] | None:
        # A field for every column, where `usecols` would let rows of the wrong length pass.
        wanted = set(positions)
        fields = [(str(k), "f8" if k in wanted else "U1") for k in range(self.width)]
        try:
            rows = np.loadtxt(
                self._lines(),
                dtype=np.dtype(fields),
                delimiter=self._dialect.delimiter,
                skiprows=self._header_lines,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        columns = [rows[str(k)].copy() for k in positions]
        return columns if all(np.isfinite(column).all() for column in columns) else None

    def _checked_columns(self, positions: list[int]) -> list[Array]:
        columns = [array("d") for _ in positions]
        rows = (row for row in self._rows() if row[0] > self._header_lines)
        for row, (line, cells) in enumerate(rows, start=1):
            if any(cells[self.width :]):
                cause = f"row {row} has {len(cells)} cells, but the first line has {self.width}"
                hint = "write decimals with a point, and put text that holds a comma in quotes"
                raise ProblemError(cause, self._place(line, self.width), hint)
            for column, position in zip(columns, positions, strict=True):
                cell = cells[position] if position < len(cells) else ""
                value = float(cell) if is_number(cell) else math.nan
                if not math.isfinite(value):
                    raise self._bad_cell(cell, row, line, position)
                column.append(value)
        return [np.array(column) for column in columns]

    def _bad_cell(self, cell: str, row: int, line: int, position: int) -> ProblemError:
        column = f"'{self.headers[position]}'" if self.headers else position + 1
        where, place = f"row {row} of column {column}", self._place(line, position)
        if cell.lower() in GAPS:
            return ProblemError(f"{where} has no value", place, "fill the gap, or remove the row")
        hint = "a column that is used holds only numbers, such as -1.5 or 2e-3"
        return ProblemError(f"{where} holds {cell[:40]!r}, not a finite number", place, hint)

    def _place(self, line: int, position: int) -> Place:
        text = next(islice(self._lines(), line - 1, None), "").rstrip("\n")
        edges, quoted = [-1], False
        for at, character in enumerate(text):
            quoted ^= character == '"'
            if character == self._dialect.delimiter and not quoted:
                edges.append(at)
        start, end = [*edges[position : position + 2], len(text), len(text)][:2]
        return Place(self.path, line, start + 2, text, max(1, end - start - 1))
