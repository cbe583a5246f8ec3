"""Tables with all their cells, for output that adds columns to a user's own."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from qnopt.errors import Notice, Place, ProblemError
from qnopt.language.syntax import Numbers, Span, Words
from qnopt.problem.document import Document
from qnopt.problem.reading.from_python import KeyPath
from qnopt.problem.reading.table_columns import (
    formula_of_column,
    headers_like,
    headers_named,
)
from qnopt.problem.tables import open_table
from qnopt.problem.tables.cells import as_header
from qnopt.problem.tables.options import TableOptions, TableRequest
from qnopt.problem.tables.table import Table


class RowsAsText(NamedTuple):
    headers: tuple[str, ...]  # "" for a column that has none
    rows: list[tuple[str, ...]]


class NewTable(NamedTuple):
    columns: dict[str, Numbers | Words]
    headers: tuple[str, ...]
    rows: list[tuple[str, ...]]
    warnings: tuple[Notice, ...]


def rows_as_text(document: Document, table: str | None) -> RowsAsText | None:
    """The kept rows of the table with this `Declaration.table`. None for inline entries."""
    reading = next((each for each in document.readings if each.table == table), None)
    if reading is None:
        return None
    opened = open_table(reading.request)
    if reading.request.options.drop_gaps:
        opened.columns(list(reading.positions), as_labels=reading.as_labels)
    return _rows(opened)


def read_new_table(
    path: str, names: Collection[str], named_at: Place | None = None, labels: Collection[str] = ()
) -> NewTable:
    """Those of the named columns that the table has, and all its cells.

    Those among `labels` stay text, even if they are dates or the like.
    """
    place, span = named_at or Place(path), Span(KeyPath(path, path), 0, len(path))
    table = open_table(TableRequest(path, place, TableOptions(), frozenset(map(as_header, names))))
    if not table.headers:
        hint = "add a first line with the names that the formulas use"
        raise ProblemError(f"'{path}' has no header to name its columns", place, hint)
    named = headers_named(names, table.headers)
    others = (header for header in table.headers if header not in named.values())
    named |= headers_like(set(names) - set(named), others)
    positions = {name: table.position(header, place) for name, header in named.items()}
    as_labels = [k for name, k in positions.items() if name in labels]
    read = table.columns(list(positions.values()), as_labels=as_labels)
    columns = {name: formula_of_column(each, span) for name, each in zip(named, read, strict=True)}
    return NewTable(columns, *_rows(table), tuple(table.warnings))


def _rows(table: Table) -> RowsAsText:
    columns = table.cells(list(range(table.width)))
    return RowsAsText(table.headers or ("",) * table.width, list(zip(*columns, strict=True)))
