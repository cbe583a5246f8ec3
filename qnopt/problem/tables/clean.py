"""The quick way through lines of plain numbers. It declines whatever needs a closer look."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.problem.tables.layout import TableLayout
from qnopt.problem.tables.options import BLANKS

# Swapped, not replaced, so that NumPy declines a point that separates thousands.
_SWAP_MARKS = bytes.maketrans(b",.", b".,")


class CleanReader:
    def __init__(self, layout: TableLayout, positions: list[int], marks: list[str]) -> None:
        self._positions, self._delimiter = positions, layout.delimiter
        self._swaps = set(marks) == {","} and layout.delimiter != ","
        length, wanted = layout.usual_length, set(positions)
        self._applies = (self._swaps or set(marks) == {"."}) and max(positions) < length
        self._applies &= layout.delimiter != BLANKS or length == layout.width
        # A field for every column, where `usecols` would let rows of the wrong length pass.
        self._fields = np.dtype([(str(k), "f8" if k in wanted else "U1") for k in range(length)])
        self._trailing = range(layout.width, length)
        self._first_is_text = 0 not in wanted

    def read(self, lines: list[str]) -> Array | None:
        """A row of the wanted columns for each line that is not empty."""
        rows = self._records(lines) if self._applies else None
        if rows is None or any((rows[str(k)] != "").any() for k in self._trailing):
            return None
        if self._first_is_text and any("#" in line and _opens_with_hash(line) for line in lines):
            return None
        values = np.array([rows[str(k)] for k in self._positions]).T
        return values if np.isfinite(values).all() else None

    def _records(self, lines: list[str]) -> np.ndarray | None:
        if lines[-1].count('"') % 2 or not any(map(str.strip, lines)):
            return None
        text = lines
        if self._swaps:
            text = "".join(lines).encode().translate(_SWAP_MARKS).decode().split("\n")
        delimiter = None if self._delimiter == BLANKS else self._delimiter
        try:
            rows = np.loadtxt(
                text, self._fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        # Fewer rows than lines mean a quoted line break, or a stray quote that swallowed rows.
        is_whole = len(rows) == len(lines) or len(rows) == len(lines) - lines.count("\n")
        return rows if is_whole else None


def _opens_with_hash(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")
