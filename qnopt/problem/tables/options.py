"""What the problem file says about a table."""

from __future__ import annotations

from dataclasses import dataclass

from qnopt.arrays import Array
from qnopt.errors import Place

BLANKS = " "  # as a delimiter: any run of spaces and tabs
ONE_COLUMN = "\x1f"  # as a delimiter: a character that no table holds


@dataclass(frozen=True)
class TableOptions:
    """None stands for what is left to be told from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    sheet: str | None = None
    drop_gaps: bool = False


@dataclass(frozen=True, eq=False)
class FrameCopy:
    """A copy of a data frame: numbers with NaN for gaps, and text with "" for them."""

    headers: tuple[str, ...]
    columns: tuple[Array | list[str], ...]
    index_width: int  # the last columns, which were pandas' index


@dataclass(frozen=True)
class TableRequest:
    path: str
    named_at: Place
    options: TableOptions
    names: frozenset[str]  # the columns sought, which tell a header from a title or from units
    frame: FrameCopy | None = None  # in place of a file
    is_map: bool = False  # whether its first row and first column are wanted as axes of numbers


@dataclass(frozen=True)
class TableReading:
    """What it takes to get the same rows again."""

    table: str  # as in `Declaration.table`
    request: TableRequest
    positions: tuple[int, ...]  # of the columns in use, whose gaps drop rows
    as_labels: tuple[int, ...]  # those of them that stay text, even if they are dates
