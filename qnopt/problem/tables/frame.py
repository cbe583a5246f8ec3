"""A data frame from Python as a table."""

from __future__ import annotations

import numpy as np

from qnopt.errors import Place, ProblemError
from qnopt.problem.tables.cells import as_header, number_in
from qnopt.problem.tables.options import FrameCopy, TableOptions, TableRequest
from qnopt.problem.tables.table import Column, Table


class FrameTable(Table):
    def __init__(self, request: TableRequest, frame: FrameCopy) -> None:
        if request.options != TableOptions(drop_gaps=request.options.drop_gaps):
            cause = "a data frame takes no option but 'missing'"
            raise ProblemError(cause, request.named_at, "remove the others")
        if not frame.columns or not len(frame.columns[0]):
            raise ProblemError("this data frame is empty", request.named_at)
        self._frame = frame
        super().__init__(request, tuple(map(as_header, frame.headers)), len(frame.headers))

    def possible_keys(self) -> list[int]:
        columns = enumerate(self._frame.columns)
        return [k for k, each in columns if isinstance(each, list) and len(set(each)) == len(each)]

    def matrix_positions(self) -> list[int]:
        return list(range(self.width - self._frame.index_width))

    def key_positions(self) -> list[int]:
        """A named index comes first, as pandas shows it."""
        own = self.matrix_positions()
        return [*(k for k in range(len(own), self.width) if self.headers[k]), *own]

    def row_names(self, matrix: list[int]) -> list[str]:
        return self.cells([self.width - 1])[0] if self._frame.index_width == 1 else []

    def is_gap(self, cell: str) -> bool:
        """A frame marks its own gaps, so that NA can be Namibia."""
        return not cell

    def _columns(self, positions: list[int]) -> dict[int, Column]:
        self._check_size(len(self._frame.columns[0]), len(positions))
        return {position: self._column(position) for position in positions}

    def _column(self, position: int) -> Column:
        column = self._frame.columns[position]
        if isinstance(column, list):
            if any(cell and ("," in cell or number_in(cell, ".") is None) for cell in column):
                return self._text_column(position, column)
            column = np.array([number_in(cell, ".") for cell in column], float)
        faults = np.isinf(column) if self.options.drop_gaps else ~np.isfinite(column)
        if faults.any():
            row = int(faults.argmax())
            raise self._bad_cell(str(column[row]), row + 1, position, Place(self.path))
        return column

    def _cells(self, positions: list[int]) -> list[list[str]]:
        columns = (self._frame.columns[k] for k in positions)
        return [c if isinstance(c, list) else list(map(_written, c.tolist())) for c in columns]

    def _row_cells(self, row: int) -> list[str]:
        cells = (column[row - 1] for column in self._frame.columns)
        return [cell if isinstance(cell, str) else _written(float(cell)) for cell in cells]


def _written(number: float) -> str:
    return "" if np.isnan(number) else repr(number).removesuffix(".0")
