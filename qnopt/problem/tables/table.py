"""What every kind of table offers: columns by header or number, and one treatment of gaps."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, Place, ProblemError, did_you_mean, listed
from qnopt.graph.memory import memory_for
from qnopt.limits import MAX_ENTRIES
from qnopt.problem.tables.cells import as_header, is_gap
from qnopt.problem.tables.options import TableRequest

_DROP = "'missing: drop' beside 'file', as in {file: table.csv, missing: drop}"


class Table(ABC):
    def __init__(self, request: TableRequest, headers: tuple[str, ...], width: int) -> None:
        self.path, self.named_at, self.options = request.path, request.named_at, request.options
        self.headers = headers  # empty if the table has none
        self.width = width
        self.warnings: list[Notice] = []

    def read(self, positions: list[int]) -> Array:
        """A matrix of the columns at these positions, from 0. The others may hold anything.

        Ask for all columns in one call, so that they lose the same rows.
        """
        if not positions:
            return np.empty((0, 0))
        with memory_for(self.named_at):
            values = self._values(positions)
            if self.options.drop_gaps:
                values = self._without_gaps(values)
        if not len(values):
            cause = f"{self.path} has no row with a value in every column that is used"
            raise ProblemError(cause, self.named_at, "check for a column that is empty")
        return values

    def position(self, column: str, named_at: Place) -> int:
        """Of the column with this header, or with this number from 1."""
        matches = self._headed(as_header(column))
        is_number = column.isascii() and column.isdigit() and len(column) < 10
        if is_number and 1 <= int(column) <= self.width and int(column) - 1 not in matches:
            matches.append(int(column) - 1)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = listed(str(k + 1) for k in sorted(matches))
            cause = f"'{column}' could mean columns {numbers} of {self.path}"
            hint = "give the columns different headers"
            raise ProblemError(
                cause, named_at, hint + ", or use 'column: NUMBER'" * (not is_number)
            )
        hint = f"its columns are numbered from 1 to {self.width}"
        if self.headers and not is_number:
            hint = did_you_mean(column, self.headers) or f"it has {listed(self.headers, 12)}"
        cause = f"{self.path} has no column '{column}'"
        raise ProblemError(cause, named_at, hint + self.advice_on_headers())

    def advice_on_headers(self) -> str:
        """What to add to a hint when a column is not found."""
        return ""

    @abstractmethod
    def _values(self, positions: list[int]) -> Array:
        """Finite numbers, and NaN for each gap if gaps are to be dropped."""

    def _headed(self, name: str) -> list[int]:
        """Letter case counts only where it tells headers apart."""
        alike = [k for k, header in enumerate(self.headers) if header.lower() == name.lower()]
        return [k for k in alike if self.headers[k] == name] or alike

    def _without_gaps(self, values: Array) -> Array:
        has_gap = np.isnan(values).any(axis=1)
        rows = np.flatnonzero(has_gap) + 1
        if not rows.size:
            return values
        text = (
            f"{self.path}: dropped {len(rows):,} of {len(values):,} rows for a gap "
            f"(row{'s' * (len(rows) > 1)} {listed(map(str, rows))} of the data); "
            "indices and other messages count only the rows that are kept"
        )
        self.warnings.append(Notice("rows_dropped", text))
        kept: Array = values[~has_gap]
        return kept

    def _check_size(self, rows: int, columns: int) -> None:
        if rows * columns > MAX_ENTRIES:
            cause = f"{self.path} is too large: {rows * columns:,} cells are used"
            cause += f", the cap is {MAX_ENTRIES:,}"
            hint = "use fewer rows or columns"
            raise ProblemError(cause, self.named_at, hint)

    def _cell_name(self, row: int, position: int) -> str:
        header = self.headers[position] if self.headers else ""
        return f"row {row} of column " + (f"'{header}'" if header else str(position + 1))

    def _bad_cell(self, cell: str, row: int, position: int, place: Place) -> ProblemError:
        where = self._cell_name(row, position)
        if is_gap(cell):
            hint = f"fill the gap, or drop such rows with {_DROP}"
            return ProblemError(f"{where} has no value", place, hint)
        hint = "a column that is used holds only numbers, such as -1.5 or 2e-3; write NA for a gap"
        return ProblemError(f"{where} holds {cell[:40]!r}, not a finite number", place, hint)
