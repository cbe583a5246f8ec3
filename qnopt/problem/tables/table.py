"""What every kind of table offers: columns by header or number, and one treatment of gaps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, Place, ProblemError, did_you_mean, listed
from qnopt.graph.memory import memory_for
from qnopt.limits import MAX_ENTRIES
from qnopt.problem.tables.cells import as_header, is_gap, is_number, number_in
from qnopt.problem.tables.notations import Misfit, converted
from qnopt.problem.tables.options import TableRequest
from qnopt.problem.tables.totals import summary_row

_DROP = "'missing: drop' beside 'file', as in {file: table.csv, missing: drop}"
_LABELS_LIKE_GAPS = ("Na", "Nan")  # no program writes a gap so
_FEW_CELLS = 20_000  # up to here, unused columns are read too, as evidence on totals


class TextColumn(NamedTuple):
    cells: list[str]
    refusal: ProblemError  # for whoever needs numbers


Column = Array | TextColumn


class Table(ABC):
    def __init__(self, request: TableRequest, headers: tuple[str, ...], width: int) -> None:
        self.path, self.named_at, self.options = request.path, request.named_at, request.options
        self.headers = headers  # empty if the table has none
        self.width = width
        self.warnings: list[Notice] = []
        self._spellings: tuple[frozenset[str], ...] = ()  # of each header of several lines
        self._refusals: dict[int, ProblemError] = {}  # of the columns that turned out to be text
        self._kept: np.ndarray | None = None  # a truth value for each row, if any was dropped

    def columns(
        self,
        positions: list[int],
        as_numbers: Collection[int] = (),
        as_labels: Collection[int] = (),
    ) -> list[Column]:
        """The columns at these positions, from 0. The others may hold anything.

        Ask for all in one call, so that they lose the same rows.
        """
        if not positions:
            return []
        with memory_for(self.named_at):
            found = self._columns(positions)
            self._check_for_totals(found)
            for position, column in found.items():
                if isinstance(column, TextColumn) and position not in as_labels:
                    column = found[position] = self._converted(position, column)
                if isinstance(column, TextColumn) and position in as_numbers:
                    raise column.refusal
            self._settle_gaps(found)
            return [self._in_kept_rows(found[k]) for k in positions]

    def matrix_positions(self) -> list[int]:
        """The columns of the table as a whole."""
        return list(range(self.width))

    def row_names(self, matrix: list[int]) -> list[str]:
        """Return the cells that name the rows, if `matrix_positions` left such a column out."""
        return self.cells([matrix[0] - 1])[0] if matrix[0] else []

    def column_names(self, matrix: list[int]) -> list[str]:
        return [self.headers[k] for k in matrix] if self.headers else []

    def is_gap(self, cell: str) -> bool:
        """In a column of text."""
        return is_gap(cell) and cell not in _LABELS_LIKE_GAPS

    def cells(self, positions: list[int]) -> list[list[str]]:
        """Column by column, in the rows that `columns` kept."""
        with memory_for(self.named_at):
            columns = self._cells(positions) if positions else []
        kept = self._kept
        return columns if kept is None else [list(compress(each, kept)) for each in columns]

    def possible_keys(self) -> list[int]:
        """The columns that may be text without repeats."""
        return []

    def key_positions(self) -> list[int]:
        """The columns in the order in which they serve as keys."""
        return list(range(self.width))

    def row_number(self, row: int) -> int:
        """Of a kept row from 0, among all rows of data from 1."""
        return 1 + int(row if self._kept is None else np.flatnonzero(self._kept)[row])

    def place_of(self, row: int, position: int) -> Place:
        """Of a cell in a kept row, from 0."""
        return self._cell_place(self.row_number(row), position)

    def position(self, column: str, named_at: Place) -> int:
        """Of the column with this header, or with this number from 1."""
        matches = self._headed(as_header(column))
        is_position = column.isascii() and column.isdigit() and len(column) < 10
        if is_position and 1 <= int(column) <= self.width and int(column) - 1 not in matches:
            matches.append(int(column) - 1)
        matches = matches or self._spelt(as_header(column))
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = listed(str(k + 1) for k in sorted(matches))
            cause = f"'{column}' could mean columns {numbers} of {self.path}"
            hint = "give the columns different headers"
            raise ProblemError(
                cause, named_at, hint + ", or use 'column: NUMBER'" * (not is_position)
            )
        hint = f"its columns are numbered from 1 to {self.width}"
        if self.headers and not is_position:
            hint = did_you_mean(column, self.headers) or f"it has {listed(self.headers, 12)}"
        cause = f"{self.path} has no column '{column}'"
        raise ProblemError(cause, named_at, hint + self.advice_on_headers())

    def advice_on_headers(self) -> str:
        """What to add to a hint when a column is not found."""
        return ""

    @abstractmethod
    def _columns(self, positions: list[int]) -> dict[int, Column]:
        """Text, or finite numbers with NaN for each gap if gaps are to be dropped."""

    @abstractmethod
    def _cells(self, positions: list[int]) -> list[list[str]]:
        """Column by column, in all rows of data."""

    def _cell_place(self, row: int, position: int) -> Place:
        """Of a cell in this row of data, from 1."""
        return Place(self.path)

    def _row_cells(self, row: int) -> list[str]:
        """Of this row of data, from 1."""
        return [column[row - 1] for column in self._cells(list(range(self.width)))]

    def _warn(self, code: str, text: str) -> None:
        self.warnings.append(Notice(code, f"{self.path}: {text}"))

    def _check_for_totals(self, columns: dict[int, Column]) -> None:
        """Only a row with a label or a gap is refused: a matrix may have dependent rows."""
        used = {k: each for k, each in columns.items() if not isinstance(each, TextColumn)}
        if not used or any(each.code == "summary_row" for each in self.warnings):
            return
        numbers = [*used.values(), *self._other_numbers(used)]
        found = summary_row(numbers, lambda row: self._row_cells(row + 1))
        if not found or any(np.isnan(each[found.row]) for each in used.values()):
            return
        row, cells = found.row + 1, self._row_cells(found.row + 1)[: self.width]
        words = [k for k, cell in enumerate(cells) if cell and not is_number(cell)]
        name = f"the row '{cells[words[0]][:40]}'" if words else f"row {row} of the data"
        cause = f"{name} looks like a summary: it holds {found.holds}"
        if found.is_sure and not all(map(is_number, cells)):
            hint = "remove such rows; if it is an observation, move it among the others"
            raise ProblemError(cause, self._cell_place(row, words[0] if words else 0), hint)
        self._warn("summary_row", f"{cause}, but is read as data; remove it if it is none")

    def _other_numbers(self, used: dict[int, Array]) -> Iterator[Array]:
        others = [k for k in range(self.width) if k not in used]
        if not others or len(next(iter(used.values()))) * self.width > _FEW_CELLS:
            return
        for cells in self._cells(others):
            readings = (np.array([number_in(cell, mark) for cell in cells], float) for mark in ".,")
            values = max(readings, key=lambda each: np.isfinite(each).sum())
            if 2 * np.isfinite(values).sum() > len(values) and not np.isinf(values).any():
                yield values

    def _converted(self, position: int, column: TextColumn) -> Column:
        """As numbers, if it holds truth values, percentages, dates or times."""
        filled = [cell for cell in dict.fromkeys(column.cells) if not self.is_gap(cell)]
        found = converted(filled, self.options.decimal) if filled else None
        if found is None:
            return column
        if isinstance(found, Misfit):
            row = column.cells.index(found.cell) + 1
            cause = f"{self._cell_name(row, position)} holds {found.cell[:40]!r}, {found.reason}"
            refusal = ProblemError(cause, self._cell_place(row, position), found.hint)
            return column._replace(refusal=refusal)
        if self.headers and all(each and converted([each], None) for each in self.headers):
            cause = f"the first row of {self.path} may be a header or data: '{self.headers[0]}'"
            raise ProblemError(cause, self.named_at, "add a header of names above the data")
        self._gaps(position, column)  # refuses them, unless they are to be dropped
        if found.meaning:
            example = f"'{filled[0]}' is {found.values[filled[0]]:.12g}"
            text = f"{self._column_name(position)} holds {found.meaning}: {example}"
            self._warn("converted_column", text)
        return np.array([found.values.get(cell, np.nan) for cell in column.cells])

    def _headed(self, name: str) -> list[int]:
        """Letter case counts only where it tells headers apart."""
        alike = [k for k, header in enumerate(self.headers) if header.lower() == name.lower()]
        return [k for k in alike if self.headers[k] == name] or alike

    def _spelt(self, name: str) -> list[int]:
        exact = [k for k, each in enumerate(self._spellings) if name in each]
        alike = (
            k for k, each in enumerate(self._spellings) if name.lower() in map(str.lower, each)
        )
        return exact or list(alike)

    def _settle_gaps(self, columns: dict[int, Column]) -> None:
        has_gap = np.logical_or.reduce([self._gaps(*each) for each in columns.items()])
        if has_gap.all():
            cause = f"{self.path} has no row with a value in every column that is used"
            raise ProblemError(cause, self.named_at, "check for a column that is empty")
        if has_gap.any():
            self._kept = ~has_gap
            self._note_dropped(np.flatnonzero(has_gap) + 1, len(has_gap))

    def _gaps(self, position: int, column: Column) -> np.ndarray:
        if not isinstance(column, TextColumn):
            return np.asarray(np.isnan(column))
        gaps = set(filter(self.is_gap, set(column.cells)))
        found = np.fromiter(map(gaps.__contains__, column.cells), bool, len(column.cells))
        if gaps and not self.options.drop_gaps:
            row = int(found.argmax())
            cell, place = column.cells[row], self._cell_place(row + 1, position)
            error = self._bad_cell(cell, row + 1, position, place)
            if cell.isalpha():
                hint = f"'{cell}' marks a gap: if it is a label, spell it out; otherwise "
                error = ProblemError(error.cause, place, hint + str(error.hint))
            raise error
        return found

    def _in_kept_rows(self, column: Column) -> Column:
        if self._kept is None:
            return column
        if isinstance(column, TextColumn):
            return column._replace(cells=list(compress(column.cells, self._kept)))
        return np.asarray(column[self._kept])

    def _text_column(self, position: int, cells: list[str]) -> TextColumn:
        """Its refusal points at the first cell that is no number."""
        filled = [cell for cell in dict.fromkeys(cells) if not self.is_gap(cell)]
        word = next((cell for cell in filled if not is_number(cell)), cells[0])
        row = cells.index(word) + 1
        place = self._cell_place(row, position)
        if any(map(is_number, filled)):
            refusal = self._refusals.get(position) or self._bad_cell(word, row, position, place)
            return TextColumn(cells, refusal)
        name = self.headers[position] if self.headers else ""
        name = name if name.isidentifier() else "state"
        cause = f"{self._column_name(position)} holds labels, not numbers: "
        cause += f"row {row} holds {word[:40]!r}"
        hint = f'a label picks an entry, as in Vm[{name}], or is compared: {name} == "{word[:40]}"'
        return TextColumn(cells, ProblemError(cause, place, hint))

    def _note_dropped(self, rows: np.ndarray, total: int) -> None:
        text = (
            f"{self.path}: dropped {len(rows):,} of {total:,} rows for a gap "
            f"(row{'s' * (len(rows) > 1)} {listed(map(str, rows))} of the data); "
            "indices and other messages count only the rows that are kept"
        )
        self.warnings.append(Notice("rows_dropped", text))

    def _check_size(self, rows: int, columns: int) -> None:
        if rows * columns > MAX_ENTRIES:
            cause = f"{self.path} is too large: {rows * columns:,} cells are used"
            cause += f", the cap is {MAX_ENTRIES:,}"
            hint = "use fewer rows or columns"
            raise ProblemError(cause, self.named_at, hint)

    def _column_name(self, position: int) -> str:
        header = self.headers[position] if self.headers else ""
        return "column " + (f"'{header}'" if header else str(position + 1))

    def _cell_name(self, row: int, position: int) -> str:
        return f"row {row} of {self._column_name(position)}"

    def _bad_cell(self, cell: str, row: int, position: int, place: Place) -> ProblemError:
        where = self._cell_name(row, position)
        if is_gap(cell):
            hint = f"fill the gap, or drop such rows with {_DROP}"
            return ProblemError(f"{where} has no value", place, hint)
        hint = (
            "a column that is used holds only numbers, such as -1.5 or 2e-3; "
            "to skip a row, write NA there and 'missing: drop' beside 'file'"
        )
        return ProblemError(f"{where} holds {cell[:40]!r}, not a finite number", place, hint)
