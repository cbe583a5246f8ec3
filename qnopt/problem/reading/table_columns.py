"""Turns the columns of one table into declarations: those named by entries, and by formulas."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, ProblemError
from qnopt.graph.scope import BUILT_IN
from qnopt.language.combinations import first_repeat
from qnopt.language.labels import Labels, as_headings, in_order_of_appearance
from qnopt.language.syntax import Formula, Loop, Name, Numbers, Span, Words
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
        self._columns: dict[int, Column] = {}
        self._keys: dict[int, Words | None] = {}
        self._id = self.table.path

    @property
    def reading(self) -> TableReading:
        return TableReading(self._id, self._request, tuple(self._positions), tuple(self._as_labels))

    def declarations(self, labels: Collection[str]) -> list[Declaration]:
        """`labels` are the names whose cells stay text, even if they are dates or the like."""
        table = self.table
        headed = {name: table.position(h, table.named_at) for name, h in self.named.items()}
        chosen = [self._position(entry.mention) for entry in self._entries]
        of_map = self._map_positions() if None in chosen else []
        matrix = of_map or (table.matrix_positions() if None in chosen else [])
        names = (entry.name.name for entry in self._entries)
        named = headed | {name: k for name, k in zip(names, chosen, strict=True) if k is not None}
        self._positions = sorted({*named.values(), *matrix})
        self._as_labels = [k for name, k in named.items() if name in labels and k not in matrix]
        read = table.columns(self._positions, matrix[1:], self._as_labels)
        self._is_matrix = len(matrix) > 1
        self._columns = columns = dict(zip(self._positions, read, strict=True))
        of_whole = formula_of_map if of_map else formula_of_matrix
        declared = []
        for (name, loop, mention), position in zip(self._entries, chosen, strict=True):
            formula = (
                of_whole(table, {k: columns[k] for k in matrix}, name.span)
                if position is None
                else formula_of_column(columns[position], name.span)
            )
            header = table.headers[position] if position is not None and table.headers else ""
            place = name.span.place
            declared.append(
                Declaration(name.name, place, loop, formula, self._id, mention.unit, header)
            )
        return declared + [self._declared(name, k) for name, k in headed.items()]

    def _map_positions(self) -> list[int]:
        """Return the columns of a map, if all headers but a corner are numbers."""
        headers = self.table.headers if self._request.is_map else ()
        numbers = [k for k, header in enumerate(headers) if is_number(header)]
        is_map = (
            len(numbers) > 1 and numbers[0] > 0 and numbers == [*range(numbers[0], len(headers))]
        )
        return [numbers[0] - 1, *numbers] if is_map else []

    def header_of(self, name: str) -> str | None:
        columns = (self._position(each.mention) for each in self._entries if each.name.name == name)
        position = next(columns, None)
        return self.named.get(name) if position is None else self.table.headers[position]

    def key_headers(self) -> list[str]:
        return [self.table.headers[k] for k in self.table.key_positions() if self.table.headers]

    def key_column(self, position: int) -> Words | None:
        """Return a column as labels, unless it has gaps."""
        if position in self._columns:
            return as_words(formula_of_column(self._columns[position], self.span))
        if position not in self._keys:
            (cells,) = self.table.cells([position])
            has_gaps = any(map(self.table.is_gap, set(cells)))
            self._keys[position] = None if has_gaps else Words(self.span, *Labels.of(cells))
        return self._keys[position]

    def repeat_in_first_column(self) -> str | None:
        """Name two rows with the same label, if the first column is text that is in use."""
        first = self.table.key_positions()[:1] if self.table.headers else []
        if not (first and isinstance(column := self._columns.get(first[0]), TextColumn)):
            return None
        seen: dict[str, int] = {}
        for row, cell in enumerate(column.cells):
            if (earlier := seen.setdefault(cell, row)) != row:
                rows = " and ".join(str(self.table.row_number(each)) for each in (earlier, row))
                return f"rows {rows} of {self._id} both have '{cell[:40]}'"
        return None

    def leading(self, count: int) -> list[tuple[str, Words]]:
        """Return the first columns with their headers, as the keys of a long table."""
        keys = []
        for position in self.table.key_positions()[:count]:
            header, words = self.table.headers[position], self.key_column(position)
            if words is None:
                row = [*map(self.table.is_gap, self.table.cells([position])[0])].index(True)
                cause = f"row {self.table.row_number(row)} of the key '{header}' has no value"
                hint = "a long table needs all its keys in every row"
                raise ProblemError(cause, self.table.place_of(row, position), hint)
            keys.append((header, words))
        return keys

    def row_keys(self) -> Iterator[Declaration]:
        """The columns of text that nothing names, if they tell the rows apart."""
        unused = [k for k in self.table.possible_keys() if k not in self._positions]
        unused = unused if self._positions else []
        span = self.span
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

    @property
    def span(self) -> Span:
        return (self.whole or self._entries[0].mention).file.span

    def _declared(self, name: str, position: int) -> Declaration:
        formula = formula_of_column(self._columns[position], self.span)
        header = self.table.headers[position]
        return Declaration(name, self.span.place, None, formula, self._id, header=header)


def formula_of_column(column: Column, span: Span) -> Numbers | Words:
    if isinstance(column, TextColumn):
        return Words(span, *Labels.of(column.cells), column.refusal)
    return Numbers(span, np.ascontiguousarray(column))


def as_words(column: Formula) -> Words:
    """Return a column as labels, also if it holds numbers."""
    if isinstance(column, Words):
        return column
    assert isinstance(column, Numbers)
    return Words(column.span, Labels(in_order_of_appearance(column.values)), column.values)


def formula_of_map(table: Table, columns: dict[int, Column], span: Span) -> Numbers | Words:
    """Return a whole table whose first row and first column are the points of its axes."""
    first, *positions = columns
    if isinstance(points := columns[first], TextColumn):
        raise points.refusal
    headings = Labels(points), as_headings(table.column_names(positions))
    if repeat := first_repeat(points):
        cause = f"the first column of this map has {points[repeat[0]]:g} twice"
        raise ProblemError(cause, table.place_of(repeat[1], first))
    if headings[1] is None:
        raise ProblemError(f"the first row of {table.path} has a number twice", span.place)
    return Numbers(span, np.stack([cast(Array, columns[k]) for k in positions], axis=1), headings)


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


def headers_like(names: Iterable[str], headers: Iterable[str]) -> dict[str, str]:
    """Pair a name with a header that is spelt a little otherwise, where just one of each fits.

    The closest kind of likeness goes first. A constant stays itself.
    """
    found, names, headers = dict[str, str](), sorted(set(names) - set(BUILT_IN)), list(headers)
    for spelling in _SPELLINGS:
        alike: dict[str, tuple[list[str], list[str]]] = {}
        for name in (each for each in names if each not in found):
            alike.setdefault(spelling(as_header(name)), ([], []))[0].append(name)
        for header in set(headers) - set(found.values()):
            alike.get(spelling(header), ([], []))[1].append(header)
        found |= {own[0]: like[0] for own, like in alike.values() if len(own) == len(like) == 1}
    return found


def is_plainly_for(name: str, header: str) -> bool:
    """Tell whether the name is the header letter for letter, but for its blanks and its unit."""
    return as_header(name) in (_as_a_name(header), _without_unit(header))


def _as_a_name(header: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", header))


def _without_unit(header: str) -> str:
    return _as_a_name(re.sub(r"\s*(\(.*\)|\[.*\]|[/,] .*)$", "", header))


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.casefold,
    _without_unit,
    lambda header: _as_a_name(header).casefold(),
    lambda header: _without_unit(header).casefold(),
)
