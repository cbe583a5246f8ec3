"""What any outcome comes to: a title, a verdict, named tables and a figure."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.output.files.as_csv import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Column = Sequence[Cell] | np.ndarray[Any, Any]  # None and NaN are empty cells
Columns = dict[str, Column]

ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class NamedTable:
    name: str
    columns: Columns
    sheet: str = ""  # of a workbook, which tables may share; by default the summary
    unit: str = ""  # of all its numbers, where the columns' titles are labels

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def height(self) -> int:
        return height_of(self.columns)


@dataclass(frozen=True)
class OutcomeOutline:
    title: str
    verdict: str
    is_success: bool
    tidy: Callable[[], Columns]  # a row for each entry or run
    tables: Callable[[], Iterable[NamedTable]]
    figure: Callable[[], Figure] | None = None
    description: str = ""
    facts: Sequence[tuple[str, Cell]] = ()
    warnings: Sequence[str] = ()
    statement: str = ""  # the problem as it was written

    def without_problem(self) -> OutcomeOutline:
        """Return a copy that can be pickled: its tables are made, and it has no figure."""
        tidy = self.tidy if isinstance(self.tidy, partial) else partial(dict, self.tidy())
        return replace(self, tidy=tidy, tables=partial(list, list(self.tables())), figure=None)


def columns_of(pairs: Iterable[tuple[str, Column]]) -> Columns:
    """Keep every column, also where a user's name is one of our titles."""
    columns: Columns = {}
    for title, cells in pairs:
        while title in columns:
            title += " (problem)"
        columns[title] = cells
    return columns


def from_records(records: Sequence[Mapping[str, Cell]]) -> Columns:
    titles = dict.fromkeys(title for record in records for title in record)
    return {title: [record.get(title) for record in records] for title in titles}


def stacked(parts: Sequence[Columns], order: Sequence[str] = ()) -> Columns:
    """Put tables one below the other. The titles in `order` go last, in that order."""
    titles = dict.fromkeys(title for part in parts for title in part)
    joined: dict[str, list[Cell]] = {title: [] for title in titles if title not in order}
    joined |= {title: [] for title in order if title in titles}
    for part in parts:
        for title, cells in joined.items():
            cells += as_list(part[title]) if title in part else [None] * height_of(part)
    return dict(joined)


def height_of(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def as_list(cells: Column) -> list[Cell]:
    return cells.tolist() if isinstance(cells, np.ndarray) else list(cells)


def rows_of(columns: Columns, begin: int = 0, end: int | None = None) -> Iterator[Sequence[Cell]]:
    end = height_of(columns) if end is None else end
    for first in range(begin, end, ROWS_AT_ONCE):
        stretch = slice(first, min(first + ROWS_AT_ONCE, end))
        yield from zip(*(as_list(cells[stretch]) for cells in columns.values()), strict=True)


def is_text(cells: Column) -> bool:
    """Tell whether a column reads as words, and so is set flush left."""
    return isinstance(next((cell for cell in cells if cell is not None), None), str)
