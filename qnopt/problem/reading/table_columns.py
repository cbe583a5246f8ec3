"""Turns the columns of one table into declarations: those named by entries, and by formulas."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice
from qnopt.graph.scope import BUILT_IN
from qnopt.language.labels import Labels, as_headings
from qnopt.language.syntax import Loop, Name, Numbers, Span, Words
from qnopt.problem.document import Declaration
from qnopt.problem.reading.table_mentions import Mention
from qnopt.problem.tables import open_table
from qnopt.problem.tables.cells import as_header, is_number
from qnopt.problem.tables.options import TableReading, TableRequest
from qnopt.problem.tables.table import Column, Table, TextColumn


class TableEntry(NamedTuple):
    """`name: {file: F, ...}`"""

    name: Name
    loop: Loop | None
    mention: Mention


class TableInUse:
    def __init__(
        self, request: TableRequest, entries: list[TableEntry], whole: Mention | None
    ) -> None:
        self.table, self.whole = open_table(request), whole
        self.named: dict[str, str] = {}  # for each name in a formula, its header
        self._request, self._entries = request, entries
        self._positions: list[int] = []
        self._as_labels: list[int] = []
        self._is_matrix = False
        self._id = self.table.path

    @property
    def reading(self) -> TableReading:
        return TableReading(self._id, self._request, tuple(self._positions), tuple(self._as_labels))

    def declarations(self, labels: Collection[str]) -> list[Declaration]:
        """`labels` are the names whose cells stay text, even if they are dates or the like."""
        table = self.table
        headed = {name: table.position(h, table.named_at) for name, h in self.named.items()}
        chosen = [self._position(entry.mention) for entry in self._entries]
        matrix = table.matrix_positions() if None in chosen else []
        names = (entry.name.name for entry in self._entries)
        named = headed | {name: k for name, k in zip(names, chosen, strict=True) if k is not None}
        self._positions = sorted({*named.values(), *matrix})
        self._as_labels = [k for name, k in named.items() if name in labels and k not in matrix]
        read = table.columns(self._positions, matrix[1:], self._as_labels)
        self._is_matrix = len(matrix) > 1
        columns = dict(zip(self._positions, read, strict=True))
        declared = []
        for (name, loop, mention), position in zip(self._entries, chosen, strict=True):
            formula = (
                formula_of_matrix(table, {k: columns[k] for k in matrix}, name.span)
                if position is None
                else formula_of_column(columns[position], name.span)
            )
            declared.append(
                Declaration(name.name, name.span.place, loop, formula, self._id, mention.unit)
            )
        return declared + [self._declared(name, columns[k]) for name, k in headed.items()]

    def row_keys(self) -> Iterator[Declaration]:
        """The columns of text that nothing names, if they tell the rows apart."""
        unused = [k for k in self.table.possible_keys() if k not in self._positions]
        unused = unused if self._positions else []
        span = self._span()
        for position, cells in zip(unused, self.table.cells(unused), strict=True):
            labels, keys = Labels.of(cells)
            if len(labels) == len(cells) and not any(map(self.table.is_gap, cells)):
                name = self.table.headers[position] if self.table.headers else ""
                yield Declaration(name, span.place, None, Words(span, labels, keys), self._id)

    def notices(self) -> Iterator[Notice]:
        yield from self.table.warnings
        headers = {header.casefold(): header for header in self.table.headers}
        for name, _, mention in self._entries:
            header = headers.get(as_header(name.name).casefold())
            if header and not mention.column and self._is_matrix:
                text = (
                    f"'{name.name}' is the whole table {mention.name}, not its column "
                    f"'{header}'; for that, add 'column: {header}' beside 'file'"
                )
                yield Notice("whole_table", text, (name.name,))

    def _position(self, mention: Mention) -> int | None:
        column = mention.column
        return self.table.position(column.string, column.place) if column else None

    def _span(self) -> Span:
        return (self.whole or self._entries[0].mention).file.span

    def _declared(self, name: str, column: Column) -> Declaration:
        span = self._span()
        return Declaration(name, span.place, None, formula_of_column(column, span), self._id)


def formula_of_column(column: Column, span: Span) -> Numbers | Words:
    if isinstance(column, TextColumn):
        return Words(span, *Labels.of(column.cells), column.refusal)
    return Numbers(span, np.ascontiguousarray(column))


def formula_of_matrix(table: Table, columns: dict[int, Column], span: Span) -> Numbers | Words:
    """Return a whole table, labelled by its header and by a first column that names its rows."""
    positions = list(columns)
    first = columns[positions[0]]
    if not isinstance(first, TextColumn):
        rows = as_headings(table.row_names(positions))
    elif len(positions) == 1:
        return formula_of_column(first, span)
    else:
        rows, positions = as_headings(first.cells), positions[1:]
        if rows is None or not table.headers or any(map(is_number, first.cells)):
            raise first.refusal
    parts = cast(list[Array], [columns[k] for k in positions])
    if len(parts) == 1:
        return Numbers(span, np.ascontiguousarray(parts[0]), (rows,))
    headings = rows, as_headings(table.column_names(positions))
    return Numbers(span, np.stack(parts, axis=1), headings)


def headers_named(names: Collection[str], headers: Iterable[str]) -> dict[str, str]:
    """For each of the names that is a header, that header."""
    # An accent may be part of its letter or follow it, and headers have only the first form.
    spelling = {as_header(name): name for name in names} | {name: name for name in names}
    return {spelling[header]: header for header in headers if header in spelling}


def headers_in_another_case(names: Iterable[str], headers: Iterable[str]) -> dict[str, str]:
    """Where just one name and one header differ only in letter case. A constant stays itself."""
    alike: dict[str, tuple[list[str], list[str]]] = {}
    for name in sorted(set(names) - set(BUILT_IN)):
        alike.setdefault(as_header(name).casefold(), ([], []))[0].append(name)
    for header in headers:
        alike.get(header.casefold(), ([], []))[1].append(header)
    return {own[0]: found[0] for own, found in alike.values() if len(own) == len(found) == 1}
