"""What every kind of table offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError, did_you_mean, listed


class Table(ABC):
    path: str
    headers: tuple[str, ...]  # empty if the table has none
    width: int

    @abstractmethod
    def columns(self, positions: list[int]) -> list[Array]:
        """The columns at these positions, counted from 0. The others may hold anything."""

    def whole(self) -> Array:
        """A matrix, or a vector if there is one column."""
        columns = self.columns(list(range(self.width)))
        return columns[0] if self.width == 1 else np.column_stack(columns)

    def position(self, column: str, named_at: Place) -> int:
        """Of the column with this header, or with this number from 1."""
        matches = [k for k, header in enumerate(self.headers) if header == column]
        is_number = column.isascii() and column.isdigit() and len(column) < 10
        if is_number and 1 <= int(column) <= self.width and int(column) - 1 not in matches:
            matches.append(int(column) - 1)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = listed(str(k + 1) for k in sorted(matches))
            cause = f"'{column}' could mean columns {numbers} of {self.path}"
            raise ProblemError(cause, named_at, "give the columns different headers")
        hint = f"its columns are numbered from 1 to {self.width}"
        if self.headers and not is_number:
            hint = did_you_mean(column, self.headers) or f"it has {listed(self.headers, 12)}"
        raise ProblemError(f"{self.path} has no column '{column}'", named_at, hint)
